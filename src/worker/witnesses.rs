//! The task that asks an organisation's witnesses to cosign. The requests run side by side, so a
//! slow witness delays no other.

use std::collections::HashSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::watch;
use tokio::time::sleep;

use super::org_tasks::Signals;
use super::{PASS_TIMEOUT, POLL_INTERVAL, WorkerResources, wait_up_to};
use crate::features::health::in_time;
use crate::features::integrity;
use crate::model::error::Result;
use crate::model::time::Period;
use crate::operation::Context;
use crate::supervisor::TaskStatus;

/// A proof may need a pass over the whole log.
const ASK_TIMEOUT: Period = Period::minutes(20);
const MIN_PAUSE: Duration = Duration::from_millis(100);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);

pub async fn run(
    context: Context,
    resources: Arc<WorkerResources>,
    mut signals: watch::Receiver<Signals>,
    status: TaskStatus,
) {
    let mut being_asked = HashSet::new();
    let mut asks = FuturesUnordered::new();
    // The first pass does not wait.
    let mut seen = None;
    loop {
        let mut next_pass = pin!(find_due(&context, &resources, &mut signals, seen));
        let (changes, due) = loop {
            tokio::select! {
                pass = &mut next_pass => break pass,
                Some(name) = asks.next() => {
                    being_asked.remove(&name);
                }
            }
        };
        match due {
            Ok(due) if due.is_empty() => status.succeeded(),
            Ok(due) => {
                for name in due {
                    if being_asked.insert(name.clone()) {
                        asks.push(ask(&context, name, &status));
                    }
                }
            }
            Err(error) => status.failed(&error),
        }
        seen = Some(changes);
    }
}

/// The count of changes that this pass has seen, and the names of the witnesses to ask.
async fn find_due(
    context: &Context,
    resources: &WorkerResources,
    signals: &mut watch::Receiver<Signals>,
    seen: Option<u64>,
) -> (u64, Result<Vec<String>>) {
    if let Some(seen) = seen {
        wait_for_change(context, signals, seen).await;
    }
    let changes = signals.borrow().proof_changes;
    let _permit = resources.transactions.acquire().await;
    let due = in_time(PASS_TIMEOUT, integrity::due_witnesses(context)).await;
    (changes, due)
}

/// Waits for a checkpoint or an answer to be stored, or until a witness may be due again.
async fn wait_for_change(context: &Context, signals: &mut watch::Receiver<Signals>, seen: u64) {
    sleep(MIN_PAUSE).await;
    let limit = (integrity::witness_interval(context).0 / 4).min(POLL_INTERVAL);
    let has_changed = signals.wait_for(|signals| signals.proof_changes != seen);
    wait_up_to(limit, has_changed).await;
}

/// Returns the witness's name. A refusal is no error here: it is stored with the witness.
async fn ask(context: &Context, name: String, status: &TaskStatus) -> String {
    let asked = in_time(ASK_TIMEOUT, integrity::ask_witness_if_due(context, &name)).await;
    if status.report(asked).is_none() {
        sleep(PAUSE_AFTER_ERROR).await;
    }
    name
}
