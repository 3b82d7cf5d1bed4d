//! Builds and places lines of text.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::style::{ACCENT, MUTED, PLAIN, SELECTED};
use crate::model::text::{visible, wrap};

/// Untrusted text, with its control characters made visible.
pub fn span(text: &str, style: Style) -> Span<'static> {
    Span::styled(visible(text).into_owned(), style)
}

/// As `span`, and wrapped to `width`.
pub fn wrapped(text: &str, width: usize, style: Style) -> Vec<Line<'static>> {
    let lines = |paragraph| {
        let shown = visible(paragraph);
        wrap(&shown, width.max(1))
            .into_iter()
            .map(|line| Line::styled(line.to_owned(), style))
            .collect::<Vec<_>>()
    };
    text.split('\n').flat_map(lines).collect()
}

/// Each text wrapped in a column, with its label to the left.
pub fn labelled(facts: &[(&str, String)], width: usize) -> Vec<Line<'static>> {
    let longest = facts.iter().map(|(label, _)| label.len()).max();
    let indent = longest.unwrap_or_default() + 2;
    let mut lines = Vec::new();
    for (label, text) in facts {
        let mut label = *label;
        for line in wrapped(text, width.saturating_sub(indent), PLAIN) {
            let start = Span::styled(format!("{label:indent$}"), MUTED);
            lines.push([start].into_iter().chain(line.spans).collect());
            label = "";
        }
    }
    lines
}

/// A rule across the width, with a title in it.
pub fn rule(title: impl Into<Line<'static>>, width: usize) -> Line<'static> {
    let title = title.into();
    let rest = "─".repeat(width.saturating_sub(title.width() + 3));
    let spans = [Span::styled("─ ", MUTED)]
        .into_iter()
        .chain(title.spans)
        .chain([Span::styled(format!(" {rest}"), MUTED)]);
    spans.collect()
}

/// One row with something at each end. The left end wins when both do not fit.
pub fn draw_ends(frame: &mut Frame<'_>, area: Rect, left: Line<'_>, right: Line<'_>) {
    if left.width() + right.width() < usize::from(area.width) {
        frame.render_widget(right.right_aligned(), area);
    }
    frame.render_widget(left, area);
}

/// Draws the text that says why an area is empty.
pub fn draw_placeholder(frame: &mut Frame<'_>, area: Rect, text: &str, style: Style) {
    let lines = wrapped(
        text,
        usize::from(area.width.saturating_sub(4)).min(90),
        style,
    );
    let top = area.height.saturating_sub(lines.len() as u16) / 3;
    frame.render_widget(
        Paragraph::new(lines).centered(),
        Rect {
            y: area.y + top,
            height: area.height - top,
            ..area
        },
    );
}

/// The row with its cursor mark. A selected row is one colour, so that it reads as one bar.
pub fn with_cursor(line: Line<'static>, selected: bool, width: usize) -> Line<'static> {
    if selected {
        let gap = " ".repeat(width.saturating_sub(line.width() + 1));
        return Line::from(vec![
            Span::styled("▌", ACCENT),
            Span::styled(line.to_string() + &gap, SELECTED),
        ]);
    }
    let indented: Line<'_> = [Span::raw(" ")].into_iter().chain(line.spans).collect();
    indented.style(line.style)
}

/// A horizontal bar, of which `highest` would fill `width`. Only zero has none.
pub fn bar(value: f64, highest: f64, width: usize) -> String {
    let cells = (value / highest * width as f64).round() as usize;
    match cells.min(width) {
        0 if value > 0.0 && width > 0 => "▏".into(),
        cells => "■".repeat(cells),
    }
}

/// Moves `offset` just enough that `cursor` is among the `height` rows from it.
pub fn keep_in_view(offset: &mut usize, cursor: usize, height: usize, length: usize) {
    *offset = (*offset)
        .min(length.saturating_sub(height))
        .min(cursor)
        .max((cursor + 1).saturating_sub(height.max(1)));
}
