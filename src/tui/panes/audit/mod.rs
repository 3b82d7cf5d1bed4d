//! The Audit pane: the list of entries, and the ways of narrowing and reading it.

mod actions;
pub mod columns;
mod completion;
mod detail;
mod diff_view;
mod draw;
pub mod export;
mod filter;
mod hint;
mod histogram;
mod list;
mod navigation;
mod pivot;
pub mod related;
pub mod saved_queries;
pub mod stats;
mod table;
mod tree;
mod typing;
pub mod view;

use chrono::TimeDelta;

use crate::features::search::Page;
use crate::features::settings::SavedQueryList;
use crate::model::chain::Seq;
use crate::model::columns::{ListLayout, SavedLayouts};
use crate::model::document::{Position, StoredEntry};
use crate::model::erasure::argument_as_text;
use crate::model::error::Result;
use crate::model::query::{Query, QueryError, SavedQueries, both};
use crate::model::time::Time;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::{Effect, Outbox};
use crate::tui::launch::Origin;
use crate::tui::widgets::chrome::Hints;
use columns::BorrowedLayout;
use detail::Detail;
use filter::FilterBox;
use hint::Hint;
use histogram::Histogram;
use list::EntryList;
use saved_queries::fetch_saved_queries;
use stats::Stats;
use table::Table;
use view::{Tab, View, Window};

pub struct AuditPane {
    origin: Origin,
    view: View,
    /// The views to go back to after pivots and zooms, each with its selection.
    back_stack: Vec<(View, Option<Position>)>,
    scope: Scope,
    list: EntryList,
    /// None until it is first drawn.
    table: Option<Table>,
    filter: FilterBox,
    hint: Hint,
    histogram: Histogram,
    stats: Stats,
    detail: Option<Detail>,
    /// An action that waits for the selected entry to be read.
    deferred: Option<Action>,
    show_preview: bool,
    /// A filter that goes into the history file once it has found something.
    unsaved_filter: Option<String>,
    /// None until they have been requested.
    saved: Option<SavedQueries>,
    saved_layouts: SavedLayouts,
    borrowed_layout: Option<BorrowedLayout>,
}

impl AuditPane {
    pub const FILTER_HINTS: Hints = &[
        ("enter", "apply"),
        ("tab", "complete"),
        ("↑↓", "history"),
        ("ctrl-u", "clear"),
        ("esc", "cancel"),
    ];

    pub fn new(
        view: View,
        layout: ListLayout,
        origin: Origin,
        at: Option<Seq>,
        history: Vec<String>,
        now: Time,
    ) -> Self {
        let mut pane = Self {
            origin,
            view,
            back_stack: Vec::new(),
            scope: Scope::List,
            list: EntryList::default(),
            filter: FilterBox::new(history),
            unsaved_filter: None,
            hint: Hint::default(),
            histogram: Histogram::default(),
            stats: Stats::default(),
            detail: None,
            deferred: None,
            show_preview: true,
            saved: None,
            table: None,
            saved_layouts: SavedLayouts::default(),
            borrowed_layout: None,
        };
        let is_newest_first = !layout.oldest_first;
        pane.list.set_layout(layout);
        pane.load(None, now);
        pane.list.follow = origin != Origin::Log && at.is_none() && is_newest_first;
        pane.list.locate(at);
        pane
    }

    pub fn scope(&self) -> Scope {
        self.scope
    }

    /// The filter, with its window and its tab.
    pub fn query(&self) -> &str {
        &self.list.resolved.query
    }

    /// A bare text is erased everywhere. A query is erased only within the tab and the time window.
    pub fn query_to_erase(&self) -> &str {
        if argument_as_text(&self.view.filter).is_some() {
            &self.view.filter
        } else {
            self.query()
        }
    }

    /// The filter with its tab, as the query of an alert rule. The default tab is left out.
    pub fn query_for_rule(&self) -> String {
        let tab = match self.view.tab {
            Tab::Activity => "",
            tab => tab.term(),
        };
        both(&self.view.filter, tab)
    }

    pub fn cancel_deferred_action(&mut self) {
        self.deferred = None;
    }

    pub fn has_filter(&self) -> bool {
        !self.view.filter.trim().is_empty()
    }

    pub fn back_stack_depth(&self) -> usize {
        self.back_stack.len()
    }

    pub fn is_typing(&self) -> bool {
        self.filter.is_open()
    }

    pub fn show_list(&mut self) {
        self.scope = Scope::List;
    }

    fn parse(&self, filter: &str, now: Time) -> Result<Query, QueryError> {
        Query::parse(
            filter,
            self.saved.as_ref().unwrap_or(&SavedQueries::with_own([])),
            now,
        )
    }

    fn resolve(&self, now: Time) -> view::ResolvedView {
        self.view.resolve(
            &self
                .parse(&self.view.filter, now)
                .unwrap_or(Query::EVERYTHING),
            now,
        )
    }

    /// Starts over with the current view.
    fn load(&mut self, selected: Option<Position>, now: Time) {
        self.list.start(self.resolve(now), selected);
        self.hint = Hint::default();
        self.stats = Stats::default();
        self.deferred = None;
        if self.scope != Scope::Stats {
            self.scope = Scope::List;
        }
    }

    /// Reads everything again, and keeps it on screen meanwhile.
    pub fn reload(&mut self, now: Time) {
        self.list.refresh(self.resolve(now));
    }

    pub fn forget_log(&mut self, now: Time) {
        let layout = self.list.layout().clone();
        self.list = EntryList::default();
        self.list.set_layout(layout);
        self.table = None;
        self.detail = None;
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
        self.load(None, now);
    }

    pub fn on_head(&mut self, head: Seq, now: Time) {
        // A window such as "the last hour" moves with the clock. Recounting is costly, so move it rarely.
        let age = now - self.list.resolved.at;
        let has_aged = |length: TimeDelta| age > (length / 100).max(TimeDelta::seconds(30));
        if self.list.note_head(head) || self.view.window.length().is_some_and(has_aged) {
            self.reload(now);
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
                self.reload(self.list.resolved.at);
            }
        }
    }

    fn on_page(&mut self, result: Result<(Option<Page>, Seq)>, out: &mut Outbox) {
        if matches!(&result, Ok((Some(page), _)) if !page.rows.is_empty())
            && let Some(filter) = self.unsaved_filter.take()
            && filter == self.view.filter
        {
            out.effects.push(Effect::Remember(filter));
        }
        self.list.on_page(result);
    }

    fn on_entry(&mut self, result: Result<StoredEntry>, org: &str, out: &mut Outbox) {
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
    pub fn fetch_missing(&mut self, out: &mut Outbox) {
        if self.saved.is_none() {
            self.saved = Some(SavedQueries::with_own([]));
            fetch_saved_queries(out);
        }
        self.list
            .fetch_missing(self.detail.as_ref().map(|detail| detail.seq), out);
        if self.has_filter() && self.list.matches_nothing() {
            self.hint
                .fetch_missing(&self.list.resolved.all_time_query, self.list.head, out);
        }
    }

    /// The arguments that open this view again.
    pub fn view_arguments(&self) -> Vec<String> {
        let mut arguments = vec!["--window".into(), self.view.window.argument()];
        if self.view.tab != Tab::default() || self.origin == Origin::Files {
            arguments.extend(["--tab".into(), self.view.tab.title().to_lowercase()]);
        }
        arguments.extend(self.list.layout().arguments());
        if let Some(position) = self.list.pinned() {
            arguments.extend(["--at".into(), position.seq.to_string()]);
        }
        if !self.view.filter.is_empty() {
            let before = if self.origin == Origin::Files {
                Some("--query")
            } else {
                self.view.filter.starts_with("--").then_some("--")
            };
            arguments.extend(
                before
                    .map(String::from)
                    .into_iter()
                    .chain([self.view.filter.clone()]),
            );
        }
        arguments
    }
}
