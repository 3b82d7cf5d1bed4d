//! Reading a whole file: detecting its format, and cutting it into records.

use std::io::Read;
use std::sync::atomic::AtomicBool;

use super::detect::{Detected, Syntax, detect};
use super::input::Input;
use super::join::Joiner;
use super::{
    BadRecords, Flow, Format, Item, ReadOptions, Reader, Record, csv_rows, json_records,
    text_records,
};
use crate::formats::importers::syslog;
use crate::model::duplicate::DupSalt;
use crate::model::time::Time;

/// As `read_with`, rejecting bad records.
#[cfg(test)]
pub fn read(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    salt: Option<DupSalt>,
    take: &mut dyn FnMut(Item<'_>) -> Flow,
) -> Flow {
    read_with(source, options, salt, BadRecords::Reject, take)
}

/// Reads a whole file, compressed or not, until `take` breaks. Without a salt, entries get no
/// duplicate key.
pub fn read_with(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    salt: Option<DupSalt>,
    bad_records: BadRecords,
    take: &mut dyn FnMut(Item<'_>) -> Flow,
) -> Flow {
    let mut reader = Reader::new(options, salt, bad_records, take);
    let mut take_record =
        |line, format: Format<'_>, record: Record<'_>| reader.take_record(line, format, record);
    let is_holding = AtomicBool::default();
    cut(source, options, bad_records, &is_holding, &mut take_record)
}

/// Only cuts the file into records. This needs nothing from an organisation, so a follower can do
/// it on another machine than the log.
///
/// Whenever the source is waited for, `is_holding` says whether lines that were read are still
/// waiting for the rest of their record.
pub fn cut(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    bad_records: BadRecords,
    is_holding: &AtomicBool,
    take: &mut dyn FnMut(u64, Format<'_>, Record<'_>) -> Flow,
) -> Flow {
    cut_or_share(source, options, bad_records, is_holding, take, None)
}

/// As `cut`, but runs of our own JSON lines go to `share` uncut.
pub(super) fn cut_or_share(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    bad_records: BadRecords,
    is_holding: &AtomicBool,
    take: &mut dyn FnMut(u64, Format<'_>, Record<'_>) -> Flow,
    share: Option<json_records::ShareLines<'_>>,
) -> Flow {
    let mut input = Input::new(source);
    let Detected { format, syntax } = detect(&mut input, options, bad_records);
    let mut take_record = |line, record: Record<'_>| take(line, format, record);
    let mut joiner = Joiner::new(format, is_holding, &mut take_record);
    match syntax {
        Syntax::Json => {
            input.end_lines_at_lone_cr();
            let share = share.filter(|_| matches!(format, Format::Native));
            json_records::read(&mut input, options, format, &mut joiner, share)?;
        }
        Syntax::Table(columns) => csv_rows::read(&mut input, columns, bad_records, &mut joiner)?,
        Syntax::Lines => text_records::read(&mut input, options, format, &mut joiner)?,
    }
    joiner.finish()?;
    match input.failure() {
        Some(error) => {
            let reason = format!("the file cannot be read from here on: {error}");
            take(input.line(), format, Record::Broken { reason, text: None })
        }
        None => Flow::Continue(()),
    }
}

impl ReadOptions {
    /// Sets the year in which a syslog file begins. Its timestamps have none, so this reads to the
    /// end and counts back from `now`. Any other file is not read on.
    pub fn infer_year(&mut self, source: impl Read + Send + 'static, now: Time) {
        let mut input = Input::new(source);
        let detected = detect(&mut input, self, BadRecords::Keep);
        if detected.format.is(&syslog::IMPORTER) && matches!(detected.syntax, Syntax::Lines) {
            let years = text_records::first_years(&mut input, now);
            self.hints.year = Some(years.year);
            self.released_year = Some(years.released);
        }
    }
}
