//! Draws the Cases pane's tabs, and its list of cases.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Span;

use super::CasesPane;
use crate::features::cases::{CaseState, CaseSummary};
use crate::model::text::{cut, thousands};
use crate::tui::action::Action;
use crate::tui::widgets::context::{DrawContext, PIN_MARK};
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, span};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, STRONG};
use crate::tui::widgets::table::draw_table;

impl CasesPane {
    /// Returns the room that is left for the tab.
    pub fn draw_tabs(&self, frame: &mut Frame<'_>, area: Rect, may_pin: bool) -> Rect {
        let heights = [
            Constraint::Length((area.height > 4).into()),
            Constraint::Fill(1),
        ];
        let [top, rest] = Layout::vertical(heights).areas(area);
        let tab = |title: &str, is_shown: bool| match is_shown {
            true => Span::styled(format!("[{title}]"), ACCENT.bold()),
            false => Span::styled(format!(" {title} "), MUTED),
        };
        let tabs = vec![
            Span::raw(" "),
            tab("Cases", !self.shows_reviews),
            tab("Reviews", self.shows_reviews),
        ];
        let current = self.current().filter(|_| may_pin).map(|name| {
            let name = cut(name, 40);
            span(&format!("{PIN_MARK} pins go to {name} "), MUTED)
        });
        draw_ends(frame, top, tabs.into(), current.into_iter().collect());
        rest
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        if let Some(view) = &mut self.timeline {
            return view.draw(frame, area, context);
        }
        if self.cases.is_empty() {
            return self.draw_empty(frame, area, context);
        }
        let pattern = if area.width >= 110 {
            "%F %T"
        } else {
            "%b %d %R"
        };
        let row = |case: &CaseSummary| {
            let state = match case.state {
                _ if case.is_tampered => ("TAMPERED".into(), BAD),
                CaseState::Open => ("● open".into(), GOOD),
                CaseState::Closed => ("✓ closed".into(), MUTED),
            };
            vec![
                state,
                (case.name.clone(), STRONG),
                (thousands(case.items as u64), PLAIN),
                (context.zone.format(case.changed_at, pattern), MUTED),
                (case.title.clone(), PLAIN),
            ]
        };
        let changed = format!("CHANGED ({})", context.zone.name(context.now));
        let header = ["STATE", "NAME", "ITEMS", &changed, "TITLE"];
        let cases = &self.cases;
        draw_table(frame, area, &header, cases, row, &mut self.list);
    }

    fn draw_empty(&self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let (text, style) = match (&self.error, self.read_at) {
            (Some(error), _) => (error.to_string(), BAD),
            (None, None) => ("Reading…".into(), MUTED),
            (None, Some(_)) => (
                format!(
                    "No cases yet.\nPress {} on an entry, a recording's moment, an alert or a question to start one with it, or {} for an empty one.",
                    context.keymap.key(Action::Pin),
                    context.keymap.key(Action::OpenCase)
                ),
                PLAIN,
            ),
        };
        draw_placeholder(frame, area, &text, style);
    }
}
