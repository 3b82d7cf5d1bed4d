//! The steps of compaction, and how many of them to take.

use std::collections::VecDeque;

use super::{COMPACT_EVERY_ENTRIES, Compacted, PreparedIndex};
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::storage::index::segments::delete_segments;
use crate::storage::index::write::{
    NewSegment, add_segment, first_unindexed, merge_segments, rebuild_segments,
};
use crate::storage::log::pack::pack_rows;
use crate::storage::orgs::Org;
use crate::storage::{Counter, Store, Transaction};

/// Fewer rows are left as they are. They would make small blocks, and cost little.
const MIN_ROWS_TO_PACK: usize = 512;
/// A command that only came to append indexes no more than this.
const MAX_ENTRIES_IN_PASSING: i64 = 16 << 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// One small round, unless another process is at it.
    InPassing,
    /// Everything, unless another process is at it.
    AfterAppend,
    /// Everything that has grown enough to be worth it, unless another process is at it.
    Periodic,
    /// As `Periodic`, but it waits for other processes.
    Thorough,
}

impl Store {
    /// Does what is due. `progress` is called after each step.
    pub async fn compact(
        &self,
        org: &Org,
        effort: Effort,
        progress: &mut (impl FnMut(Compacted) + Send),
    ) -> Result<Compacted> {
        let mut done = Compacted::default();
        let mut end = None;
        while let Some(mut transaction) = self.begin_compaction(org, effort).await? {
            let first = first_unindexed(transaction.guard.connection(), org).await?;
            let Some(first) = first else {
                transaction.commit().await?;
                break;
            };
            let last = match end {
                Some(last) => last,
                None => *end.insert(transaction.last_to_index(first, effort).await?),
            };
            if first > last {
                transaction.commit().await?;
                break;
            }
            let extent = transaction.add_segment(first, last).await?.extent;
            transaction.commit().await?;
            done.indexed += extent.entries().unwrap_or_default() as u64;
            progress(done);
        }
        self.pack(org, effort, MIN_ROWS_TO_PACK, &mut |rows| {
            done.packed += rows;
            progress(done);
        })
        .await?;
        while let Some(mut transaction) = self.begin_compaction(org, effort).await? {
            let merged = merge_segments(transaction.guard.connection(), org).await?;
            transaction.commit().await?;
            if merged == 0 {
                break;
            }
            done.merged += merged as u64;
            progress(done);
        }
        Ok(done)
    }

    /// Packs rows for as long as there are `min_rows`. `progress` gets the number in each step.
    pub(super) async fn pack(
        &self,
        org: &Org,
        effort: Effort,
        min_rows: usize,
        progress: &mut (impl FnMut(u64) + Send),
    ) -> Result<()> {
        let mut after = Seq(0);
        let mut end = None;
        while let Some(mut transaction) = self.begin_compaction(org, effort).await? {
            // Busy writers must not keep this going for ever.
            let end = match end {
                Some(end) => end,
                None => *end.insert(transaction.head_and_time().await?.0),
            };
            let packed = pack_rows(transaction.guard.connection(), org, after, min_rows).await?;
            transaction.commit().await?;
            let Some(packed) = packed else { break };
            progress(packed.rows);
            after = packed.last;
            if effort == Effort::InPassing || after >= end {
                break;
            }
        }
        Ok(())
    }

    /// Indexes the entries up to `last`, and waits for other processes if need be.
    pub async fn index_through(&self, org: &Org, last: Seq) -> Result<Vec<NewSegment>> {
        let mut segments = Vec::new();
        loop {
            let mut transaction = self.begin(org).await?;
            transaction.lock_compaction().await?;
            let first = first_unindexed(transaction.guard.connection(), org).await?;
            let Some(first) = first.filter(|first| *first <= last) else {
                return transaction.commit().await.map(|()| segments);
            };
            segments.push(transaction.add_segment(first, last).await?);
            transaction.commit().await?;
        }
    }

    /// Indexes every entry so far, and returns the last of them.
    pub async fn index_to_head(&self, org: &Org) -> Result<Seq> {
        let head = self.snapshot(org).await?.close().await?;
        self.index_through(org, head).await.map(|_| head)
    }

    /// None if another process holds the lock, and `effort` does not wait.
    async fn begin_compaction(&self, org: &Org, effort: Effort) -> Result<Option<Transaction>> {
        let mut transaction = self.begin(org).await?;
        if effort == Effort::Thorough {
            transaction.lock_compaction().await?;
        } else if !transaction.try_lock(Counter::Compaction).await? {
            return transaction.commit().await.map(|()| None);
        }
        Ok(Some(transaction))
    }
}

impl Transaction {
    /// Keeps compaction out until this transaction ends. It must be taken before entries are erased
    /// or purged, or their old content could be packed or indexed meanwhile.
    pub async fn lock_compaction(&mut self) -> Result<()> {
        self.lock(Counter::Compaction).await
    }

    /// Before `first` if nothing is worth indexing.
    async fn last_to_index(&mut self, first: Seq, effort: Effort) -> Result<Seq> {
        let (head, _) = self.head_and_time().await?;
        let unindexed = head.next().0.saturating_sub(first.0);
        Ok(match effort {
            Effort::InPassing => head.min(Seq(first.0.saturating_add(MAX_ENTRIES_IN_PASSING))),
            Effort::Periodic | Effort::Thorough if unindexed < COMPACT_EVERY_ENTRIES => {
                first.previous()
            }
            _ => head,
        })
    }

    async fn add_segment(&mut self, first: Seq, last: Seq) -> Result<NewSegment> {
        let shared = &self.store.shared.prepared;
        let mut prepared: VecDeque<PreparedIndex> = shared.take(self.org.id);
        let later = prepared.split_off(prepared.partition_point(|index| index.first() <= last));
        shared.add(self.org.id, later);
        let connection = self.guard.connection();
        let added = add_segment(connection, &self.org, (first, last), &mut prepared).await;
        shared.add(self.org.id, prepared);
        added
    }

    /// Builds the whole index again. Returns the last entry that it covers.
    pub async fn reindex(&mut self) -> Result<Seq> {
        self.lock_compaction().await?;
        let (head, _) = self.head_and_time().await?;
        let connection = self.guard.connection();
        delete_segments(connection, self.org.id, Seq::MIN, Seq::MAX).await?;
        while let Some(next) = first_unindexed(connection, &self.org).await?
            && next <= head
        {
            let nothing_prepared = &mut VecDeque::new();
            add_segment(connection, &self.org, (next, head), nothing_prepared).await?;
        }
        Ok(head)
    }

    /// Brings the index up to date after `seqs`, which ascend, were erased, or the entries before
    /// `first_kept` were purged. The caller has called `lock_compaction`.
    pub async fn update_index(&mut self, seqs: &[Seq], first_kept: Seq) -> Result<()> {
        rebuild_segments(self.guard.connection(), &self.org, seqs, first_kept).await
    }
}
