//! What each action does in the Audit pane.

use super::detail::Detail;
use super::view::{Tab, View};
use super::{AuditPane, pivot};
use crate::model::chain::Seq;
use crate::model::query::{both, split_stages};
use crate::model::time::Time;
use crate::tui::action::{Action, Scope};
use crate::tui::commands::time_window::window_menu;
use crate::tui::effect::Outbox;
use crate::tui::widgets::dialog::Notice;

impl AuditPane {
    pub fn act(&mut self, action: Action, now: Time, out: &mut Outbox) {
        self.deferred = None;
        match (action, self.scope()) {
            (Action::Filter, _) => self.open_filter("", out),
            (Action::Ask, _) => self.open_filter("| ", out),
            (Action::Window, _) => out.open(window_menu(&self.view.window)),
            (Action::ZoomOut, _) => self.set_window(self.view.window.widened(now), now),
            (Action::NextTab | Action::NextKind, _) => self.step_tab(1, now),
            (Action::PreviousTab | Action::PreviousKind, _) => {
                self.step_tab(Tab::ALL.len() - 1, now)
            }
            (Action::Reload, _) => {
                self.detail = None;
                self.table = None;
                if let (None, Some(answer)) = (&self.facets, &mut self.answer) {
                    answer.allow_every_row();
                }
                self.reload(now);
            }
            (Action::Preview, _) => self.show_preview = !self.show_preview,
            (Action::Open, Scope::List | Scope::Facets)
                if let Some(filter) = self.hinted_filter() =>
            {
                self.set_filter(filter, now)
            }
            (Action::Facets, _) => self.toggle_facets(out),
            (_, Scope::Facets) => self.act_on_facets(action, now, out),
            (Action::Zoom, Scope::List | Scope::Table) => {
                let selected = self.list.selected().map(|row| row.position.time);
                if self.histogram.begin_zoom(selected) {
                    self.scope = Scope::Zoom
                } else {
                    out.show_error("There is no histogram to zoom into")
                }
            }
            (_, Scope::Table | Scope::Chart) => self.act_on_answer(action, now, out),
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
            (Action::Reverse | Action::Follow, _) if self.answer.is_some() => {
                out.show_error("The question sets the order; add a stage such as | sort -time")
            }
            (Action::Mark, Scope::List) => self.toggle_range(out),
            (Action::Reverse, _) => self.reverse_order(out),
            (Action::Follow, _) => self.list.toggle_follow(),
            (Action::Chart, _) => self.ask_about_matches("timechart count by outcome", now),
            (Action::Open, Scope::Detail) if let Some(filter) = self.usual_filter() => {
                self.drill_down(View::matching(filter), now)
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

    fn step_tab(&mut self, by: usize, now: Time) {
        self.view.tab = self.view.tab.step(by);
        self.load_same_filter(now);
    }

    /// Why an action cannot be done while the view is a question, if it cannot.
    pub fn refusal(&self, action: Action, scope: Scope) -> Option<String> {
        let what = match action {
            _ if self.answer.is_none() => return None,
            Action::Evidence => "Evidence",
            Action::RuleFromFilter => "A rule",
            Action::SearchEverywhere => "That search",
            Action::Erase if matches!(scope, Scope::List | Scope::Table | Scope::Chart) => {
                "Erasure"
            }
            Action::NextTab | Action::PreviousTab => return None,
            _ if matches!(scope, Scope::Table | Scope::Chart) && !action.works_in(scope) => {
                return Some("That needs a list of entries; open those behind a row".into());
            }
            _ => return None,
        };
        Some(format!(
            "{what} takes a filter only; remove the stages, or open a row"
        ))
    }

    /// A similar query that has matches, if the current one has none.
    pub(super) fn hinted_filter(&self) -> Option<String> {
        let hint = self
            .hint
            .filter(&self.view)
            .filter(|_| self.list.matches_nothing())?;
        Some(both(&hint, split_stages(&self.view.filter).1))
    }

    /// The entries that the line under the cursor counts, if it says how usual the entry is.
    fn usual_filter(&self) -> Option<String> {
        self.selected_detail()?
            .usual_under_cursor()
            .map(String::from)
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
