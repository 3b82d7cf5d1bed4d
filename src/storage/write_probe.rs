//! Checks that the log can be written to, without adding an entry.

use super::errors::sql_state;
use super::log::append::LockedChain;
use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::error::Result;

/// On a full disk, one entry may still fit into an existing page. This query writes about 100 kB to
/// a temporary file, which does not.
const WRITE_TEMP_FILE: &str =
    "SET LOCAL work_mem = '64kB'; SELECT count(*) FROM generate_series(1, 8000)";
/// `temp_file_limit` was reached, which says nothing about the disk.
const CONFIGURATION_LIMIT_EXCEEDED: &str = "53400";

impl LockedChain {
    /// Appends `draft`, rolls it back, and unlocks the chain.
    pub async fn probe(mut self, draft: Draft, via: &Via) -> Result<()> {
        sqlx::raw_sql("SAVEPOINT probe")
            .execute(self.guard.connection())
            .await?;
        self.append(vec![draft], via).await?;
        if let Err(error) = sqlx::raw_sql(WRITE_TEMP_FILE)
            .execute(self.guard.connection())
            .await
            && sql_state(&error).as_deref() != Some(CONFIGURATION_LIMIT_EXCEEDED)
        {
            return Err(error.into());
        }
        sqlx::raw_sql("ROLLBACK TO probe")
            .execute(self.guard.connection())
            .await?;
        self.guard.commit().await
    }
}
