//! The `silences` table. It changes only while `Counter::Reacted` is locked.

use sqlx::PgConnection;

use crate::model::alerting::silence::Silence;
use crate::model::error::Result;
use crate::model::time::{Micros, Period};
use crate::storage::{LockedChain, Org, OrgId, Store, Topic, Transaction, from_json, to_json};

async fn ending_after(
    connection: &mut PgConnection,
    org: OrgId,
    time: Micros,
) -> Result<Vec<Silence>> {
    let sql = "SELECT content FROM auditty.silences WHERE org_id = $1 AND ends_at > $2 ORDER BY id";
    let rows: Vec<String> = sqlx::query_scalar(sql)
        .bind(org)
        .bind(time)
        .fetch_all(connection)
        .await?;
    rows.iter().map(|content| from_json(content)).collect()
}

impl Store {
    pub async fn silences(&self, org: &Org, ending_after_time: Micros) -> Result<Vec<Silence>> {
        ending_after(&mut *self.pool.acquire().await?, org.id, ending_after_time).await
    }

    /// Deletes those that ended more than `kept` ago.
    pub async fn clear_silences(&self, org: &Org, kept: Period) -> Result<()> {
        sqlx::query("DELETE FROM auditty.silences WHERE org_id = $1 AND ends_at < $2")
            .bind(org.id)
            .bind(Micros::now() - kept)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}

impl LockedChain {
    pub async fn add_silence(&mut self, silence: &Silence) -> Result<()> {
        sqlx::query("INSERT INTO auditty.silences VALUES ($1, $2, $3, $4)")
            .bind(self.org)
            .bind(silence.id)
            .bind(silence.ends_at)
            .bind(to_json(silence))
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }
}

impl Transaction {
    pub async fn silences_ending_after(&mut self, time: Micros) -> Result<Vec<Silence>> {
        ending_after(self.guard.connection(), self.org.id, time).await
    }

    /// Returns the silence that was removed, if there was one.
    pub async fn remove_silence(&mut self, id: i64) -> Result<Option<Silence>> {
        let sql = "DELETE FROM auditty.silences WHERE org_id = $1 AND id = $2 RETURNING content";
        let content: Option<String> = sqlx::query_scalar(sql)
            .bind(self.org.id)
            .bind(id)
            .fetch_optional(self.guard.connection())
            .await?;
        self.announce(Topic::Alerts).await?;
        content.as_deref().map(from_json).transpose()
    }
}
