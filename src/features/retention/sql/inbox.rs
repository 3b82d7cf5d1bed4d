//! Purging old notifications and resolved alerts.

use crate::model::error::Result;
use crate::model::time::Micros;
use crate::storage::{Org, Store, Topic, Transaction};

/// Notifications and resolved alerts, as the JSON that is stored.
#[derive(Default)]
pub struct InboxContents {
    pub notifications: Vec<String>,
    pub alerts: Vec<String>,
}

impl Store {
    /// What `purge_inbox` would remove.
    pub async fn inbox_before(
        &self,
        org: &Org,
        before: Micros,
        kept_alerts: &[i64],
    ) -> Result<InboxContents> {
        let rows = sqlx::query_as(
            "SELECT ARRAY(SELECT content FROM auditty.notifications WHERE org_id = $1 AND last_at < $2 ORDER BY id),
                    ARRAY(SELECT content FROM auditty.alerts WHERE org_id = $1 AND matters_until < $2 AND id <> ALL($3) ORDER BY id)",
        );
        let (notifications, alerts) = rows
            .bind(org.id)
            .bind(before)
            .bind(kept_alerts)
            .fetch_one(&self.pool)
            .await?;
        Ok(InboxContents {
            notifications,
            alerts,
        })
    }
}

impl Transaction {
    /// Removes the notifications and resolved alerts from before a time, except `kept_alerts`.
    /// Returns how many notifications that was.
    pub async fn purge_inbox(&mut self, before: Micros, kept_alerts: &[i64]) -> Result<u64> {
        let purge = sqlx::query(
            "WITH alerts AS (DELETE FROM auditty.alerts WHERE org_id = $1 AND matters_until < $2 AND id <> ALL($3))
             DELETE FROM auditty.notifications WHERE org_id = $1 AND last_at < $2",
        );
        let purged = purge
            .bind(self.org.id)
            .bind(before)
            .bind(kept_alerts)
            .execute(self.guard.connection())
            .await?
            .rows_affected();
        self.announce(Topic::Inbox).await?;
        Ok(purged)
    }
}
