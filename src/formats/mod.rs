//! Readers and writers of files.

mod csv_columns;
mod csv_rows;
pub mod export;
mod input;
mod json_records;
mod kubernetes;
pub mod recordings;

use std::io::Read;
use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::domain::duplicate::{DupKey, DupKeys, DupSalt};
use crate::domain::entry::Entry;
use crate::domain::json::{self, Json};
use crate::domain::time::{Time, TimeHints};
use input::Input;

pub use input::{is_zipped, unzipped};

const NATIVE_SIGN: &str = "\"action\"";

pub type Flow = ControlFlow<()>;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
pub enum Format {
    /// auditty's own JSON: one object a line, objects in a row, or an array
    Native,
    /// A table whose header has an `action` column
    Csv,
    /// A Kubernetes audit log
    Kubernetes,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ReadOptions {
    /// None finds it from the content.
    pub format: Option<Format>,
    pub hints: TimeHints,
}

/// What reading a file yields, in the file's order.
pub enum Item<'a> {
    Entry(Entry<'a>, Option<DupKey>),
    /// A record that is left out.
    Rejected {
        line: u64,
        reason: String,
    },
    /// A record of another system's log that could not be read, and is kept as it is.
    Unparsed {
        line: u64,
        reason: String,
    },
}

/// A record as it was cut from the file, before its meaning is read.
enum Record<'a> {
    Whole(Json<'a>),
    /// `text` is None when it is too large to keep, or is no record at all.
    Broken {
        reason: String,
        text: Option<String>,
    },
}

/// Reads a whole file, gzipped or not, until `take` says stop.
pub fn read(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    salt: DupSalt,
    take: &mut dyn FnMut(Item<'_>) -> Flow,
) -> Flow {
    let mut input = Input::new(source);
    let format = options.format.unwrap_or_else(|| detect(input.opening(shows_its_format)));
    let mut reader = Reader { options, format, keys: DupKeys::new(salt), last_time: None, take };
    let mut take_record = |line, record: Record<'_>| reader.take_record(line, record);
    match format {
        Format::Csv => csv_rows::read(&mut input, &mut take_record)?,
        Format::Native => json_records::read(&mut input, None, &mut take_record)?,
        Format::Kubernetes => {
            json_records::read(&mut input, Some(&kubernetes::LIST_OPENING), &mut take_record)?
        }
    }
    match input.failure() {
        Some(error) => {
            let reason = format!("the file cannot be read from here on: {error}");
            (reader.take)(Item::Rejected { line: input.line(), reason })
        }
        None => Flow::Continue(()),
    }
}

fn shows_its_format(opening: &str) -> bool {
    let has_key = kubernetes::SIGNS.iter().chain(&[NATIVE_SIGN]).any(|sign| opening.contains(sign));
    (has_key && opening.contains('{')) || csv_rows::has_whole_header(opening)
}

fn detect(opening: &str) -> Format {
    let start = opening.trim_start_matches(input::is_padding);
    let first_record = start.strip_prefix('[').unwrap_or(start).trim_start();
    let has_json_line = || {
        let opens_json = |line: &str| {
            line.starts_with("{\"") || line.starts_with("[{") || matches!(line, "{" | "[")
        };
        start.starts_with('[') || start.lines().map(str::trim).any(opens_json)
    };
    if !first_record.starts_with('{') && (csv_rows::has_whole_header(opening) || !has_json_line()) {
        return Format::Csv;
    }
    let first_of = |signs: &[&str]| signs.iter().filter_map(|sign| opening.find(sign)).min();
    let is_ours =
        json::parse_prefix(first_record).is_ok_and(|(record, _)| record.get("action").is_some());
    match (first_of(&kubernetes::SIGNS), first_of(&[NATIVE_SIGN])) {
        (Some(theirs), ours) if !is_ours && ours.is_none_or(|ours| theirs < ours) => {
            Format::Kubernetes
        }
        _ => Format::Native,
    }
}

struct Reader<'r> {
    options: &'r ReadOptions,
    format: Format,
    keys: DupKeys,
    last_time: Option<Time>,
    take: &'r mut dyn FnMut(Item<'_>) -> Flow,
}

impl Reader<'_> {
    fn take_record(&mut self, line: u64, record: Record<'_>) -> Flow {
        let record = match record {
            Record::Whole(record) => record,
            Record::Broken { reason, text: Some(text) } if self.format == Format::Kubernetes => {
                return self.keep_unparsed(line, reason, Json::string(text));
            }
            Record::Broken { reason, .. } => return (self.take)(Item::Rejected { line, reason }),
        };
        let fingerprint = self.keys.fingerprint(&record);
        let native = match self.format_of(&record) {
            Format::Native => Ok(record),
            Format::Csv => csv_columns::to_native(record),
            Format::Kubernetes => match kubernetes::to_native(record) {
                Ok(native) => Ok(native),
                Err((reason, record)) => return self.keep_unparsed(line, reason, record),
            },
        };
        match native.and_then(|native| Entry::from_native(native, &self.options.hints)) {
            Ok(entry) => {
                let dup = self.keys.key(fingerprint, entry.has_id(), entry.time);
                self.last_time = entry.time.or(self.last_time);
                (self.take)(Item::Entry(entry, dup))
            }
            Err(reason) => (self.take)(Item::Rejected { line, reason }),
        }
    }

    /// Unless the user named the format, a record that speaks for itself beats the guess.
    fn format_of(&self, record: &Json<'_>) -> Format {
        match self.format {
            given if self.options.format.is_some() || given == Format::Csv => given,
            _ if record.get("action").is_some() => Format::Native,
            _ if record.get("auditID").is_some() => Format::Kubernetes,
            guessed => guessed,
        }
    }

    fn keep_unparsed(&mut self, line: u64, reason: String, raw: Json<'_>) -> Flow {
        // Its time is borrowed, so its key has none: a repaired neighbour must not make it new.
        let fingerprint = self.keys.fingerprint(&raw);
        let dup = self.keys.key(fingerprint, false, Some(Time::UNIX_EPOCH));
        match Entry::from_native(kubernetes::unparsed(raw, self.last_time), &self.options.hints) {
            Ok(entry) => {
                (self.take)(Item::Unparsed { line, reason })?;
                (self.take)(Item::Entry(entry, dup))
            }
            Err(reason) => (self.take)(Item::Rejected { line, reason }),
        }
    }
}

#[cfg(test)]
mod tests;
