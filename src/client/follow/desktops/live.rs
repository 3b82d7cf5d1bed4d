//! Sending the files that are being written.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::examine::OpenFile;
use super::listing::{Listed, Stamp};
use super::{Watcher, on_disk};
use crate::features::recordings::{AppendDesktop, DesktopEnd, KnownState};
use crate::formats::recordings::frames::{FileDigest, Prefix};
use crate::formats::recordings::growing::{Batch, begins_with, is_locked, read_batch};
use crate::model::blob::Blob;
use crate::model::error::Result;
use crate::model::source::{GapCause, HEARTBEAT};

/// How many of the last bytes that were sent are checked before each read. They hold a frame's time,
/// so they differ once the file is written anew.
const TAIL_BYTES: u64 = 64;

/// A file that is being sent. It is kept open, so renaming or deleting it loses nothing.
pub struct LiveFile {
    file: Arc<File>,
    /// As it was at the last read.
    pub listed: Listed,
    id: String,
    opening: FileDigest,
    stored: Prefix,
    tail: Option<Vec<u8>>,
    was_locked: bool,
    is_deleted: bool,
    /// Whether the last read reached the end.
    is_caught_up: bool,
    changed_at: Instant,
    sent_at: Option<Instant>,
}

/// What a look at a live file has found.
enum Found {
    /// It is not the file that was sent so far.
    OtherContent,
    Frames {
        batch: Batch,
        is_locked: bool,
        has_ended: bool,
    },
}

impl LiveFile {
    pub fn new(
        open: OpenFile,
        id: String,
        opening: FileDigest,
        stored: Prefix,
        was_locked: bool,
    ) -> Self {
        let now = Instant::now();
        let changed_at = now.checked_sub(open.listed.stamp.age()).unwrap_or(now);
        Self {
            file: open.file,
            listed: open.listed,
            id,
            opening,
            stored,
            tail: None,
            was_locked: was_locked || open.is_locked,
            is_deleted: false,
            is_caught_up: false,
            changed_at,
            sent_at: None,
        }
    }

    /// This blocks.
    fn read(&mut self, idle_limit: Duration) -> io::Result<Found> {
        // Asked first, so that nothing can be written after the read that ends the recording.
        let is_locked = is_locked(&self.file);
        self.was_locked |= is_locked;
        let metadata = self.file.metadata()?;
        let stamp = Stamp::of(&metadata);
        self.is_deleted = metadata.nlink() == 0;
        if stamp != self.listed.stamp {
            self.listed.stamp = stamp;
            self.changed_at = Instant::now();
            self.is_caught_up = false;
        }
        let has_ended = !is_locked && (self.was_locked || self.changed_at.elapsed() >= idle_limit);
        if stamp.length < self.stored.length {
            return Ok(Found::OtherContent);
        }
        let batch = if self.is_caught_up && !has_ended {
            Batch::empty(self.stored)
        } else {
            let batch = read_batch(&self.file, self.stored, stamp.length)?;
            let tail = self.tail_before(self.stored.length)?;
            if self.tail.as_ref().is_some_and(|sent| *sent != tail) {
                return Ok(Found::OtherContent);
            }
            self.tail = Some(self.tail_before(batch.end.length)?);
            self.is_caught_up = batch.rest.is_some();
            batch
        };
        Ok(Found::Frames {
            batch,
            is_locked,
            has_ended,
        })
    }

    /// Shorter than usual if the file has just been truncated.
    fn tail_before(&self, end: u64) -> io::Result<Vec<u8>> {
        let start = end.saturating_sub(TAIL_BYTES);
        let mut tail = vec![0; (end - start) as usize];
        let length = self.file.read_at(&mut tail, start)?;
        tail.truncate(length);
        Ok(tail)
    }
}

impl Watcher<'_> {
    pub(super) fn is_sending(&self, id: &str) -> bool {
        self.live.values().any(|file| file.id == id)
    }

    /// Whether it is sent from a file that guacd never locked.
    pub(super) fn is_sending_a_copy(&self, id: &str) -> bool {
        let is_it = |file: &LiveFile| file.id == id && !file.was_locked;
        self.live.values().any(is_it)
    }

    /// Sends one batch of each file. Returns whether any has more.
    pub(super) async fn send_live_files(&mut self) -> Result<bool> {
        for (key, file) in std::mem::take(&mut self.live) {
            if let Some(file) = self.send(file).await? {
                self.live.insert(key, file);
            }
        }
        Ok(self.live.values().any(|file| !file.is_caught_up))
    }

    /// Returns the file, unless it has ended or must be examined again.
    async fn send(&mut self, file: LiveFile) -> Result<Option<LiveFile>> {
        let folder = self.folder;
        let idle_limit = folder.options.idle_limit.0;
        let path = file.listed.path.clone();
        let name = path.display().to_string();
        let was_deleted = file.is_deleted;
        let read = on_disk(move || {
            let mut file = file;
            file.read(idle_limit).map(|found| (file, found))
        });
        let (mut file, mut batch, is_locked, has_ended) = match read.await {
            Ok((
                file,
                Found::Frames {
                    batch,
                    is_locked,
                    has_ended,
                },
            )) => (file, batch, is_locked, has_ended),
            Ok((_, Found::OtherContent)) => {
                // The message about the loss is the only one that it needs.
                self.reported.insert(path);
                self.expect_losses();
                return Ok(None);
            }
            // Opening it again either works, as after an NFS server's restart, or reports why not.
            Err(error) => {
                tracing::debug!("{name} will be opened again: {error}");
                self.expect_losses();
                return Ok(None);
            }
        };
        if file.is_deleted && !was_deleted && is_locked {
            folder.report(format!(
                "{name} was deleted while guacd writes it; it is followed to its end all the same"
            ));
        }

        // Until the end, what follows the last frame may yet become one.
        let end = has_ended.then(|| DesktopEnd::after(&mut batch)).flatten();
        let is_heartbeat_due = file.sent_at.is_none_or(|at| at.elapsed() >= HEARTBEAT.0);
        if !batch.frames.is_empty() || end.is_some() || is_heartbeat_due {
            if end == Some(DesktopEnd::Lost) {
                let message = format!(
                    "{name} is damaged after byte {}, so {} ends there",
                    batch.end.length, file.id
                );
                folder.log_gap(GapCause::Unreadable, message).await?;
            }
            let append = AppendDesktop {
                id: file.id.clone(),
                opening: file.opening,
                after: file.stored,
                bytes: Blob(batch.frames),
                is_locked,
                end,
            };
            match folder.append(append).await? {
                Some(state) if state.is_sealed() => {
                    folder.report(format!("{name}: sealed {} as {}", file.id, state.name()));
                    self.settle(file.listed);
                    return Ok(None);
                }
                Some(_) => {
                    file.stored = batch.end;
                    file.sent_at = Some(Instant::now());
                }
                None => return self.find_place_again(file).await,
            }
        }
        // A copy that is deleted may have been replaced by a longer one, which goes on from here.
        if file.is_deleted && !file.was_locked && file.is_caught_up {
            self.expect_losses();
            return Ok(None);
        }
        Ok(Some(file))
    }

    /// The recording does not end where we thought: an answer was lost, or the database restored.
    async fn find_place_again(&mut self, mut file: LiveFile) -> Result<Option<LiveFile>> {
        let known = self.folder.find(file.opening, &file.listed.path).await?;
        let known = known.into_iter().find(|known| known.id == file.id);
        if let Some(known) = known.filter(|known| known.state == KnownState::Open) {
            let opened = Arc::clone(&file.file);
            let stored = known.stored;
            match on_disk(move || begins_with(&opened, stored)).await {
                Ok(true) => {
                    file.stored = stored;
                    file.tail = None;
                    file.is_caught_up = false;
                    return Ok(Some(file));
                }
                Ok(false) => {}
                Err(error) => tracing::debug!("a file will be opened again: {error}"),
            }
        }
        self.expect_losses();
        Ok(None)
    }
}
