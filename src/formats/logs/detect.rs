//! Detects a file's format from its first lines, and so how to cut it into records.

use std::cell::Cell;

use super::csv_rows::{self, Columns};
use super::input::{Input, is_padding};
use super::{BadRecords, Format, ReadOptions};
use crate::formats::carriers::{self, Envelope, Evidence, otlp, pages, prefixes};
use crate::formats::importers::{IMPORTERS, Layout, auditd, syslog};
use crate::formats::syntaxes::logfmt;
use crate::formats::usual;
use crate::model::json::{self, Json};

/// Detection tries this many lines, since a file may begin with a title or in mid-record.
const DETECTION_LINES: usize = 50;

/// How a file is cut into records.
#[derive(Clone, Copy)]
pub enum Syntax<'o> {
    Json,
    Table(Columns<'o>),
    Lines,
}

#[derive(Clone, Copy)]
pub struct Detected<'o> {
    pub format: Format<'o>,
    pub syntax: Syntax<'o>,
}

impl<'o> Detected<'o> {
    fn json(format: Format<'o>) -> Self {
        let syntax = Syntax::Json;
        Self { format, syntax }
    }

    fn lines(format: Format<'o>) -> Self {
        let syntax = Syntax::Lines;
        Self { format, syntax }
    }

    fn table(format: Format<'o>, columns: Columns<'o>) -> Self {
        let syntax = Syntax::Table(columns);
        Self { format, syntax }
    }
}

/// Reads as little of the input as it needs, and consumes none.
pub fn detect<'o>(
    input: &mut Input,
    options: &'o ReadOptions,
    bad_records: BadRecords,
) -> Detected<'o> {
    if let Some(format) = options.given() {
        return of_given(input, options, format, bad_records);
    }
    let found = Cell::new(None);
    let is_enough = |opening: &str| {
        found.set(of_opening(opening, options));
        found.get().is_some()
    };
    // A followed file may never get a record that tells more, and its first must not wait for one.
    let will_do = |opening: &str| {
        let start = opening.trim_start_matches(is_padding);
        let is_pairs = first_lines(start).next().and_then(logfmt::parse).is_some();
        is_pairs || (starts_as_json(start) && json::parse_prefix(start).is_ok())
    };
    let opening = input.opening_or_pause(is_enough, will_do);
    found
        .get()
        .or_else(|| of_opening(opening, options))
        // The last line may lack its line break.
        .or_else(|| of_text(opening, opening, options).filter(|_| !starts_as_json(opening)))
        .unwrap_or_else(|| guess(opening, bad_records))
}

/// The user has named the format of the records. They may still be in any carrier.
fn of_given<'o>(
    input: &mut Input,
    options: &'o ReadOptions,
    format: Format<'o>,
    bad_records: BadRecords,
) -> Detected<'o> {
    let reads_lines = match format {
        Format::Native => return Detected::json(format),
        Format::Foreign(importer) => matches!(importer.layout, Layout::Lines { .. }),
        Format::Mapped(_, mapping) => mapping.reads_lines(),
        Format::Csv => {
            let opening = input.opening(|opening| of_header(opening, options).is_some());
            return match of_header(opening, options) {
                Some(table) if !table.format.is_described() => table,
                _ if csv_rows::has_whole_header(opening, Columns::Own) => own_table(),
                _ => other_table(opening, bad_records),
            };
        }
        _ => true,
    };
    let is_json = starts_as_json(input.opening(|text| text.trim().len() > 8));
    if is_json {
        return Detected::json(format);
    }
    let opening = input.opening(|text| text.trim_start().contains(['\n', '\r']));
    let has_header = |columns| csv_rows::has_whole_header(opening, columns);
    let is_log_line = |line| of_line(line, options).is_some();
    match format {
        _ if has_header(Columns::Carrier) => Detected::table(format, Columns::Carrier),
        Format::Foreign(_) if !reads_lines && has_header(Columns::Usual) => {
            Detected::table(format, Columns::Usual)
        }
        Format::Mapped(_, mapping) if has_header(Columns::Mapped(mapping)) => {
            Detected::table(format, Columns::Mapped(mapping))
        }
        _ if reads_lines || first_lines(opening).next().is_some_and(is_log_line) => {
            Detected::lines(format)
        }
        Format::Mapped(_, mapping) => Detected::table(format, Columns::Mapped(mapping)),
        _ => Detected::json(format),
    }
}

fn first_lines(opening: &str) -> impl Iterator<Item = &str> {
    opening
        .split_inclusive(['\n', '\r'])
        .map(|line| line.trim_matches(is_padding))
        .filter(|line| !line.is_empty())
        .take(DETECTION_LINES)
}

/// None if the start of the file is not enough to tell.
fn of_opening<'o>(opening: &str, options: &'o ReadOptions) -> Option<Detected<'o>> {
    let start = opening.trim_start_matches(is_padding);
    let in_json = |text| of_json(text, options).map(Detected::json);
    if starts_as_json(start) {
        return in_json(start).or_else(|| first_lines(start).skip(1).find_map(in_json));
    }
    // The start of a line may look like another format than all of it.
    let whole_lines = &start[..start.rfind(['\n', '\r'])?];
    of_text(opening, whole_lines, options)
}

fn of_text<'o>(opening: &str, lines: &str, options: &'o ReadOptions) -> Option<Detected<'o>> {
    let in_lines = |line| of_line(line, options).map(Detected::lines);
    let table = of_header(opening, options);
    // A log line may hold the word "action" between commas, and a table's title may start with a
    // date.
    let log = first_lines(lines).next().and_then(in_lines).filter(|_| {
        table.is_none()
            || first_lines(lines)
                .take(2)
                .all(|line| in_lines(line).is_some())
    });
    let in_json = |line| of_json(line, options).map(Detected::json);
    log.or(table)
        .or_else(|| first_lines(lines).find_map(|line| in_json(line).or_else(|| in_lines(line))))
}

fn own_table() -> Detected<'static> {
    Detected::table(Format::Csv, Columns::Own)
}

fn of_header<'o>(opening: &str, options: &'o ReadOptions) -> Option<Detected<'o>> {
    let table = |columns| {
        csv_rows::has_whole_header(opening, columns)
            .then_some(Detected::table(Format::OtherTable, columns))
    };
    let mapped = || {
        let format = csv_rows::recognise_header(opening, |names| options.recognise_header(names));
        let format @ Format::Mapped(_, mapping) = format? else {
            return None;
        };
        table(Columns::Mapped(mapping)).map(|table| Detected { format, ..table })
    };
    let is_users = |table: &Detected<'_>| options.mappings.contains_key(table.format.name());
    let mapped = mapped();
    (mapped.filter(is_users))
        .or_else(|| table(Columns::Carrier))
        .or(mapped)
        .or_else(|| table(Columns::Foreign))
        .or_else(|| table(Columns::Own).map(|_| own_table()))
        .or_else(|| table(Columns::Usual))
}

fn of_line<'o>(line: &str, options: &'o ReadOptions) -> Option<Format<'o>> {
    of_nested_line(&syslog::without_colours(line), options, 0)
}

fn of_nested_line<'o>(line: &str, options: &'o ReadOptions, depth: usize) -> Option<Format<'o>> {
    let holds_line = |envelope: &Envelope<'_>| {
        let text = envelope.payload.text().unwrap_or_default().trim();
        depth < carriers::MAX_DEPTH && of_nested_line(text, options, depth + 1).is_some()
    };
    let holds_record = |envelope: Envelope<'_>| {
        let text = envelope.payload.text().unwrap_or_default().trim_start();
        envelope.is_encoded || text.starts_with("{\"") || holds_line(&envelope)
    };
    if prefixes::cri(line).is_some() {
        Some(Format::OtherText)
    } else if let Some(format) = options.recognise_mapped_line(line) {
        Some(format)
    } else if auditd::IMPORTER.recognises_line(line) {
        Some(Format::Foreign(&auditd::IMPORTER))
    } else if prefixes::open(line).is_some_and(holds_record)
        || (depth == 0 && prefixes::aws_tail(line).as_ref().is_some_and(holds_line))
    {
        Some(Format::OtherText)
    } else if syslog::IMPORTER.recognises_line(line) {
        Some(Format::Foreign(&syslog::IMPORTER))
    } else {
        let pairs = logfmt::parse(line)?;
        (usual::describes_event(&pairs) || usual::is_dated(&pairs)).then_some(Format::Logfmt)
    }
}

/// The format of the first record of some JSON.
fn of_json<'o>(text: &str, options: &'o ReadOptions) -> Option<Format<'o>> {
    let is_record = |item: &Json<'_>| options.is_record(item);
    let of_record = |record: &Json<'_>| {
        let is_carried = || {
            let envelope = Envelope::of_record(record);
            envelope.is_some_and(|envelope| envelope.evidence == Evidence::Certain)
        };
        match options.recognise(record) {
            Some(format) if options.mappings.contains_key(format.name()) => Some(format),
            _ if is_carried() => Some(Format::OtherJson),
            Some(format) => Some(format),
            None if record.text().is_some_and(|text| text.starts_with('{')) => {
                Some(Format::OtherJson)
            }
            None if record.get("action").is_some() => Some(Format::Native),
            None => {
                (is_record(record) || usual::describes_event(record) || usual::is_dated(record))
                    .then_some(Format::OtherJson)
            }
        }
    };
    let text = text.trim_start();
    if otlp::starts_request(text) {
        return Some(Format::OtherJson);
    }
    // A line that is only a number or a word in quotes may be a table's title.
    let text = text
        .strip_prefix('[')
        .or(text.starts_with('{').then_some(text))?
        .trim_start();
    let first_in = |text| json::parse_prefix(text).ok().map(|(first, _)| first);
    let in_page = || {
        let list = &text[pages::opening(text, &is_record)?.length..];
        Some(of_record(&first_in(list)?).unwrap_or(Format::OtherJson))
    };
    match first_in(text) {
        Some(first) if super::json_records::page_items(&first, options).is_none() => {
            of_record(&first)
        }
        _ => in_page(),
    }
}

fn starts_as_json(opening: &str) -> bool {
    let start = opening.trim_start_matches(is_padding);
    let inside = start.strip_prefix('[').map(str::trim_start);
    start.starts_with('{') || inside.is_some_and(|inside| inside.starts_with(['{', '"']))
}

/// The best guess for a file in which no record was recognised.
fn guess(opening: &str, bad_records: BadRecords) -> Detected<'static> {
    let start = opening.trim_start_matches(is_padding);
    let listed = IMPORTERS
        .iter()
        .find(|importer| importer.list().is_some_and(|list| list.is_match(start)));
    let opens_json =
        |line: &str| line.starts_with("{\"") || line.starts_with("[{") || matches!(line, "{" | "[");
    match listed {
        Some(importer) if json::parse_prefix(start).is_err() => {
            Detected::json(Format::Foreign(importer))
        }
        _ if start.starts_with(['{', '[']) || start.lines().map(str::trim).any(opens_json) => {
            Detected::json(Format::OtherJson)
        }
        _ if first_lines(start)
            .take(2)
            .all(|line| logfmt::parse(line).is_some()) =>
        {
            Detected::lines(Format::Logfmt)
        }
        _ => other_table(opening, bad_records),
    }
}

/// A table whose columns mean nothing to us is read only to tell the user how to map it.
fn other_table(opening: &str, bad_records: BadRecords) -> Detected<'static> {
    let columns = match bad_records {
        BadRecords::Reject if !csv_rows::has_header(opening, Columns::Own) => Columns::Any,
        _ => return own_table(),
    };
    Detected::table(Format::OtherTable, columns)
}
