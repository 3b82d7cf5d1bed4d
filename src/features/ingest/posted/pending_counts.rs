//! Keeps the list of sources up to date with what is received, without slowing the senders.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::sleep;

use crate::features::ingest::sources::counts::add_source_counts;
use crate::features::ingest::sources::silence::add_host_counts;
use crate::model::error::Result;
use crate::model::lock::Locked;
use crate::model::source::{HostCounts, SourceCounts};
use crate::operation::Context;
use crate::supervisor::{Task, TaskStatus};

const MIN_PAUSE: Duration = Duration::from_secs(1);
/// Each save rewrites a row for each host, so a large fleet is saved less often.
const PAUSE_PER_HOST: Duration = Duration::from_millis(4);

/// What each sender has sent since the list of sources was last updated.
#[derive(Default)]
pub struct PendingCounts {
    by_origin: Mutex<BTreeMap<String, SourceCounts>>,
    by_host: Mutex<HostCounts>,
    has_changed: Notify,
    /// Makes the last save before a stop wait for one that is under way.
    saving: tokio::sync::Mutex<()>,
}

impl PendingCounts {
    pub fn add(&self, origin: String, counts: SourceCounts) {
        self.by_origin
            .locked()
            .entry(origin)
            .or_default()
            .merge(counts);
        self.has_changed.notify_one();
    }

    pub fn add_hosts(&self, counts: HostCounts) {
        self.by_host.locked().merge(counts);
        self.has_changed.notify_one();
    }

    /// Starts a task that saves the counts now and then, outside the commits that callers wait for.
    pub fn start_saving(self: &Arc<Self>, context: &Context) -> Task {
        let start = {
            let counts = Arc::clone(self);
            let context = context.clone();
            move |status| Arc::clone(&counts).keep_saving(context.clone(), status)
        };
        let supervisor = context.supervisor();
        supervisor.spawn("counting sources", Some(context.org()), start)
    }

    async fn keep_saving(self: Arc<Self>, context: Context, status: TaskStatus) {
        loop {
            self.has_changed.notified().await;
            let hosts = self.by_host.locked().len();
            status.report(self.save(&context).await);
            sleep(MIN_PAUSE + PAUSE_PER_HOST * hosts as u32).await;
        }
    }

    /// What cannot be saved stays for the next time.
    pub async fn save(&self, context: &Context) -> Result<()> {
        let _one_at_a_time = self.saving.lock().await;
        let taken = std::mem::take(&mut *self.by_origin.locked());
        let mut outcome = Ok(());
        for (origin, counts) in taken {
            if let Err(error) = add_source_counts(context, &origin, &counts).await {
                self.add(origin, counts);
                outcome = Err(error);
            }
        }
        let hosts = std::mem::take(&mut *self.by_host.locked());
        if let Err(error) = add_host_counts(context, &hosts).await {
            self.add_hosts(hosts);
            outcome = Err(error);
        }
        outcome
    }
}
