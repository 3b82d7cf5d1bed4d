//! An organisation's tasks besides sending: reacting to its log, and its periodic jobs.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::{Crew, RETRY, ROUND, Signals};
use crate::domain::error::Error;
use crate::service::{Job, Service};

/// The least time between passes that have caught up, so that a busy log is read in batches.
const CALM: Duration = Duration::from_millis(10);
/// While the log never rests it grows to this, which leaves the machine to the writers.
const LONGEST_CALM: Duration = Duration::from_millis(80);
const VERIFY_CALM: Duration = Duration::from_secs(2);
const INBOX_POLL: Duration = Duration::from_millis(400);
/// After a batch this large, more is likely to be waiting.
const BACKLOG: usize = 4096;
/// A pass on a link that has gone dead would otherwise never end.
const PATIENCE: Duration = Duration::from_secs(120);

pub async fn react(service: Service, crew: Arc<Crew>, mut signals: watch::Receiver<Signals>) {
    let mut calm = CALM;
    loop {
        signals.mark_unchanged();
        let started = Instant::now();
        let pass = async {
            let _permit = crew.transactions.acquire().await;
            timeout(PATIENCE, service.react()).await
        };
        let due_in = match pass.await {
            Ok(Ok(Some(due_in))) if due_in.0.is_zero() => continue,
            Ok(Ok(due_in)) => due_in.map_or(ROUND, |due_in| due_in.0),
            Ok(Err(error)) => {
                crew.complain(format!("{}: rules wait: {error}", service.org()));
                RETRY
            }
            Err(_) => RETRY,
        };
        let _ = timeout(due_in, signals.changed()).await;
        let rested_at = Instant::now();
        sleep_until(started + calm).await;
        let is_busy = rested_at < started + calm && signals.has_changed().unwrap_or_default();
        calm = if is_busy { LONGEST_CALM.min(calm * 5 / 4) } else { CALM };
    }
}

pub async fn repeat(job: Job, service: Service, crew: Arc<Crew>) {
    let mut at_start = true;
    loop {
        let started = Instant::now();
        match timeout(PATIENCE * 10, service.do_job(job, std::mem::take(&mut at_start))).await {
            Ok(Ok(Some(next))) => sleep_until(started + next.0.max(CALM)).await,
            Ok(Ok(None)) => return,
            Ok(Err(error)) => {
                crew.complain(format!("{}: the job {job} failed: {error}", service.org()));
                sleep(RETRY).await;
            }
            Err(_) => {}
        }
    }
}

/// Applications send no NOTIFY, which would make their commits wait for each other, so this polls.
pub async fn chain_inboxes(service: Service, crew: Arc<Crew>) {
    let chain_all = async || {
        let mut largest = 0;
        for org in service.orgs_with_inbox().await? {
            let _permit = crew.transactions.acquire().await;
            match service.in_org(&org).await?.chain_inbox().await {
                Ok(taken) => largest = largest.max(taken),
                Err(error) => crew.complain(format!("{org}: tracked changes wait: {error}")),
            }
        }
        Ok::<_, Error>(largest)
    };
    loop {
        // An outage is the supervisor's to report.
        if !matches!(timeout(PATIENCE, chain_all()).await, Ok(Ok(BACKLOG..))) {
            sleep(INBOX_POLL).await;
        }
    }
}

/// Verifies new entries as they come, and signs them when that is due.
pub async fn watch_over(service: Service, crew: Arc<Crew>, mut signals: watch::Receiver<Signals>) {
    let Some(interval) = service.signing_interval() else { return };
    loop {
        let (started, seen) = (Instant::now(), signals.borrow_and_update().entries);
        let pause = match timeout(PATIENCE * 10, service.watch_over()).await {
            Ok(Err(error @ Error::Tampered(_))) => {
                crew.complain(format!("{}: nothing is signed: {error}", service.org()));
                // Each try reads the whole log.
                (started.elapsed() * 20).max(interval.min(ROUND))
            }
            Ok(Err(error)) => {
                crew.complain(format!("{}: verifying and signing wait: {error}", service.org()));
                VERIFY_CALM
            }
            _ => VERIFY_CALM.min(interval).max(CALM),
        };
        sleep(pause).await;
        let _ =
            timeout((interval / 20).max(CALM), signals.wait_for(|signals| signals.entries != seen))
                .await;
    }
}
