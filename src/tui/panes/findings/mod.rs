//! The Findings tab: what a set of rules finds in the log, by level and rule.

pub mod commands;
mod draw;
mod rows;
mod run;

use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::time::Time;
use crate::tui::action::Action;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::panes::audit::view::{Tab, View, Window};
use crate::tui::widgets::table::TableState;
use rows::{Group, Row, rows_of};
use run::{Report, detect};

pub use run::RuleChoice;

pub struct FindingsTab {
    choice: RuleChoice,
    /// Only the entries that match this are tried.
    filter: String,
    window: Window,
    state: State,
    /// A run reads many entries, so it is repeated only when the user asks.
    started_at: Time,
    open_groups: Vec<Group>,
    table: TableState,
}

enum State {
    /// It runs when the tab is next shown.
    Due,
    /// With the number of entries so far.
    Running(u64),
    Stopped,
    Done(Result<Report>),
}

impl FindingsTab {
    pub fn new(choice: RuleChoice, window: Window) -> Self {
        Self {
            choice,
            filter: String::new(),
            window,
            state: State::Due,
            started_at: Time::default(),
            open_groups: vec![Group::Failed],
            table: TableState::default(),
        }
    }

    pub fn run_again(&mut self) {
        self.state = State::Due;
    }

    /// For when another organisation is opened.
    pub fn forget_log(&mut self) {
        *self = Self::new(self.choice.clone(), self.window.clone());
    }

    pub fn set_window(&mut self, window: Window) {
        self.window = window;
        self.run_again();
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if !matches!(self.state, State::Due) {
            return;
        }
        self.state = State::Running(0);
        self.started_at = now;
        let view = View {
            filter: self.filter.clone(),
            window: self.window.clone(),
            tab: Tab::All,
        };
        let query = view.resolve(&Query::EVERYTHING, now).query;
        out.start(Slot::Findings, detect(self.choice.clone(), query));
    }

    fn on_progress(&mut self, entries: u64) {
        if let State::Running(count) = &mut self.state {
            *count = entries;
        }
    }

    fn on_report(&mut self, report: Result<Report>) {
        // Otherwise it is for settings that have since been changed.
        if matches!(self.state, State::Running(_)) {
            self.state = State::Done(report);
            self.table = TableState::default();
        }
    }

    /// Stops the run. Returns false if there is none.
    pub fn stop(&mut self, out: &mut Outbox) -> bool {
        let is_running = matches!(self.state, State::Running(_));
        if is_running {
            out.cancel(Slot::Findings);
            self.state = State::Stopped;
        }
        is_running
    }

    fn rows(&self) -> Vec<Row<'_>> {
        match &self.state {
            State::Done(Ok(report)) => rows_of(&report.findings, &self.open_groups),
            _ => Vec::new(),
        }
    }

    fn selected(&self) -> Option<Row<'_>> {
        self.rows().get(self.table.cursor).copied()
    }

    fn toggle(&mut self, group: Group) {
        if self.open_groups.contains(&group) {
            self.open_groups.retain(|open| *open != group);
        } else {
            self.open_groups.push(group);
        }
    }

    pub fn act(&mut self, action: Action) {
        match action {
            Action::Reload => self.run_again(),
            _ => self.table.act(action, self.rows().len()),
        }
    }
}
