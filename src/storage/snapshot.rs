//! One consistent view of an organisation's log, and reading it in the chain's order.

use std::ops::ControlFlow;

use super::Store;
use super::guard::ConnectionGuard;
use super::index::write::first_unindexed;
use super::log::head::{first_seq, missing_head, read_head};
use super::log::read;
use super::orgs::Org;
use crate::model::chain::{Hash, Head, Seq};
use crate::model::document::{Document, StoredEntry};
use crate::model::error::Result;
use crate::model::time::Micros;
use crate::model::verify::RowColumns;

const ENTRIES_PER_READ: usize = 256;

/// A read-only transaction on one organisation's log. Dropping it cancels any running query.
pub struct Snapshot {
    pub guard: ConnectionGuard,
    pub org: Org,
    pub head: Head,
}

impl Store {
    pub async fn snapshot(&self, org: &Org) -> Result<Snapshot> {
        let mut guard = ConnectionGuard::for_reading(&self.pool).await?;
        let row = sqlx::query("SELECT *, (SELECT log FROM auditty.orgs WHERE id = $1) AS log FROM auditty.heads WHERE org_id = $1").bind(org.id);
        let row = row
            .fetch_optional(guard.connection())
            .await?
            .ok_or_else(|| missing_head(org))?;
        Ok(Snapshot {
            guard,
            org: org.clone(),
            head: read_head(org, &row)?,
        })
    }
}

impl Snapshot {
    /// Returns the connection to the pool. Gives the number of the last entry in the snapshot.
    pub async fn close(self) -> Result<Seq> {
        self.guard.commit().await.map(|()| self.head.seq)
    }

    /// The entry with this number, or its tombstone.
    pub async fn entry(&mut self, seq: Seq) -> Result<Option<StoredEntry>> {
        read::entry(self.guard.connection(), &self.org, seq).await
    }

    /// Calls `visit` once with each of `seqs` that is neither purged nor erased, in the order of
    /// the chain, until it breaks. No host limit applies.
    pub async fn visit_entries(
        &mut self,
        mut seqs: Vec<Seq>,
        visit: &mut (impl FnMut(&Document<'_>) -> Result<ControlFlow<()>> + Send),
    ) -> Result<()> {
        seqs.sort_unstable();
        seqs.dedup();
        for batch in seqs.chunks(ENTRIES_PER_READ) {
            for entry in read::entries(self.guard.connection(), &self.org, batch).await? {
                if visit(&Document::of_row(&self.org.slug, entry.row()))?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The first entry that has not been purged.
    pub async fn first_seq(&mut self) -> Result<Seq> {
        first_seq(self.guard.connection(), self.org.id).await
    }

    /// How many entries come after the end of the search index.
    pub async fn count_unindexed(&mut self) -> Result<u64> {
        let first = first_unindexed(self.guard.connection(), &self.org).await?;
        let end = self.head.seq.next();
        Ok(first.map_or(0, |first| end.0.saturating_sub(first.0).max(0) as u64))
    }

    pub async fn hash_of(&mut self, seq: Seq) -> Result<Option<Hash>> {
        read::hash_of(self.guard.connection(), &self.org, seq).await
    }

    /// The first entry from `seq` on that has a readable `recorded_at`, with that time.
    pub async fn recorded_from(&mut self, seq: Seq) -> Result<Option<(Seq, Micros)>> {
        read::recorded_from(self.guard.connection(), &self.org, seq).await
    }

    /// The last entry that was recorded before `time`. The chain is in the order of recording, so
    /// this is a binary search.
    pub async fn last_recorded_before(&mut self, time: Micros) -> Result<Seq> {
        let mut old = self.first_seq().await?.previous();
        let mut new = self.head.seq.next();
        while old.next() < new {
            let middle = Seq(old.0.midpoint(new.0));
            match self.recorded_from(middle).await? {
                Some((seq, recorded_at)) if recorded_at < time && seq < new => old = seq,
                _ => new = middle,
            }
        }
        Ok(old)
    }

    /// Calls `visit` with every line from `first` to `last`, exactly as it is stored and unchecked.
    pub async fn walk(
        &mut self,
        first: Seq,
        last: Seq,
        visit: &mut (impl FnMut(Seq, &[u8], RowColumns<'_>) -> Result<()> + Send),
    ) -> Result<()> {
        read::walk(self.guard.connection(), &self.org, first, last, visit).await
    }
}
