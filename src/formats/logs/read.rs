//! Reading a whole file: detecting its format, and cutting it into records.

use std::io::Read;

use super::input::Input;
use super::{
    BadRecords, Flow, Format, Item, ReadOptions, Reader, Record, csv_rows, format, json_records,
    lines,
};
use crate::formats::importers::{Importer, Layout, syslog};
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
    let mut reader = Reader::new(options, salt, take);
    if bad_records == BadRecords::Keep {
        reader = reader.keeping_bad_records();
    }
    cut_with(source, options, bad_records, &mut |line, format, record| {
        reader.take_record(line, format, record)
    })
}

/// Only cuts the file into records, for a follower. This needs nothing from an organisation, so it
/// can run on another machine than the log.
pub fn cut(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    take: &mut dyn FnMut(u64, Format<'_>, Record<'_>) -> Flow,
) -> Flow {
    cut_with(source, options, BadRecords::Keep, take)
}

fn cut_with(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    bad_records: BadRecords,
    take: &mut dyn FnMut(u64, Format<'_>, Record<'_>) -> Flow,
) -> Flow {
    let mut input = Input::new(source);
    let mut format = format_of(&mut input, options);
    let file_format = format;
    let mut take_in_file_format = |line, record: Record<'_>| take(line, file_format, record);
    match format {
        Format::Csv => csv_rows::read(&mut input, None, bad_records, &mut take_in_file_format)?,
        Format::Mapped(_, mapping)
            if mapping.reads_lines()
                && !format::starts_as_json(input.opening(|text| text.trim().len() > 8)) =>
        {
            mapped_lines(&mut input, mapping, &mut take_in_file_format)?
        }
        Format::Mapped(_, mapping)
            if !format::starts_as_json(input.opening(|text| text.trim().len() > 8)) =>
        {
            csv_rows::read(
                &mut input,
                Some(mapping),
                bad_records,
                &mut take_in_file_format,
            )?
        }
        Format::Foreign(Importer {
            layout: Layout::Lines { cut, .. },
            ..
        }) => {
            find_line_ends(&mut input);
            cut(&mut input, &options.hints, &mut take_in_file_format)?
        }
        _ => {
            input.end_lines_at_lone_cr();
            let list = if let Format::Foreign(importer) = format {
                importer.list()
            } else {
                None
            };
            json_records::read(&mut input, list, &mut |line, record| {
                if let Record::Whole(record) = &record {
                    format = options.format_of(record, format);
                }
                take(line, format, record)
            })?
        }
    }
    match input.failure() {
        Some(error) => {
            let reason = format!("the file cannot be read from here on: {error}");
            take(input.line(), format, Record::Broken { reason, text: None })
        }
        None => Flow::Continue(()),
    }
}

fn mapped_lines(
    input: &mut Input,
    mapping: &crate::formats::Mapping,
    take: &mut dyn FnMut(u64, Record<'_>) -> Flow,
) -> Flow {
    let mut pass_on = |number, text: &str| match mapping.record_of_text(text) {
        Ok(record) => take(number, Record::Whole(record)),
        Err(reason) => take(
            number,
            Record::Broken {
                reason,
                text: Some(text.into()),
            },
        ),
    };
    let mut open: Option<(u64, String, crate::formats::mapping::Continuation<'_>)> = None;
    lines::read(input, &mut |number, line| {
        let lines::Line::Text(line) = line else {
            return Flow::Continue(());
        };
        if let Some((first, mut text, mut continuation)) = open.take() {
            if continuation.takes(line) {
                text.extend(["\n", line]);
                open = Some((first, text, continuation));
                return Flow::Continue(());
            }
            pass_on(first, &text)?;
        }
        match mapping.continuation(line) {
            _ if mapping.skips_line(line) => {}
            Some(continuation) => open = Some((number, line.into(), continuation)),
            None => pass_on(number, line)?,
        }
        Flow::Continue(())
    })?;
    open.map_or(Flow::Continue(()), |(first, text, _)| pass_on(first, &text))
}

/// A CR in a message must not start a record, so it ends lines only where no LF does.
fn find_line_ends(input: &mut Input) {
    input.opening(|text| text.contains('\n'));
    input.end_lines_at_lone_cr();
}

fn format_of<'o>(input: &mut Input, options: &'o ReadOptions) -> Format<'o> {
    options.given().unwrap_or_else(|| {
        let found = std::cell::Cell::new(None);
        let opening = input.opening(|opening| {
            found.set(options.detect(opening));
            found.get().is_some()
        });
        found
            .get()
            .or_else(|| options.detect(opening))
            .unwrap_or_else(|| format::guess(opening))
    })
}

/// The year in which a syslog file begins, or None for any other file. Syslog timestamps have no
/// year, so this reads to the end and counts back from `now`.
pub fn first_year(
    source: impl Read + Send + 'static,
    options: &ReadOptions,
    now: Time,
) -> Option<i32> {
    let mut input = Input::new(source);
    if format_of(&mut input, options).name() != syslog::IMPORTER.name {
        return None;
    }
    find_line_ends(&mut input);
    let mut stamps = Vec::new();
    let _never_stops = lines::read(&mut input, &mut |_, line| {
        if let lines::Line::Text(text) = line
            && let Some(stamp) = syslog::stamp_of(text)
        {
            // Of consecutive timestamps on one day, only the last matters.
            stamps.pop_if(|last| stamp.is_on_day_of(*last));
            stamps.push(stamp);
        }
        Flow::Continue(())
    });
    Some(syslog::years::first_year(stamps.into_iter(), now))
}
