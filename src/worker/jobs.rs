//! The periodic jobs. Each run is claimed by one worker. If it fails, stalls or panics, that is
//! stored, and it is retried.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::{MIN_PASS_INTERVAL, RETRY_DELAY, WorkerResources};
use crate::features::cases::kept_by_open_cases;
use crate::features::health::{Job, in_time, stopped_notification};
use crate::features::{alerts, compaction, holds, ingest, integrity, retention, reviews};
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::model::policy::PolicyKey;
use crate::model::time::Period;
use crate::operation::Context;
use crate::storage::{JobClaim, WorkerId};
use crate::supervisor::{TaskStatus, catch_panic};

/// Without it, a query over a dead connection would never end.
const JOB_TIMEOUT: Period = Period::minutes(20);
const RETENTION_TIMEOUT: Period = Period::minutes(6 * 60);
const MIN_RETRY_DELAY: Duration = Duration::from_secs(2);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(600);
/// How often a worker checks whether another has finished a run, or died during it.
const RUNNING_POLL_INTERVAL: Duration = Duration::from_secs(5);
/// The schedule is read at least this often, since the clocks stop while a laptop sleeps.
const MAX_SLEEP: Duration = Duration::from_secs(60);

/// The task of one job in one organisation.
pub async fn run(job: Job, context: Context, resources: Arc<WorkerResources>, status: TaskStatus) {
    // A restart applies a changed retention at once.
    if job == Job::Cleanup {
        let _permit = resources.transactions.acquire().await;
        status.report(clean_up(&context).await);
    }
    loop {
        let permit = match job {
            // It mostly waits for Prometheus, and holds no connection meanwhile.
            Job::Metrics => None,
            _ if job.is_long() => Some(resources.long_jobs.acquire().await),
            _ => Some(resources.transactions.acquire().await),
        };
        let due_in = status.report(run_if_due(&context, job, resources.id).await);
        drop(permit);
        sleep(due_in.unwrap_or(RETRY_DELAY).max(MIN_PASS_INTERVAL)).await;
    }
}

/// Runs the job if it is due, and says when to call again. A failed run is no error here: it is
/// stored, and the next success of any worker clears it.
async fn run_if_due(context: &Context, job: Job, worker: WorkerId) -> Result<Duration> {
    let Some(every) = in_time(JOB_TIMEOUT, interval_of(context, job)).await? else {
        return Ok(if job == Job::Metrics {
            RUNNING_POLL_INTERVAL
        } else {
            MAX_SLEEP
        });
    };
    let name = job.to_string();
    let claim = context.store.claim_job(&context.org, &name, every, worker);
    let failures = match in_time(JOB_TIMEOUT, claim).await? {
        JobClaim::Claimed { earlier_failures } => earlier_failures + 1,
        JobClaim::DueIn(wait) if wait.0.is_zero() => return Ok(RUNNING_POLL_INTERVAL.min(every.0)),
        JobClaim::DueIn(wait) => return Ok(wait.0.min(MAX_SLEEP)),
    };
    let started = Instant::now();
    let Err(error) = catch_panic(run_job(context, job)).await.flatten() else {
        in_time(
            JOB_TIMEOUT,
            context.store.finish_job(&context.org, &name, every),
        )
        .await?;
        return Ok(every.0.saturating_sub(started.elapsed()).min(MAX_SLEEP));
    };
    let warning = format!(
        "{}: the job {job} failed, and will be retried: {error}",
        context.org()
    );
    context.supervisor().warn_once(warning);
    let delay = retry_delay(failures, started.elapsed()).min(every.0);
    let storing = async {
        let mut transaction = context.store.begin(&context.org).await?;
        transaction
            .fail_job(&name, &error.to_string(), Period(delay))
            .await?;
        if failures == job.failures_until_stopped() {
            let (_, now) = transaction.head_and_time().await?;
            let notification = stopped_notification(job.task_name(), &error.to_string(), now);
            transaction.notify(vec![notification], now).await?;
        }
        transaction.commit().await
    };
    in_time(JOB_TIMEOUT, storing).await?;
    Ok(delay.min(MAX_SLEEP))
}

/// None if there is nothing to do, or this machine cannot do it.
async fn interval_of(context: &Context, job: Job) -> Result<Option<Period>> {
    let prometheus = &context.instance.prometheus;
    let shortest = Period(Duration::from_millis(100));
    Ok(match job {
        Job::Cleanup | Job::Compact => Some(Period::minutes(10)),
        Job::Followers | Job::Reviews => Some(Period::seconds(10)),
        Job::Metrics => prometheus
            .url
            .is_some()
            .then(|| prometheus.interval.max(shortest)),
        Job::Verify => Some(Period::days(1)),
        Job::Retention => retention::has_retention_to_do(context)
            .await?
            .then_some(Period::days(1)),
    })
}

async fn run_job(context: &Context, job: Job) -> Result<()> {
    match job {
        Job::Cleanup => clean_up(context).await,
        Job::Metrics => in_time(JOB_TIMEOUT, alerts::evaluate_metrics(context)).await,
        Job::Followers => {
            let noted = in_time(JOB_TIMEOUT, ingest::note_silent_followers(context)).await;
            let noted = noted.and(in_time(JOB_TIMEOUT, ingest::note_silent_hosts(context)).await);
            noted.and(in_time(JOB_TIMEOUT, ingest::log_pending_rejections(context)).await)
        }
        Job::Verify => {
            // Damage is no failure of the job: it raises the alarm.
            let watchdog = Watchdog::start();
            let trusted = Default::default();
            let on_progress = |_| watchdog.note_progress();
            let verifying = integrity::verify(context, true, &trusted, &on_progress);
            watchdog.watch(verifying).await.map(drop)
        }
        Job::Compact => {
            let watchdog = Watchdog::start();
            let on_progress = || watchdog.note_progress();
            let compacting = compaction::compact_periodically(context, &on_progress);
            watchdog.watch(compacting).await
        }
        Job::Reviews => in_time(JOB_TIMEOUT, reviews::update_overdue_alerts(context)).await,
        Job::Retention => in_time(RETENTION_TIMEOUT, retention::apply_retention(context)).await,
    }
}

/// Lets a job on a large log take any time, as long as the work goes on.
struct Watchdog {
    progressed_at: Mutex<Instant>,
}

impl Watchdog {
    fn start() -> Self {
        Self {
            progressed_at: Mutex::new(Instant::now()),
        }
    }

    fn note_progress(&self) {
        *self.progressed_at.locked() = Instant::now();
    }

    async fn watch<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let deadline = || *self.progressed_at.locked() + JOB_TIMEOUT.0;
        let stalled = async {
            while Instant::now() < deadline() {
                sleep_until(deadline()).await;
            }
        };
        tokio::select! {
            result = work => result,
            () = stalled => Err(Error::unavailable(format!("it made no progress for {JOB_TIMEOUT}"))),
        }
    }
}

/// Removes old checkpoints, deliveries, notifications, alerts and silences.
async fn clean_up(context: &Context) -> Result<()> {
    let cleaning = async {
        context.store.thin_checkpoints(&context.org).await?;
        if !holds::list_holds(context).await?.is_empty() {
            return Ok(());
        }
        let policy = context.policy().await?;
        if let Some(kept) = policy.retention(PolicyKey::KeepDeliveries)? {
            while context.store.clear_deliveries(&context.org, kept).await? > 0 {}
        }
        if let Some(kept) = policy.retention(PolicyKey::KeepNotifications)? {
            context
                .store
                .clear_notifications(&context.org, kept)
                .await?;
            let pinned = kept_by_open_cases(context).await?.alerts;
            context
                .store
                .clear_alerts(&context.org, kept, &pinned)
                .await?;
            context.store.clear_silences(&context.org, kept).await?;
        }
        Ok(())
    };
    in_time(JOB_TIMEOUT, cleaning).await
}

/// Doubles with each failure, and grows with the last run, so that a long job that keeps failing
/// does not keep the database busy all day.
fn retry_delay(failures: u32, last_run_took: Duration) -> Duration {
    let doubled = MIN_RETRY_DELAY.saturating_mul(2_u32.saturating_pow(failures - 1));
    doubled
        .max(last_run_took * 4)
        .min(MAX_RETRY_DELAY.max(last_run_took))
}
