//! What the Audit pane says when it has no rows: why, and what to do.

use super::AuditPane;
use super::view::{Tab, Window};
use crate::model::text::{count_of_entries, counted, visible};
use crate::tui::action::Action;
use crate::tui::launch::Origin;
use crate::tui::widgets::context::DrawContext;

impl AuditPane {
    /// The text to show instead of the facets, the answer or the list, if there is none.
    pub(super) fn empty_reason(&self, context: DrawContext<'_>) -> Option<String> {
        let is_running = self
            .computation()
            .is_some_and(|computation| computation.is_running());
        let waiting = |text: &str| Some(if is_running { text } else { "" }.to_owned());
        let answer = self
            .answer
            .as_ref()
            .filter(|answer| !answer.matched_nothing());
        match (&self.facets, answer) {
            (Some(facets), _) if facets.has_fields() => None,
            (Some(facets), _) if facets.matched().is_none() => waiting("Counting…"),
            (Some(_), _) => self
                .why_list_is_empty(context)
                .or(Some("Nothing matches.".into())),
            (None, Some(answer)) => match answer.table() {
                Some(table) if table.rows.is_empty() && answer.computation.is_complete() => {
                    Some(format!(
                        "The filter matches {}, but the stages leave no row.\nPress {} to change the question.",
                        count_of_entries(table.matched),
                        context.keymap.key(Action::Filter)
                    ))
                }
                _ if answer.has_rows_to_draw() || !self.list.page.rows.is_empty() => None,
                _ => waiting("Asking…"),
            },
            (None, None) => self.why_list_is_empty(context),
        }
    }

    fn why_list_is_empty(&self, context: DrawContext<'_>) -> Option<String> {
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
