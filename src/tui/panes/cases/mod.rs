//! The Cases pane: the list of cases, and one case's timeline. Its second tab is `panes::reviews`.

mod draw;
pub mod export;
pub mod items;
pub mod manage;
pub mod pin;
mod timeline;
mod timeline_drawing;

use std::sync::Arc;

use crate::features::cases::{
    CaseState, CaseSummary, CasesOverview, GetCasesOverview, PinnedSet, TimelineItem,
};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::time::Time;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::{Outbox, Slot};
use crate::tui::refresh::Refresh;
use crate::tui::widgets::table::TableState;
use timeline::TimelineView;

#[derive(Default)]
pub struct CasesPane {
    pub shows_reviews: bool,
    cases: Vec<CaseSummary>,
    /// It is kept fresh in every pane, since each marks what is pinned.
    pinned: Arc<PinnedSet>,
    /// The head at which those two were read. None until they have been.
    read_at: Option<Seq>,
    refresh: Refresh,
    error: Option<Error>,
    list: TableState,
    /// Some while a timeline covers the list.
    timeline: Option<TimelineView>,
    /// The case that the user last started, looked at or pinned to.
    chosen: Option<String>,
    /// The user has changed that case, so the cursor goes to it when the list arrives.
    wants_chosen: bool,
}

impl CasesPane {
    pub fn scope(&self) -> Scope {
        match self.timeline {
            Some(_) => Scope::Case,
            None => Scope::Cases,
        }
    }

    pub fn pinned(&self) -> Arc<PinnedSet> {
        Arc::clone(&self.pinned)
    }

    fn open_cases(&self) -> impl Iterator<Item = &CaseSummary> {
        let cases = self.cases.iter();
        cases.filter(|case| case.state == CaseState::Open)
    }

    /// Where the pin key pins to: the chosen case, or else the only open one.
    fn current(&self) -> Option<&str> {
        let mut open = self.open_cases();
        let only = open.next().filter(|_| open.next().is_none());
        self.chosen.as_deref().or(only.map(|case| &*case.name))
    }

    /// The case whose timeline is shown, or else the one under the cursor.
    fn selected(&self) -> Option<&CaseSummary> {
        match &self.timeline {
            Some(view) => view.timeline.as_ref().map(|timeline| &timeline.case),
            None => self.cases.get(self.list.cursor),
        }
    }

    fn selected_item(&self) -> Option<&TimelineItem> {
        self.timeline.as_ref()?.selected()
    }

    /// Makes it the current case, and shows at once what has just been done to it.
    fn on_changed(&mut self, name: &str) {
        self.chosen = Some(name.into());
        self.wants_chosen = true;
        self.reload();
    }

    pub fn on_head(&mut self) {
        // Asking again would only fill the request log with refusals.
        if !matches!(self.error, Some(Error::Denied(_))) {
            self.refresh.mark_stale();
        }
    }

    /// Reads everything again, as after a change of permissions.
    pub fn reload(&mut self) {
        self.read_at = None;
        self.refresh.mark_stale();
        self.refresh.skip_pause();
    }

    pub fn show_list(&mut self) {
        self.shows_reviews = false;
        self.timeline = None;
    }

    fn show_timeline(&mut self, case: &CaseSummary) {
        if case.state == CaseState::Open {
            self.chosen = Some(case.name.clone());
        }
        self.timeline = Some(TimelineView::new(&case.name));
    }

    /// Returns false if there is nothing to go back to.
    pub fn go_back(&mut self, out: &mut Outbox) -> bool {
        out.cancel(Slot::Case);
        self.timeline.take().is_some()
    }

    pub fn act(&mut self, action: Action) {
        match (&mut self.timeline, action) {
            (_, Action::Reload) => self.reload(),
            (Some(view), _) => view.act(action),
            (None, Action::Open) => {
                if let Some(case) = self.selected().cloned() {
                    self.show_timeline(&case);
                }
            }
            (None, _) => self.list.act(action, self.cases.len()),
        }
    }

    /// What would be refused for the selected case, and so gets no hint.
    pub fn unavailable_actions(&self) -> &'static [Action] {
        use Action::*;
        match self.selected().map(|case| case.state) {
            Some(CaseState::Open) => &[ReopenCase],
            Some(CaseState::Closed) => &[CloseCase, CaseNote, Edit, Remove],
            None => &[Open, CloseCase, ReopenCase, CaseNote, Edit, Export, Copy],
        }
    }

    pub fn overview_wakes_at(&self) -> Option<Time> {
        self.refresh.wakes_at()
    }

    pub fn fetch_overview(&mut self, now: Time, out: &mut Outbox) {
        if self.refresh.take_due(now) {
            let get = GetCasesOverview {
                if_changed_since: self.read_at,
            };
            out.run(Slot::Cases, get, |app, result| {
                app.cases.on_overview(result, app.now)
            });
        }
    }

    fn on_overview(&mut self, result: Result<(Option<CasesOverview>, Seq)>, now: Time) {
        self.refresh.on_response(now);
        match result {
            Ok((Some(overview), head)) => {
                self.read_at = Some(head);
                self.error = None;
                self.replace_overview(overview);
            }
            // A reload since the request must still read everything.
            Ok((None, head)) => {
                self.read_at = self.read_at.and(Some(head));
                self.error = None;
            }
            Err(error) => {
                if matches!(error, Error::Denied(_)) {
                    self.replace_overview(CasesOverview::default());
                }
                self.error = Some(error);
            }
        }
    }

    fn replace_overview(&mut self, overview: CasesOverview) {
        let name = |case: &CaseSummary| case.name.clone();
        self.list.follow(&self.cases, &overview.cases, name);
        let is_chosen = |case: &CaseSummary| Some(&case.name) == self.chosen.as_ref();
        if let Some(index) = overview.cases.iter().position(is_chosen)
            && std::mem::take(&mut self.wants_chosen)
        {
            self.list.cursor = index;
        }
        let is_closed = |name: &mut String| {
            let mut cases = overview.cases.iter();
            cases.any(|case| case.name == *name && case.state == CaseState::Closed)
        };
        self.chosen.take_if(is_closed);
        self.cases = overview.cases;
        self.pinned = overview.pinned.into();
        if let Some(view) = &mut self.timeline {
            view.refresh.mark_stale();
        }
    }

    pub fn wakes_at(&self) -> Option<Time> {
        self.timeline.as_ref()?.refresh.wakes_at()
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if let Some(view) = &mut self.timeline {
            view.fetch_missing(now, out);
        }
    }
}
