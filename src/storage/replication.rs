//! What the database's synchronous standby holds, and whether there is one.

use sqlx::AssertSqlSafe;

use super::Store;
use super::guard::ConnectionGuard;
use super::postgres::{HAS_STANDBY, wait_for_standby};
use super::snapshot::Snapshot;
use crate::model::error::{Error, Result};
use crate::model::time::Micros;

pub struct Replication {
    /// The host in use, if the URL names several.
    pub host: Option<String>,
    /// Whether commits wait for a standby.
    pub is_synchronous: bool,
    /// The connected standbys that may be synchronous. Only `pg_monitor` sees which ones are.
    pub standbys: i64,
}

impl Store {
    /// Waits until a failover can lose nothing that `snapshot` sees. Call it before any of that is
    /// signed or remembered outside the database. With no synchronous standby it returns at once.
    pub async fn wait_until_replicated(&self, snapshot: &mut Snapshot) -> Result<()> {
        let server = format!("SELECT pg_postmaster_start_time() WHERE {HAS_STANDBY}");
        let read_from: Option<Micros> = sqlx::query_scalar(AssertSqlSafe(server))
            .fetch_optional(snapshot.guard.connection())
            .await?;
        let Some(read_from) = read_from else {
            return Ok(());
        };
        // The start time tells servers apart. A commit on another would say nothing of the snapshot.
        let mut guard = ConnectionGuard::outside_transaction(&self.pool).await?;
        let writing_to: Micros = sqlx::query_scalar("SELECT pg_postmaster_start_time()")
            .fetch_one(guard.connection())
            .await?;
        if writing_to != read_from {
            return Err(Error::unavailable(
                "the database failed over while the log was being read; try again",
            ));
        }
        wait_for_standby(guard.connection()).await?;
        guard.release();
        Ok(())
    }

    pub async fn replication(&self) -> Result<Replication> {
        let status = format!(
            "SELECT {HAS_STANDBY}, count(*) FROM pg_stat_replication
             WHERE coalesce(sync_state IN ('sync', 'quorum'), true)"
        );
        let (is_synchronous, standbys) = sqlx::query_as(AssertSqlSafe(status))
            .fetch_one(&self.pool)
            .await?;
        let address = self.pool.address();
        Ok(Replication {
            host: address
                .has_several_hosts()
                .then(|| address.current_place().to_owned()),
            is_synchronous,
            standbys,
        })
    }
}
