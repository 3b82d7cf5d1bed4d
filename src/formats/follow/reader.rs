//! The thread that reads one file or pipe, and the events that it sends to its follower.

use std::fs::File;
use std::io;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use chrono::Utc;

use super::open_files;
use super::pipe::PipeReader;
use super::record::CutRecord;
use super::tail::Tail;
use crate::formats::logs::twins::TwinCounter;
use crate::formats::logs::{self, BadRecords, Flow, ReadOptions, Record};
use crate::model::duplicate::{DupKeys, DupSalt};
use crate::model::lock::Locked;
use crate::model::source::{FileId, FileMark, RecordPosition};

/// A file to read, as it was when that was decided.
pub struct Job {
    pub id: FileId,
    pub is_live: bool,
    pub(super) path: PathBuf,
    /// The name that is followed.
    pub(super) followed: PathBuf,
    pub(super) is_compressed: bool,
    pub(super) mark: FileMark,
    /// The position of its last stored record.
    pub(super) stored: RecordPosition,
    pub(super) last_checked: Arc<Mutex<Option<Instant>>>,
}

/// What a reader sends, in order.
pub enum Event {
    Record {
        record: CutRecord,
        mark: FileMark,
        place: RecordPosition,
    },
    File(FileEvent),
    /// Always the last.
    Ended,
}

pub enum FileEvent {
    /// The file is rotated and has been read to its present end, so the next one may begin.
    CaughtUp {
        now_at: Option<PathBuf>,
    },
    /// Every record of a rotated file has been sent. Late ones may still follow.
    Finished(FileMark),
    Truncated,
    Failed(String),
}

/// Why a file is read no further.
#[derive(Debug, Clone)]
pub(super) enum Ending {
    Complete,
    /// The rest of a compressed file cannot be decompressed.
    Damaged(String),
    Truncated,
    /// The file was replaced, or the reader was told to stop.
    Changed,
    Failed(String),
}

impl From<io::Error> for Ending {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::Changed,
            _ => Self::Failed(error.to_string()),
        }
    }
}

/// The state that a reader thread shares with its follower, which stops it through this.
pub struct ReaderHandle {
    pub(super) send: Box<dyn Fn(Event) -> Flow + Send + Sync>,
    pub(super) mark: Mutex<FileMark>,
    pub(super) ending: OnceLock<Ending>,
    pub(super) should_stop: AtomicBool,
    pub(super) should_finish: AtomicBool,
    /// Lines that were read may be waiting for the rest of their record.
    pub(super) may_hold_records: AtomicBool,
}

impl ReaderHandle {
    pub fn new(send: impl Fn(Event) -> Flow + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self {
            send: Box::new(send),
            mark: Mutex::default(),
            ending: OnceLock::new(),
            should_stop: false.into(),
            should_finish: false.into(),
            may_hold_records: true.into(),
        })
    }

    /// Ends the reader without sending anything more.
    pub fn stop(&self) {
        self.should_stop.store(true, Relaxed);
    }

    /// Ends the reader of a pipe or a rotated file once it has sent all that there is.
    pub fn finish(&self) {
        self.should_finish.store(true, Relaxed);
    }

    pub fn is_finishing(&self) -> bool {
        self.should_finish.load(Relaxed)
    }

    fn send_or_stop(&self, event: Event) {
        if (self.send)(event).is_break() {
            self.stop();
        }
    }
}

/// Sends `Ended` however the reader ends.
struct EndGuard<'a>(&'a ReaderHandle);

impl Drop for EndGuard<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0
                .send_or_stop(Event::File(FileEvent::Failed("a fault in auditty".into())));
        }
        self.0.send_or_stop(Event::Ended);
    }
}

/// Sends the file's records that are not stored yet, until it will get no more.
pub fn read_file(job: Job, options: &ReadOptions, reading: &Arc<ReaderHandle>) {
    let _guard = EndGuard(reading);
    *reading.mark.locked() = job.mark;
    let mut options = options.clone();
    if options.hints.year.is_none() {
        let _permit = open_files::READ_WHOLE.acquire();
        // If it cannot be opened, the reader below finds that out too.
        if let Ok(file) = File::open(&job.path) {
            options.infer_year(file, Utc::now());
        }
    }
    let stored = job.stored;
    send_records(
        Tail::new(job, Arc::clone(reading)),
        &options,
        stored,
        reading,
    );
    let event = match reading.ending.get().cloned() {
        Some(Ending::Complete | Ending::Damaged(_)) => FileEvent::Finished(*reading.mark.locked()),
        Some(Ending::Truncated) => FileEvent::Truncated,
        Some(Ending::Failed(why)) => FileEvent::Failed(why),
        Some(Ending::Changed) | None => return,
    };
    reading.send_or_stop(Event::File(event));
}

/// Sends a pipe's records until its writer closes it. `-` is standard input.
pub fn read_pipe(path: &Path, options: &ReadOptions, reading: &Arc<ReaderHandle>) {
    let _guard = EndGuard(reading);
    match PipeReader::open(path.into(), Arc::clone(reading)) {
        Ok(pipe) => send_records(pipe, options, RecordPosition::default(), reading),
        Err(error) => reading.send_or_stop(Event::File(FileEvent::Failed(error.to_string()))),
    }
}

fn send_records(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    stored: RecordPosition,
    reading: &ReaderHandle,
) {
    let mut keys = DupKeys::new(DupSalt::default());
    let mut twins = TwinCounter::default();
    let mut place = RecordPosition::default();
    let is_holding = &reading.may_hold_records;
    let flow = logs::cut(
        source,
        options,
        BadRecords::Keep,
        is_holding,
        &mut |line, format, record| {
            // A record that is cut short because reading ended is not broken. The next reader gets
            // all of it.
            match (reading.ending.get(), &record) {
                (Some(Ending::Changed | Ending::Failed(_)), _)
                | (Some(Ending::Truncated), Record::Broken { .. }) => return Flow::Break(()),
                _ => {}
            }
            let record = CutRecord::new(line, format, record, &mut keys, &mut twins);
            let nth = if line == place.line { place.nth + 1 } else { 1 };
            place = RecordPosition {
                line,
                nth,
                size: record.whole_size(),
            };
            if place <= stored {
                return Flow::Continue(());
            }
            let mark = *reading.mark.locked();
            (reading.send)(Event::Record {
                record,
                mark,
                place,
            })
        },
    );
    if flow.is_break() {
        reading.ending.get_or_init(|| Ending::Changed);
    }
}
