//! Lays out and draws the Audit pane.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::AuditPane;
use super::table::{Table, TableSettings};
use super::view::{Tab, Window};
use crate::model::query::SavedQueries;
use crate::model::summary::EntrySummary;
use crate::model::text::{counted, cut, fit, thousands, visible};
use crate::tui::action::{Action, Scope};
use crate::tui::launch::Origin;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, span};
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, PLAIN, STRONG, WARNING};

impl AuditPane {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        if self.scope == Scope::Detail {
            return match &mut self.detail {
                Some(detail) => detail.draw(frame, area, context),
                None => draw_placeholder(frame, area, "Reading the entry…", MUTED),
            };
        }
        let shows_list = self.scope != Scope::Stats;
        let tabs_height = u16::from(area.height >= 8);
        let filter_height = u16::from(area.height >= 8 || self.is_typing());
        let histogram_height = match area.height {
            ..14 if self.scope != Scope::Zoom => 0,
            ..30 if !shows_list => 0,
            ..30 => 3,
            _ => 5,
        };
        let has_preview =
            shows_list && self.show_preview && area.height >= 18 && !self.list.page.rows.is_empty();
        let preview_height = if has_preview {
            (area.height * 2 / 7).min(14)
        } else {
            0
        };
        let heights = [tabs_height, filter_height, histogram_height].map(Constraint::Length);
        let [tabs, filter, histogram, main, preview] = Layout::vertical(
            heights
                .into_iter()
                .chain([Constraint::Fill(1), Constraint::Length(preview_height)]),
        )
        .areas(area);

        draw_ends(
            frame,
            tabs,
            self.tabs(),
            self.scope_line(
                context,
                usize::from(area.width).saturating_sub(self.tabs().width() + 1),
            ),
        );
        let histogram = histogram.inner(Margin::new(1, 0));
        self.histogram.measure(
            &self.list.tally.timeline,
            &self.list.resolved,
            area.width.saturating_sub(2).into(),
        );
        let selected = self
            .list
            .selected()
            .map(|row| row.position.time)
            .filter(|_| shows_list);
        self.histogram.draw(
            frame,
            histogram,
            self.scope == Scope::Zoom,
            selected,
            context.zone,
        );
        if let Some(reason) = self.empty_reason(context) {
            draw_placeholder(
                frame,
                main,
                &reason,
                if self.list.error.is_some() {
                    BAD
                } else {
                    PLAIN
                },
            );
        } else if shows_list {
            self.draw_list(frame, main, context);
        } else {
            self.stats.draw(frame, main, &self.list.tally);
        }
        if let Some(detail) = self.detail.as_mut().filter(|_| has_preview) {
            detail.draw_preview(frame, preview, context);
        }
        self.draw_filter(
            frame,
            filter,
            Rect {
                y: filter.bottom(),
                height: area.bottom() - filter.bottom(),
                ..area
            },
            context,
        );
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

    fn window_name(&self, context: DrawContext<'_>) -> String {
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
        let count = match self.list.total() {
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

    fn draw_filter(
        &mut self,
        frame: &mut Frame<'_>,
        line: Rect,
        below: Rect,
        context: DrawContext<'_>,
    ) {
        let [prompt, text] =
            Layout::horizontal([Constraint::Length(3), Constraint::Fill(1)]).areas(line);
        frame.render_widget(Span::styled(" / ", ACCENT.bold()), prompt);
        if self.is_typing() {
            return self.filter.draw(
                frame,
                text,
                below,
                self.saved.as_ref().unwrap_or(&SavedQueries::with_own([])),
            );
        }
        let remark = match () {
            () if self.list.error.is_some() => span(
                &format!(
                    "may be out of date: {} reloads ",
                    context.keymap.key(Action::Reload)
                ),
                BAD,
            ),
            () if self.list.is_searching() && self.list.is_stale => {
                Span::styled("searching… ", WARNING)
            }
            () if self.list.follow => Span::styled("following ", ACCENT),
            () if !self.back_stack.is_empty() => span(
                &format!("{} goes back ", context.keymap.key(Action::Back)),
                MUTED,
            ),
            () if self.list.layout().oldest_first => Span::styled("oldest first ", MUTED),
            () => Span::default(),
        };
        let filter = match self.view.filter.as_str() {
            "" => Span::styled("no filter", MUTED),
            filter => span(
                &fit(
                    filter,
                    usize::from(text.width).saturating_sub(remark.width() + 1),
                ),
                PLAIN,
            ),
        };
        draw_ends(frame, text, filter.into(), remark.into());
    }

    fn draw_list(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let rows = &self.list.page.rows;
        let is_tampered = |row: &EntrySummary| context.problem_at(row.position.seq).is_some();
        let settings = TableSettings {
            generation: self.list.generation,
            choice: self.list.layout().columns.clone(),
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
        let (first, rows) = self.list.visible(usize::from(area.height) - lines.len());
        lines.extend(
            (first..)
                .zip(rows)
                .map(|(index, row)| table.row(row, index == selected, context)),
        );
        if area.height > 2 && (first > 0 || self.list.has_more_above()) {
            lines[0].spans[0] = Span::styled("↑", ACCENT);
        }
        frame.render_widget(
            Paragraph::new(lines).style(if is_stale { MUTED } else { PLAIN }),
            area,
        );
    }

    /// The text to show instead of rows, if there are none.
    fn empty_reason(&self, context: DrawContext<'_>) -> Option<String> {
        let key = |action| context.keymap.key(action);
        let has_rows = !self.list.page.rows.is_empty();
        let place = match &self.view.window {
            _ if self.list.resolved.filter_sets_time => String::new(),
            Window::Last(_) => format!(" in the {}", self.window_name(context)),
            Window::All => String::new(),
            Window::Between(..) => " in this window".into(),
        };
        let nothing = if self.view.filter.is_empty() {
            "Nothing"
        } else {
            "Nothing matches"
        };
        Some(match (&self.list.error, self.list.elsewhere) {
            (Some(error), _) if !has_rows => {
                format!("{error}\nPress {} to try again.", key(Action::Reload))
            }
            _ if has_rows => return None,
            _ if self.list.is_searching() => "Searching…".into(),
            _ if self.list.head.0 == 0 && self.origin == Origin::Files => {
                "No entry has been read from these files.".into()
            }
            _ if self.list.head.0 == 0 => format!(
                "This log is empty.\nBring one in with `auditty import FILE` or {}import,\nor look around first with `auditty demo`.",
                key(Action::Palette)
            ),
            (_, Some(count @ 1..)) => {
                let when = if matches!(self.view.window, Window::Last(_)) {
                    "earlier"
                } else {
                    "other"
                };
                let others = counted(count, &format!("{when} entry"), &format!("{when} entries"));
                format!("{nothing}{place}. {others}: press {}.", key(Action::Window))
            }
            (_, elsewhere) => {
                let place = if elsewhere == Some(0) {
                    " at any time"
                } else {
                    &place
                };
                let mut advice = vec![format!(
                    "{nothing}{place}{}.",
                    if self.view.tab == Tab::All {
                        ""
                    } else {
                        " on this tab"
                    }
                )];
                if let Some(filter) = self.hinted_filter() {
                    advice.push(format!(
                        "This filter does match: {}\nPress {} to use it.",
                        visible(&filter),
                        key(Action::Open)
                    ));
                }
                advice.extend(
                    (!self.view.filter.is_empty())
                        .then(|| format!("Press {} to change the filter.", key(Action::Filter))),
                );
                advice.extend(
                    (self.view.tab != Tab::All)
                        .then(|| format!("Press {} for the next tab.", key(Action::NextTab))),
                );
                advice.join("\n")
            }
        })
    }
}
