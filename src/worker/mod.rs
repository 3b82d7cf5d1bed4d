//! The background worker: deliveries, rules and housekeeping for every organisation. It keeps no
//! state of its own, so any number can run at once, and any can be killed.

mod jobs;
mod org_tasks;
mod rules;
mod sender;
mod signing;
mod sockets;
mod tracked_tables;
mod witnesses;

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use crate::features::health::{self, WorkerSession, in_time};
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::Result;
use crate::model::lock::Locked;
use crate::model::time::Period;
use crate::open_files::{self, SocketBudget};
use crate::operation::Context;
use crate::storage::{StoppedTask, Topic, WorkerId, WorkerInfo};
use crate::supervisor::{Task, TaskStatus};
use org_tasks::{OrgTasks, SignalledTask};
use sockets::Sockets;

/// How often a worker sends a heartbeat, and polls for work in case a NOTIFY was lost.
const POLL_INTERVAL: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_millis(500);
/// Shortest pause between passes that have caught up, so that a busy log is read in batches.
const MIN_PASS_INTERVAL: Duration = Duration::from_millis(10);
/// Without it, a pass over a dead connection would never end.
const PASS_TIMEOUT: Period = Period::minutes(2);
const CONFIG_POLL_INTERVAL: Duration = Duration::from_secs(1);
const NOTIFY_TIMEOUT: Period = Period::seconds(2);

/// What all of a worker's tasks share.
struct WorkerResources {
    id: WorkerId,
    /// Limits the short transactions that run at once.
    transactions: Semaphore,
    /// Signing and long jobs can hold a connection for minutes, so each has a limit of its own.
    signing: Semaphore,
    long_jobs: Semaphore,
    sockets: Sockets,
}

pub struct Worker {
    context: Context,
    info: WorkerInfo,
    resources: Arc<WorkerResources>,
    /// By the organisation's slug.
    orgs: Mutex<HashMap<String, OrgTasks>>,
}

impl Worker {
    /// `role` is the command that it runs in.
    pub fn new(context: Context, role: &str) -> Self {
        let info = health::worker_info(role);
        let resources = WorkerResources {
            id: info.id,
            transactions: Semaphore::new(context.concurrency_limits().transactions),
            signing: Semaphore::new(1),
            long_jobs: Semaphore::new(1),
            sockets: Sockets::new(SocketBudget::within(open_files::limit())),
        };
        Self {
            context,
            info,
            resources: resources.into(),
            orgs: Mutex::default(),
        }
    }

    /// Works until `stop` says how long requests under way may still take. Then it hands its
    /// claims back.
    pub async fn run(self, stop: impl Future<Output = Duration>) {
        let worker = Arc::new(self);
        let tasks = [
            worker.spawn("worker", |worker, status| async move {
                worker.run_sessions(status).await
            }),
            worker.spawn("tracked tables", |worker, status| {
                tracked_tables::run(worker.context.clone(), worker.resources.clone(), status)
            }),
            worker.spawn("reloading the config", |worker, _| {
                keep_reloading_config(worker.context.clone())
            }),
        ];
        let grace = stop.await;
        for task in tasks {
            task.stop().await;
        }
        let orgs = std::mem::take(&mut *worker.orgs.locked());
        let mut senders: Vec<SignalledTask> = orgs
            .into_values()
            .flat_map(OrgTasks::into_senders)
            .collect();
        for sender in &senders {
            sender.begin_shutdown(grace);
        }
        let shutdown = async {
            for sender in &mut senders {
                sender.join().await;
            }
            health::end_worker_session(&worker.context, worker.info.id).await
        };
        if let Err(error) = in_time(Period(grace + Duration::from_secs(2)), shutdown).await {
            tracing::warn!("the worker could not sign off, so its claims will lapse: {error}");
        }
    }

    /// Starts a task that works for every organisation.
    fn spawn<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        name: &'static str,
        start: impl Fn(Arc<Self>, TaskStatus) -> F + Send + 'static,
    ) -> Task {
        let worker = Arc::clone(self);
        self.context
            .supervisor()
            .spawn(name, None, move |status| start(worker.clone(), status))
    }

    /// Runs one session after another: each ends when the database is lost.
    async fn run_sessions(&self, status: TaskStatus) {
        let mut last_reached = Instant::now();
        let mut was_unreachable = false;
        loop {
            let session = health::start_worker_session(&self.context).await;
            // An outage is no reason to call every task stopped.
            if std::mem::replace(&mut was_unreachable, session.is_err()) && session.is_ok() {
                self.context.supervisor().forget_failures();
            }
            let Err(error) =
                async { self.run_session(session?, &mut last_reached, &status).await }.await;
            let restart = health::restart_database_if_down(&self.context, last_reached).await;
            status.failed(&restart.err().unwrap_or(error));
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }

    /// Keeps each organisation's tasks running, and wakes them, until the database is lost.
    async fn run_session(
        &self,
        mut session: WorkerSession,
        last_reached: &mut Instant,
        status: &TaskStatus,
    ) -> Result<Infallible> {
        let mut info = self.info.clone();
        let mut notified = Vec::new();
        loop {
            let all_duties =
                health::send_worker_heartbeat(&self.context, &mut session, &mut info).await?;
            *last_reached = Instant::now();
            self.orgs
                .locked()
                .retain(|org, _| all_duties.iter().any(|(open, _)| open == org));
            let endpoints = all_duties
                .iter()
                .map(|(_, duties)| duties.endpoints.len())
                .sum();
            self.resources.sockets.set_endpoint_count(endpoints);
            for (org, duties) in all_duties {
                for refusal in &duties.refusals {
                    self.context
                        .supervisor()
                        .warn_once(format!("{org}: {refusal}"));
                }
                self.start_tasks(org, &duties.endpoints).await?;
            }
            self.orgs
                .locked()
                .values()
                .for_each(|tasks| tasks.wake(Topic::Queue));
            status.succeeded();
            self.notify_of_stopped_tasks(&info.stopped_tasks, &mut notified)
                .await;
            while let Some(left) = POLL_INTERVAL.checked_sub(last_reached.elapsed()) {
                let changes = session.wait(left).await?;
                let orgs = self.orgs.locked();
                let mut must_refresh = false;
                for change @ (_, topic) in changes {
                    let mut concerned = orgs
                        .values()
                        .filter(|tasks| health::concerns_org(&tasks.context, change))
                        .peekable();
                    must_refresh |= topic == Topic::Endpoints
                        || concerned.peek().is_none() && topic == Topic::Log;
                    concerned.for_each(|tasks| tasks.wake(topic));
                }
                if must_refresh {
                    break;
                }
            }
        }
    }

    /// Notifies the inbox once each time that a task stops working.
    async fn notify_of_stopped_tasks(
        &self,
        stopped: &[StoppedTask],
        notified: &mut Vec<StoppedTask>,
    ) {
        notified.retain(|earlier| stopped.iter().any(|task| task.is_same_task(earlier)));
        for task in stopped {
            if notified.iter().any(|earlier| earlier.is_same_task(task)) {
                continue;
            }
            let notifying = health::notify_of_stopped_task(&self.context, task);
            if let Err(error) = in_time(NOTIFY_TIMEOUT, notifying).await {
                let warning = format!("the inbox cannot be told of a failing task: {error}");
                return self.context.supervisor().warn_once(warning);
            }
            notified.push(task.clone());
        }
    }

    /// Starts the organisation's tasks if they are not running, with a sender for each endpoint.
    async fn start_tasks(&self, org: String, endpoints: &[EndpointId]) -> Result<()> {
        if !self.orgs.locked().contains_key(&org) {
            let tasks = OrgTasks::start(self.context.in_org(&org).await?, self.resources.clone());
            self.orgs.locked().insert(org.clone(), tasks);
        }
        if let Some(tasks) = self.orgs.locked().get_mut(&org) {
            tasks.set_endpoints(endpoints);
        }
        Ok(())
    }
}

async fn keep_reloading_config(context: Context) {
    loop {
        context.reload_config();
        tokio::time::sleep(CONFIG_POLL_INTERVAL).await;
    }
}

/// Ends when `event` happens, or else after `limit`.
async fn wait_up_to(limit: Duration, event: impl Future) {
    tokio::select! {
        _ = event => {}
        () = tokio::time::sleep(limit) => {}
    }
}
