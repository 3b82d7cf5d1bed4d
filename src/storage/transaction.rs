//! A write transaction on one organisation. It locks the chain as late as it can, if at all.
//!
//! To prevent deadlock, locks are always taken in this order: holds, purges and erasures
//! (`Counter::Forgetting`), rules, endpoints, the inbox, followed files, sources, compaction,
//! and last the chain. A purge locks endpoints after compaction. That is safe because only an erasure
//! takes both in the usual order, and the two exclude each other.

use std::ops::ControlFlow;

use super::Store;
use super::guard::ConnectionGuard;
use super::log::read;
use super::orgs::Org;
use crate::model::chain::Seq;
use crate::model::document::{Document, RawEntry, StoredEntry};
use crate::model::error::Result;
use crate::model::time::Micros;

pub struct Transaction {
    pub guard: ConnectionGuard,
    pub org: Org,
    pub(super) store: Store,
}

/// A row of the `counters` table. Advancing one locks it, so counters also serve as locks. A
/// variant's name is stored.
#[derive(Clone, Copy, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Counter {
    /// The last entry that rules and notifications have seen. It is the lock for rules and alerts.
    Reacted,
    Alerts,
    /// The inbox's latest revision. It is the lock for the inbox.
    Inbox,
    /// Only a lock, for the rows that applications have written.
    Tracked,
    /// Only a lock, for holds, purges and erasures.
    Forgetting,
    /// Only a lock, for whatever changes blocks or segments.
    Compaction,
}

impl Store {
    pub async fn begin(&self, org: &Org) -> Result<Transaction> {
        Ok(Transaction {
            guard: ConnectionGuard::for_writing(&self.pool).await?,
            org: org.clone(),
            store: self.clone(),
        })
    }

    pub async fn counter(&self, org: &Org, counter: Counter) -> Result<i64> {
        let value = sqlx::query_scalar(
            "SELECT number FROM auditty.counters WHERE org_id = $1 AND name = $2",
        );
        let value = value
            .bind(org.id)
            .bind(<&str>::from(counter))
            .fetch_optional(&self.pool);
        Ok(value.await?.unwrap_or_default())
    }
}

impl Transaction {
    pub async fn commit(self) -> Result<()> {
        self.guard.commit().await
    }

    /// Locks the counter, adds `step`, and returns the sum.
    pub async fn advance(&mut self, counter: Counter, step: i64) -> Result<i64> {
        let sum = sqlx::query_scalar(
            "INSERT INTO auditty.counters VALUES ($1, $2, $3)
             ON CONFLICT (org_id, name) DO UPDATE SET number = counters.number + $3 RETURNING number",
        );
        let sum = sum.bind(self.org.id).bind(<&str>::from(counter)).bind(step);
        Ok(sum.fetch_one(self.guard.connection()).await?)
    }

    /// Locks a counter without changing it, so that `try_lock` never has to wait.
    pub(super) async fn lock(&mut self, counter: Counter) -> Result<()> {
        let lock = "SELECT FROM auditty.counters WHERE org_id = $1 AND name = $2 FOR UPDATE";
        self.lock_with(counter, lock).await.map(drop)
    }

    /// False if another transaction has locked the counter.
    pub(super) async fn try_lock(&mut self, counter: Counter) -> Result<bool> {
        let lock =
            "SELECT FROM auditty.counters WHERE org_id = $1 AND name = $2 FOR UPDATE SKIP LOCKED";
        self.lock_with(counter, lock).await
    }

    async fn lock_with(&mut self, counter: Counter, lock: &'static str) -> Result<bool> {
        let create = "INSERT INTO auditty.counters VALUES ($1, $2, 0) ON CONFLICT DO NOTHING";
        let mut is_locked = false;
        for statement in [create, lock] {
            let statement = sqlx::query(statement)
                .bind(self.org.id)
                .bind(<&str>::from(counter));
            is_locked = statement
                .execute(self.guard.connection())
                .await?
                .rows_affected()
                == 1;
        }
        Ok(is_locked)
    }

    /// The number of the last entry, and the time by the database's clock, which all workers share.
    pub async fn head_and_time(&mut self) -> Result<(Seq, Micros)> {
        let row =
            sqlx::query_as("SELECT seq, clock_timestamp() FROM auditty.heads WHERE org_id = $1");
        Ok(row
            .bind(self.org.id)
            .fetch_one(self.guard.connection())
            .await?)
    }

    /// Calls `visit` with each entry after `cursor` up to `last`, until it breaks.
    pub async fn read_entries_after(
        &mut self,
        cursor: Seq,
        last: Seq,
        visit: &mut (impl FnMut(&Document<'_>) -> ControlFlow<()> + Send),
    ) -> Result<()> {
        let org = &self.org;
        let mut visit_unless_erased = |entry: RawEntry<'_>| match entry.unless_erased() {
            Some(row) => Ok(visit(&Document::of_row(&org.slug, row))),
            None => read::CONTINUE,
        };
        let connection = self.guard.connection();
        read::for_each_entry(
            connection,
            org,
            cursor.next(),
            last,
            &mut visit_unless_erased,
        )
        .await
    }

    /// Those of `seqs` that are neither purged nor erased, in the order of the chain.
    pub async fn entries(&mut self, seqs: &[Seq]) -> Result<Vec<StoredEntry>> {
        read::entries(self.guard.connection(), &self.org, seqs).await
    }
}
