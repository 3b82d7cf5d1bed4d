//! Waiting for something to change. A notification is only a wake-up: it can be lost.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sqlx::postgres::{PgListener, PgNotification, PgPoolOptions};
use strum::{Display, EnumString, VariantArray};

use super::{Org, OrgId, Store, Transaction};
use crate::domain::chain::Seq;
use crate::domain::error::{Error, Result};

/// A notification holds an organisation's id and, unless it is about the log, a topic.
pub(super) const CHANNEL: &str = "auditty_log";
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Topic {
    Log,
    /// One was added, changed or removed.
    Endpoints,
    /// There is more to send than the log says.
    Queue,
    /// Deliveries have moved on.
    Deliveries,
    Alerts,
    Inbox,
    /// The log was verified or signed, or a hold changed.
    Proof,
    /// One came or went. This is told to every organisation.
    Workers,
    /// A token, a member or an organisation changed. This too is told to every one.
    Access,
}

/// None is every organisation.
pub type Change = (Option<OrgId>, Topic);

pub struct Watcher {
    pub(super) listener: PgListener,
}

impl Store {
    pub async fn watch(&self) -> Result<Watcher> {
        in_time(async {
            // It keeps its connection for good, which must not be one of the pool's.
            let own = PgPoolOptions::new()
                .max_connections(1)
                .connect_lazy_with((*self.pool.connect_options()).clone());
            let mut listener = PgListener::connect_with(&own).await?;
            listener.eager_reconnect(false);
            listener.listen(CHANNEL).await?;
            Ok(Watcher { listener })
        })
        .await
    }
}

impl Transaction {
    /// Wakes those who watch, once this commits.
    pub async fn announce(&mut self, topic: Topic) -> Result<()> {
        let notify = sqlx::query("SELECT pg_notify($1, $2)").bind(CHANNEL);
        notify.bind(format!("{} {topic}", self.org.id.0)).execute(self.lease.connection()).await?;
        Ok(())
    }
}

impl Watcher {
    pub async fn head(&mut self, org: &Org) -> Result<Seq> {
        let head =
            sqlx::query_scalar("SELECT seq FROM auditty.heads WHERE org_id = $1").bind(org.id);
        in_time(head.fetch_one(&mut self.listener)).await
    }

    /// What has changed, each once; nothing, if nothing did `within` that time.
    pub async fn wait(&mut self, within: Duration) -> Result<Vec<Change>> {
        let Ok(received) = tokio::time::timeout(within, self.listener.try_recv()).await else {
            return Ok(Vec::new());
        };
        let closed =
            || Error::unavailable("the database is unreachable: the connection was closed");
        let mut next = Some(received?.ok_or_else(closed)?);
        let mut changes = Vec::new();
        while let Some(notification) = next {
            changes.extend(read_change(&notification).filter(|change| !changes.contains(change)));
            next = self.listener.next_buffered();
        }
        Ok(changes)
    }
}

fn read_change(notification: &PgNotification) -> Option<Change> {
    let payload = notification.payload();
    let (org, topic) = payload.split_once(' ').unwrap_or((payload, "log"));
    Some((org.parse().ok().map(OrgId), topic.parse().ok()?))
}

pub(super) async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(PATIENCE, work).await;
    Ok(answer
        .map_err(|_| Error::unavailable("the database is unreachable: it does not answer"))??)
}
