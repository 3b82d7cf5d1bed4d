//! Cuts a table into rows, each an object keyed by its header.
//!
//! The csv crate's reader takes a stray quote as the start of a cell that swallows every row
//! after it. Here such a row is refused alone.

use std::borrow::Cow;

use super::csv_columns::column_name;
use super::input::{Input, is_padding};
use super::join::Joiner;
use super::json_records::TOO_LARGE;
use super::lines::{self, Line, unindented};
use super::{BadRecords, Flow, Record};
use crate::formats::importers::IMPORTERS;
use crate::formats::mapping::Mapping;
use crate::formats::{carriers, usual};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::{Json, MAX_VALUES};
use crate::model::secrets::{Author, Rules};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
/// Titles and notes may stand above the header.
const HEADER_SEARCH_LINES: usize = 20;

struct Header {
    separator: char,
    names: Vec<String>,
    /// Where it ends in the file.
    end: usize,
}

/// What a table's header has to name.
#[derive(Clone, Copy)]
pub enum Columns<'o> {
    /// An `action`. The columns are renamed to auditty's own fields.
    Own,
    Mapped(&'o Mapping),
    /// A column that holds whole records.
    Carrier,
    /// Those of an importer's records.
    Foreign,
    Usual,
    Any,
}

impl Columns<'_> {
    fn fit(self, names: &[String]) -> bool {
        let is_a_name = |name: &String| name.len() < 60 && name.starts_with(char::is_alphabetic);
        match self {
            Self::Own => names.iter().any(|name| column_name(name) == "action"),
            Self::Mapped(mapping) => mapping.is_header(names),
            Self::Carrier => carriers::is_header(names),
            Self::Foreign => {
                // Importers look at values too. These pass for an action and a time in GitHub's.
                let value = |name: &str| {
                    if name == "action" {
                        "org.x"
                    } else {
                        "1000000000000"
                    }
                };
                let row = Json::object(names.iter().map(|it| (&**it, Json::string(value(it)))));
                names.len() > 1 && IMPORTERS.iter().any(|importer| importer.recognises(&row))
            }
            Self::Usual => usual::is_header(names),
            Self::Any => names.len() > 1 && names.iter().all(is_a_name),
        }
    }
}

pub fn has_header(opening: &str, columns: Columns<'_>) -> bool {
    find_header(opening, columns).is_some()
}

pub fn has_whole_header(opening: &str, columns: Columns<'_>) -> bool {
    find_header(opening, columns)
        .is_some_and(|header| opening[..header.end].ends_with(['\n', '\r']))
}

fn find_header(opening: &str, columns: Columns<'_>) -> Option<Header> {
    let mut headers = possible_headers(opening, |names| columns.fit(names));
    match columns {
        Columns::Own => headers.next().map(|header| Header {
            names: header.names.iter().map(|name| column_name(name)).collect(),
            ..header
        }),
        // Any words between commas could be names, so the next row has to agree.
        Columns::Any => headers.find(|header| {
            let next = split_row(opening[header.end..].trim_start(), header.separator, true);
            next.is_ok_and(|(cells, _)| cells.len() == header.names.len())
        }),
        _ => headers.next(),
    }
}

/// What `recognise` says of the first line that it takes for a header.
pub fn recognise_header<T>(opening: &str, recognise: impl Fn(&[String]) -> Option<T>) -> Option<T> {
    let header = possible_headers(opening, |names| recognise(names).is_some()).next()?;
    recognise(&header.names)
}

/// Those of the first lines whose cells `fit`, with one of the separators.
fn possible_headers(
    opening: &str,
    fit: impl Fn(&[String]) -> bool,
) -> impl Iterator<Item = Header> {
    let mut start = 0;
    let lines = opening.split_inclusive(['\n', '\r']).map(move |line| {
        start += line.len();
        (start, line)
    });
    let lines = lines
        .filter(|(_, line)| !line.trim().is_empty())
        .take(HEADER_SEARCH_LINES)
        .filter(|(_, line)| !line.trim_start().starts_with(['{', '[']));
    lines.filter_map(move |(end, line)| {
        let candidates = SEPARATORS.into_iter().rev().filter_map(|separator| {
            let (cells, _) = split_row(line, separator, true).ok()?;
            let mut names: Vec<String> = cells.iter().map(|cell| cell.trim().into()).collect();
            // Windows' Event Viewer leaves its last column without a name.
            if names.last().is_some_and(|last| last == "Task Category") {
                names.push("Message".into());
            }
            fit(&names).then_some(Header {
                separator,
                names,
                end,
            })
        });
        candidates.max_by_key(|header| header.names.len())
    })
}

pub fn read(
    input: &mut Input,
    columns: Columns<'_>,
    bad_records: BadRecords,
    joiner: &mut Joiner<'_>,
) -> Flow {
    // A bad row's text is not kept: its cells cannot be matched to columns, so secrets in them
    // could not be masked.
    let broken = |reason: &str| Record::Broken {
        reason: reason.into(),
        text: None,
    };
    let Some(header) = find_header(
        input.opening(|opening| has_whole_header(opening, columns)),
        columns,
    ) else {
        return read_without_header(input, columns, bad_records, joiner);
    };
    input.consume(header.end);
    let mut at_end = false;
    while joiner
        .skip_while(input, |next| is_padding(next) && next != header.separator)?
        .is_some()
    {
        let line = input.line();
        let reason = match split_row(input.rest(), header.separator, at_end) {
            Ok((_, length)) if length > MAX_ENTRY_BYTES => TOO_LARGE,
            Ok((cells, length)) => {
                if let Some(record) = header.record(cells) {
                    joiner.push(line, record)?;
                }
                input.consume(length);
                continue;
            }
            Err(Malformed::Unfinished) => {
                if input.extend() {
                    continue;
                } else if input.rest().len() > MAX_ENTRY_BYTES {
                    TOO_LARGE
                } else if at_end {
                    "a quote in this row is never closed"
                } else if input.failure().is_some() {
                    break;
                } else {
                    at_end = true;
                    continue;
                }
            }
            Err(Malformed::TooWide) => "the row holds more than the limit of 500,000 values",
            Err(Malformed::StrayQuote) => {
                "a quoted cell does not end at its closing quote; write \"\" for a quote inside it"
            }
        };
        joiner.push(line, broken(reason))?;
        input.consume(rest_of_quoted_cell(input.rest(), header.separator));
        input.skip_while(|next| next != '\n' && next != '\r');
    }
    Flow::Continue(())
}

/// Rejects the whole file with one error, or passes on each line as a broken record to keep.
fn read_without_header(
    input: &mut Input,
    columns: Columns<'_>,
    bad_records: BadRecords,
    joiner: &mut Joiner<'_>,
) -> Flow {
    let reason = match columns {
        Columns::Mapped(_) => {
            "the file is neither JSON nor a table with the columns that this format names"
        }
        _ => {
            "the file is not JSON, logfmt, a table or a log of a known format; the config can describe its lines by a pattern, as `auditty format show access-log` does"
        }
    };
    let broken = |text| Record::Broken {
        reason: reason.into(),
        text,
    };
    match input.skip_while(is_padding) {
        None => Flow::Continue(()),
        Some(_) if bad_records == BadRecords::Reject || names_a_secret_column(input.rest()) => {
            joiner.push(input.line(), broken(None))
        }
        Some(_) => lines::read(input, &mut |number, line| match line {
            Line::Text(text) => joiner.push(number, broken(Some(unindented(text).into()))),
            Line::TooLarge => joiner.push(number, Record::too_large()),
            Line::Pause { waited } => joiner.pause(waited, false),
        }),
    }
}

/// Whether this may be some other table, whose rows hold secrets that nothing would mask as text.
fn names_a_secret_column(opening: &str) -> bool {
    opening
        .split(['\n', '\r'])
        .take(HEADER_SEARCH_LINES)
        .any(|line| {
            let names = line
                .split(SEPARATORS)
                .map(|name| name.trim_matches([' ', '"']));
            let names = names.filter(|name| name.len() < 40 && !name.contains(['=', ':']));
            let mut row = Json::object(names.take(1000).map(|name| (name, Json::string("x"))));
            line.contains(SEPARATORS) && Rules::default().mask(&mut row, Author::Other)
        })
}

/// If a bad row opens a quoted cell that a later line closes, returns the length up to that line.
/// The lines in between are that cell's text, and must not be read as rows.
fn rest_of_quoted_cell(text: &str, separator: char) -> usize {
    let is_unbalanced = |line: &str| line.matches('"').count() % 2 == 1;
    let mut lines = text.split_inclusive('\n').take(100);
    let mut length = lines
        .next()
        .filter(|first| is_unbalanced(first))
        .map_or(0, str::len);
    for line in lines.take(if length > 0 { 100 } else { 0 }) {
        if is_unbalanced(line) {
            let after_quote = line.rsplit('"').next().unwrap_or_default();
            return if after_quote.trim().is_empty() || after_quote.starts_with(separator) {
                length
            } else {
                0
            };
        }
        length += line.len();
    }
    0
}

impl Header {
    /// None for a row to skip: an empty one, or the header again.
    fn record<'a>(&'a self, cells: Vec<Cow<'a, str>>) -> Option<Record<'a>> {
        let used = cells.iter().rposition(|cell| !cell.is_empty())? + 1;
        let named = self
            .names
            .iter()
            .rposition(|name| !name.is_empty())
            .map_or(0, |last| last + 1);
        if used > self.names.len() || cells.len() < named {
            let reason = format!(
                "the header has {named} cells, but this row has {}",
                cells.len()
            );
            return Some(Record::Broken { reason, text: None });
        }
        if cells
            .iter()
            .zip(&self.names)
            .all(|(cell, name)| cell == name || column_name(cell) == *name)
        {
            return None;
        }
        let members = self
            .names
            .iter()
            .zip(cells)
            .filter(|(_, cell)| !cell.is_empty());
        Some(Record::Whole(Json::Object(
            members
                .map(|(name, cell)| (name.into(), Json::String(cell)))
                .collect(),
        )))
    }
}

enum Malformed {
    Unfinished,
    StrayQuote,
    TooWide,
}

/// The cells of the row that `text` starts with, and its length.
fn split_row(
    text: &str,
    separator: char,
    at_end: bool,
) -> Result<(Vec<Cow<'_, str>>, usize), Malformed> {
    let mut cells = Vec::new();
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(' ');
        if let Some(inside) = rest.strip_prefix('"') {
            let end = closing_quote(inside).ok_or(Malformed::Unfinished)?;
            let cell = &inside[..end];
            cells.push(if cell.contains('"') {
                cell.replace("\"\"", "\"").into()
            } else {
                cell.into()
            });
            rest = inside[end + 1..].trim_start_matches(' ');
        } else {
            let end = rest.find([separator, '\n', '\r']).unwrap_or(rest.len());
            cells.push(rest[..end].trim_end_matches(' ').into());
            rest = &rest[end..];
        }
        match rest.chars().next() {
            Some(_) if cells.len() > MAX_VALUES => return Err(Malformed::TooWide),
            Some(next) if next == separator => rest = &rest[1..],
            None if !at_end => return Err(Malformed::Unfinished),
            None | Some('\n' | '\r') => return Ok((cells, text.len() - rest.len())),
            Some(_) => return Err(Malformed::StrayQuote),
        }
    }
}

fn closing_quote(inside: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += inside[at..].find('"')?;
        if !inside[at + 1..].starts_with('"') {
            return Some(at);
        }
        at += 2;
    }
}
