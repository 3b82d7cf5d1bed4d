//! Answering a question: give a `Run` the matches, and then take its rows.

mod aggregator;
mod dedup;
mod group_rows;
mod key;
mod memory;
mod pipeline;
mod row;
mod sorter;
mod state;
mod sum;

use std::ops::ControlFlow;

use super::bins::common_slot;
use super::input::Input;
use super::{Question, Shape, Table};
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::people::{People, PersonNames};
use crate::model::time::Micros;
use pipeline::{HeldRows, Pipeline};
use row::{Row, RowEntry};

pub use memory::Memory;

/// A preview works on a copy, so a run that holds more than this has none.
const MAX_PREVIEWED_BYTES: usize = 4 << 20;
const MAX_PREVIEW_WEIGHT: usize = 200;

/// The order in which a run is given the matches. The answer is the same for both.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Arrival {
    /// Rows can come out at once, and a `head` ends the search.
    NewestFirst,
    Any,
}

#[derive(Clone)]
pub struct Run {
    inputs: Vec<Input>,
    people: PersonNames,
    grouping: Option<Grouping>,
    pipeline: Pipeline,
}

impl Run {
    /// At most `limit` rows come out.
    pub fn new(question: &Question, arrival: Arrival, limit: usize) -> Self {
        Self {
            inputs: question.plan.inputs.clone(),
            people: PersonNames::default(),
            grouping: question.grouping(),
            pipeline: Pipeline::new(&question.plan, arrival, limit),
        }
    }

    /// Says who the actors of the entries from now on are.
    pub fn set_people(&mut self, people: &People) {
        self.people = PersonNames::new(people);
    }

    /// Tells a run that chooses its span when the matches are. Without this it finds out as it
    /// goes, but then needs finer groups.
    pub fn expect_times(&mut self, first: Micros, last: Micros) -> Result<()> {
        match self.pipeline.first_aggregator() {
            Some(aggregator) if aggregator.plan.chooses_span => {
                aggregator.expect_times(first, last)
            }
            _ => Ok(()),
        }
    }

    /// None if `add` needs each entry by itself, with its row.
    pub fn grouping(&mut self) -> Option<Grouping> {
        let mut grouping = self.grouping.clone()?;
        if let Some(bins) = self
            .pipeline
            .first_aggregator()
            .filter(|it| it.plan.chooses_span)
            .and_then(|it| it.bins)
        {
            grouping.slot = Some(common_slot(bins.slot(), grouping.slot.unwrap_or(0)));
        }
        Some(grouping)
    }

    /// Breaks once no further match can change the answer.
    pub fn add(&mut self, group: &Group<'_>) -> Result<ControlFlow<()>> {
        let document = group.document;
        let mut row = Row {
            values: Default::default(),
            count: group.count,
            first: group.first,
            last: group.last,
            entry: match self.pipeline.table.shape {
                Shape::Entries => RowEntry::Borrowed(document),
                Shape::Fields => document.seq().map_or(RowEntry::None, RowEntry::Seq),
                Shape::Groups | Shape::Chart => RowEntry::None,
            },
        };
        for input in &self.inputs {
            row.values
                .push(input.read(document, group.first.time, &self.people));
        }
        self.pipeline.table.matched += group.count;
        Ok(match self.pipeline.push(&mut row)? {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        })
    }

    pub fn matched(&self) -> u64 {
        self.pipeline.table.matched
    }

    /// Whether enough final rows have come out that they should be taken now.
    pub fn has_full_batch(&self) -> bool {
        self.pipeline.has_full_batch()
    }

    pub fn take_batch(&mut self) -> Table {
        self.pipeline.take_batch()
    }

    /// The first rows of the answer if there were no more matches. None if that would be slow.
    pub fn preview(&self) -> Result<Option<Table>> {
        if self.pipeline.held_bytes() > MAX_PREVIEWED_BYTES {
            return Ok(None);
        }
        let mut table = self.clone().finish().next_batch()?;
        let mut weight = 0;
        table.rows.retain(|row| {
            weight += row.weight();
            weight <= MAX_PREVIEW_WEIGHT
        });
        Ok(Some(table))
    }

    pub fn finish(self) -> RemainingRows {
        RemainingRows {
            pipeline: self.pipeline,
            held: Some(Box::new(std::iter::empty())),
        }
    }
}

/// The rows that a run still has to give, a batch at a time.
pub struct RemainingRows {
    pipeline: Pipeline,
    /// Those of the step that ended last. None once every step has.
    held: Option<HeldRows>,
}

impl RemainingRows {
    pub fn is_finished(&self) -> bool {
        self.held.is_none()
    }

    /// Only the last batch says whether the limit left rows out. It may have no rows itself.
    pub fn next_batch(&mut self) -> Result<Table> {
        while let Some(held) = self
            .held
            .as_mut()
            .filter(|_| !self.pipeline.has_full_batch())
        {
            let wants_more = match held.next() {
                Some(mut row) => self.pipeline.push(&mut row)?,
                None => false,
            };
            if !wants_more {
                // The memory of one step is given back before the next is sorted.
                self.held = None;
                self.held = self.pipeline.end_first_step()?;
            }
        }
        Ok(self.pipeline.take_batch())
    }

    /// Every row, for an answer that is known to be small.
    #[cfg(test)]
    pub fn into_table(mut self) -> Result<Table> {
        let mut rows = Vec::new();
        loop {
            let mut batch = self.next_batch()?;
            rows.append(&mut batch.rows);
            if self.is_finished() {
                return Ok(batch.with_rows(rows));
            }
        }
    }
}
