//! The groups of one review, and which of them the reviewer has dealt with.

use std::collections::HashMap;

use crate::features::reviews::{ReviewGroup, ReviewGroups};
use crate::features::search::AskQuestion;
use crate::model::error::Result;
use crate::model::query::both;
use crate::model::question::Table;
use crate::model::text::counted;
use crate::tui::action::Action;
use crate::tui::backend::Backend;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::task::Task;
use crate::tui::widgets::table::TableState;

/// The rarest come first, since an odd command among many routine ones is what a review looks for.
const DETAILS: &str = "| stats count by outcome, host, ip, resource, message | sort count";
const MAX_DETAILS: usize = 100;

#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Passed,
    /// Sent to the case of this name.
    InCase(String),
}

pub struct Worklist {
    pub waiting: ReviewGroups,
    pub table: TableState,
    /// By a group's terms.
    verdicts: HashMap<String, Verdict>,
    /// The cases that groups were sent to, also if a group has grown since.
    pub cases: Vec<String>,
    /// The filter of the group whose details were last asked for, and the answer once it is there.
    details: Option<(String, Option<Result<Table>>)>,
}

impl Worklist {
    /// Takes over the verdicts of the groups that have not changed since `earlier`.
    pub fn new(waiting: ReviewGroups, earlier: Option<Self>) -> Self {
        let mut worklist = Self {
            waiting,
            table: TableState::default(),
            verdicts: HashMap::new(),
            cases: Vec::new(),
            details: None,
        };
        let from_seq = worklist.waiting.status.from_seq;
        let Some(mut earlier) = earlier.filter(|old| old.waiting.status.from_seq == from_seq)
        else {
            return worklist;
        };
        let (old, new) = (&earlier.waiting.groups, &worklist.waiting.groups);
        for unchanged in old.iter().filter(|group| new.contains(group)) {
            let verdict = earlier.verdicts.remove_entry(&unchanged.terms);
            worklist.verdicts.extend(verdict);
        }
        earlier.table.follow(old, new, |group| group.terms.clone());
        worklist.table = earlier.table;
        worklist.cases = earlier.cases;
        worklist
    }

    pub fn selected(&self) -> Option<&ReviewGroup> {
        self.waiting.groups.get(self.table.cursor)
    }

    pub fn verdict(&self, group: &ReviewGroup) -> Option<&Verdict> {
        self.verdicts.get(&group.terms)
    }

    /// How many groups have no verdict.
    pub fn left(&self) -> usize {
        self.waiting.groups.len() - self.verdicts.len()
    }

    pub fn filter_of(&self, group: &ReviewGroup) -> String {
        both(&self.waiting.status.filter, &group.terms)
    }

    pub fn act(&mut self, action: Action, out: &mut Outbox) {
        let Some(selected) = self.selected().cloned() else {
            return;
        };
        let left_before = self.left();
        match action {
            Action::PassGroup if self.verdicts.remove(&selected.terms).is_some() => return,
            Action::PassGroup => self.pass(|group| group.terms == selected.terms),
            Action::PassPerson => self.pass(|group| group.person == selected.person),
            Action::PassFamiliar => self.pass(|group| group.new.is_none() && group.failed == 0),
            _ => return self.table.act(action, self.waiting.groups.len()),
        }
        if self.left() == 0 {
            out.show_message("Every group is done; sign off to finish");
        } else if action != Action::PassGroup {
            // The groups that were passed may all be off the screen.
            let passed = counted((left_before - self.left()) as u64, "group", "groups");
            out.show_message(format!("Passed {passed}; {} left", self.left()));
        }
    }

    fn pass(&mut self, is_chosen: impl Fn(&ReviewGroup) -> bool) {
        for group in self.waiting.groups.iter().filter(|group| is_chosen(group)) {
            let verdict = self.verdicts.entry(group.terms.clone());
            verdict.or_insert(Verdict::Passed);
        }
        self.go_to_next();
    }

    pub fn send_to_case(&mut self, group: &ReviewGroup, case: &str) {
        if self.waiting.groups.contains(group) {
            let verdict = Verdict::InCase(case.into());
            self.verdicts.insert(group.terms.clone(), verdict);
        }
        if !self.cases.iter().any(|known| known == case) {
            self.cases.push(case.into());
        }
        self.go_to_next();
    }

    /// Selects the first group without a verdict, from the cursor on and then from the top.
    fn go_to_next(&mut self) {
        let groups = &self.waiting.groups;
        let cursor = self.table.cursor.min(groups.len());
        let mut places = (cursor..groups.len()).chain(0..cursor);
        let next = places.find(|place| self.verdict(&groups[*place]).is_none());
        self.table.cursor = next.unwrap_or(cursor);
    }

    /// What the entries of the selected group say. None while that is being read.
    pub fn details(&self) -> Option<&Result<Table>> {
        self.details.as_ref()?.1.as_ref()
    }

    pub fn fetch_details(&mut self, out: &mut Outbox) {
        let Some(filter) = self.selected().map(|group| self.filter_of(group)) else {
            return;
        };
        if self.details.as_ref().is_some_and(|(of, _)| *of == filter) {
            return;
        }
        let ask = AskQuestion {
            query: format!("{filter} {DETAILS}"),
            everywhere: false,
            limit: Some(MAX_DETAILS),
        };
        self.details = Some((filter, None));
        let name = self.waiting.status.name.clone();
        let work = |backend: Backend, _| async move { backend.ask(ask, &|_| {}).await };
        let task = Task::new(work, move |app, result| {
            let worklist = app.reviews.worklists.get_mut(&name);
            if let Some((_, answer)) = worklist.and_then(|worklist| worklist.details.as_mut()) {
                *answer = Some(result);
            }
        });
        out.start(Slot::ReviewDetails, task);
    }
}
