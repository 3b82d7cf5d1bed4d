//! Following a log as it grows, through outages.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Database, Service};
use crate::domain::chain::Seq;
use crate::domain::error::Result;

/// A busy log is reported at most this often.
const CALM: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(500);
/// Nobody else may be there to restart a private cluster. The wait leaves room for a restart
/// that is already under way.
const RESTART_AFTER: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Pulse {
    /// The log ends here now.
    Head(Seq),
    Offline(String),
}

impl Service {
    /// Tells `report` of every change, for as long as it is polled.
    pub async fn watch(&self, mut report: impl FnMut(Pulse) + Send) -> Infallible {
        let mut last = None;
        let mut seen_up = Instant::now();
        loop {
            let mut report_change = |pulse: Pulse| {
                if last.as_ref() != Some(&pulse) {
                    report(last.insert(pulse).clone());
                }
            };
            let Err(error) = self
                .follow_head(|head| {
                    seen_up = Instant::now();
                    report_change(Pulse::Head(head));
                })
                .await;
            let mut reason = error.to_string();
            if let Database::Private(cluster) = &self.database
                && seen_up.elapsed() >= RESTART_AFTER
                && let Err(error) = cluster.start().await
            {
                reason = error.to_string();
            }
            report_change(Pulse::Offline(reason));
            tokio::time::sleep(RETRY).await;
        }
    }

    async fn follow_head(&self, mut report: impl FnMut(Seq) + Send) -> Result<Infallible> {
        let mut watcher = self.store.watch(&self.org).await?;
        loop {
            report(watcher.head().await?);
            tokio::time::sleep(CALM).await;
            watcher.wait().await?;
        }
    }
}
