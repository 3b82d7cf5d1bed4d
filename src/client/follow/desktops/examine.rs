//! Deciding what a new or changed file needs: to be followed, imported, or left alone.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{SubsecRound, TimeDelta};

use super::listing::{FileKey, Listed, Stamp};
use super::live::LiveFile;
use super::{Watcher, on_disk};
use crate::features::recordings::{KnownDesktop, KnownState, StartDesktop};
use crate::formats::recordings::frames::{Ending, FileDigest, Prefix};
use crate::formats::recordings::growing::{Opening, begins_with, is_locked, read_opening, survey};
use crate::formats::recordings::guacamole_date;
use crate::model::error::Result;
use crate::model::recording::RecordingInfo;
use crate::model::time::Time;

/// Where locks can be seen, a file without one has ended if it stays unchanged for this long. The
/// wait is for one that is being copied in, and for guacd, which locks a file just after making it.
const SETTLE_TIME: Duration = Duration::from_secs(2);

/// A file, as it was when it was opened.
pub struct OpenFile {
    pub file: Arc<File>,
    pub listed: Listed,
    pub is_locked: bool,
}

/// What the log has of a file.
enum Stored {
    Nothing,
    /// Its start, in a recording that can be added to.
    Start(KnownDesktop),
    /// Its start, in a recording that cannot be added to.
    ClosedStart(String),
    /// All that it ever will.
    All,
}

impl Watcher<'_> {
    pub(super) async fn examine(&mut self, listed: Listed) -> Result<()> {
        let path = listed.path.clone();
        match self.try_to_examine(listed).await? {
            // It has been moved or deleted since the listing.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Err(error) => self.note_unreadable(&path, &error).await,
            Ok(()) => Ok(()),
        }
    }

    /// The inner error concerns only this file.
    async fn try_to_examine(&mut self, listed: Listed) -> Result<io::Result<()>> {
        let (open, opening) = match on_disk(move || open(listed)).await {
            Ok(opened) => opened,
            Err(error) => return Ok(Err(error)),
        };
        self.shows_locks |= open.is_locked;
        if self.live.contains_key(&open.listed.key) {
            return Ok(Ok(()));
        }
        let opening = match opening {
            Opening::Frame(digest) => digest,
            Opening::Foreign => {
                let trouble = "is not a recording as guacd writes them, and is skipped";
                self.report_once(&open.listed.path, trouble);
                self.settle(open.listed);
                return Ok(Ok(()));
            }
            Opening::Unfinished => return self.take_file_without_frame(open).await,
        };
        let mut known = self.folder.find(opening, &open.listed.path).await?;
        // It has just replaced a shorter copy, and can go on from there once that is let go.
        let is_replaced =
            |known: &KnownDesktop| known.is_same_path && self.is_sending_a_copy(&known.id);
        if known.iter().any(is_replaced) {
            return Ok(Ok(()));
        }
        known.retain(|known| !self.is_sending(&known.id));
        let file = Arc::clone(&open.file);
        let length = open.listed.stamp.length;
        let stored = match on_disk(move || compare(&file, length, known)).await {
            Ok(stored) => stored,
            Err(error) => return Ok(Err(error)),
        };
        let name = open.listed.path.display().to_string();
        match stored {
            Stored::All => self.settle(open.listed),
            Stored::Start(known) => {
                self.folder
                    .report(format!("{name}: goes on as {}", known.id));
                let was_locked = known.was_locked;
                self.follow(LiveFile::new(
                    open,
                    known.id,
                    opening,
                    known.stored,
                    was_locked,
                ));
            }
            Stored::Nothing if self.has_ended(&open) => self.import(open.listed),
            Stored::Nothing if self.may_have_ended(&open) => {}
            Stored::Nothing => return self.start(open, opening).await,
            Stored::ClosedStart(id) => {
                self.folder.report(format!(
                    "{name} goes on after {id}, which cannot be added to; all of it is stored again"
                ));
                return self.start(open, opening).await;
            }
        }
        Ok(Ok(()))
    }

    /// guacd writes no frame if the session fails at once, or if it records only the keys.
    async fn take_file_without_frame(&mut self, open: OpenFile) -> Result<io::Result<()>> {
        if !self.has_ended(&open) {
            return Ok(Ok(()));
        }
        let OpenFile { file, listed, .. } = open;
        let length = listed.stamp.length;
        if length == 0 {
            self.report_once(&listed.path, "is empty, and is skipped");
            self.settle(listed);
            return Ok(Ok(()));
        }
        // An import notes the digest of the whole file in place of the first frame's.
        let digest = match on_disk(move || survey(&file, length)).await {
            Ok(whole) => whole.prefix.digest,
            Err(error) => return Ok(Err(error)),
        };
        let known = self.folder.find(digest, &listed.path).await?;
        if known.is_empty() {
            self.import(listed);
        } else {
            self.settle(listed);
        }
        Ok(Ok(()))
    }

    fn has_ended(&mut self, open: &OpenFile) -> bool {
        let Listed { key, stamp, .. } = open.listed;
        let (first, since) = *self.waiting.entry(key).or_insert((stamp, Instant::now()));
        let (limit, unchanged_for) = match (first == stamp, self.shows_locks) {
            (true, true) => (SETTLE_TIME, since.elapsed()),
            (true, false) => (self.folder.options.idle_limit.0, since.elapsed()),
            (false, _) => (self.folder.options.idle_limit.0, Duration::ZERO),
        };
        !open.is_locked && unchanged_for.max(stamp.age()) >= limit
    }

    /// Whether a moment's wait will tell.
    fn may_have_ended(&self, open: &OpenFile) -> bool {
        let Listed { key, stamp, .. } = open.listed;
        let is_unchanged = self
            .waiting
            .get(&key)
            .is_some_and(|(first, _)| *first == stamp);
        self.shows_locks && !open.is_locked && is_unchanged
    }

    pub(super) fn settle(&mut self, listed: Listed) {
        self.waiting.remove(&listed.key);
        self.settled.insert(listed.key, listed);
    }

    fn import(&mut self, listed: Listed) {
        self.reported.remove(&listed.path);
        self.settle(listed.clone());
        if self.imports.send(listed).is_err() {
            tracing::debug!("the follower is stopping, so a file waits for its next run");
        }
    }

    fn follow(&mut self, file: LiveFile) {
        let Listed { path, key, .. } = &file.listed;
        self.reported.remove(path);
        self.waiting.remove(key);
        self.settled.remove(key);
        self.live.insert(*key, file);
    }

    async fn start(&mut self, open: OpenFile, opening: FileDigest) -> Result<io::Result<()>> {
        let file = Arc::clone(&open.file);
        let Listed { path, stamp, .. } = open.listed.clone();
        let started_at = match on_disk(move || start_time(&file, stamp)).await {
            Ok(time) => time,
            Err(error) => return Ok(Err(error)),
        };
        let folder = self.folder;
        // In a subfolder for each session, every file has the same name.
        let relative = path.strip_prefix(&folder.options.folder).ok();
        let title = relative.filter(|relative| relative.components().count() > 1);
        let start = StartDesktop {
            about: RecordingInfo {
                host: folder.options.host.clone(),
                user: folder.options.user.clone(),
                title: title.map(|title| title.display().to_string()),
                source_path: Some(path.display().to_string()),
                started_at,
                ..RecordingInfo::default()
            },
            folder: folder.origin.clone(),
            opening,
            is_locked: open.is_locked,
        };
        let following = folder.following;
        let id = following
            .call(|| following.client.run(start.clone()))
            .await?;
        folder.report(format!("{}: started as {id}", path.display()));
        self.follow(LiveFile::new(open, id, opening, Prefix::default(), false));
        Ok(Ok(()))
    }
}

fn open(listed: Listed) -> io::Result<(OpenFile, Opening)> {
    let file = File::open(&listed.path)?;
    let is_locked = is_locked(&file);
    let opening = read_opening(&file)?;
    let metadata = file.metadata()?;
    let open = OpenFile {
        file: Arc::new(file),
        listed: Listed {
            key: FileKey::of(&metadata),
            stamp: Stamp::of(&metadata),
            ..listed
        },
        is_locked,
    };
    Ok((open, opening))
}

/// Compares a file with the stored ones that have its first frame. Two sessions that began in the
/// same millisecond can share that frame, so the rest must agree too.
fn compare(file: &File, length: u64, mut known: Vec<KnownDesktop>) -> io::Result<Stored> {
    known.sort_by_key(|known| !known.is_same_path);
    let mut found = Stored::Nothing;
    for known in known {
        let stored = known.stored;
        let is_open = known.state == KnownState::Open;
        let is_from_here = known.is_own && known.is_same_path;
        // Either it is as it was, which spares reading an archive at each start, or it was truncated.
        if is_from_here && (stored.length > length || stored.length == length && !is_open) {
            return Ok(Stored::All);
        }
        if stored.length > length || !begins_with(file, stored)? {
            continue;
        }
        if is_open && known.is_own {
            if known.is_same_path || !is_still_at_its_path(&known) {
                return Ok(Stored::Start(known));
            }
        } else if known.state == KnownState::Removed || stored.length == length && !is_open {
            return Ok(Stored::All);
        } else {
            let whole = survey(file, length)?;
            if whole.ending == Ending::Damaged && whole.prefix == stored {
                return Ok(Stored::All);
            }
            found = Stored::ClosedStart(known.id);
        }
    }
    Ok(found)
}

/// If it is, another file with the same bytes is a copy. If not, that file was renamed.
fn is_still_at_its_path(known: &KnownDesktop) -> bool {
    let path = known.path.as_deref().map(Path::new);
    path.filter(|path| path.is_file()).is_some_and(|path| {
        let opening = File::open(path).and_then(|file| read_opening(&file));
        opening.is_ok_and(|opening| opening == Opening::Frame(known.opening))
    })
}

/// As in a plain import: a file that gives no date was last written at the time of its last frame.
fn start_time(file: &File, stamp: Stamp) -> io::Result<Time> {
    let (first, latest) = survey(file, stamp.length)?.syncs.unwrap_or_default();
    let written = Time::from(stamp.modified);
    let undated = TimeDelta::try_milliseconds(latest.saturating_sub(first))
        .filter(|length| length.num_days() < 3650)
        .and_then(|length| written.checked_sub_signed(length));
    let time = guacamole_date(first).or(undated).unwrap_or(written);
    Ok(time.trunc_subsecs(6))
}
