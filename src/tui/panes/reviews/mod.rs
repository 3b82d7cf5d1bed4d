//! The Reviews tab: the list of reviews, and the groups of the one that is being worked through.

mod draw;
pub mod forms;
pub mod report;
pub mod sign;
mod worklist;

use std::collections::HashMap;

use crate::features::reviews::{GroupReview, ListReviews, ReviewGroups, ReviewStatus};
use crate::model::error::Result;
use crate::model::time::Time;
use crate::operation::Operation;
use crate::tui::action::{Action, Command, Scope};
use crate::tui::effect::{Outbox, Slot};
use crate::tui::refresh::Refresh;
use crate::tui::widgets::table::TableState;
use worklist::Worklist;

pub const OPEN: Command = Command {
    needs: &[GroupReview::SPEC],
    run: |app| {
        if let Some(name) = app.reviews.selected_name() {
            app.reviews.opened = Some(name);
            app.reviews.read_groups(&mut app.out);
        }
    },
};

#[derive(Default)]
pub struct ReviewsTab {
    /// None until the first list arrives.
    reviews: Option<Vec<ReviewStatus>>,
    error: Option<String>,
    list: TableState,
    refresh: Refresh,
    /// The name of the review whose groups are shown.
    opened: Option<String>,
    /// By name. One stays until it is signed off, so that leaving it loses no work.
    worklists: HashMap<String, Worklist>,
}

impl ReviewsTab {
    pub fn scope(&self) -> Scope {
        match self.opened {
            Some(_) => Scope::ReviewGroups,
            None => Scope::Reviews,
        }
    }

    pub fn depth(&self) -> usize {
        self.opened.is_some().into()
    }

    /// Returns false if there is nothing to go back to.
    pub fn go_back(&mut self) -> bool {
        self.error = None;
        self.opened.take().is_some()
    }

    /// Only the list follows the log. Groups stay as they were read, since that is what gets signed.
    pub fn reload(&mut self) {
        self.refresh.mark_stale();
    }

    pub fn wakes_at(&self) -> Option<Time> {
        self.refresh.wakes_at().filter(|_| self.opened.is_none())
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if let Some(worklist) = self.worklist_mut() {
            worklist.fetch_details(out);
        } else if self.opened.is_none() && self.refresh.take_due(now) {
            out.run(Slot::Reviews, ListReviews {}, |app, result| {
                app.reviews.refresh.on_response(app.now);
                app.reviews.on_reviews(result);
            });
        }
    }

    pub fn act(&mut self, action: Action, out: &mut Outbox) {
        match action {
            Action::Reload if self.opened.is_some() => self.read_groups(out),
            Action::Reload => self.reload(),
            _ if let Some(worklist) = self.worklist_mut() => worklist.act(action, out),
            _ if self.opened.is_none() => self.list.act(action, self.rows().len()),
            _ => {}
        }
    }

    fn rows(&self) -> &[ReviewStatus] {
        self.reviews.as_deref().unwrap_or_default()
    }

    fn selected(&self) -> Option<&ReviewStatus> {
        self.rows().get(self.list.cursor)
    }

    fn selected_name(&self) -> Option<String> {
        let in_list = || Some(self.selected()?.name.clone());
        self.opened.clone().or_else(in_list)
    }

    fn worklist(&self) -> Option<&Worklist> {
        self.worklists.get(self.opened.as_ref()?)
    }

    fn worklist_mut(&mut self) -> Option<&mut Worklist> {
        self.worklists.get_mut(self.opened.as_ref()?)
    }

    fn read_groups(&mut self, out: &mut Outbox) {
        let Some(name) = self.opened.clone() else {
            return;
        };
        self.error = None;
        out.run(Slot::ReviewGroups, GroupReview { name }, |app, result| {
            app.reviews.on_groups(result, &mut app.out)
        });
    }

    fn on_reviews(&mut self, result: Result<Vec<ReviewStatus>>) {
        match result {
            Ok(reviews) => {
                let old = self.reviews.as_deref().unwrap_or_default();
                self.list.follow(old, &reviews, |row| row.name.clone());
                self.reviews = Some(reviews);
                self.error = None;
            }
            Err(error) => {
                self.reviews = None;
                self.error = Some(error.to_string());
            }
        }
    }

    fn on_groups(&mut self, result: Result<ReviewGroups>, out: &mut Outbox) {
        match result {
            Ok(groups) => {
                let name = groups.status.name.clone();
                let earlier = self.worklists.remove(&name);
                self.worklists.insert(name, Worklist::new(groups, earlier));
            }
            Err(error) => {
                self.opened = None;
                out.show_error(error);
            }
        }
    }

    fn on_signed(&mut self, name: &str) {
        self.worklists.remove(name);
        self.opened.take_if(|opened| opened == name);
        self.reload();
        self.refresh.skip_pause();
    }
}
