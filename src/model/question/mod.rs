//! A question: a filter, and then stages that count, group, sort and cut its matches.
//!
//! `parse` turns the text into a `Plan`, in which every name has become an index into a row.
//! `run` reads each entry into such a row, and passes it through the plan's steps.

mod behind;
mod bins;
mod chart;
mod complete;
mod input;
#[cfg(test)]
mod naive_tests;
mod parse;
mod plan;
mod run;
mod table;
#[cfg(test)]
mod tests;
mod value;

use std::collections::BTreeSet;

use chrono_tz::Tz;

use super::group::Grouping;
use super::query::{Query, QueryError, SavedQueries, Test};
use super::time::Time;
use behind::Provenance;
use input::Input;
use plan::{Function, Map, Measure, Plan, Step};

pub use behind::value_term;
pub use bins::{Bins, Span};
pub use chart::{Chart, Series};
pub use complete::{Candidate, Expected, complete};
pub use input::EntryField;
pub use parse::{is_keyword, spell_out};
pub use run::{Arrival, Memory, RemainingRows, Run};
pub use table::{Column, FoundEntry, Kind, Role, Shape, Table, TableRow, readable_number};
pub use value::Value;

#[derive(Debug, Clone, PartialEq)]
pub struct Question {
    /// Includes any `where` that comes before the other stages.
    pub filter: Query,
    /// The zone of `hour`, `weekday` and bins of days.
    pub zone: Tz,
    has_stages: bool,
    plan: Plan,
    provenance: Provenance,
}

impl Question {
    /// Reads what someone has just typed. With no stages, its answer is the matching entries.
    pub fn parse(text: &str, saved: &SavedQueries, now: Time) -> Result<Self, QueryError> {
        parse::parse(text, saved, now, parse::Checks::Typed)
    }

    /// Reads a saved query, as `Query::parse` reads a stored filter.
    pub fn parse_stored(text: &str, saved: &SavedQueries, now: Time) -> Result<Self, QueryError> {
        parse::parse(text, saved, now, parse::Checks::Stored)
    }

    /// Whether it has any, if only through a saved query.
    pub fn has_stages(&self) -> bool {
        self.has_stages
    }

    /// The text of `filter`.
    pub fn filter_text(&self) -> &str {
        &self.provenance.filter
    }

    pub fn shape(&self) -> Shape {
        self.plan.shape
    }

    /// Whether its rows may be summed: its one measure is a count or a sum.
    pub fn adds_up(&self) -> bool {
        let last = self.plan.steps.iter().rev().find_map(|step| match step {
            Step::Aggregate(aggregation) => Some(aggregation.measures.as_slice()),
            _ => None,
        });
        matches!(
            last,
            Some([Measure::Rows | Measure::Of(Function::Count | Function::Sum, _)])
        )
    }

    /// The column that its last `sort` stage starts with.
    pub fn sorted_column(&self) -> Option<usize> {
        let key = self.plan.steps.iter().rev().find_map(|step| match step {
            Step::Sort(keys) => Some(keys.first()),
            Step::Aggregate(_) => Some(None),
            _ => None,
        })??;
        self.plan
            .column_slots
            .iter()
            .position(|slot| *slot == key.slot)
    }

    /// Whether it may give a row for every match: it neither groups them nor has a `head`.
    pub fn lists_all_matches(&self) -> bool {
        let reduces = |step: &Step| matches!(step, Step::Aggregate(_) | Step::Head(_));
        !self.plan.steps.iter().any(reduces)
    }

    /// Whether a stage looks for a text: a `rex`, or a `where` that is not a part of `filter` and
    /// does more than compare numbers or times.
    pub fn stages_look_for_text(&self) -> bool {
        let is_range = |test: &Test| match test {
            Test::Numbers((low, high)) => low != high,
            Test::Times(_) => true,
            _ => false,
        };
        let has_text = |query: &Query| {
            query.terms().into_iter().any(|term| match term {
                Query::Field(_, tests) => !tests.iter().all(is_range),
                _ => true,
            })
        };
        self.plan.steps.iter().any(|step| match step {
            Step::Map(Map::Rex { .. }) => true,
            Step::Map(Map::Where(condition)) => has_text(&condition.query),
            _ => false,
        })
    }

    /// Whether it has a `timechart` that chooses its span from the times of the matches.
    pub fn chooses_span(&self) -> bool {
        self.plan
            .first_aggregation()
            .is_some_and(|it| it.chooses_span)
    }

    /// The keys of a line that it reads, the filter included. None if it may read any.
    pub fn top_level_keys(&self) -> Option<BTreeSet<String>> {
        let mut keys = BTreeSet::from(["time".to_owned()]);
        keys.extend(self.filter.top_level_keys()?);
        for input in &self.plan.inputs {
            match input {
                Input::Field(field) => keys.extend(field.as_filter_field().top_level_keys()?),
                Input::Matches(query) => keys.extend(query.top_level_keys()?),
                Input::Computed => {}
            }
        }
        (self.plan.shape != Shape::Entries).then_some(keys)
    }

    /// What storage must keep apart, if the stages can take matches in groups.
    fn grouping(&self) -> Option<Grouping> {
        let aggregation = self.plan.first_aggregation()?;
        let mut grouping = Grouping {
            paths: Vec::new(),
            slot: self.plan.time_slot,
            needs_positions: aggregation.needs_positions(),
        };
        for input in &self.plan.inputs {
            grouping.paths.extend(input.paths()?);
        }
        grouping.paths.sort_unstable();
        grouping.paths.dedup();
        Some(grouping)
    }
}
