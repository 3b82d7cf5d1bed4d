//! One file's bytes, in whole lines, for as long as it may grow.

use std::fs::{File, Metadata};
use std::io::Read;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fs, io};

use xxhash_rust::xxh3::xxh3_64;

use super::identity::{HEAD_LENGTH, Stat, TAIL_LENGTH, is_repetitive, starts_like};
use super::open_files::{KEPT_OPEN, OPENED_BRIEFLY, Permit, READ_WHOLE};
use super::reader::{Ending, Event, FileEvent, Job, ReaderHandle};
use crate::formats::logs::END_PARTIAL_AFTER;
use crate::formats::unzipped;
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::lock::Locked;
use crate::model::time::Micros;

const MIN_POLL_INTERVAL: Duration = Duration::from_millis(40);
/// Writers go on with a rotated file until they are told to reopen it. It stays open until it has
/// been quiet for this long.
const KEEP_ROTATED: Duration = Duration::from_secs(300);
/// The same, if it is deleted and no new file takes its name, or if it ends in half a line.
const KEEP_BRIEFLY: Duration = Duration::from_secs(3);
const CHUNK_BYTES: usize = 256 << 10;
/// A file of identical lines is compared with its copies at every change, while it is this small.
const MAX_REPETITIVE_LENGTH: u64 = 64 << 10;

static OPEN_TAILS: AtomicU32 = AtomicU32::new(0);

/// The interval grows with the number of files, so that the process polls 2,000 a second at most.
pub fn poll_interval() -> Duration {
    MIN_POLL_INTERVAL.max(Duration::from_micros(500) * OPEN_TAILS.load(Relaxed))
}

enum Source {
    /// A plain file, while there is no permit to keep it open.
    Closed,
    Open {
        file: File,
        _permit: Permit,
    },
    Compressed {
        content: Box<dyn Read + Send>,
        stat: Stat,
        _permit: Permit,
    },
}

#[derive(Clone, Copy)]
enum Phase {
    /// The file has the followed name.
    Live,
    /// It is rotated, and the next file waits until this one's end has been reached twice.
    CatchingUp { has_seen_end: bool },
    /// Only late lines can come.
    Lingering { is_finished: bool },
}

/// The number of new bytes, or why reading ends.
type Step = Result<usize, Ending>;

pub struct Tail {
    job: Job,
    reading: Arc<ReaderHandle>,
    source: Source,
    phase: Phase,
    offset: u64,
    head: Vec<u8>,
    /// The last bytes read. They are read again, to see a file that was emptied and has grown
    /// since.
    tail: Vec<u8>,
    /// The file as it was when its end was last reached.
    at_end: Option<Stat>,
    is_deleted: bool,
    /// Bytes that were read but not passed on yet. The first `ready` of them can be.
    buffered: Vec<u8>,
    ready: usize,
    last_activity: Instant,
    /// A rotated file that was last written long ago gets no late lines.
    is_old: bool,
}

impl Tail {
    pub fn new(job: Job, reading: Arc<ReaderHandle>) -> Self {
        OPEN_TAILS.fetch_add(1, Relaxed);
        Self {
            phase: if job.is_live {
                Phase::Live
            } else {
                Phase::CatchingUp { has_seen_end: true }
            },
            is_old: !job.is_live && (Micros::now() - job.mark.modified).0 > KEEP_ROTATED,
            job,
            reading,
            source: Source::Closed,
            offset: 0,
            head: Vec::new(),
            tail: Vec::new(),
            at_end: None,
            is_deleted: false,
            buffered: Vec::new(),
            ready: 0,
            last_activity: Instant::now(),
        }
    }

    /// Opens the file, if it is still at its path.
    fn open(&self) -> Result<File, Ending> {
        let file = File::open(&self.job.path)?;
        let is_same = Stat::of(&file.metadata()?).is_file_of(&self.job.mark);
        if is_same {
            Ok(file)
        } else {
            Err(Ending::Changed)
        }
    }

    fn read_more(&mut self) -> Step {
        let old_length = self.buffered.len();
        let stat = match &mut self.source {
            Source::Closed if self.job.is_compressed => {
                let permit = READ_WHOLE.acquire();
                let file = self.open()?;
                let stat = Stat::of(&file.metadata()?);
                self.source = Source::Compressed {
                    content: unzipped(file)?,
                    stat,
                    _permit: permit,
                };
                return self.read_more();
            }
            Source::Compressed { content, stat, .. } => {
                let read = content
                    .take(CHUNK_BYTES as u64)
                    .read_to_end(&mut self.buffered);
                // What came before the damage is handed on first.
                if let Err(error) = read
                    && self.buffered.len() == old_length
                {
                    return Err(Ending::Damaged(error.to_string()));
                }
                self.tail.extend_from_slice(&self.buffered[old_length..]);
                self.tail
                    .drain(..self.tail.len().saturating_sub(TAIL_LENGTH));
                *stat
            }
            Source::Closed | Source::Open { .. } => self.read_plain()?,
        };
        self.record_new_bytes(old_length, stat)
    }

    fn read_plain(&mut self) -> Result<Stat, Ending> {
        if matches!(self.source, Source::Closed)
            && let Some(permit) = KEPT_OPEN.try_acquire()
        {
            self.source = Source::Open {
                file: self.open()?,
                _permit: permit,
            };
        }
        let found: Metadata = match &self.source {
            Source::Open { file, .. } => file.metadata()?,
            _ => fs::metadata(&self.job.path)?,
        };
        self.is_deleted = found.nlink() == 0;
        let stat = Stat::of(&found);
        if !stat.is_file_of(&self.job.mark) {
            return Err(Ending::Changed);
        } else if stat.length < self.offset {
            return Err(Ending::Truncated);
        } else if self.at_end == Some(stat) {
            return Ok(stat);
        } else if self.may_have_been_copied(stat) {
            return Err(Ending::Changed);
        }
        let start = self.offset - self.tail.len() as u64;
        let mut chunk = vec![0; (stat.length - start).min(CHUNK_BYTES as u64) as usize];
        let length = match &self.source {
            Source::Open { file, .. } => file.read_at(&mut chunk, start)?,
            _ => {
                let _permit = OPENED_BRIEFLY.acquire();
                self.open()?.read_at(&mut chunk, start)?
            }
        };
        let new = chunk[..length]
            .strip_prefix(&self.tail[..])
            .ok_or(Ending::Truncated)?;
        self.buffered.extend_from_slice(new);
        self.tail = chunk[length.saturating_sub(TAIL_LENGTH)..length].into();
        self.at_end = (start + length as u64 == stat.length).then_some(stat);
        Ok(stat)
    }

    /// A file that is empty, or has only identical lines, looks the same after a `copytruncate`.
    /// When such a file changes, only a look at its copies tells what happened.
    fn may_have_been_copied(&self, now: Stat) -> bool {
        let planned = &self.job.mark;
        let has_changed = match self.at_end {
            Some(_) => self.offset <= MAX_REPETITIVE_LENGTH && is_repetitive(&self.head),
            None => self.offset == 0 && planned.length == 0 && now.modified != planned.modified,
        };
        has_changed && matches!(self.phase, Phase::Live) && self.has_followed_name()
    }

    /// Accounts for what was added to `buffered` after its first `old_length` bytes.
    fn record_new_bytes(&mut self, old_length: usize, stat: Stat) -> Step {
        let new = &self.buffered[old_length..];
        if new.is_empty() {
            return Ok(0);
        }
        self.offset += new.len() as u64;
        self.last_activity = Instant::now();
        let is_at_start = self.head.is_empty();
        let content = new.iter().skip_while(|byte| is_at_start && **byte == 0);
        self.head
            .extend(content.take(HEAD_LENGTH - self.head.len()));
        let planned = &self.job.mark;
        let is_checkable = self.head.len() >= planned.head_length || self.at_end.is_some();
        if is_checkable && !starts_like(&self.head, planned) {
            return Err(Ending::Changed);
        }
        let mut mark = stat.mark(&self.head, self.offset);
        mark.tail = Some(xxh3_64(&self.tail));
        *self.reading.mark.locked() = mark;
        if let Phase::Lingering { is_finished } = &mut self.phase {
            *is_finished = false;
        }
        // In UTF-16, a line break has a second byte.
        let is_wide = self.head.starts_with(b"\xff\xfe");
        self.ready = match memchr::memrchr(b'\n', new) {
            Some(at) => old_length + at + 1 + usize::from(is_wide && at + 1 < new.len()),
            None if self.buffered.len() > MAX_ENTRY_BYTES => self.buffered.len(),
            None => 0,
        };
        Ok(new.len())
    }

    fn has_followed_name(&self) -> bool {
        let found = fs::metadata(&self.job.followed);
        found.is_ok_and(|found| Stat::of(&found).is_file_of(&self.job.mark))
    }

    /// Where the open file has been moved to, on systems that tell.
    fn current_path(&self) -> Option<PathBuf> {
        let Source::Open { file, .. } = &self.source else {
            return None;
        };
        let link = fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()));
        link.ok().filter(|_| !self.is_deleted)
    }

    fn send_event(&self, event: FileEvent) -> Result<(), Ending> {
        (self.reading.send)(Event::File(event))
            .continue_value()
            .ok_or(Ending::Changed)
    }

    /// Advances the phase, now that the end of the file has been reached.
    fn on_end_of_file(&mut self) -> Result<(), Ending> {
        let quiet = self.last_activity.elapsed();
        match self.phase {
            _ if self.job.is_compressed => return Err(Ending::Complete),
            Phase::Live => {}
            Phase::CatchingUp { .. } if self.is_old => return Err(Ending::Complete),
            Phase::CatchingUp {
                has_seen_end: false,
            } => {
                self.phase = Phase::CatchingUp { has_seen_end: true };
            }
            Phase::CatchingUp { has_seen_end: true } => {
                self.phase = Phase::Lingering { is_finished: false };
                self.send_event(FileEvent::CaughtUp {
                    now_at: self.current_path(),
                })?;
                return self.on_end_of_file();
            }
            Phase::Lingering { is_finished } => {
                let is_abandoned = self.is_deleted && !self.job.followed.exists();
                let is_brief = is_abandoned || !self.buffered.is_empty();
                if quiet > if is_brief { KEEP_BRIEFLY } else { KEEP_ROTATED }
                    || self.reading.should_finish.load(Relaxed)
                {
                    return Err(Ending::Complete);
                }
                let is_all_sent = self.offset == 0
                    || !self.reading.may_hold_records.load(Relaxed)
                    || quiet > END_PARTIAL_AFTER * 2;
                if !is_finished && is_all_sent && self.buffered.is_empty() {
                    self.phase = Phase::Lingering { is_finished: true };
                    self.send_event(FileEvent::Finished(*self.reading.mark.locked()))?;
                }
            }
        }
        Ok(())
    }

    fn step(&mut self) -> Step {
        if self.reading.should_stop.load(Relaxed) {
            return Err(Ending::Changed);
        }
        if matches!(self.phase, Phase::Live) {
            if self.has_followed_name() {
                *self.job.last_checked.locked() = Some(Instant::now());
            } else {
                self.phase = Phase::CatchingUp {
                    has_seen_end: false,
                };
                self.last_activity = Instant::now();
            }
        }
        let length = self.read_more()?;
        if length == 0 {
            self.on_end_of_file()?;
        }
        Ok(length)
    }
}

impl Drop for Tail {
    fn drop(&mut self) {
        OPEN_TAILS.fetch_sub(1, Relaxed);
    }
}

impl Read for Tail {
    /// Fails with `WouldBlock` after each wait for more.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready == 0 {
            if let Some(ending) = self.reading.ending.get() {
                return match ending {
                    Ending::Damaged(why) => Err(io::Error::other(why.clone())),
                    _ => Ok(0),
                };
            }
            match self.step() {
                Ok(0) => {
                    std::thread::sleep(poll_interval());
                    return Err(io::ErrorKind::WouldBlock.into());
                }
                Ok(_) => {}
                Err(ending) => {
                    if matches!(ending, Ending::Complete) {
                        self.ready = self.buffered.len();
                    }
                    self.reading.ending.get_or_init(|| ending);
                }
            }
        }
        let length = self.ready.min(buffer.len());
        buffer[..length].copy_from_slice(&self.buffered[..length]);
        self.buffered.drain(..length);
        self.ready -= length;
        Ok(length)
    }
}
