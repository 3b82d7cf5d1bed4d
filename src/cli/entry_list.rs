//! Printing many entries as they stream in, in a table that fits the terminal.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use chrono::{Datelike, Utc};
use unicode_width::UnicodeWidthStr;

use crate::model::columns::{
    Arrangement, Column, ColumnChoice, GAP, Priorities, Room, Shortener, Slot,
};
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::summary::{EntrySummary, ExtraFields, outcome_sign};
use crate::model::text::{cut, visible};

/// The columns are chosen from this many rows; the rest stream.
const ROWS_MEASURED: usize = 200;
/// In a pipe, a longer value is printed whole, but does not widen its column.
const MAX_PADDING: usize = 120;
/// A narrower terminal gets whole lines, which it wraps.
const MIN_TERMINAL_WIDTH: usize = 60;

/// Prints entries as JSON lines or as a table.
pub struct EntryList {
    out: BufWriter<Stdout>,
    json: bool,
    choice: ColumnChoice,
    fields: ExtraFields,
    terminal_width: Option<usize>,
    waiting: Vec<EntrySummary>,
    table: Option<Table>,
    pub printed: usize,
}

impl EntryList {
    pub fn new(json: bool, with_org: bool, mut choice: ColumnChoice) -> Result<Self> {
        if with_org {
            choice.add(Column::Org).map_err(Error::input)?;
        }
        let size = io::stdout()
            .is_terminal()
            .then(crossterm::terminal::size)
            .and_then(io::Result::ok);
        let terminal_width = size
            .map(|(columns, _)| columns.into())
            .filter(|columns| *columns >= MIN_TERMINAL_WIDTH);
        Ok(Self {
            out: BufWriter::with_capacity(64 << 10, io::stdout()),
            json,
            fields: ExtraFields::named(&choice.fields())?,
            choice,
            terminal_width,
            waiting: Vec::new(),
            table: None,
            printed: 0,
        })
    }

    pub fn push(&mut self, document: &Document<'_>) -> Result<()> {
        self.printed += 1;
        if self.json {
            return writeln!(self.out, "{}", document.to_output()).map_err(Error::output);
        }
        self.waiting.push(self.fields.summarise(document));
        if self.waiting.len() >= ROWS_MEASURED {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.waiting);
        if !rows.is_empty() {
            let table = match self.table.take().filter(|table| table.suits(&rows)) {
                Some(table) => table,
                None => {
                    let table = Table::new(&rows, &self.choice, self.terminal_width);
                    writeln!(self.out, "{}", table.header()).map_err(Error::output)?;
                    table
                }
            };
            let table = self.table.insert(table);
            for row in &rows {
                writeln!(self.out, "{}", table.line(row)).map_err(Error::output)?;
            }
        }
        self.out.flush().map_err(Error::output)
    }
}

struct Table {
    arrangement: Arrangement,
    /// One for each column. None in a pipe, where nothing is shortened.
    shorteners: Option<Vec<Shortener>>,
    /// The year of all rows, if the times leave it out.
    year: Option<i32>,
}

impl Table {
    fn new(rows: &[EntrySummary], choice: &ColumnChoice, terminal_width: Option<usize>) -> Self {
        let is_narrow = terminal_width.is_some_and(|width| width < 120);
        let year = rows
            .first()
            .map(year_of)
            .filter(|year| is_narrow && are_of_year(rows, *year));
        let time_width = if year.is_some() { 15 } else { 19 };
        let has_seq = rows.iter().any(|row| Column::Seq.is_filled(row));
        let room = Room {
            width: terminal_width.unwrap_or(usize::from(u16::MAX)),
            time_width,
            seq_width: if has_seq { "SEQ".len() } else { 0 },
            outcome_width: "OUTCOME".len(),
            expects_more: false,
        };
        let arrangement = Arrangement::new(rows, choice, Priorities::CommandLine, room);
        let shortener = |slot: &Slot| Shortener::of_column(&slot.column, rows, slot.width);
        Self {
            shorteners: terminal_width.map(|_| arrangement.slots.iter().map(shortener).collect()),
            arrangement,
            year,
        }
    }

    /// A terminal gets a new header when the rows change in kind. A pipe only ever gets one.
    fn suits(&self, rows: &[EntrySummary]) -> bool {
        let needs_year = self.year.is_some_and(|year| !are_of_year(rows, year));
        self.shorteners.is_none() || !(needs_year || self.arrangement.is_unsuited_to(rows))
    }

    fn header(&self) -> String {
        let titles = self.arrangement.slots.iter().map(|slot| match slot.column {
            Column::Time => match self.year.filter(|year| *year != Utc::now().year()) {
                Some(year) => format!("TIME (UTC) {year}"),
                None => "TIME (UTC)".into(),
            },
            Column::Outcome if slot.width == 1 => String::new(),
            _ => cut(&slot.column.title(), slot.width),
        });
        self.aligned(titles.collect())
    }

    fn line(&mut self, row: &EntrySummary) -> String {
        let mut cells = Vec::new();
        for (index, slot) in self.arrangement.slots.iter().enumerate() {
            cells.push(match (&slot.column, &mut self.shorteners) {
                (Column::Time, _) => {
                    let time = row.position.time.to_time().unwrap_or_default();
                    let pattern = if self.year.is_some() {
                        "%b %d %T"
                    } else {
                        "%F %T"
                    };
                    time.format(pattern).to_string()
                }
                (Column::Outcome, _) if slot.width == 1 && !row.tampered => {
                    outcome_sign(&row.outcome).into()
                }
                (column @ (Column::Seq | Column::Outcome), _) | (column, None) => {
                    visible(&column.value(row)).into()
                }
                (_, Some(shorteners)) => shorteners[index].cell(slot.column_for(row), row),
            });
        }
        let mut line = self.aligned(cells);
        // The header is long gone, so a value with no column of its own is named.
        for column in self.arrangement.empty_columns() {
            let must_show =
                self.shorteners.is_none() || (*column == Column::Outcome && row.tampered);
            if must_show && column.is_filled(row) {
                line += &format!("  {}={}", column.name(), visible(&column.value(row)));
            }
        }
        line
    }

    fn aligned(&self, cells: Vec<String>) -> String {
        let mut line = String::new();
        for (cell, slot) in cells.iter().zip(&self.arrangement.slots) {
            let width = match self.shorteners {
                Some(_) => slot.width,
                None => slot.width.min(MAX_PADDING),
            };
            line += cell;
            line += &" ".repeat(width.saturating_sub(cell.width()) + GAP);
        }
        line.trim_end().to_owned()
    }
}

fn year_of(row: &EntrySummary) -> i32 {
    row.position.time.to_time().unwrap_or_default().year()
}

fn are_of_year(rows: &[EntrySummary], year: i32) -> bool {
    rows.iter().all(|row| year_of(row) == year)
}
