//! Waiting for a log to grow.

use std::time::Duration;

use sqlx::postgres::PgListener;

use super::orgs::OrgId;
use super::{Org, Store};
use crate::domain::chain::Seq;
use crate::domain::error::{Error, Result};

/// A notification holds an organisation's id, and is only a wake-up.
pub(super) const CHANNEL: &str = "auditty_log";
/// Notifications can be lost, and a dead link is silent, so the head is also polled.
const POLL: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Watcher {
    listener: PgListener,
    org: OrgId,
}

impl Store {
    pub async fn watch(&self, org: &Org) -> Result<Watcher> {
        in_time(async {
            let mut listener = PgListener::connect_with(&self.pool).await?;
            listener.eager_reconnect(false);
            listener.listen(CHANNEL).await?;
            Ok(Watcher { listener, org: org.id })
        })
        .await
    }
}

impl Watcher {
    pub async fn head(&mut self) -> Result<Seq> {
        let head =
            sqlx::query_scalar("SELECT seq FROM auditty.heads WHERE org_id = $1").bind(self.org);
        in_time(head.fetch_one(&mut self.listener)).await
    }

    /// Returns when the log may have grown.
    pub async fn wait(&mut self) -> Result<()> {
        if let Ok(received) = tokio::time::timeout(POLL, self.listener.try_recv()).await {
            received?.ok_or_else(|| {
                Error::unavailable("the database is unreachable: the connection was closed")
            })?;
            while self.listener.next_buffered().is_some() {}
        }
        Ok(())
    }
}

async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(PATIENCE, work).await;
    Ok(answer
        .map_err(|_| Error::unavailable("the database is unreachable: it does not answer"))??)
}
