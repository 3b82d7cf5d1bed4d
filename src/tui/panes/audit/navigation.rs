//! Going from one view to another, and back.

use super::AuditPane;
use super::answer::Answer;
use super::facets::FacetsView;
use super::view::View;
use crate::model::chain::Seq;
use crate::model::document::{Position, actor_identity};
use crate::model::json::Json;
use crate::model::query::{exact_term, retype, split_stages};
use crate::model::time::Time;
use crate::model::verify::Problem;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::{Outbox, Slot};

/// Entries shown on each side of a break.
const CONTEXT_ENTRIES: i64 = 10;

/// A view that the user has left, and their place in it.
pub struct Place {
    view: View,
    selected: Option<Position>,
    answer: Option<Answer>,
    facets: Option<FacetsView>,
}

impl AuditPane {
    /// Goes to a view from which Esc comes back, and keeps the selected entry where it can.
    pub fn drill_down(&mut self, view: View, now: Time) {
        // The filter comes from a stored rule or from an entry's values, so it must not be refused as a typo.
        let view = View {
            filter: retype(&view.filter, now),
            ..view
        };
        let selected = self.list.selected().map(|row| row.position);
        let keeps_selection = matches!(self.scope(), Scope::List | Scope::Detail);
        let has_same_stages = split_stages(&view.filter).1 == split_stages(&self.view.filter).1;
        let fork = self
            .answer
            .as_ref()
            .filter(|_| has_same_stages)
            .map(Answer::fork);
        self.back_stack.push(Place {
            view: std::mem::replace(&mut self.view, view),
            selected,
            answer: self.answer.take(),
            facets: self.facets.take(),
        });
        self.load(selected.filter(|_| keeps_selection), now);
        if self.answer.is_some() && fork.is_some() {
            self.answer = fork;
        }
    }

    /// Goes to the current filter with other stages.
    pub(super) fn ask_about_matches(&mut self, stages: &str, now: Time) {
        let filter = format!("{} | {stages}", self.filter_without_stages(now));
        let filter = filter.trim().to_owned();
        self.drill_down(
            View {
                filter,
                ..self.view.clone()
            },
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
        self.show_list();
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

    /// Stops what is slow, or else goes back. Returns false if there is nothing to go back to.
    pub fn go_back(&mut self, now: Time, out: &mut Outbox) -> bool {
        if let Some(facets) = &mut self.facets {
            if facets.computation.is_slow() {
                facets.computation.stop();
                out.cancel(Slot::Facets);
            } else {
                self.toggle_facets(out);
            }
            return true;
        }
        if std::mem::replace(&mut self.scope, Scope::List) != Scope::List {
            return true;
        }
        if let Some(Answer { computation, .. }) = &mut self.answer
            && (computation.is_slow() || (computation.is_running() && self.back_stack.is_empty()))
        {
            computation.stop();
            out.cancel(Slot::Answer);
            return true;
        }
        let Some(place) = self.back_stack.pop() else {
            return false;
        };
        self.view = place.view;
        self.answer = place.answer;
        self.facets = place.facets;
        self.answer
            .iter_mut()
            .for_each(|answer| answer.computation.suspend());
        self.facets
            .iter_mut()
            .for_each(|facets| facets.computation.suspend());
        self.start_view(place.selected, now);
        self.list_answer();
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
