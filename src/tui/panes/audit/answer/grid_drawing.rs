//! Draws an answer as a table, with a bar beside its main measure.

use chrono_tz::Tz;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_width::UnicodeWidthStr;

use super::grid::Grid;
use crate::model::columns::{GAP, Shortener};
use crate::model::question::{Column, Kind, Role, Table, TableRow, Value};
use crate::model::text::{clip, cut, cut_start, pad, visible};
use crate::tui::widgets::lines::{bar, keep_in_view, rule, span, with_cursor, wrapped};
use crate::tui::widgets::style::{ACCENT, MUTED, PLAIN, STRONG};

/// Text is not squeezed below this. If that is not enough, the table scrolls sideways.
const MIN_TEXT_WIDTH: usize = 12;
const MIN_BAR_WIDTH: usize = 8;
const MAX_BAR_WIDTH: usize = 48;
const MAX_CELL_CHARS: usize = 2000;
/// The widths of the columns are taken from this many rows.
const ROWS_MEASURED: usize = 2000;

/// The widths of the columns, for one width of the screen.
pub struct GridLayout {
    made_for: (usize, Tz),
    widths: Vec<usize>,
    shorteners: Vec<Shortener>,
    bar_width: usize,
    /// Some value does not fit its column.
    is_squeezed: bool,
}

fn text_of(column: &Column, value: &Value<'_>, zone: Tz) -> String {
    visible(&clip(&column.display(value, zone), MAX_CELL_CHARS)).into_owned()
}

fn title_of(column: &Column, zone: Tz) -> String {
    let name = visible(&column.name).to_uppercase();
    match column.kind {
        Kind::Time if zone == Tz::UTC => format!("{name} (UTC)"),
        Kind::Time => format!("{name} (local)"),
        _ => name,
    }
}

impl GridLayout {
    fn new(table: &Table, width: usize, zone: Tz) -> Self {
        let texts: Vec<Vec<String>> = (table.columns.iter().enumerate())
            .map(|(index, column)| {
                let rows = table.rows.iter().take(ROWS_MEASURED);
                rows.map(|row| text_of(column, &row.cells[index], zone))
                    .collect()
            })
            .collect();
        let widest = |texts: &Vec<String>| texts.iter().map(|text| text.width()).max().unwrap_or(0);
        let of_values: Vec<usize> = texts.iter().map(widest).collect();
        // Each title leaves room for the arrow, so that sorting moves nothing.
        let mut widths: Vec<usize> = (table.columns.iter().zip(&of_values))
            .map(|(column, values)| (title_of(column, zone).width() + 2).max(*values).min(width))
            .collect();

        let has_bar = table.bar_column().is_some() && table.rows.len() > 1 && width >= 40;
        let room = width.saturating_sub(2);
        let used = |widths: &[usize]| {
            (widths.iter().sum::<usize>() + widths.len() * GAP).saturating_sub(GAP)
        };
        let reserved = if has_bar { MIN_BAR_WIDTH + 1 } else { 0 };
        while used(&widths) + reserved > room {
            let shrinkable = widths.iter_mut().zip(&table.columns).zip(&of_values);
            let shrinkable = shrinkable.filter(|((width, column), values)| match column.kind {
                Kind::Text | Kind::List => **width > MIN_TEXT_WIDTH.min(room / 2),
                Kind::Number | Kind::Time => **width > MIN_TEXT_WIDTH.max(**values),
            });
            let Some(((widest, _), _)) = shrinkable.max_by_key(|((width, _), _)| **width) else {
                break;
            };
            *widest -= 1;
        }
        let spare = room.saturating_sub(used(&widths) + 1).min(MAX_BAR_WIDTH);
        let shorteners = texts.iter().zip(&widths);
        Self {
            made_for: (width, zone),
            shorteners: shorteners
                .map(|(texts, width)| Shortener::new(texts, *width))
                .collect(),
            bar_width: if has_bar && spare >= MIN_BAR_WIDTH / 2 {
                spare
            } else {
                0
            },
            is_squeezed: used(&widths) > room || of_values.iter().zip(&widths).any(|(a, b)| a > b),
            widths,
        }
    }

    /// The columns that fit on the screen, among them `wanted`.
    fn shown_columns(&self, wanted: usize) -> std::ops::Range<usize> {
        let room = self.made_for.0.saturating_sub(2) + GAP;
        let fits = |first: usize, end: usize| {
            self.widths[first..end]
                .iter()
                .map(|width| width + GAP)
                .sum::<usize>()
                <= room
        };
        let count = self.widths.len();
        let needed = (wanted + 1).min(count);
        let first = (0..wanted)
            .find(|first| fits(*first, needed))
            .unwrap_or(wanted);
        first
            ..(needed..=count)
                .rfind(|end| fits(first, *end))
                .unwrap_or(needed)
    }

    fn aligned(&self, text: &str, index: usize, column: &Column) -> String {
        let width = self.widths[index];
        match column.kind {
            Kind::Number => " ".repeat(width.saturating_sub(text.width())) + text,
            _ => pad(text, width),
        }
    }
}

impl Grid {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, has_preview: bool, zone: Tz) {
        let width = usize::from(area.width);
        let layout = self
            .layout
            .take()
            .filter(|layout| layout.made_for == (width, zone));
        let mut layout = layout.unwrap_or_else(|| GridLayout::new(&self.table, width, zone));
        let preview_height = match has_preview && layout.is_squeezed && area.height >= 12 {
            true => (area.height / 3).min(self.table.columns.len() as u16 + 4),
            false => 0,
        };
        let [main, preview] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(preview_height)]).areas(area);

        let sorted_by = self.sort().map(|sort| sort.column);
        let columns = layout.shown_columns(sorted_by.unwrap_or(0));
        // The bars follow the measure that the rows are sorted by.
        let is_measure = |index: &usize| {
            let column = &self.table.columns[*index];
            column.role == Role::Measure && column.kind == Kind::Number
        };
        let bar_column = sorted_by.filter(is_measure).or(self.table.bar_column());
        let bars = bar_column.filter(|_| layout.bar_width > 0).map(|column| {
            let values = self
                .table
                .rows
                .iter()
                .filter_map(|row| row.cells[column].as_f64());
            (column, values.fold(0.0, f64::max))
        });

        let mut lines = Vec::new();
        let has_header = main.height > 1;
        self.page = usize::from(main.height) - usize::from(has_header);
        keep_in_view(&mut self.offset, self.cursor, self.page, self.order.len());
        if has_header {
            lines.push(self.header(&layout, columns.clone(), bars.map(|(column, _)| column)));
        }
        for (place, row) in self.rows().enumerate().skip(self.offset).take(self.page) {
            let mut line = Line::default();
            for index in columns.clone() {
                line.push_span(self.cell(row, index, &mut layout));
                if let Some((_, highest)) = bars.filter(|(column, _)| *column == index) {
                    let value = row.cells[index].as_f64().unwrap_or_default();
                    let drawn = pad(&bar(value, highest, layout.bar_width), layout.bar_width);
                    line.push_span(Span::styled(format!(" {drawn}"), ACCENT));
                }
                line.push_span(" ".repeat(GAP));
            }
            lines.push(with_cursor(line, place == self.cursor, width));
        }
        frame.render_widget(Paragraph::new(lines), main);
        if has_header && columns.end < self.table.columns.len() {
            let corner = Rect { height: 1, ..main };
            frame.render_widget(Line::styled("›", ACCENT.bold()).right_aligned(), corner);
        }
        self.draw_preview(frame, preview, zone);
        self.layout = Some(layout);
    }

    fn header(
        &self,
        layout: &GridLayout,
        columns: std::ops::Range<usize>,
        bar_column: Option<usize>,
    ) -> Line<'static> {
        let mut line = Line::from(match () {
            () if columns.start > 0 => Span::styled("‹", ACCENT.bold()),
            () if self.offset > 0 => Span::styled("↑", ACCENT),
            () => Span::raw(" "),
        });
        for index in columns {
            let column = &self.table.columns[index];
            let title = title_of(column, layout.made_for.1);
            // A function is known by its start, and a path by its end.
            let shorten = if column.role == Role::Measure {
                cut
            } else {
                cut_start
            };
            let title = shorten(&title, layout.widths[index].saturating_sub(2));
            let (title, style) = match self.sort().filter(|sort| sort.column == index) {
                Some(sort) => {
                    let arrow = if sort.is_descending { "▼" } else { "▲" };
                    let title = match column.kind {
                        Kind::Number => format!("{arrow} {title}"),
                        _ => format!("{title} {arrow}"),
                    };
                    (title, ACCENT.bold())
                }
                None => (title, MUTED.bold()),
            };
            line.push_span(Span::styled(layout.aligned(&title, index, column), style));
            let bar_room = if bar_column == Some(index) {
                layout.bar_width + 1
            } else {
                0
            };
            line.push_span(" ".repeat(bar_room + GAP));
        }
        line
    }

    fn cell(&self, row: &TableRow, index: usize, layout: &mut GridLayout) -> Span<'static> {
        let column = &self.table.columns[index];
        let value = &row.cells[index];
        let text = text_of(column, value, layout.made_for.1);
        let text = match column.kind {
            Kind::Text => layout.shorteners[index].name(&text),
            Kind::Number => text,
            Kind::Time | Kind::List => cut(&text, layout.widths[index]),
        };
        let style: Style = match (value, column.role) {
            (Value::Null, _) => MUTED,
            (_, Role::Key) => STRONG,
            _ => PLAIN,
        };
        Span::styled(layout.aligned(&text, index, column), style)
    }

    /// The selected row's values, whole.
    fn draw_preview(&self, frame: &mut Frame<'_>, area: Rect, zone: Tz) {
        let Some(row) = self.selected() else { return };
        let width = usize::from(area.width);
        let title = format!("Row {} of {}", self.cursor + 1, self.order.len());
        let mut lines = vec![rule(span(&title, STRONG), width)];
        let names = self
            .table
            .columns
            .iter()
            .map(|column| visible(&column.name).width());
        let label_width = names.max().unwrap_or(0).min(width / 4);
        let mut cells: Vec<_> = self.table.columns.iter().zip(&row.cells).collect();
        // Numbers and times are never shortened, so they matter least here.
        cells.sort_by_key(|(column, _)| matches!(column.kind, Kind::Number | Kind::Time));
        for (column, value) in cells {
            let text = text_of(column, value, zone);
            let parts = wrapped(&text, width.saturating_sub(label_width + 4), PLAIN);
            lines.extend(parts.into_iter().enumerate().map(|(number, part)| {
                let label = if number == 0 {
                    column.name.as_str()
                } else {
                    ""
                };
                let label = format!(" {}  ", pad(&cut_start(label, label_width), label_width));
                Line::from(vec![
                    Span::styled(label, MUTED),
                    Span::raw(part.to_string()),
                ])
            }));
        }
        frame.render_widget(Paragraph::new(lines), area);
    }
}
