//! A record on its way from the follower that cut it from its file to the log that stores it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::formats::logs::json_records::TOO_LARGE;
use crate::formats::logs::twins::TwinCounter;
use crate::formats::logs::{BadRecords, Flow, Format, Item, ReadOptions, Reader, Record, Years};
use crate::model::blob::Blob;
use crate::model::duplicate::{DupKeys, DupSalt};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::error::{Error, Result};
use crate::model::json::{self, Json};
use crate::model::source::ReaderState;
use crate::model::time::Micros;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CutRecord {
    line: u64,
    format: String,
    /// JSON, unless it is `broken`. It travels as base64: escaped, control characters would take
    /// six times the room, and no longer fit in a message.
    text: Option<Blob>,
    broken: Option<String>,
    year: Option<i32>,
    /// The year that release 0.1 took it for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    released_year: Option<i32>,
    /// How many identical records came before it.
    pub twins: u32,
    /// The same for identical records.
    #[serde(skip)]
    pub hash: u64,
}

impl CutRecord {
    pub(super) fn new(
        line: u64,
        format: Format<'_>,
        record: Record<'_>,
        keys: &mut DupKeys,
        twins: &mut TwinCounter,
    ) -> Self {
        let years = record.years();
        let (fingerprint, mut text, mut broken) = match record {
            Record::Whole(value) | Record::InYear(value, _) => {
                (keys.fingerprint(&value), Some(compact(&value)), None)
            }
            Record::Broken { reason, text } => (
                keys.fingerprint(&text.as_deref().into()),
                text,
                Some(reason),
            ),
        };
        if text.take_if(|text| text.len() > MAX_ENTRY_BYTES).is_some() {
            broken = Some(TOO_LARGE.into());
        }
        Self {
            line,
            format: format.name().into(),
            text: text.map(|text| Blob(text.into_bytes())),
            broken,
            year: years.map(|years| years.year),
            released_year: years.map(|years| years.released),
            twins: twins.count(fingerprint),
            hash: xxh3_64(fingerprint.as_bytes()),
        }
    }

    pub fn size(&self) -> usize {
        self.text.as_ref().map_or(0, |Blob(bytes)| bytes.len())
    }

    /// Zero for a broken one.
    pub(super) fn whole_size(&self) -> u64 {
        if self.broken.is_some() {
            0
        } else {
            self.size() as u64
        }
    }

    /// None if it has no time, or cannot be read.
    pub fn time(&self, options: &ReadOptions) -> Option<Micros> {
        let mut time = None;
        let mut take = |item: Item<'_>| {
            if let Item::Entry(entry, _) = item {
                time = entry.time.map(Micros::from);
            }
            Flow::Continue(())
        };
        let mut reader = Reader::new(options, None, BadRecords::Keep, &mut take);
        let fed = self.feed(options, &mut reader);
        time.filter(|_| fed.is_ok())
    }

    /// Turns the records into entries: the rest of reading a file. It goes on from the `state` that
    /// the batch before returned.
    pub fn read_all(
        records: &[Self],
        options: &ReadOptions,
        salt: DupSalt,
        state: ReaderState,
        take: &mut dyn FnMut(Item<'_>) -> Flow,
    ) -> Result<ReaderState> {
        let mut reader = Reader::new(options, Some(salt), BadRecords::Keep, take);
        reader.resume(state);
        for record in records {
            if record.feed(options, &mut reader)?.is_break() {
                break;
            }
        }
        Ok(reader.state())
    }

    fn feed(&self, options: &ReadOptions, reader: &mut Reader<'_>) -> Result<Flow> {
        let text = self
            .text
            .as_ref()
            .map(|Blob(bytes)| std::str::from_utf8(bytes));
        let record = match (&self.broken, text.transpose().map_err(Error::input)?) {
            _ if self.size() > MAX_ENTRY_BYTES => Record::too_large(),
            (Some(reason), text) => Record::Broken {
                reason: reason.clone(),
                text: text.map(String::from),
            },
            (None, text) => {
                let value = json::parse(text.unwrap_or_default()).map_err(Error::input)?;
                let years = self.year.map(|year| Years {
                    year,
                    released: self.released_year.unwrap_or(year),
                });
                Record::new(value, years)
            }
        };
        reader.assume_twins(self.twins);
        Ok(reader.take_record(self.line, options.named(&self.format)?, record))
    }
}

/// The record as JSON. Escapes make control characters six times as long, which must not push a
/// record over the limit that it kept in its file. Our parser also takes them unescaped.
fn compact(record: &Json<'_>) -> String {
    let escaped = record.to_string();
    if escaped.len() <= MAX_ENTRY_BYTES {
        return escaped;
    }
    let mut text = String::new();
    let mut rest = escaped.as_str();
    while let Some((before, escape)) = rest.split_once('\\') {
        text.push_str(before);
        let code = escape.strip_prefix('u').and_then(|digits| digits.get(..4));
        let code = code.and_then(|digits| u32::from_str_radix(digits, 16).ok());
        if let Some(character) = code.and_then(char::from_u32) {
            text.push(character);
            rest = &escape[5..];
        } else {
            text.extend(["\\", &escape[..1]]);
            rest = &escape[1..];
        }
    }
    text + rest
}
