//! Draws a time chart. Each series has a pattern as well as a colour, and a row in the legend.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_width::UnicodeWidthStr;

use super::chart::ChartView;
use crate::model::columns::Shortener;
use crate::model::question::readable_number;
use crate::model::text::{cut, pad, visible};
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{draw_ends, keep_in_view, span, with_cursor};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, LEVELS, MUTED, PLAIN, STRONG, WARNING};
use crate::tui::widgets::zone::Zone;

/// For the largest series. All the others share `OTHERS`.
const PATTERNS: [(&str, Color); 5] = [
    ("█", Color::Cyan),
    ("▒", Color::Yellow),
    ("▞", Color::Magenta),
    ("░", Color::Green),
    ("≡", Color::Blue),
];
const OTHERS: &str = ":";
/// The room for the scale and its line.
const GUTTER: usize = 8;
const MAX_BAR_WIDTH: usize = 12;
const NUMBER_WIDTH: usize = 11;
const MINUTE: i64 = 60_000_000;
const DAY: i64 = 24 * 60 * MINUTE;

fn number(value: f64) -> String {
    readable_number(&value.to_string())
}

/// A number in at most five columns.
fn short_number(value: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    match units.into_iter().find(|(size, _)| value >= size * 10.0) {
        Some((size, unit)) => format!("{:.0}{unit}", value / size),
        None if value >= 100.0 => number(value.round()),
        None => number(value),
    }
}

impl ChartView {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let is_small = area.height < 10;
        let legend_rows = self.chart.series.len() + usize::from(self.can_stack());
        let legend_height = match is_small {
            true => 1,
            false => 1 + legend_rows.min(usize::from(area.height) / 4 + 1) as u16,
        };
        let [title, plot, axis, legend] = Layout::vertical([
            Constraint::Length((!is_small).into()),
            Constraint::Fill(1),
            Constraint::Length(if is_small {
                (area.height > 2).into()
            } else {
                2
            }),
            Constraint::Length(legend_height),
        ])
        .areas(area);

        let gutter = if area.width < 40 { 1 } else { GUTTER };
        let columns = usize::from(area.width).saturating_sub(gutter + 1).max(1);
        self.bins_per_bar = self.chart.starts.len().div_ceil(columns).max(1);
        let step = (columns / self.bar_count()).clamp(1, MAX_BAR_WIDTH);
        self.draw_title(frame, title, context);
        frame.render_widget(
            Paragraph::new(self.plot(plot.height.into(), gutter, step)),
            plot,
        );
        frame.render_widget(
            Paragraph::new(self.axis(gutter, step, columns, context.zone)),
            axis,
        );
        self.draw_legend(frame, legend, context.zone);
    }

    fn draw_title(&self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let span_of_bin = &self.bins.span;
        let each = match self.bins_per_bar {
            1 => format!("each bar is {span_of_bin}"),
            bins if self.adds_up => format!("each bar is {bins} × {span_of_bin}"),
            bins => format!("each bar is the highest of {bins} × {span_of_bin}"),
        };
        let each = format!("{each} · {} ", context.zone.name(context.now));
        let room = usize::from(area.width).saturating_sub(each.width() + 2);
        let title = span(&format!(" {}", cut(&self.title, room)), STRONG);
        draw_ends(frame, area, title.into(), Line::styled(each, MUTED));
    }

    fn pattern(&self, series: usize) -> (&'static str, Style) {
        let (symbol, colour) = match PATTERNS.get(series) {
            Some((symbol, colour)) => (*symbol, PLAIN.fg(*colour)),
            None => (OTHERS, PLAIN),
        };
        let style = match self.chart.series[series].label.as_str() {
            "success" => GOOD,
            "failure" => BAD,
            "denied" => WARNING,
            _ => colour,
        };
        (symbol, style)
    }

    /// The cells of one bar, from the bottom. `scale` is how many cells one unit takes.
    fn cells(&self, bar: usize, rows: usize, scale: f64) -> Vec<(&'static str, Style)> {
        if let Some(series) = self.series {
            let eighths = (self.height(bar) * scale * 8.0).ceil() as usize;
            let style = if self.can_stack() {
                self.pattern(series).1
            } else {
                ACCENT
            };
            let level = |row: usize| (LEVELS[eighths.saturating_sub(row * 8).min(8)], style);
            return (0..eighths.div_ceil(8).min(rows)).map(level).collect();
        }
        let mut cells = Vec::new();
        let mut top = 0.0;
        let mut largest = (0.0, 0);
        for (index, series) in self.chart.series.iter().enumerate() {
            let value = self.value(series, bar).unwrap_or_default().max(0.0);
            top += value * scale;
            cells.resize((top.round() as usize).min(rows), self.pattern(index));
            if value > largest.0 {
                largest = (value, index);
            }
        }
        // A bar that rounds to nothing must still differ from no bar.
        if cells.is_empty() && top > 0.0 {
            cells.push((LEVELS[1], self.pattern(largest.1).1));
        }
        cells
    }

    /// `step` is the width of a bar with its gap.
    fn plot(&self, rows: usize, gutter: usize, step: usize) -> Vec<Line<'static>> {
        let bars = 0..self.bar_count();
        let tallest = bars.clone().map(|bar| self.height(bar)).fold(0.0, f64::max);
        let scale = if tallest > 0.0 {
            rows as f64 / tallest
        } else {
            0.0
        };
        let cells: Vec<_> = bars.map(|bar| self.cells(bar, rows, scale)).collect();
        let selected = self.selected_bar();
        let thickness = if step > 2 { step - 1 } else { step };
        let line = |row: usize| {
            let mut line = Line::from(match (gutter, row + 1 == rows) {
                (..GUTTER, _) => Span::raw(" "),
                (_, true) => Span::styled(format!("{:>6} ┤", short_number(tallest)), MUTED),
                (_, false) => Span::styled(format!("{:>6} │", ""), MUTED),
            });
            for (bar, cells) in cells.iter().enumerate() {
                let (text, style) = match cells.get(row) {
                    Some((symbol, style)) => (symbol.repeat(thickness), *style),
                    None if bar == selected => (" ".repeat((thickness - 1) / 2) + "┊", MUTED),
                    None => (String::new(), PLAIN),
                };
                line.push_span(Span::styled(pad(&text, step), style));
            }
            line
        };
        (0..rows).rev().map(line).collect()
    }

    /// A line with the cursor on it, and times beneath.
    fn axis(&self, gutter: usize, step: usize, columns: usize, zone: Zone) -> Vec<Line<'static>> {
        let bars = self.bar_count();
        let first = self.times_of(0);
        let whole = self.times_of(bars - 1).end.0.saturating_sub(first.start.0);
        let pattern = match first.end.0.saturating_sub(first.start.0) {
            _ if whole > 366 * DAY => "%F",
            DAY.. => "%b %d",
            _ if whole > DAY => "%b %d %R",
            MINUTE.. => "%R",
            1_000_000.. => "%T",
            _ => "%T%.3f",
        };
        let label = |bar: usize| zone.format(self.times_of(bar).start, pattern);
        let bars_per_label = (label(0).len() + 4).div_ceil(step);
        let mut labels = String::new();
        let mut marks = vec!["─"; bars * step];
        for bar in (0..bars).step_by(bars_per_label) {
            if bar * step + label(bar).len() <= columns + 1 {
                labels = pad(&labels, bar * step) + &label(bar);
                marks[bar * step] = "┬";
            }
        }
        let thickness = if step > 2 { step - 1 } else { step };
        let cursor = self.selected_bar() * step + (thickness - 1) / 2;
        let corner = if gutter < GUTTER {
            " ".into()
        } else {
            format!("{:>6} └", 0)
        };
        vec![
            Line::from(vec![
                Span::styled(corner + &marks[..cursor].concat(), MUTED),
                Span::styled("▲", STRONG),
                Span::styled(marks[cursor + 1..].concat(), MUTED),
            ]),
            Line::styled(" ".repeat(gutter) + &labels, MUTED),
        ]
    }

    /// Each series with its value in the selected bar, and in the whole chart.
    fn draw_legend(&mut self, frame: &mut Frame<'_>, area: Rect, zone: Zone) {
        let width = usize::from(area.width);
        let bar = self.selected_bar();
        let times = self.selected_times();
        let when = format!("▲ {}", zone.format_span(times.start, times.end));
        let has_total = width >= 50;
        let numbers = NUMBER_WIDTH * (1 + usize::from(has_total));
        let labels = || self.chart.series.iter().map(|series| series.label.as_str());
        let widest = labels()
            .map(|label| visible(label).width())
            .max()
            .unwrap_or(0);
        let label_width = widest
            .max(when.width())
            .min(width.saturating_sub(numbers + 4));
        let mut shortener = Shortener::new(labels(), label_width);
        let columns = |here: &str, whole: &str| {
            let whole = if has_total {
                format!("{whole:>NUMBER_WIDTH$}")
            } else {
                String::new()
            };
            format!("{here:>NUMBER_WIDTH$}{whole}")
        };

        let mut lines = Vec::new();
        if area.height > 1 {
            let whole = if self.adds_up { "TOTAL" } else { "PEAK" };
            lines.push(Line::from(vec![
                span(&format!(" {}", pad(&when, label_width + 2)), STRONG),
                Span::styled(columns("THIS BAR", whole), MUTED.bold()),
            ]));
        }
        let first_series = usize::from(self.can_stack());
        let count = self.chart.series.len() + first_series;
        let cursor = self.series.map_or(0, |series| series + first_series);
        let height = usize::from(area.height) - lines.len();
        keep_in_view(&mut self.legend_offset, cursor, height, count);
        let shown = self.legend_offset..count.min(self.legend_offset + height);
        for row in shown.clone() {
            let (symbol, label, here, whole) = match row.checked_sub(first_series) {
                None => {
                    let total: f64 = self.chart.series.iter().map(|series| series.total).sum();
                    let label = "all series".to_owned();
                    (Span::raw(" "), label, Some(self.sum(bar)), total)
                }
                Some(index) => {
                    let series = &self.chart.series[index];
                    let (symbol, style) = match self.can_stack() {
                        true => self.pattern(index),
                        false if row == cursor => (LEVELS[8], ACCENT),
                        false => (" ", PLAIN),
                    };
                    let whole = if self.adds_up {
                        series.total
                    } else {
                        series.peak
                    };
                    let label = shortener.name(&series.label);
                    (
                        Span::styled(symbol, style),
                        label,
                        self.value(series, bar),
                        whole,
                    )
                }
            };
            let here = here.map_or("–".into(), number);
            let text = format!(
                " {}{}",
                pad(&label, label_width),
                columns(&here, &number(whole))
            );
            // The pattern is not reversed with the rest of its row, or it would look like another.
            let mut line = with_cursor(Line::raw(text), row == cursor && count > 1, 0);
            line.spans.insert(1, symbol);
            if row + 1 == shown.end && shown.end < count {
                line.push_span(Span::styled(
                    format!("  ↓ {} more", count - shown.end),
                    MUTED,
                ));
            }
            lines.push(line);
        }
        frame.render_widget(Paragraph::new(lines), area);
    }
}
