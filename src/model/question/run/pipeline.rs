//! The steps of a plan with their state, and the rows that have come out of the last.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Arrival;
use super::aggregator::Aggregator;
use super::dedup::Dedup;
use super::row::Row;
use super::sorter::Sorter;
use crate::model::error::Result;
use crate::model::question::plan::{Map, Plan, Step};
use crate::model::question::{Table, TableRow, Value};

/// A batch is full once it passes either. The first is also the most that is no bulk read.
const BATCH_WEIGHT: usize = 1000;
const BATCH_BYTES: usize = 4 << 20;

pub type HeldRows = Box<dyn Iterator<Item = Row<'static>> + Send>;

#[derive(Clone)]
enum Running {
    Map(Map),
    /// With how many of its rows are needed.
    Aggregate(Box<Aggregator>, usize),
    Sort(Sorter),
    /// With how many more rows may pass.
    Head(usize),
    Dedup(Dedup),
}

#[derive(Clone)]
pub struct Pipeline {
    steps: VecDeque<Running>,
    column_slots: Vec<usize>,
    /// Its rows are those that have not been taken yet.
    pub table: Table,
    /// How many more rows the caller wants.
    room: usize,
    batch_weight: usize,
    batch_bytes: usize,
}

impl Pipeline {
    pub fn new(plan: &Plan, mut arrival: Arrival, limit: usize) -> Self {
        // One more row than the limit shows whether it leaves any out.
        let last = Step::Head(limit.saturating_add(1));
        let planned: Vec<&Step> = plan.steps.iter().chain([&last]).collect();
        let mut steps = VecDeque::new();
        for (index, step) in planned.iter().enumerate() {
            let needed = rows_needed(&planned[index + 1..]);
            match step {
                Step::Map(map) => {
                    steps.push_back(Running::Map(map.clone()));
                    continue;
                }
                Step::Aggregate(aggregation) => {
                    let aggregator = Aggregator::new(Arc::new(aggregation.clone()));
                    steps.push_back(Running::Aggregate(aggregator.into(), needed));
                }
                Step::Sort(keys) => {
                    steps.push_back(Running::Sort(Sorter::new(keys.clone(), arrival, needed)))
                }
                Step::Reverse => steps.push_back(Running::Sort(
                    Sorter::new(Vec::new(), arrival, needed).reversing(),
                )),
                Step::Head(count) if arrival == Arrival::Any => {
                    steps.push_back(Running::Sort(Sorter::new(
                        Vec::new(),
                        arrival,
                        needed.min(*count),
                    )));
                }
                Step::Head(count) => steps.push_back(Running::Head(*count)),
                Step::Dedup(slots) => {
                    steps.push_back(Running::Dedup(Dedup::new(slots.clone(), arrival)))
                }
            }
            // Each of those gives its rows in order.
            arrival = Arrival::NewestFirst;
        }
        Self {
            steps,
            column_slots: plan.column_slots.clone(),
            table: Table {
                columns: plan.columns.clone(),
                shape: plan.shape,
                bins: plan.bins,
                ..Table::default()
            },
            room: limit,
            batch_weight: 0,
            batch_bytes: 0,
        }
    }

    /// Returns whether further rows could still change the answer.
    pub fn push(&mut self, row: &mut Row<'_>) -> Result<bool> {
        let mut wants_more = true;
        for step in &mut self.steps {
            let goes_on = match step {
                Running::Map(map) => map.apply(row),
                Running::Aggregate(aggregator, _) => aggregator.add(row).map(|()| false)?,
                Running::Sort(sorter) => sorter.add(row).map(|()| false)?,
                Running::Dedup(dedup) => dedup.add(row)?,
                Running::Head(0) => return Ok(false),
                Running::Head(left) => {
                    *left -= 1;
                    wants_more &= *left > 0;
                    true
                }
            };
            if !goes_on {
                return Ok(wants_more);
            }
        }
        self.output(row);
        Ok(wants_more)
    }

    fn output(&mut self, row: &mut Row<'_>) {
        if self.room == 0 {
            self.table.is_cut = true;
            return;
        }
        self.room -= 1;
        let (seq, entry) = row.take_entry();
        let cells = self
            .column_slots
            .iter()
            .map(|slot| row.values[*slot].detached());
        let row = TableRow {
            cells: cells.collect(),
            seq,
            entry: entry.map(|entry| *entry),
        };
        self.batch_weight += row.weight();
        self.batch_bytes += row.cells.iter().map(Value::bytes).sum::<usize>();
        self.batch_bytes += row.entry.as_ref().map_or(0, |it| it.entry.line.len());
        self.table.rows.push(row);
    }

    pub fn has_full_batch(&self) -> bool {
        self.batch_weight > BATCH_WEIGHT || self.batch_bytes > BATCH_BYTES
    }

    pub fn take_batch(&mut self) -> Table {
        self.batch_weight = 0;
        self.batch_bytes = 0;
        let rows = std::mem::take(&mut self.table.rows);
        self.table.with_rows(rows)
    }

    pub fn held_bytes(&self) -> usize {
        let held = self.steps.iter().map(|step| match step {
            Running::Aggregate(aggregator, _) => aggregator.memory.used(),
            Running::Sort(sorter) => sorter.memory.used(),
            Running::Dedup(dedup) => dedup.memory.used(),
            Running::Map(_) | Running::Head(_) => 0,
        });
        held.sum::<usize>() + self.batch_bytes
    }

    /// The aggregator that gets the entries, if any does.
    pub fn first_aggregator(&mut self) -> Option<&mut Aggregator> {
        match self
            .steps
            .iter_mut()
            .find(|step| !matches!(step, Running::Map(_)))?
        {
            Running::Aggregate(aggregator, _) => Some(aggregator),
            _ => None,
        }
    }

    /// Removes the first step, once it has had all of its rows. Gives those that it held back,
    /// which are for the steps that remain.
    pub fn end_first_step(&mut self) -> Result<Option<HeldRows>> {
        let Some(step) = self.steps.pop_front() else {
            return Ok(None);
        };
        Ok(Some(match step {
            Running::Aggregate(mut aggregator, needed) => {
                aggregator.close()?;
                if aggregator.plan.chooses_span && !self.has_bins_later() {
                    self.table.bins = aggregator.bins;
                }
                Box::new(aggregator.into_rows(needed))
            }
            Running::Sort(sorter) => Box::new(sorter.into_rows()),
            Running::Dedup(dedup) => Box::new(dedup.into_rows()),
            Running::Map(_) | Running::Head(_) => Box::new(std::iter::empty()),
        }))
    }

    fn has_bins_later(&self) -> bool {
        self.steps.iter().any(|step| match step {
            Running::Aggregate(later, _) => later.plan.keys.iter().any(|key| key.bins.is_some()),
            step => matches!(step, Running::Map(Map::Bin { .. })),
        })
    }
}

/// How many rows these steps take at most.
fn rows_needed(steps: &[&Step]) -> usize {
    let keeps_every_row = |step: &&&Step| {
        matches!(
            step,
            Step::Head(_) | Step::Map(Map::Rex { .. } | Map::Bin { .. })
        )
    };
    let limits = steps
        .iter()
        .take_while(keeps_every_row)
        .filter_map(|step| match step {
            Step::Head(count) => Some(*count),
            _ => None,
        });
    limits.min().unwrap_or(usize::MAX)
}
