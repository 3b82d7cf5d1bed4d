//! What each action does in the Audit pane.

use super::detail::Detail;
use super::view::{Tab, View};
use super::{AuditPane, pivot};
use crate::model::chain::Seq;
use crate::model::query::both;
use crate::model::time::Time;
use crate::tui::action::{Action, Scope};
use crate::tui::commands::time_window::window_menu;
use crate::tui::effect::Outbox;
use crate::tui::widgets::dialog::Notice;

impl AuditPane {
    pub fn act(&mut self, action: Action, now: Time, out: &mut Outbox) {
        self.deferred = None;
        match (action, self.scope) {
            (Action::Filter, _) => self.open_filter(out),
            (Action::Window, _) => out.open(window_menu(&self.view.window)),
            (Action::ZoomOut, _) => self.set_window(self.view.window.widened(now), now),
            (Action::NextTab | Action::PreviousTab, _) => {
                self.view.tab = self.view.tab.step(if action == Action::NextTab {
                    1
                } else {
                    Tab::ALL.len() - 1
                });
                self.load(None, now);
            }
            (Action::Reload, _) => {
                self.detail = None;
                self.table = None;
                self.reload(now);
            }
            (Action::Reverse, _) => self.reverse_order(out),
            (Action::Follow, _) => self.list.toggle_follow(),
            (Action::Preview, _) => self.show_preview = !self.show_preview,
            (Action::Open, Scope::List | Scope::Stats)
                if let Some(filter) = self.hinted_filter() =>
            {
                self.set_filter(filter, now)
            }
            (Action::Stats, Scope::Stats) => self.scope = Scope::List,
            (Action::Stats, _) => self.scope = Scope::Stats,
            (Action::Zoom, _)
                if self
                    .histogram
                    .begin_zoom(self.list.selected().map(|row| row.position.time)) =>
            {
                self.scope = Scope::Zoom
            }
            (Action::Zoom, _) => out.show_error("There is no histogram to zoom into"),
            (_, Scope::Zoom) => {
                if let Some(window) = self.histogram.act(action) {
                    self.drill_down(
                        View {
                            window,
                            ..self.view.clone()
                        },
                        now,
                    );
                }
            }
            (_, Scope::Stats) => {
                if let Some(term) = self.stats.act(action, &self.list.tally) {
                    self.drill_down(
                        View {
                            filter: both(&self.view.filter, &term),
                            ..self.view.clone()
                        },
                        now,
                    );
                    self.scope = if action == Action::Open {
                        Scope::List
                    } else {
                        Scope::Stats
                    };
                }
            }
            (Action::NextEntry, _) => self.list.move_selection(Action::Down),
            (Action::PreviousEntry, _) => self.list.move_selection(Action::Up),
            (Action::Open, Scope::List) if self.list.pin_selection() => self.scope = Scope::Detail,
            (
                Action::Pivot
                | Action::Hide
                | Action::Related
                | Action::Copy
                | Action::Around
                | Action::AroundHost
                | Action::AroundActor,
                _,
            ) if self.list.pin_selection() => self.act_on_entry(action, out),
            (_, Scope::Detail) => {
                if let Some(detail) = &mut self.detail {
                    detail.act(action, out);
                }
            }
            _ => self.list.move_selection(action),
        }
    }

    /// A similar filter that has matches, if the current one has none.
    pub(super) fn hinted_filter(&self) -> Option<String> {
        self.hint
            .filter(&self.view)
            .filter(|_| self.list.matches_nothing())
    }

    /// Pins the selection, and returns the number of its entry.
    pub fn pin_selected(&mut self) -> Option<Seq> {
        self.list.pin_selection();
        self.list.selected().map(|row| row.position.seq)
    }

    pub(super) fn selected_detail(&self) -> Option<&Detail> {
        self.detail.as_ref().filter(|detail| {
            self.list
                .selected()
                .is_some_and(|row| row.position.seq == detail.seq)
        })
    }

    pub(super) fn act_on_entry(&mut self, action: Action, out: &mut Outbox) {
        let Some(detail) = self.selected_detail() else {
            self.deferred = Some(action);
            return;
        };
        let under_cursor = detail
            .field_under_cursor()
            .filter(|_| self.scope == Scope::Detail);
        match action {
            Action::Copy => Notice::copy(
                &format!("Entry #{}", detail.seq),
                detail.entry.to_string(),
                out,
            ),
            Action::Around | Action::AroundHost | Action::AroundActor => {
                let entry = detail.entry.clone();
                self.show_context(action, &entry, out)
            }
            Action::Related => match pivot::related(&detail.entry) {
                Some(view) => {
                    out.show_message("No recording covers this entry; these are related to it");
                    self.drill_down(view, self.list.resolved.at)
                }
                None => out.show_message("No recording covers this entry, and it names no request"),
            },
            _ => out.open(pivot::menu(
                &detail.entry,
                under_cursor,
                &self.view,
                action == Action::Hide,
            )),
        }
    }
}
