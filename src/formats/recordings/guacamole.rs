//! An Apache Guacamole recording: drawing instructions, in frames that each end with `sync`.

use super::{Piece, Sink, Stream};
use crate::model::error::Result;
use crate::model::recording::RecordingKind;
use crate::model::time::Time;
use crate::replay::desktop::instructions::{Parsed, number, parse};

const READ_BYTES: usize = 16 << 10;
/// A frame waits for its `sync`, which has its time, unless it grows past this.
pub const MAX_FRAME_BYTES: usize = 8 << 20;

pub fn is_guacamole(opening: &[u8]) -> bool {
    matches!(parse(opening), Parsed::Whole(..))
}

/// The time in an instruction that ends a frame, in milliseconds. None for any other instruction.
pub fn sync_time(elements: &[&[u8]]) -> Option<i64> {
    match elements {
        [b"sync", time, ..] => number(time),
        _ => None,
    }
}

/// Most guacd builds count from the machine's start. Some count from 1970, and so do give a date.
pub fn guacamole_date(sync: i64) -> Option<Time> {
    let is_date = sync > 10_i64.pow(12) && sync < 10_i64.pow(14);
    Time::from_timestamp_millis(sync).filter(|_| is_date)
}

pub fn read(stream: &mut Stream, sink: &mut Sink<'_>) -> Result<()> {
    sink.findings.about.format = "guacamole".into();
    sink.findings.about.kind = RecordingKind::Desktop;
    let mut bytes = Vec::new();
    let mut start = 0;
    let mut parsed = 0;
    let mut first_sync = None;
    let path = &sink.file.path;
    let mut offset = 0;
    loop {
        let ends_frame = match parse(&bytes[parsed..]) {
            Parsed::Whole(elements, length) => {
                parsed += length;
                let time = sync_time(&elements);
                if let Some(time) = time {
                    sink.wait_until(
                        time.saturating_sub(*first_sync.get_or_insert(time)) as f64 / 1e3,
                    );
                }
                time.is_some()
            }
            Parsed::Unfinished => {
                let more = stream.bytes(READ_BYTES)?;
                if more.is_empty() {
                    stream.is_cut |= !bytes[parsed..].trim_ascii().is_empty();
                    break;
                }
                bytes.drain(..start);
                bytes.extend(more);
                parsed -= start;
                start = 0;
                false
            }
            Parsed::Invalid => {
                stream
                    .bytes_read
                    .update(|read| read - (bytes.len() - parsed) as u64);
                return Err(stream.damage_error("this is no Guacamole instruction"));
            }
        };
        if ends_frame || parsed - start > MAX_FRAME_BYTES {
            sink.output(Piece {
                path,
                offset,
                bytes: &bytes[start..parsed],
            })?;
            offset += (parsed - start) as u64;
            start = parsed;
        }
    }
    sink.started_at = first_sync.and_then(guacamole_date);
    sink.output(Piece {
        path,
        offset,
        bytes: &bytes[start..parsed],
    })
}
