//! Lays out and draws the Audit pane.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::AuditPane;
use super::table::{Table, TableSettings};
use crate::model::summary::EntrySummary;
use crate::tui::action::{Action, Scope};
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::draw_placeholder;
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, PLAIN, WARNING};

impl AuditPane {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let scope = self.scope();
        if scope == Scope::Detail {
            return match &mut self.detail {
                Some(detail) => detail.draw(frame, area, context),
                None => draw_placeholder(frame, area, "Reading the entry…", MUTED),
            };
        }
        let filter_lines = self.filter_lines(area);
        let banner = self.banner(area, context);
        let histogram_height: u16 = match (area.height, scope) {
            (_, Scope::Chart) | (..30, Scope::Facets) => 0,
            (..14, _) if scope != Scope::Zoom => 0,
            (..30, _) => 3,
            _ => 5,
        };
        // While a question runs it has no histogram, so the banner can take that room.
        let banner_height = banner.len() as u16;
        let hides_histogram = banner_height > 0 && self.answer.is_some();
        let heights = [
            u16::from(area.height >= 8),
            filter_lines.len() as u16,
            if hides_histogram {
                histogram_height.saturating_sub(banner_height)
            } else {
                histogram_height
            },
            banner_height,
        ];
        let heights = heights.map(Constraint::Length).into_iter();
        let [tabs, filter, histogram, notice, main] =
            Layout::vertical(heights.chain([Constraint::Fill(1)])).areas(area);

        self.draw_tabs(frame, tabs, context);
        self.histogram.measure(
            &self.list.tally.timeline,
            &self.list.resolved,
            area.width.saturating_sub(2).into(),
        );
        if !hides_histogram {
            let selected = self.list.selected().map(|row| row.position.time);
            self.histogram.draw(
                frame,
                histogram.inner(Margin::new(1, 0)),
                scope == Scope::Zoom,
                selected.filter(|_| scope != Scope::Facets),
                context.zone,
            );
        }
        frame.render_widget(Paragraph::new(banner), notice);
        self.draw_main(frame, main, area.height, context);
        let from_filter = Rect {
            y: filter.y,
            height: area.bottom().saturating_sub(filter.y),
            ..area
        };
        self.draw_filter(frame, from_filter, filter_lines, context);
    }

    /// How a slow question or count is going, or why it has ended early.
    fn banner(&self, area: Rect, context: DrawContext<'_>) -> Vec<Line<'static>> {
        let has_partial = match (&self.facets, &self.answer) {
            (Some(facets), _) => !facets.is_stale && facets.has_fields(),
            (None, answer) => answer.as_ref().is_some_and(|answer| answer.has_partial),
        };
        let Some(computation) = self.computation() else {
            return Vec::new();
        };
        let mut lines = computation.banner(has_partial, area.width.into(), context.keymap);
        if self.facets.is_none() && self.answer.as_ref().is_some_and(|it| it.is_cut_chart()) {
            let key = context.keymap.key(Action::Reload);
            let advice = format!(
                " Too many rows to chart. Use a longer span, or {key} to fetch them as an export."
            );
            lines.push(Line::styled(advice, WARNING));
        }
        lines.truncate(usize::from(area.height / 3));
        lines
    }

    /// The facets, the answer or the list; dimmed if they are not yet those of the view.
    fn draw_main(
        &mut self,
        frame: &mut Frame<'_>,
        area: Rect,
        pane_height: u16,
        context: DrawContext<'_>,
    ) {
        if let Some(reason) = self.empty_reason(context) {
            let style = if self.list.error.is_some() {
                BAD
            } else {
                PLAIN
            };
            return draw_placeholder(frame, area, &reason, style);
        }
        let is_old = match (&mut self.facets, &mut self.answer) {
            (Some(facets), _) => {
                facets.draw(frame, area);
                facets.is_stale
            }
            (None, Some(answer)) if answer.has_rows_to_draw() => {
                answer.draw(frame, area, self.show_preview, self.zone, context);
                !answer.computation.is_complete() && !answer.has_partial
            }
            _ => {
                let has_preview = self.show_preview && pane_height >= 18;
                let height = if has_preview {
                    (pane_height * 2 / 7).min(14)
                } else {
                    0
                };
                let [list, preview] =
                    Layout::vertical([Constraint::Fill(1), Constraint::Length(height)]).areas(area);
                self.draw_list(frame, list, context);
                if let Some(detail) = self.detail.as_mut().filter(|_| has_preview) {
                    detail.draw_preview(frame, preview, context);
                }
                false
            }
        };
        if is_old {
            frame.buffer_mut().set_style(area, MUTED);
        }
    }

    fn draw_list(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let rows = &self.list.page.rows;
        let is_tampered = |row: &EntrySummary| context.problem_at(row.position.seq).is_some();
        let settings = TableSettings {
            generation: self.list.generation,
            choice: self.list.columns(),
            tab: self.view.tab,
            width: area.width.into(),
            zone: context.zone,
            has_tampered_rows: rows.iter().any(|row| row.tampered || is_tampered(row)),
        };
        let head = self.list.head;
        self.table
            .take_if(|table| !table.suits(rows, &settings, head));
        let table = self
            .table
            .get_or_insert_with(|| Table::new(rows, settings, head));
        let selected = self.list.cursor();
        let is_stale = self.list.is_stale;
        let mut lines: Vec<Line<'_>> = (area.height > 2)
            .then(|| table.header(context))
            .into_iter()
            .collect();
        let marked = self.list.marked();
        let (first, rows) = self.list.visible(usize::from(area.height) - lines.len());
        lines.extend((first..).zip(rows).map(|(index, row)| {
            let is_selected = index == selected || marked.contains(&row.position);
            table.row(row, is_selected, context)
        }));
        if area.height > 2 && (first > 0 || self.list.has_more_above()) {
            lines[0].spans[0] = Span::styled("↑", ACCENT);
        }
        frame.render_widget(
            Paragraph::new(lines).style(if is_stale { MUTED } else { PLAIN }),
            area,
        );
    }
}
