//! One file's bytes, in whole lines, until it is rotated away or cut short.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use xxhash_rust::xxh3::xxh3_64;

use super::rotation::{HEAD_LENGTH, Next, modified};
use crate::domain::entry::MAX_ENTRY_BYTES;
use crate::domain::lock::Locked;
use crate::domain::source::FileMark;
use crate::formats::unzipped;

pub const POLL: Duration = Duration::from_millis(40);
/// After this, a record of several lines is taken as finished.
const PAUSE: Duration = Duration::from_millis(200);
/// Writers go on with the old file for a moment after the new one appears.
const STRAGGLERS: Duration = Duration::from_secs(1);
const CHUNK: usize = 256 << 10;
/// The last bytes read are looked at again, to see a file that was emptied and has grown since.
const WITNESS: usize = 256;

#[derive(Default)]
pub struct Progress {
    mark: Mutex<FileMark>,
    was_cut: AtomicBool,
}

impl Progress {
    pub fn mark(&self) -> FileMark {
        *self.mark.locked()
    }

    pub fn was_cut(&self) -> bool {
        self.was_cut.load(Relaxed)
    }
}

pub struct Tail {
    path: PathBuf,
    file: File,
    /// The content of a rotated file, which may be packed.
    finished: Option<Box<dyn Read + Send>>,
    offset: u64,
    head: Vec<u8>,
    witness: Vec<u8>,
    /// Read and not yet handed on; so many bytes of it may be.
    held: Vec<u8>,
    ready: usize,
    last_news: Instant,
    has_paused: bool,
    progress: Arc<Progress>,
    is_wanted: Arc<dyn Fn() -> bool + Send + Sync>,
}

impl Tail {
    pub fn new(
        next: Next,
        progress: Arc<Progress>,
        is_wanted: Arc<dyn Fn() -> bool + Send + Sync>,
    ) -> io::Result<Self> {
        let found = next.file.metadata()?;
        *progress.mark.locked() =
            FileMark { inode: found.ino(), modified: modified(&found), ..FileMark::default() };
        let finished = (!next.is_live).then(|| unzipped(next.file.try_clone()?)).transpose()?;
        let (offset, head, witness, held, ready, has_paused) = Default::default();
        Ok(Self {
            path: next.path,
            file: next.file,
            finished,
            offset,
            head,
            witness,
            held,
            ready,
            last_news: Instant::now(),
            has_paused,
            progress,
            is_wanted,
        })
    }

    /// Reads what there is, and says how much that was. None when the file was cut short.
    fn read_more(&mut self) -> io::Result<Option<usize>> {
        let found = self.file.metadata()?;
        let had = self.held.len();
        if let Some(content) = &mut self.finished {
            content.take(CHUNK as u64).read_to_end(&mut self.held)?;
        } else {
            let (start, seen) = (self.offset - self.witness.len() as u64, self.witness.len());
            let mut chunk = vec![0; found.len().saturating_sub(start).min(CHUNK as u64) as usize];
            let length = self.file.read_at(&mut chunk, start)?;
            if !chunk[..length].starts_with(&self.witness) {
                return Ok(None);
            }
            self.held.extend_from_slice(&chunk[seen..length]);
            self.witness = chunk[length.saturating_sub(WITNESS)..length].into();
        }
        let new = &self.held[had..];
        self.offset += new.len() as u64;
        let is_empty = self.head.is_empty();
        self.head.extend(
            new.iter()
                .skip_while(|byte| is_empty && **byte == 0)
                .take(HEAD_LENGTH - self.head.len()),
        );
        if !new.is_empty() {
            *self.progress.mark.locked() = FileMark {
                inode: found.ino(),
                head: xxh3_64(&self.head),
                head_length: self.head.len(),
                length: self.offset,
                modified: modified(&found),
            };
            (self.last_news, self.has_paused) = (Instant::now(), false);
        }
        // In UTF-16, a line break has a second byte.
        let line_end = |at: usize| {
            had + at + 1 + usize::from(self.head.starts_with(b"\xff\xfe") && at + 1 < new.len())
        };
        self.ready = match memchr::memrchr(b'\n', new) {
            Some(at) => line_end(at),
            None if self.held.len() > MAX_ENTRY_BYTES => self.held.len(),
            None => 0,
        };
        Ok(Some(new.len()))
    }

    fn is_over(&self) -> bool {
        let is_replaced = || {
            fs::metadata(&self.path)
                .is_ok_and(|now| now.ino() != self.progress.mark().inode && now.len() > 0)
        };
        let is_deleted = || self.file.metadata().is_ok_and(|found| found.nlink() == 0);
        self.finished.is_some()
            || (self.last_news.elapsed() > STRAGGLERS && (is_replaced() || is_deleted()))
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready == 0 {
            let is_over = self.is_over();
            match self.read_more()?.filter(|_| (self.is_wanted)()) {
                None => {
                    self.progress.was_cut.store(true, Relaxed);
                    return Ok(0);
                }
                Some(0) if is_over && self.held.is_empty() => return Ok(0),
                Some(0) if is_over => self.ready = self.held.len(),
                // The first bytes are read to see whether the file is packed, which cannot pause.
                Some(0)
                    if !self.has_paused
                        && self.last_news.elapsed() > PAUSE
                        && self.offset > self.held.len() as u64 + 4 =>
                {
                    self.has_paused = true;
                    return Err(io::ErrorKind::WouldBlock.into());
                }
                Some(0) => std::thread::sleep(POLL),
                Some(_) => {}
            }
        }
        let length = self.ready.min(buffer.len());
        buffer[..length].copy_from_slice(&self.held[..length]);
        self.held.drain(..length);
        self.ready -= length;
        Ok(length)
    }
}
