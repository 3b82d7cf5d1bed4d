//! Compacting after an append, so that a log stays quick with no worker at all.

use std::sync::Mutex;
use std::time::Duration;

use foldhash::HashMap;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::Effort;
use crate::model::lock::Locked;
use crate::storage::Store;
use crate::storage::orgs::Org;

/// Under heavy writing, waiting this long makes larger segments, which need less merging.
const DELAY: Duration = Duration::from_millis(500);

/// The organisations that this process is compacting in the background, and for each whether
/// another round has been asked for.
#[derive(Default)]
pub struct Schedule(Mutex<HashMap<i32, bool>>);

/// Takes an organisation off the schedule, even if its task panics.
struct Scheduled {
    store: Store,
    org: Org,
}

impl Drop for Scheduled {
    fn drop(&mut self) {
        self.store.shared.schedule.0.locked().remove(&self.org.id.0);
    }
}

impl Store {
    /// The append has committed, so a failure here is only logged. The next round makes up for it.
    ///
    /// The server, the worker and the dashboard have a multi-threaded runtime and stay, so they
    /// compact in the background. Any other command may end at once, and does a little itself.
    pub(in crate::storage) async fn compact_after_append(self, org: Org) {
        if Handle::current().runtime_flavor() != RuntimeFlavor::MultiThread {
            return self.compact_or_warn(&org, Effort::InPassing).await;
        }
        let was_scheduled = self.shared.schedule.0.locked().insert(org.id.0, true);
        if was_scheduled.is_none() {
            tokio::spawn(Scheduled { store: self, org }.run());
        }
    }

    async fn compact_or_warn(&self, org: &Org, effort: Effort) {
        if let Err(error) = Box::pin(self.compact(org, effort, &mut |_| {})).await {
            tracing::warn!("{}: the log cannot be compacted: {error}", org.slug);
        }
    }
}

impl Scheduled {
    async fn run(self) {
        let schedule = &self.store.shared.schedule.0;
        while schedule.locked().get(&self.org.id.0) == Some(&true) {
            tokio::time::sleep(DELAY).await;
            schedule.locked().insert(self.org.id.0, false);
            self.store
                .compact_or_warn(&self.org, Effort::AfterAppend)
                .await;
        }
    }
}
