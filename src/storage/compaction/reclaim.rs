//! Giving the space of packed rows back to the file system. PostgreSQL would only reuse it, and
//! after an upgrade that is most of the database.

use super::Effort;
use crate::model::error::Result;
use crate::storage::Store;
use crate::storage::errors::sql_state;
use crate::storage::guard::ConnectionGuard;

/// A smaller table is rewritten so quickly that writers hardly notice.
const MAX_BYTES_TO_REWRITE: i64 = 16 << 20;
const LOCK_NOT_AVAILABLE: &str = "55P03";

impl Store {
    /// Does nothing unless this role owns the table, and at least `min_bytes` of it lie unused.
    /// Returns how many more entries were packed.
    pub async fn reclaim_space(&self, min_bytes: i64) -> Result<u64> {
        let is_worth_it = sqlx::query_scalar(
            "SELECT pg_has_role(relowner, 'USAGE') AND pg_relation_size(oid) + pg_indexes_size(oid) >= $1
                    AND pg_relation_size(oid) + pg_indexes_size(oid) >= $1 + 4096 * (SELECT count(*) FROM auditty.entries)
             FROM pg_class WHERE oid = 'auditty.entries'::regclass",
        );
        let is_worth_it: bool = is_worth_it.bind(min_bytes).fetch_one(&self.pool).await?;
        if !is_worth_it {
            return Ok(0);
        }
        // A table shrinks only at its end, which is where the newest rows lie. The first vacuum
        // makes room at its start for the rows to come, and then those at the end are packed.
        self.maintain("VACUUM auditty.entries").await?;
        let mut packed = 0;
        for summary in self.orgs().await? {
            if let Some(org) = self.find_org(&summary.slug).await? {
                let mut count = |rows| packed += rows;
                self.pack(&org, Effort::Thorough, 1, &mut count).await?;
            }
        }
        self.maintain("VACUUM auditty.entries, auditty.segments")
            .await?;
        let size = sqlx::query_scalar("SELECT pg_table_size('auditty.entries')");
        let size: i64 = size.fetch_one(&self.pool).await?;
        if size <= MAX_BYTES_TO_REWRITE {
            // Only a rewrite shrinks the table's indexes.
            self.maintain("VACUUM FULL auditty.entries").await?;
        }
        Ok(packed)
    }

    /// Gives up if the statement would have to wait for a lock, since writers would queue behind it.
    async fn maintain(&self, statement: &'static str) -> Result<()> {
        // The connection keeps these settings, so it is closed and not released.
        let mut guard = ConnectionGuard::outside_transaction(&self.pool).await?;
        let settings = if statement.contains("FULL") {
            "SET statement_timeout = 0; SET lock_timeout = '30ms'"
        } else {
            "SET statement_timeout = 0"
        };
        sqlx::raw_sql(settings).execute(guard.connection()).await?;
        match sqlx::raw_sql(statement).execute(guard.connection()).await {
            Err(error) if sql_state(&error).as_deref() == Some(LOCK_NOT_AVAILABLE) => {
                tracing::debug!(%error, "the table is in use, and will be rewritten another time");
                Ok(())
            }
            done => Ok(done.map(drop)?),
        }
    }
}
