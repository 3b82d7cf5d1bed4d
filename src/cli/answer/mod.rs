//! Printing the answer to a question: as JSON lines, a list of entries, a table or a chart.

mod chart;
mod table;

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use chrono_tz::Tz;

use super::CommandEnv;
use super::entry_list::EntryList;
use super::output::note;
use crate::model::columns::ColumnChoice;
use crate::model::error::{Error, Result};
use crate::model::question::{Chart, Question, Role, Shape, Table};
use crate::model::text::{counted, thousands};
use table::TableLayout;

pub use table::bar;

/// A chart is drawn from all of its rows at once. With more than these it is a table.
const MAX_CHART_ROWS: usize = 100_000;
const MIN_TERMINAL_WIDTH: usize = 40;

/// None unless the output is a terminal that is wide enough to fit anything to.
pub fn terminal_width() -> Option<usize> {
    let size = io::stdout().is_terminal().then(crossterm::terminal::size)?;
    Some(size.ok()?.0.into()).filter(|width| *width >= MIN_TERMINAL_WIDTH)
}

/// Takes an answer a batch of rows at a time.
pub struct AnswerPrinter {
    out: BufWriter<Stdout>,
    json: bool,
    zone: Tz,
    width: Option<usize>,
    entries: EntryList,
    layout: Option<TableLayout>,
    /// The rows so far of what may become a chart.
    charted: Option<Table>,
    rows: u64,
}

impl AnswerPrinter {
    /// `columns` are for an answer that is whole entries.
    pub fn new(env: &CommandEnv, question: &Question, columns: ColumnChoice) -> Result<Self> {
        Ok(Self {
            out: BufWriter::with_capacity(64 << 10, io::stdout()),
            json: env.json,
            zone: question.zone,
            width: terminal_width(),
            entries: EntryList::new(false, env.all_orgs, columns)?,
            layout: None,
            charted: None,
            rows: 0,
        })
    }

    pub fn push(&mut self, mut batch: Table) -> Result<()> {
        self.rows += batch.rows.len() as u64;
        if batch.shape == Shape::Chart
            && !self.json
            && self.width.is_some()
            && self.layout.is_none()
        {
            let mut rows = self.charted.take().map(|it| it.rows).unwrap_or_default();
            rows.append(&mut batch.rows);
            batch.rows = rows;
            if batch.rows.len() <= MAX_CHART_ROWS {
                self.charted = Some(batch);
                return Ok(());
            }
        }
        self.print_rows(&batch)
    }

    fn print_rows(&mut self, batch: &Table) -> Result<()> {
        let is_plain =
            batch.shape == Shape::Entries && batch.columns.iter().all(|it| it.role == Role::Field);
        for row in &batch.rows {
            if self.json {
                writeln!(self.out, "{}", batch.row_json(row)).map_err(Error::output)?;
            } else if let Some(entry) = row.entry.as_ref().filter(|_| is_plain) {
                self.entries.push(&entry.document())?;
            } else {
                if self.layout.is_none() {
                    let layout = self
                        .layout
                        .insert(TableLayout::of(batch, self.zone, self.width));
                    writeln!(self.out, "{}", layout.header()).map_err(Error::output)?;
                }
                if let Some(layout) = &self.layout {
                    writeln!(self.out, "{}", layout.line(row)).map_err(Error::output)?;
                }
            }
        }
        Ok(())
    }

    pub fn finish(mut self, last: Table) -> Result<()> {
        let is_cut = last.is_cut;
        let matched = last.matched;
        self.push(last)?;
        if let Some(table) = self.charted.take() {
            match (Chart::of(&table), table.bins, self.width) {
                (Some(chart), Some(bins), Some(width)) => {
                    let lines = chart::lines(&chart, bins, width).join("\n");
                    writeln!(self.out, "{lines}").map_err(Error::output)?;
                }
                _ => self.print_rows(&table)?,
            }
        }
        self.entries.flush()?;
        self.out.flush().map_err(Error::output)?;
        if is_cut {
            note(format_args!(
                "These are the first {}; --limit 0 lists all.",
                counted(self.rows, "row", "rows")
            ));
        } else if self.rows == 0 && !self.json && self.width.is_some() {
            note(match matched {
                0 => "No entry matches.".into(),
                _ => format!(
                    "The stages leave no rows of the filter's {} matches.",
                    thousands(matched)
                ),
            });
        }
        Ok(())
    }
}
