//! An answer as lines of a table. Its first rows decide how wide the columns are.

use chrono_tz::Tz;
use unicode_width::UnicodeWidthStr;

use crate::model::question::{Column, Kind, Role, Shape, Table, TableRow};
use crate::model::text::{cut, fit, visible};

const GAP: &str = "  ";
const MIN_TEXT_WIDTH: usize = 8;
/// In a pipe a longer value is printed whole, but does not widen its column.
const MAX_PADDED_WIDTH: usize = 80;
const MIN_BAR_WIDTH: usize = 8;
const MAX_BAR_WIDTH: usize = 30;

pub struct TableLayout {
    columns: Vec<Column>,
    /// A column of no width is left out.
    widths: Vec<usize>,
    zone: Tz,
    cuts_text: bool,
    bars: Option<Bars>,
}

struct Bars {
    column: usize,
    width: usize,
    largest: f64,
}

impl TableLayout {
    /// `room` is the width of the terminal, if the output is one.
    pub fn of(table: &Table, zone: Tz, room: Option<usize>) -> Self {
        let width_of = |(index, column): (usize, &Column)| {
            let cells = table
                .rows
                .iter()
                .map(|row| visible(&column.display(&row.cells[index], zone)).width());
            match cells.max().unwrap_or(0) {
                0 if table.shape == Shape::Entries && column.role == Role::Field => 0,
                widest => widest
                    .max(title(column, zone).width())
                    .min(room.unwrap_or(MAX_PADDED_WIDTH)),
            }
        };
        let mut layout = Self {
            columns: table.columns.clone(),
            widths: table.columns.iter().enumerate().map(width_of).collect(),
            zone,
            cuts_text: room.is_some(),
            bars: None,
        };
        if let Some(room) = room {
            if table.shape == Shape::Entries {
                layout.drop_summary_columns(room);
            }
            layout.shrink_to(room);
        }
        // In a pipe only a chart has bars.
        let spare = match room {
            Some(room) => room.saturating_sub(layout.total_width() + 1),
            None if table.shape == Shape::Chart => MAX_BAR_WIDTH,
            None => 0,
        };
        let has_bars = spare >= MIN_BAR_WIDTH && table.rows.len() > 1;
        layout.bars = table.bar_column().filter(|_| has_bars).map(|column| {
            let values = table
                .rows
                .iter()
                .filter_map(|row| row.cells[column].as_f64());
            Bars {
                column,
                width: spare.min(MAX_BAR_WIDTH),
                largest: values.fold(0.0, f64::max),
            }
        });
        layout
    }

    fn total_width(&self) -> usize {
        let shown = self.widths.iter().filter(|width| **width > 0);
        shown
            .map(|width| width + GAP.len())
            .sum::<usize>()
            .saturating_sub(GAP.len())
    }

    /// The fields that the stages made matter more than the usual ones.
    fn drop_summary_columns(&mut self, room: usize) {
        for name in ["message", "resource", "outcome", "action"] {
            let is_it = |column: &Column| column.role == Role::Field && column.name == name;
            if let Some(index) = self.columns.iter().position(is_it)
                && self.total_width() > room
            {
                let others = self.total_width() - self.widths[index];
                let left = room.saturating_sub(others);
                self.widths[index] = if left < 2 * MIN_TEXT_WIDTH { 0 } else { left };
            }
        }
    }

    /// Numbers and times are never cut, so the lines may still be wider.
    fn shrink_to(&mut self, room: usize) {
        while self.total_width() > room {
            let texts = self
                .widths
                .iter_mut()
                .zip(&self.columns)
                .filter(|(_, column)| is_text(column));
            match texts.map(|(width, _)| width).max() {
                Some(widest) if *widest > MIN_TEXT_WIDTH => *widest -= 1,
                _ => return,
            }
        }
    }

    pub fn header(&self) -> String {
        self.joined(|_, column| title(column, self.zone), None)
    }

    pub fn line(&self, row: &TableRow) -> String {
        let value = self
            .bars
            .as_ref()
            .and_then(|bars| row.cells[bars.column].as_f64());
        self.joined(
            |index, column| column.display(&row.cells[index], self.zone),
            value,
        )
    }

    fn joined(&self, text_of: impl Fn(usize, &Column) -> String, bar_value: Option<f64>) -> String {
        let mut cells = Vec::new();
        for (index, (column, width)) in self.columns.iter().zip(&self.widths).enumerate() {
            if *width == 0 {
                continue;
            }
            let text = text_of(index, column);
            let text = match column.kind {
                _ if !self.cuts_text || !is_text(column) => visible(&text).into_owned(),
                Kind::Text if !text.contains(' ') => fit(&text, *width),
                _ => cut(&text, *width),
            };
            let padding = " ".repeat(width.saturating_sub(text.width()));
            let mut cell = if column.kind == Kind::Number {
                padding + &text
            } else {
                text + &padding
            };
            if let Some(bars) = self.bars.as_ref().filter(|bars| bars.column == index) {
                let drawn = bar(bar_value.unwrap_or(0.0) / bars.largest, bars.width);
                cell += &format!(" {drawn:<0$}", bars.width);
            }
            cells.push(cell);
        }
        cells.join(GAP).trim_end().to_owned()
    }
}

fn is_text(column: &Column) -> bool {
    matches!(column.kind, Kind::Text | Kind::List)
}

fn title(column: &Column, zone: Tz) -> String {
    let name = column.name.to_uppercase();
    match column.kind {
        Kind::Time => format!("{name} ({zone})"),
        _ => name,
    }
}

/// `share` of `width` columns. Anything above zero is seen.
pub fn bar(share: f64, width: usize) -> String {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (share.clamp(0.0, 1.0) * (width * 8) as f64).ceil() as usize;
    "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
}
