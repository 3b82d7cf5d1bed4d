//! Reading what the current view shows, and keeping it up to date.

use chrono::TimeDelta;

use super::AuditPane;
use super::answer::Answer;
use super::computation::Computation;
use super::detail::Detail;
use super::facets::FacetsView;
use super::hint::Hint;
use super::list::EntryList;
use super::saved_queries::fetch_saved_queries;
use super::view::Window;
use crate::features::search::Page;
use crate::features::settings::SavedQueryList;
use crate::model::chain::Seq;
use crate::model::columns::{ListLayout, SavedLayouts};
use crate::model::document::{Position, StoredEntry};
use crate::model::error::Result;
use crate::model::query::{SavedQueries, in_zone};
use crate::model::time::Time;
use crate::tui::action::Scope;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::widgets::zone::Zone;

impl AuditPane {
    /// Starts the list over with the current view. The answer and the facets are left as they are.
    pub(super) fn start_view(&mut self, selected: Option<Position>, now: Time) {
        self.list.start(self.resolve(now), selected);
        self.hint = Hint::default();
        self.deferred = None;
        self.scope = Scope::List;
        self.has_left_a_view = true;
    }

    /// Starts over with a new filter.
    pub(super) fn load(&mut self, selected: Option<Position>, now: Time) {
        self.start_view(selected, now);
        let previous = self.answer.take();
        if self.list.resolved.question.is_some() {
            self.answer = Some(Answer::replacing(previous));
            self.facets = None;
        }
        self.facets.iter_mut().for_each(FacetsView::restart);
    }

    /// Starts over with the same filter, in another window or tab.
    pub(super) fn load_same_filter(&mut self, now: Time) {
        self.start_view(None, now);
        self.restart_computations();
    }

    /// Reads everything again, and keeps it on screen meanwhile.
    pub fn reload(&mut self, now: Time) {
        self.list.refresh(self.resolve(now));
        self.restart_computations();
    }

    fn restart_computations(&mut self) {
        self.answer.iter_mut().for_each(Answer::restart);
        self.facets.iter_mut().for_each(FacetsView::restart);
    }

    /// That of the facets or of the answer, whichever is on screen.
    pub(super) fn computation(&self) -> Option<&Computation> {
        let of_facets = self.facets.as_ref().map(|facets| &facets.computation);
        of_facets.or(self.answer.as_ref().map(|answer| &answer.computation))
    }

    pub fn wakes_at(&self) -> Option<Time> {
        self.computation()?.wakes_at(self.list.head)
    }

    pub fn set_zone(&mut self, zone: Zone, now: Time) {
        let before = self.filter_in_zone(now);
        self.zone = zone.for_queries();
        if self.filter_in_zone(now) != before || self.facets.is_some() {
            self.reload(now);
        }
    }

    pub fn forget_log(&mut self, now: Time) {
        let layout = self.list.layout().clone();
        self.list = EntryList::default();
        self.list.set_layout(layout);
        self.table = None;
        self.detail = None;
        self.answer = None;
        self.facets = None;
        self.is_head_known = false;
        self.saved = None;
        self.filter.vocabulary = Default::default();
        self.back_stack.clear();
        self.view.filter.clear();
        self.follow_saved_layout();
        self.load(None, now);
    }

    pub fn set_filter(&mut self, filter: String, now: Time) {
        if filter != self.view.filter {
            self.view.filter = filter;
            self.follow_saved_layout();
            self.load(None, now);
        }
    }

    pub fn set_window(&mut self, window: Window, now: Time) {
        self.view.window = window;
        self.load_same_filter(now);
    }

    pub fn on_head(&mut self, head: Seq, now: Time) {
        self.is_head_known = true;
        // A window such as "the last hour" moves with the clock. Recounting is costly, so move it rarely.
        let age = now - self.list.resolved.at;
        let has_aged = |length: TimeDelta| age > (length / 100).max(TimeDelta::seconds(30));
        if self.list.note_head(head) || self.view.window.length().is_some_and(has_aged) {
            self.list.refresh(self.resolve(now));
        }
    }

    pub fn set_saved_queries(&mut self, list: SavedQueryList) {
        let SavedQueryList {
            queries: saved,
            layouts,
        } = list;
        let is_first = self.saved_layouts == SavedLayouts::default();
        self.saved_layouts = layouts;
        // What the command line asked for comes before what was saved.
        if is_first && *self.list.layout() == ListLayout::default() {
            self.follow_saved_layout();
        }
        if self.saved.as_ref() != Some(&saved) {
            self.saved = Some(saved);
            if self.view.filter.contains('@') {
                self.on_saved_query_changed();
            }
        }
    }

    /// A saved query in the filter may have turned out to have stages, or to have lost them.
    fn on_saved_query_changed(&mut self) {
        let now = self.list.resolved.at;
        if self.resolve(now).question.is_some() == self.answer.is_some() {
            self.reload(now);
        } else {
            self.load(None, now);
        }
    }

    pub(super) fn on_page(&mut self, result: Result<(Option<Page>, Seq)>, out: &mut Outbox) {
        if matches!(&result, Ok((Some(page), _)) if !page.rows.is_empty()) {
            self.remember_filter(out);
        }
        self.list.on_page(result);
    }

    pub(super) fn on_entry(&mut self, result: Result<StoredEntry>, org: &str, out: &mut Outbox) {
        self.list.entry_arrived(result.is_ok());
        match result {
            Ok(entry) => {
                self.detail = Some(Detail::new(org, &entry));
                if let Some(action) = self.deferred.take() {
                    self.act_on_entry(action, out);
                }
            }
            // An erasure or a purge may just have removed it. That matters only if it is needed.
            Err(error) if self.scope == Scope::Detail || self.deferred.take().is_some() => {
                out.show_error(error)
            }
            Err(error) => tracing::debug!(%error, "cannot read the selected entry"),
        }
    }

    /// Asks for whatever the screen needs and does not have.
    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if self.saved.is_none() {
            self.saved = Some(SavedQueries::with_own([]));
            fetch_saved_queries(out);
        }
        if std::mem::take(&mut self.has_left_a_view) {
            for slot in [
                Slot::Answer,
                Slot::Facets,
                Slot::Page,
                Slot::Tally,
                Slot::Elsewhere,
            ] {
                out.cancel(slot);
            }
        }
        self.fetch_computation(now, out);
        // The list of a question is read only to explain why nothing matches.
        if self.answer.as_ref().is_none_or(Answer::matched_nothing) {
            self.list.fetch_missing_rows(out);
            if self.has_filter() && self.list.matches_nothing() {
                let query = &self.list.resolved.all_time_query;
                self.hint.fetch_missing(query, self.list.head, out);
            }
        }
        // The histogram waits, so that it does not slow a question down.
        let is_ready = |answer: &Answer| answer.computation.is_complete();
        if self.answer.as_ref().is_none_or(is_ready) {
            self.list.fetch_counts(out);
        }
        let loaded = self.detail.as_ref().map(|detail| detail.seq);
        self.list.fetch_selected_entry(loaded, out);
        if let Some(detail) = self.detail.as_mut().filter(|_| self.scope == Scope::Detail) {
            detail.fetch_missing(out);
        }
    }

    fn fetch_computation(&mut self, now: Time, out: &mut Outbox) {
        let (resolved, head) = (&self.list.resolved, self.list.head);
        match (&mut self.facets, &mut self.answer) {
            // Without the head, there is no telling later whether the result is outdated.
            _ if !self.is_head_known => {}
            (Some(facets), _) => {
                facets.fetch_missing(&in_zone(&resolved.query, self.zone), head, now, out)
            }
            (None, Some(answer)) => answer.fetch_missing(resolved, head, now, out),
            (None, None) => {}
        }
    }
}
