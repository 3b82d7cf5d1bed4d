//! Finding the entries that match a query, in the order of time, a step at a time.
//!
//! The index only picks candidates. The query's own evaluator decides.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use foldhash::HashMap;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::candidates::CandidateReader;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position, RawEntry, StoredEntry};
use crate::model::error::Result;
use crate::model::query::Query;
use crate::storage::log::read::{CONTINUE, runs_holding};
use crate::storage::snapshot::Snapshot;

/// Steps start small, for a quick first page. They grow, because a block is read once in each step
/// that needs any of its entries.
const FIRST_STEP: usize = 64;
const MAX_STEP: usize = 32 << 10;
/// A step's lines are in memory together, to be put in order.
const MAX_STEP_BYTES: usize = 32 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Order {
    NewestFirst,
    OldestFirst,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum IndexUse {
    Trust,
    Ignore,
}

/// A search in progress. Call `step` until it `is_finished`.
pub struct Scan {
    query: Query,
    order: Order,
    after: Option<Position>,
    index_use: IndexUse,
    /// None until the first step, which adds the snapshot's host limit to the query.
    candidate_reader: Option<CandidateReader>,
    /// Candidates that did not fit into the last step.
    unread: Vec<Seq>,
    step: usize,
    finished: bool,
}

impl Scan {
    /// Starts just past `after`.
    pub fn new(query: Query, order: Order, after: Option<Position>) -> Self {
        Self {
            query,
            order,
            after,
            index_use: IndexUse::Trust,
            candidate_reader: None,
            unread: Vec::new(),
            step: FIRST_STEP,
            finished: false,
        }
    }

    /// Looks at every entry in the query's time, so that a changed index cannot hide a match.
    pub fn without_index(query: Query, order: Order) -> Self {
        Self {
            index_use: IndexUse::Ignore,
            ..Self::new(query, order, None)
        }
    }

    /// Whether every candidate has been looked at, or the visitor has said stop.
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// Reads the next batch of candidates, and calls `visit` with those that match.
    pub async fn step(
        &mut self,
        snapshot: &mut Snapshot,
        visit: &mut (impl FnMut(&Document<'_>) -> Result<ControlFlow<()>> + Send),
    ) -> Result<()> {
        let reader = self.candidate_reader.get_or_insert_with(|| {
            if let Some(limit) = snapshot.org.reader_limit() {
                self.query = self.query.clone().and(limit);
            }
            CandidateReader::new(&self.query, self.index_use, self.order, self.after)
        });
        if self.unread.is_empty() {
            self.unread = reader.next(snapshot, self.step).await?;
        }
        self.finished = self.unread.is_empty();
        let picked = &self.unread[..self.step.min(self.unread.len())];
        let (entries, fitted) = read_in_order(snapshot, picked).await?;
        self.step = if fitted < picked.len() {
            fitted
        } else {
            (self.step * 2).min(MAX_STEP)
        };
        self.unread.drain(..fitted);
        for entry in entries.values() {
            let document = Document::of_row(&snapshot.org.slug, entry.row());
            if self.query.matches(&document) && visit(&document)?.is_break() {
                self.finished = true;
                break;
            }
        }
        Ok(())
    }
}

/// Reads as many of the first `picked` as fit in memory, and says how many that is. The entries are
/// keyed by their index in `picked`.
async fn read_in_order(
    snapshot: &mut Snapshot,
    picked: &[Seq],
) -> Result<(BTreeMap<usize, StoredEntry>, usize)> {
    let mut entries = BTreeMap::<usize, StoredEntry>::new();
    let mut fitted = picked.len();
    if picked.is_empty() {
        return Ok((entries, fitted));
    }
    let indexes: HashMap<Seq, usize> = picked.iter().copied().zip(0..).collect();
    let mut bytes = 0;
    let mut keep = |entry: RawEntry<'_>| {
        let index = indexes[&entry.seq];
        if let Some(row) = entry.unless_erased().filter(|_| index < fitted) {
            bytes += row.line.len();
            entries.insert(index, row.to_stored());
        }
        while bytes > MAX_STEP_BYTES
            && entries.len() > 1
            && let Some((index, dropped)) = entries.pop_last()
        {
            bytes -= dropped.line.len();
            fitted = index;
        }
        CONTINUE
    };
    let mut seqs = picked.to_vec();
    seqs.sort_unstable();
    let mut runs = runs_holding(snapshot.guard.connection(), snapshot.org.id, &seqs);
    while let Some(run) = runs.try_next().await? {
        let is_picked = |seq| indexes.contains_key(&seq);
        let _never_breaks = run.for_each(&snapshot.org.log, is_picked, &mut keep)?;
    }
    Ok((entries, fitted))
}
