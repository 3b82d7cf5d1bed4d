//! Draws the facets as a grid of cards, one for each field.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_width::UnicodeWidthStr;

use super::{FacetsView, VALUES_PER_FIELD};
use crate::model::columns::Shortener;
use crate::model::facets::{Facet, FacetValue};
use crate::model::question::Value;
use crate::model::text::{clip, counted, cut, cut_start, pad, thousands, visible};
use crate::tui::widgets::lines::{bar, draw_ends, keep_in_view, rule, span, with_cursor};
use crate::tui::widgets::style::{ACCENT, MUTED, PLAIN, STRONG};

const MIN_CARD_WIDTH: u16 = 39;
const MAX_CARDS_PER_ROW: u16 = 3;
const MIN_BAR_WIDTH: usize = 5;

fn label(value: &FacetValue) -> String {
    match value.value.text() {
        Some(text) if text.is_empty() => "\"\"".into(),
        Some(text) => visible(&clip(&text, 1000)).into_owned(),
        None => "(none)".into(),
    }
}

impl FacetsView {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect) {
        let has_footer = area.height >= 8;
        let room = usize::from(area.height) - usize::from(has_footer);
        let across = (area.width / MIN_CARD_WIDTH).clamp(1, MAX_CARDS_PER_ROW);
        self.cards_per_row = across.into();
        // At least three rows of cards are on screen.
        let values_per_card = (room / 3).saturating_sub(1).clamp(2, VALUES_PER_FIELD);
        let height_of = |row: &[Facet]| {
            let values = row.iter().map(|facet| self.values_of(facet).len()).max();
            (1 + values.unwrap_or(0).clamp(1, values_per_card)).min(room)
        };
        let heights: Vec<usize> = self
            .fields()
            .chunks(self.cards_per_row)
            .map(height_of)
            .collect();
        let focused_row = self.field / self.cards_per_row;
        let Some(focused_height) = heights.get(focused_row) else {
            return;
        };
        self.first_row = self.first_row.min(focused_row);
        while heights[self.first_row..=focused_row].iter().sum::<usize>() > room {
            self.first_row += 1;
        }
        let values = self.value_count();
        keep_in_view(
            &mut self.first_value,
            self.value,
            focused_height.saturating_sub(1),
            values,
        );

        let mut top = 0;
        let mut shown = 0;
        let width = (area.width + 1) / across;
        let rows = self.fields().chunks(self.cards_per_row).zip(&heights);
        for (row, height) in rows.skip(self.first_row) {
            let height = (*height).min(room - top);
            if height < 2 && top > 0 {
                break;
            }
            for (place, facet) in (0..).zip(row) {
                let card = Rect {
                    x: area.x + place * width,
                    y: area.y + top as u16,
                    width: width - 1,
                    height: height as u16,
                };
                let is_focused = self.first_row * self.cards_per_row + shown == self.field;
                frame.render_widget(Paragraph::new(self.card(facet, is_focused, card)), card);
                shown += 1;
            }
            top += height;
        }
        self.cards_per_page = shown;
        if has_footer {
            self.draw_footer(frame, area.rows().next_back().unwrap_or_default());
        }
    }

    fn card(&self, facet: &Facet, is_focused: bool, area: Rect) -> Vec<Line<'static>> {
        let width = usize::from(area.width);
        let about = if facet.is_exact { "" } else { "~" };
        let distinct = format!(" ({about}{})", thousands(facet.distinct));
        let name = match facet.field.as_str() {
            "resource.type" => "resource type",
            name => name,
        };
        let name = cut_start(name, width.saturating_sub(distinct.len() + 7));
        let title = span(
            &format!("By {name}"),
            if is_focused { ACCENT.bold() } else { STRONG },
        );
        let mut lines = vec![rule(vec![title, Span::styled(distinct, MUTED)], width)];

        let values = self.values_of(facet);
        if values.is_empty() {
            let text = Line::styled("too many values to find the rarest", MUTED);
            lines.push(with_cursor(text, is_focused, width));
        }
        let at_least = if facet.is_exact { "" } else { "≥" };
        let count_of = |value: &FacetValue| format!("{at_least}{}", thousands(value.count));
        let digits = values
            .iter()
            .map(|value| count_of(value).width())
            .max()
            .unwrap_or(0);
        let labels: Vec<String> = values.iter().map(label).collect();
        let room = width.saturating_sub(digits + 3);
        let widest = labels.iter().map(|label| label.width()).max().unwrap_or(0);
        let label_width = widest.max(room / 2).min(room.saturating_sub(MIN_BAR_WIDTH));
        let mut shortener = Shortener::new(&labels, label_width);
        let highest = facet.top.first().map_or(1, |top| top.count);
        let first = if is_focused { self.first_value } else { 0 };
        for (index, (value, label)) in values.iter().zip(&labels).enumerate().skip(first) {
            let style = if value.value == Value::Null {
                MUTED
            } else {
                PLAIN
            };
            let label = pad(&shortener.name(label), label_width);
            let text = Line::from(Span::styled(
                format!("{label} {:>digits$} ", count_of(value)),
                style,
            ));
            let mut line = with_cursor(text, is_focused && index == self.value, 0);
            let drawn = bar(value.count as f64, highest as f64, room - label_width);
            line.push_span(Span::styled(drawn, ACCENT));
            lines.push(line);
        }
        lines
    }

    /// Where the focus is, and its value in full.
    fn draw_footer(&self, frame: &mut Frame<'_>, area: Rect) {
        let (Some(facets), Some(facet)) = (&self.facets, self.fields().get(self.field)) else {
            return;
        };
        let place = format!(
            "{} · field {} of {}{} ",
            if self.shows_rarest {
                "rarest"
            } else {
                "commonest"
            },
            self.field + 1,
            facets.fields.len(),
            if facets.has_more_fields { "+" } else { "" }
        );
        let selected = match self.values_of(facet).get(self.value) {
            Some(value) => {
                let share = value.count as f64 * 100.0 / facets.matched.max(1) as f64;
                let share = if share < 1.0 {
                    "<1".into()
                } else {
                    format!("{:.0}", share.floor())
                };
                format!(" {share}% {}", label(value))
            }
            None => format!(" in {}", counted(facet.present, "entry", "entries")),
        };
        // A long value matters more than the place.
        let selected = cut(&selected, usize::from(area.width).saturating_sub(1));
        draw_ends(
            frame,
            area,
            Line::styled(selected, MUTED),
            Line::styled(place, MUTED),
        );
    }
}
