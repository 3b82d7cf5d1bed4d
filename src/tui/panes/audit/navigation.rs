//! Going from one view to another, and back.

use super::AuditPane;
use super::view::View;
use crate::model::chain::Seq;
use crate::model::document::actor_identity;
use crate::model::json::Json;
use crate::model::query::{exact_term, retype};
use crate::model::time::Time;
use crate::model::verify::Problem;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::Outbox;

/// Entries shown on each side of a break.
const CONTEXT_ENTRIES: i64 = 10;

impl AuditPane {
    /// Goes to a view from which Esc comes back, and keeps the selected entry where it can.
    pub fn drill_down(&mut self, view: View, now: Time) {
        // The filter comes from a stored rule or from an entry's values, so it must not be refused as a typo.
        let view = View {
            filter: retype(&view.filter, now),
            ..view
        };
        let selected = self.list.selected().map(|row| row.position);
        self.back_stack
            .push((std::mem::replace(&mut self.view, view), selected));
        self.load(
            selected.filter(|_| matches!(self.scope, Scope::List | Scope::Detail)),
            now,
        );
    }

    /// Selects one entry, among those that were recorded around it.
    pub fn show_entry(&mut self, seq: Seq, now: Time) {
        self.show_around(seq, seq, now);
        self.list.locate(Some(seq));
    }

    fn show_around(&mut self, first: Seq, last: Seq, now: Time) {
        let filter = format!(
            "seq:{}..{}",
            first.0.saturating_sub(CONTEXT_ENTRIES).max(first.0.min(1)),
            last.0.saturating_add(CONTEXT_ENTRIES)
        );
        self.scope = Scope::List;
        self.drill_down(View::matching(filter), now);
        self.detail = None;
        self.list.follow = false;
    }

    pub fn show_break(&mut self, problem: &Problem, now: Time) {
        let is_gone = problem.is_missing_rows();
        let first = problem.stored_at();
        let last = if is_gone {
            problem.last
        } else {
            problem.stored_at()
        };
        self.show_around(first, last, now);
        self.list
            .locate(Some(if is_gone { first.previous() } else { first }));
    }

    /// Returns false if there is nothing to go back to.
    pub fn go_back(&mut self, now: Time) -> bool {
        if std::mem::replace(&mut self.scope, Scope::List) != Scope::List {
            return true;
        }
        let Some((view, selected)) = self.back_stack.pop() else {
            return false;
        };
        self.view = view;
        self.load(selected, now);
        true
    }

    /// Shows what happened around the selected entry. Each repeat of `Around` keeps to something
    /// else: its host, then its actor, then nothing again.
    pub(super) fn show_context(&mut self, action: Action, entry: &Json<'_>, out: &mut Outbox) {
        let same = |field: &'static str, value: Option<&str>| {
            Some((field, View::matching(exact_term(field, value?))))
        };
        let everything = Some(("", View::unfiltered()));
        let host = same("host", entry.text_at(&["host"]));
        let actor = same("actor", actor_identity(entry));
        let (views, wanted) = match action {
            Action::AroundHost => (vec![host], "host"),
            Action::AroundActor => (vec![actor], "actor"),
            _ => (vec![everything, host, actor], ""),
        };
        let views: Vec<_> = views.into_iter().flatten().collect();
        let current = views.iter().position(|(_, view)| *view == self.view);
        let next = current.map_or(0, |current| (current + 1) % views.len());
        let Some((field, view)) = views.get(next).cloned() else {
            return out.show_error(format!("This entry names no {wanted}"));
        };
        let place = match field {
            "host" => "Around it, on its host",
            "actor" => "Around it, by its actor",
            _ => "Around it",
        };
        out.show_message(match views.get(next + 1) {
            Some((field, _)) => format!("{place}; again keeps to its {field}"),
            None => place.into(),
        });
        if view != self.view {
            self.drill_down(view, self.list.resolved.at);
        }
        self.scope = Scope::List;
    }
}
