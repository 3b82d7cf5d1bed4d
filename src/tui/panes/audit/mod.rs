//! The Audit pane: a list of entries or the answer to a question, and the ways of narrowing and
//! reading them.

mod actions;
pub mod answer;
pub mod columns;
mod completion;
mod computation;
mod detail;
mod diff_view;
mod draw;
mod empty;
pub mod export;
pub mod facets;
mod filter;
mod filter_drawing;
mod heading;
mod hint;
mod histogram;
mod list;
mod loading;
mod navigation;
mod pivot;
mod queries;
mod range;
pub mod related;
pub mod saved_queries;
mod table;
mod tree;
mod typing;
mod usual;
pub mod view;

use chrono_tz::Tz;

use crate::model::chain::Seq;
use crate::model::columns::{ListLayout, SavedLayouts};
use crate::model::query::SavedQueries;
use crate::model::time::Time;
use crate::tui::action::{Action, Scope};
use crate::tui::launch::Origin;
use crate::tui::widgets::chrome::Hints;
use crate::tui::widgets::zone::Zone;
use answer::Answer;
use columns::BorrowedLayout;
use detail::Detail;
use facets::FacetsView;
use filter::FilterBox;
use hint::Hint;
use histogram::Histogram;
use list::EntryList;
use navigation::Place;
use table::Table;
use view::View;

pub struct AuditPane {
    origin: Origin,
    view: View,
    /// Where to go back to after pivots and zooms.
    back_stack: Vec<Place>,
    /// `List` stands for an answer and the facets too.
    scope: Scope,
    /// The zone in which hours, weekdays and days are read.
    zone: Tz,
    is_head_known: bool,
    /// Tasks may still be running for a view that is gone.
    has_left_a_view: bool,
    /// Some while the view has stages.
    answer: Option<Answer>,
    /// Some while they cover the list or the answer.
    facets: Option<FacetsView>,
    list: EntryList,
    /// None until it is first drawn.
    table: Option<Table>,
    filter: FilterBox,
    hint: Hint,
    histogram: Histogram,
    detail: Option<Detail>,
    /// An action that waits for the selected entry to be read.
    deferred: Option<Action>,
    show_preview: bool,
    /// A filter that goes into the history file once it has found something.
    unsaved_filter: Option<String>,
    /// Enter was refused before the saved queries had come, so it is tried again when they do.
    awaits_saved_queries: bool,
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
        zone: Zone,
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
            zone: zone.for_queries(),
            is_head_known: false,
            has_left_a_view: false,
            answer: None,
            facets: None,
            detail: None,
            deferred: None,
            show_preview: true,
            awaits_saved_queries: false,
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
        let answer = self
            .answer
            .as_ref()
            .filter(|answer| !answer.matched_nothing());
        match (self.scope, answer) {
            _ if self.facets.is_some() => Scope::Facets,
            (Scope::List, Some(answer)) if answer.shows_chart() => Scope::Chart,
            (Scope::List, Some(answer)) if !answer.is_entries() => Scope::Table,
            (scope, _) => scope,
        }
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
        self.facets = None;
        self.scope = Scope::List;
    }
}
