//! The task that evaluates an organisation's alert rules on new entries.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::org_tasks::Signals;
use super::{
    MIN_PASS_INTERVAL, PASS_TIMEOUT, POLL_INTERVAL, RETRY_DELAY, WorkerResources, wait_up_to,
};
use crate::features::alerts;
use crate::features::health::in_time;
use crate::operation::Context;
use crate::supervisor::TaskStatus;

/// Longest pause between passes. Under steady writes we back off to this, so that writers get the CPU.
const MAX_PASS_INTERVAL: Duration = Duration::from_millis(80);

pub async fn run(
    context: Context,
    resources: Arc<WorkerResources>,
    mut signals: watch::Receiver<Signals>,
    status: TaskStatus,
) {
    let mut pass_interval = MIN_PASS_INTERVAL;
    let mut cache = alerts::RuleCache::default();
    loop {
        signals.mark_unchanged();
        let started = Instant::now();
        let pass = async {
            let _permit = resources.transactions.acquire().await;
            in_time(
                PASS_TIMEOUT,
                alerts::evaluate_new_entries(&context, &mut cache),
            )
            .await
        };
        let due_in = match status.report(pass.await) {
            Some(Some(due_in)) if due_in.0.is_zero() => continue,
            Some(due_in) => due_in.map_or(POLL_INTERVAL, |due_in| due_in.0),
            None => RETRY_DELAY,
        };
        wait_up_to(due_in, signals.changed()).await;
        let woken_at = Instant::now();
        sleep_until(started + pass_interval).await;
        let is_busy =
            woken_at < started + pass_interval && matches!(signals.has_changed(), Ok(true));
        pass_interval = if is_busy {
            MAX_PASS_INTERVAL.min(pass_interval * 5 / 4)
        } else {
            MIN_PASS_INTERVAL
        };
    }
}
