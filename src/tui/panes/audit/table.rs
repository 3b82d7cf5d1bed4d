//! The list of entries as a table. Its columns are chosen once for a view, and then hold still.

use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use super::view::Tab;
use crate::model::chain::Seq;
use crate::model::columns::{Arrangement, Column, ColumnChoice, GAP, Priorities, Room, Shortener};
use crate::model::summary::{EntrySummary, outcome_sign};
use crate::model::text::{cut, pad};
use crate::tui::widgets::context::{DrawContext, PIN_MARK};
use crate::tui::widgets::lines::with_cursor;
use crate::tui::widgets::style::{BAD, GOOD, MUTED, PLAIN, WARNING};
use crate::tui::widgets::zone::Zone;

/// Columns that were chosen from fewer rows than this are chosen again when more arrive.
const ENOUGH_ROWS: usize = 60;

pub fn outcome_label(outcome: &str) -> (String, Style) {
    let style = match outcome {
        "success" => GOOD,
        "failure" => BAD,
        "denied" => return ("✗ denied".into(), WARNING),
        other => return (other.into(), MUTED),
    };
    (format!("{} {outcome}", outcome_sign(outcome)), style)
}

/// What the columns depend on, besides the rows.
#[derive(Clone, PartialEq)]
pub struct TableSettings {
    /// Changes with each new view.
    pub generation: u32,
    pub choice: ColumnChoice,
    pub tab: Tab,
    pub width: usize,
    pub zone: Zone,
    pub has_tampered_rows: bool,
}

pub struct Table {
    settings: TableSettings,
    pub arrangement: Arrangement,
    shorteners: Vec<Shortener>,
    rows_measured: usize,
    seq_width: usize,
    /// The year of all rows, if the times leave it out.
    year: Option<String>,
}

/// The year of these rows, which are in order of time, if they have only one.
fn only_year(rows: &[EntrySummary], zone: Zone) -> Option<String> {
    let year = |row: &EntrySummary| zone.format(row.position.time, "%Y");
    Some(year(rows.first()?)).filter(|first| rows.last().map(year).as_ref() == Some(first))
}

impl Table {
    /// `head` is the highest number that a row can have.
    pub fn new(rows: &[EntrySummary], settings: TableSettings, head: Seq) -> Self {
        let year = only_year(rows, settings.zone).filter(|_| settings.width < 120);
        let seq_width = head.to_string().len();
        let room = Room {
            width: settings.width.saturating_sub(2),
            time_width: match (settings.width, &year) {
                (..50, _) => 8,
                (_, Some(_)) => 15,
                (_, None) => 19,
            },
            seq_width,
            outcome_width: "✓ success".width(),
            expects_more: true,
        };
        let priorities = match settings.tab {
            Tab::Activity | Tab::All => Priorities::Activity,
            Tab::Requests | Tab::Scim => Priorities::Requests,
        };
        let mut measured = rows.to_vec();
        // Such a row needs room for the word TAMPERED.
        if let Some(first) = measured.first_mut() {
            first.tampered |= settings.has_tampered_rows;
        }
        let arrangement = Arrangement::new(&measured, &settings.choice, priorities, room);
        let slots = arrangement.slots.iter();
        let shorteners = slots.map(|slot| Shortener::of_column(&slot.column, rows, slot.width));
        Self {
            shorteners: shorteners.collect(),
            arrangement,
            rows_measured: rows.len(),
            seq_width,
            year,
            settings,
        }
    }

    pub fn suits(&self, rows: &[EntrySummary], settings: &TableSettings, head: Seq) -> bool {
        self.settings == *settings
            && (self.rows_measured >= ENOUGH_ROWS || self.rows_measured == rows.len())
            && (head.to_string().len() <= self.seq_width || !self.arrangement.shows(&Column::Seq))
            && (self.year.is_none() || self.year == only_year(rows, settings.zone))
            && !self.arrangement.is_unsuited_to(rows)
    }

    fn time_title(&self, width: usize, context: DrawContext<'_>) -> String {
        let zone = context.zone.name(context.now);
        let this_year = context.zone.format(context.now, "%Y");
        match self.year.as_ref().filter(|year| **year != this_year) {
            _ if width < 15 => zone,
            Some(year) if context.zone == Zone::Utc => format!("TIME ({zone}) {year}"),
            Some(year) => format!("{year} ({zone})"),
            None => format!("TIME ({zone})"),
        }
    }

    pub fn header(&self, context: DrawContext<'_>) -> Line<'static> {
        let spans = self.arrangement.slots.iter().map(|slot| {
            let title = match slot.column {
                Column::Time => self.time_title(slot.width, context),
                Column::Seq => "#".into(),
                Column::Outcome if slot.width == 1 => String::new(),
                Column::Field(_) => slot.column.title(),
                _ => cut(&slot.column.title(), slot.width),
            };
            Span::styled(pad(&title, slot.width) + &" ".repeat(GAP), MUTED.bold())
        });
        with_cursor(spans.collect(), false, self.settings.width)
    }

    pub fn row(
        &mut self,
        row: &EntrySummary,
        selected: bool,
        context: DrawContext<'_>,
    ) -> Line<'static> {
        let is_tampered = row.tampered || context.problem_at(row.position.seq).is_some();
        let slots = self.arrangement.slots.iter().zip(&mut self.shorteners);
        let spans = slots.map(|(slot, shortener)| {
            let column = slot.column_for(row);
            let (text, style) = match column {
                Column::Time => {
                    let pattern = match slot.width {
                        ..15 => "%T",
                        15..19 => "%b %d %T",
                        _ => "%F %T",
                    };
                    (context.zone.format(row.position.time, pattern), MUTED)
                }
                Column::Outcome | Column::Status if is_tampered => ("TAMPERED".into(), BAD),
                Column::Outcome if slot.width == 1 => (
                    outcome_sign(&row.outcome).into(),
                    outcome_label(&row.outcome).1,
                ),
                Column::Outcome => outcome_label(&row.outcome),
                _ => {
                    let is_last_resort = *column != slot.column;
                    let style = if is_last_resort {
                        MUTED
                    } else {
                        style_of(column, row)
                    };
                    (shortener.cell(column, row), style)
                }
            };
            let style = if is_tampered { BAD } else { style };
            Span::styled(pad(&text, slot.width), style)
        });
        // The mark takes the gap after the first column, so that no column moves.
        let is_pinned = context.pinned.entries.contains(&row.position.seq);
        let spans = spans.enumerate().flat_map(|(column, cell)| {
            let gap = match column {
                0 if is_pinned => Span::styled(pad(PIN_MARK, GAP), WARNING),
                _ => Span::raw(" ".repeat(GAP)),
            };
            [cell, gap]
        });
        let mut line = with_cursor(spans.collect(), selected, self.settings.width);
        if is_tampered {
            line.spans[0] = Span::styled("!", BAD.bold());
        }
        line
    }
}

fn style_of(column: &Column, row: &EntrySummary) -> Style {
    match column {
        Column::Action => PLAIN.bold(),
        Column::Status if row.status.starts_with(['4', '5']) => BAD,
        Column::Seq | Column::Duration | Column::Address => MUTED,
        _ => PLAIN,
    }
}
