//! Finding the entries that match a query, in the order of time, a step at a time.
//!
//! The index only picks candidates. The query's own evaluator decides.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::candidates::CandidateReader;
use super::line_filter::LineFilter;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position, RawEntry, Row, StoredEntry};
use crate::model::error::Result;
use crate::model::query::Query;
use crate::storage::log::parallel::map_runs;
use crate::storage::log::read::{CONTINUE, Run, runs_holding};
use crate::storage::snapshot::Snapshot;

/// Steps start small, for a quick first page. They grow, because a block is read once in each step
/// that needs any of its entries.
const FIRST_STEP: usize = 64;
const MAX_STEP: usize = 32 << 10;
/// A smaller step is not worth sharing among threads.
const MIN_PARALLEL_STEP: usize = if cfg!(test) { 1 } else { 1024 };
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
    /// Whether most of the last step's candidates did not match.
    is_sparse: bool,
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
            is_sparse: false,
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

    /// Reads no more at first than a caller needs who stops after `limit` matches.
    pub fn expecting(self, limit: usize) -> Self {
        Self {
            step: limit.clamp(1, FIRST_STEP),
            ..self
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
        // Matches are then parsed twice, which pays only where they are few.
        let filter = (self.is_sparse && picked.len() >= MIN_PARALLEL_STEP).then(|| {
            LineFilter::new(
                &snapshot.org,
                self.query.clone(),
                self.query.top_level_keys(),
            )
        });
        let StepEntries {
            entries, fitted, ..
        } = StepEntries::read(snapshot, picked, filter).await?;
        self.step = if fitted < picked.len() {
            fitted
        } else {
            (self.step * 2).min(MAX_STEP)
        };
        self.unread.drain(..fitted);
        let mut matched = 0;
        for entry in entries.values() {
            let document = Document::of_row(&snapshot.org.slug, entry.row());
            if !self.query.matches(&document) {
                continue;
            }
            matched += 1;
            if visit(&document)?.is_break() {
                self.finished = true;
                break;
            }
        }
        self.is_sparse = matched * 2 < fitted;
        Ok(())
    }
}

/// The entries of one step, by their index among its candidates.
struct StepEntries {
    indexes: Arc<HashMap<Seq, usize>>,
    entries: BTreeMap<usize, StoredEntry>,
    bytes: usize,
    /// How many of the first candidates fit in memory.
    fitted: usize,
}

impl StepEntries {
    /// Reads as many of the first `picked` as fit. With a `filter`, only its matches are kept.
    async fn read(
        snapshot: &mut Snapshot,
        picked: &[Seq],
        filter: Option<LineFilter>,
    ) -> Result<Self> {
        let indexes: Arc<HashMap<Seq, usize>> = Arc::new(picked.iter().copied().zip(0..).collect());
        let mut step = Self {
            indexes: Arc::clone(&indexes),
            entries: BTreeMap::new(),
            bytes: 0,
            fitted: picked.len(),
        };
        if picked.is_empty() {
            return Ok(step);
        }
        let is_picked = move |seq: Seq| indexes.contains_key(&seq);
        let mut seqs = picked.to_vec();
        seqs.sort_unstable();
        let mut runs = runs_holding(snapshot.guard.connection(), snapshot.org.id, &seqs);
        if let Some(filter) = filter {
            let find_matches = move |runs: &[Run]| {
                let mut matches = Vec::new();
                filter.for_each_match(runs, &is_picked, |document| {
                    matches.extend(document.row().map(Row::to_stored));
                })?;
                Ok(matches)
            };
            let mut keep_all = |matches: Vec<StoredEntry>| {
                matches.into_iter().for_each(|entry| step.keep(entry));
                CONTINUE
            };
            map_runs(runs, find_matches, &mut keep_all).await?;
        } else {
            let mut keep = |entry: RawEntry<'_>| {
                if let Some(row) = entry.unless_erased() {
                    step.keep(row.to_stored());
                }
                CONTINUE
            };
            while let Some(run) = runs.try_next().await? {
                let _never_breaks = run.for_each(&snapshot.org.log, &is_picked, &mut keep)?;
            }
        }
        Ok(step)
    }

    fn keep(&mut self, entry: StoredEntry) {
        let index = self.indexes[&entry.seq];
        if index < self.fitted {
            self.bytes += entry.line.len();
            self.entries.insert(index, entry);
        }
        while self.bytes > MAX_STEP_BYTES
            && self.entries.len() > 1
            && let Some((index, dropped)) = self.entries.pop_last()
        {
            self.bytes -= dropped.line.len();
            self.fitted = index;
        }
    }
}
