//! The current view as a query, for each of the things that take one.

use super::AuditPane;
use super::view::{ResolvedView, Tab, View};
use crate::model::erasure::argument_as_text;
use crate::model::query::{Field, Query, QueryError, SavedQueries, both, in_zone, split_stages};
use crate::model::question::Question;
use crate::model::time::Time;
use crate::tui::launch::Origin;

impl AuditPane {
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
        both(&self.filter_in_zone(self.list.resolved.at), tab)
    }

    /// The query with its stages, its window and its tab, in the order on screen. None without stages.
    pub fn question(&self) -> Option<String> {
        let question = self.list.resolved.question.as_ref()?;
        Some(self.answer.as_ref()?.in_shown_order(question))
    }

    /// What was typed, with a stage for the order that the user has given its answer.
    pub(super) fn query_to_keep(&self) -> String {
        match &self.answer {
            Some(answer) => answer.in_shown_order(&self.view.filter),
            None => self.view.filter.clone(),
        }
    }

    pub(super) fn parse(&self, text: &str, now: Time) -> Result<Question, QueryError> {
        Question::parse(
            text,
            self.saved.as_ref().unwrap_or(&SavedQueries::with_own([])),
            now,
        )
    }

    /// What was typed, with the zone on screen if that could matter.
    pub(super) fn filter_in_zone(&self, now: Time) -> String {
        let reads_clock = |term: &&Query| matches!(term, Query::Field(Field::Clock(_), _));
        let needs_zone = self.parse(&self.view.filter, now).is_ok_and(|question| {
            question.has_stages() || question.filter.terms().iter().any(reads_clock)
        });
        if needs_zone {
            in_zone(&self.view.filter, self.zone)
        } else {
            self.view.filter.clone()
        }
    }

    pub(super) fn filter_without_stages(&self, now: Time) -> String {
        match self.parse(&self.view.filter, now) {
            Ok(question) if question.has_stages() => question.filter_text().trim().into(),
            _ => split_stages(&self.view.filter).0.trim().into(),
        }
    }

    pub(super) fn resolve(&self, now: Time) -> ResolvedView {
        let text = self.filter_in_zone(now);
        let question = self.parse(&text, now);
        // What does not parse here is sent all the same, and comes back with its error.
        let (filter, parsed, has_stages) = match &question {
            Ok(question) if question.has_stages() => {
                (question.filter_text(), &question.filter, true)
            }
            Ok(question) => (text.as_str(), &question.filter, false),
            Err(_) => {
                let (filter, stages) = split_stages(&text);
                (filter, &Query::EVERYTHING, !stages.is_empty())
            }
        };
        let resolved = |filter: &str| {
            let view = View {
                filter: filter.into(),
                ..self.view.clone()
            };
            view.resolve(parsed, now)
        };
        ResolvedView {
            question: has_stages.then(|| resolved(&text).query),
            adds_up: question.as_ref().is_ok_and(Question::adds_up),
            sorted_column: question.as_ref().ok().and_then(Question::sorted_column),
            ..resolved(filter)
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
                    .chain([self.query_to_keep()]),
            );
        }
        arguments
    }
}
