//! The part of a line that verification reads.

use serde::Deserialize;

use super::Cause;
use crate::domain::chain::{FORMAT_VERSION, Hash, Seq, bytes_from_hex};
use crate::domain::duplicate::DupKey;
use crate::domain::time::{Micros, parse_rfc3339_utc};

pub struct Header<'a> {
    pub log: &'a str,
    pub seq: Seq,
    pub prev: Hash,
    pub recorded_at: Micros,
    pub time: Micros,
    pub dup: Option<DupKey>,
}

#[derive(Deserialize)]
struct Written<'a> {
    v: u64,
    log: &'a str,
    seq: i64,
    prev: &'a str,
    recorded_at: &'a str,
    time: &'a str,
    dup: Option<&'a str>,
}

impl<'a> Header<'a> {
    pub fn read(line: &'a [u8]) -> Result<Self, Cause> {
        let text = std::str::from_utf8(line).or(Err(Cause::Unreadable))?;
        let written: Written<'a> = serde_json::from_str(text).or(Err(Cause::Unreadable))?;
        if written.v != FORMAT_VERSION {
            return Err(Cause::UnknownVersion);
        }
        Self::from_written(&written).ok_or(Cause::Unreadable)
    }

    fn from_written(written: &Written<'a>) -> Option<Self> {
        Some(Self {
            log: written.log,
            seq: Seq(written.seq),
            prev: Hash::from_hex(written.prev)?,
            recorded_at: parse_rfc3339_utc(written.recorded_at)?.into(),
            time: parse_rfc3339_utc(written.time)?.into(),
            dup: match written.dup {
                Some(hex) => Some(DupKey(bytes_from_hex(hex)?)),
                None => None,
            },
        })
    }
}
