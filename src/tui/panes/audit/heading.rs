//! The top of the Audit pane: the tabs, the window and the count, and the query.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::AuditPane;
use super::filter_drawing::{INDENT, query_lines};
use super::view::{Tab, Window};
use crate::model::query::SavedQueries;
use crate::model::text::{counted, cut, thousands};
use crate::tui::action::Action;
use crate::tui::launch::Origin;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{draw_ends, span};
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, STRONG, WARNING};

/// The room beside the query for a remark. It is always kept, so that a remark moves nothing.
const REMARK_WIDTH: u16 = 15;

impl AuditPane {
    pub(super) fn draw_tabs(&self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let room = usize::from(area.width).saturating_sub(self.tabs().width() + 1);
        draw_ends(frame, area, self.tabs(), self.scope_line(context, room));
    }

    fn tabs(&self) -> Line<'static> {
        let tab = |tab: Tab| match tab == self.view.tab {
            true => Span::styled(format!("[{}]", tab.title()), ACCENT.bold()),
            false => Span::styled(format!(" {} ", tab.title()), MUTED),
        };
        [Span::raw(" ")]
            .into_iter()
            .chain(Tab::ALL.map(tab))
            .collect()
    }

    pub(super) fn window_name(&self, context: DrawContext<'_>) -> String {
        match (&self.view.window, self.list.tally.timeline.span()) {
            _ if self.list.resolved.filter_sets_time => "as filtered".into(),
            (Window::All, Some((first, last))) if self.origin == Origin::Files => {
                context.zone.format_span(first, last)
            }
            (window, _) => window.describe(context.zone),
        }
    }

    /// The window and the count, in at most `room` columns.
    fn scope_line(&self, context: DrawContext<'_>, room: usize) -> Line<'static> {
        let of_facets = self.facets.as_ref().and_then(|facets| facets.matched());
        let answer = self.answer.as_ref().filter(|_| self.facets.is_none());
        let count = match self.list.total().or(of_facets) {
            _ if let Some(answer) = answer => answer.summary(room < 64) + " ",
            Some(total @ 1..) if matches!(self.view.tab, Tab::Scim | Tab::Requests) => {
                let errors = self.list.tally.errors;
                format!(
                    "{} found · {} ({:.0}%) ",
                    thousands(total),
                    counted(errors, "error", "errors"),
                    errors as f64 * 100.0 / total as f64
                )
            }
            Some(total) => format!("{} found ", thousands(total)),
            None if self.list.error.is_some() => "not counted ".into(),
            None if self.list.tally.total > 0 => format!("{}… ", thousands(self.list.tally.total)),
            None => "counting… ".into(),
        };
        let window = cut(
            &self.window_name(context),
            room.saturating_sub(count.chars().count() + 3),
        );
        Line::from(vec![
            Span::raw(window),
            Span::styled(" · ", MUTED),
            Span::styled(count, STRONG),
        ])
    }

    /// The query, as it stands when it is not being edited. None of it fits a very short pane.
    pub(super) fn filter_lines(&self, pane: Rect) -> Vec<Line<'static>> {
        let reserved = if pane.width >= 60 {
            INDENT + REMARK_WIDTH
        } else {
            INDENT
        };
        let width = usize::from(pane.width.saturating_sub(reserved));
        match pane.height {
            ..8 if !self.is_typing() => Vec::new(),
            _ if self.view.filter.is_empty() => vec![Line::styled("no filter", MUTED)],
            ..16 => query_lines(&self.view.filter, width, 1),
            _ => query_lines(&self.view.filter, width, 3),
        }
    }

    /// `area` reaches to the bottom of the pane, for the suggestions.
    pub(super) fn draw_filter(
        &mut self,
        frame: &mut Frame<'_>,
        area: Rect,
        lines: Vec<Line<'static>>,
        context: DrawContext<'_>,
    ) {
        let Some(first) = lines.first().filter(|_| !area.is_empty()) else {
            return;
        };
        frame.render_widget(Span::styled(" / ", ACCENT.bold()), area);
        if self.is_typing() {
            let built_in = SavedQueries::with_own([]);
            return self
                .filter
                .draw(frame, area, self.saved.as_ref().unwrap_or(&built_in));
        }
        let field = Rect {
            x: area.x + INDENT.min(area.width),
            width: area.width.saturating_sub(INDENT),
            height: area.height.min(lines.len() as u16),
            ..area
        };
        draw_ends(
            frame,
            Rect { height: 1, ..field },
            first.clone(),
            self.remark(context).into(),
        );
        frame.render_widget(Paragraph::new(lines), field);
    }

    /// The matches that have arrived since an answer or facets that are too slow to follow the log.
    fn uncounted_matches(&self) -> Option<u64> {
        self.computation()
            .filter(|computation| computation.waits_to_be_asked(self.list.head))?;
        let counted = match &self.facets {
            Some(facets) => facets.matched()?,
            None => self.answer.as_ref()?.table()?.matched,
        };
        self.list.total()?.checked_sub(counted)
    }

    fn remark(&self, context: DrawContext<'_>) -> Span<'static> {
        let key = |action| context.keymap.key(action);
        let computation = self.computation();
        let is_list = computation.is_none();
        match () {
            () if self.list.error.is_some() => span(
                &format!("may be out of date: {} reloads ", key(Action::Reload)),
                BAD,
            ),
            () if computation.is_some_and(|computation| computation.has_failed()) => {
                span(&format!("{} tries again ", key(Action::Reload)), BAD)
            }
            () if computation.is_some_and(|computation| computation.is_running())
                && self.facets.is_none()
                && self.back_stack.is_empty() =>
            {
                span(&format!("{} stops ", key(Action::Back)), MUTED)
            }
            () if let Some(new @ 1..) = self.uncounted_matches() => span(
                &format!("{} new: {} ", thousands(new), key(Action::Reload)),
                WARNING,
            ),
            () if is_list && self.list.is_searching() && self.list.is_stale => {
                span("searching… ", WARNING)
            }
            () if is_list && self.list.follow => span("following ", ACCENT),
            () if !self.back_stack.is_empty() => {
                span(&format!("{} goes back ", key(Action::Back)), MUTED)
            }
            () if is_list && self.list.is_reversed() => span("oldest first ", MUTED),
            () => Span::default(),
        }
    }
}
