//! Reading a file that guacd may still be writing. All of this blocks.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use rustix::process::{FlockType, fcntl_getlk};

use super::frames::{Ending, FileDigest, Prefix, split_frames};

/// How much is read at once, unless a single frame is larger.
const BATCH_BYTES: u64 = 1 << 20;
const OPENING_BYTES: u64 = 16 << 10;

/// Whether another process holds a write lock on the file, as guacd does until the session ends.
/// It only asks: if it took a lock itself, guacd would fail to record.
pub fn is_locked(file: &File) -> bool {
    match fcntl_getlk(file, &FlockType::ReadLock.into()) {
        Ok(lock) => lock.is_some(),
        Err(error) => {
            tracing::debug!("this file system has no locks: {error}");
            false
        }
    }
}

/// The next whole frames of a file.
#[derive(Default)]
pub struct Batch {
    pub frames: Vec<u8>,
    /// The file up to the end of these frames.
    pub end: Prefix,
    /// The digest up to the end of the first of them.
    first_digest: Option<FileDigest>,
    syncs: Vec<i64>,
    /// What follows, if these are the last frames so far.
    pub rest: Option<(Vec<u8>, Ending)>,
}

impl Batch {
    pub fn empty(after: Prefix) -> Self {
        Self {
            end: after,
            ..Self::default()
        }
    }
}

/// Reads on from `after`, and not past the byte `limit`.
pub fn read_batch(file: &File, after: Prefix, limit: u64) -> io::Result<Batch> {
    read_at_least(file, after, limit, BATCH_BYTES)
}

fn read_at_least(mut file: &File, after: Prefix, limit: u64, mut wanted: u64) -> io::Result<Batch> {
    file.seek(SeekFrom::Start(after.length))?;
    let mut source = file.take(limit.saturating_sub(after.length));
    let mut bytes = Vec::new();
    loop {
        let is_at_end = (source.by_ref().take(wanted).read_to_end(&mut bytes)? as u64) < wanted;
        let frames = split_frames(&bytes);
        let is_last = is_at_end || frames.ending == Ending::Damaged;
        if frames.whole.is_empty() && !is_last {
            wanted = bytes.len() as u64;
            continue;
        }
        let mut batch = Batch {
            end: after,
            rest: is_last.then(|| (frames.rest.to_vec(), frames.ending)),
            ..Batch::default()
        };
        for frame in &frames.whole {
            batch.frames.extend_from_slice(frame.bytes);
            batch.end = batch.end.extended(frame.bytes);
            batch.first_digest.get_or_insert(batch.end.digest);
            batch.syncs.extend(frame.sync);
        }
        return Ok(batch);
    }
}

/// How a file begins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Opening {
    /// The digest of its first frame. That frame has the time to the millisecond, so it nearly
    /// always tells one session from another.
    Frame(FileDigest),
    /// It has no whole frame yet.
    Unfinished,
    /// guacd did not write it.
    Foreign,
}

pub fn read_opening(file: &File) -> io::Result<Opening> {
    let batch = read_at_least(file, Prefix::default(), u64::MAX, OPENING_BYTES)?;
    Ok(match (batch.first_digest, batch.rest) {
        (Some(digest), _) => Opening::Frame(digest),
        (None, Some((_, Ending::Damaged))) => Opening::Foreign,
        (None, _) => Opening::Unfinished,
    })
}

/// What a pass over a file has found.
#[derive(Debug, Default)]
pub struct Survey {
    /// With the bytes after the last frame, unless they are damaged.
    pub prefix: Prefix,
    pub ending: Ending,
    /// The first and the latest time of a frame, in milliseconds.
    pub syncs: Option<(i64, i64)>,
}

/// Reads the file from its start, and not past the byte `limit`.
pub fn survey(file: &File, limit: u64) -> io::Result<Survey> {
    let mut found = Survey::default();
    loop {
        let batch = read_batch(file, found.prefix, limit)?;
        found.prefix = batch.end;
        for sync in batch.syncs {
            let (first, latest) = found.syncs.unwrap_or((sync, sync));
            found.syncs = Some((first, latest.max(sync)));
        }
        if let Some((rest, ending)) = batch.rest {
            found.ending = ending;
            if ending != Ending::Damaged {
                found.prefix = found.prefix.extended(&rest);
            }
            return Ok(found);
        }
    }
}

pub fn begins_with(file: &File, prefix: Prefix) -> io::Result<bool> {
    Ok(survey(file, prefix.length)?.prefix == prefix)
}
