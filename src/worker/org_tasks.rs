//! The tasks that a worker runs for one organisation, and how they are woken.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use strum::VariantArray;
use tokio::sync::watch;

use super::{WorkerResources, jobs, rules, sender, signing, witnesses};
use crate::features::health::Job;
use crate::model::delivery::endpoint::EndpointId;
use crate::operation::Context;
use crate::storage::Topic;
use crate::supervisor::{Task, TaskStatus};

/// What wakes a task. The counters only grow, so a task compares them with the last that it saw.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Signals {
    /// Grows when entries are added to the log.
    pub entries: u64,
    /// Grows when the queue or the set of workers may have changed.
    pub queue_changes: u64,
    /// Grows when a checkpoint or a witness may have changed.
    pub proof_changes: u64,
    /// Set at shutdown: finish within this time, and stop.
    pub shutdown_grace: Option<Duration>,
}

/// A task of one organisation, and the way to wake it.
pub struct SignalledTask {
    signals: watch::Sender<Signals>,
    task: Task,
}

impl SignalledTask {
    pub fn begin_shutdown(&self, grace: Duration) {
        self.signals
            .send_modify(|signals| signals.shutdown_grace = Some(grace));
    }

    pub async fn join(&mut self) {
        self.task.join().await;
    }
}

/// One organisation's tasks. Dropping this stops them.
pub struct OrgTasks {
    pub context: Context,
    resources: Arc<WorkerResources>,
    senders: HashMap<EndpointId, SignalledTask>,
    /// Rules, signing, witnesses and the periodic jobs.
    other_tasks: Vec<SignalledTask>,
}

impl OrgTasks {
    pub fn start(context: Context, resources: Arc<WorkerResources>) -> Self {
        let mut tasks = Self {
            context,
            resources,
            senders: HashMap::new(),
            other_tasks: Vec::new(),
        };
        tasks.other_tasks = vec![
            tasks.spawn("rules", rules::run),
            tasks.spawn("signing", signing::run),
            tasks.spawn("witnesses", witnesses::run),
        ];
        for &job in Job::VARIANTS {
            let task = tasks.spawn(job.task_name(), move |context, resources, _, status| {
                jobs::run(job, context, resources, status)
            });
            tasks.other_tasks.push(task);
        }
        tasks
    }

    fn spawn<F: Future<Output = ()> + Send + 'static>(
        &self,
        name: &'static str,
        start: impl Fn(Context, Arc<WorkerResources>, watch::Receiver<Signals>, TaskStatus) -> F
        + Send
        + 'static,
    ) -> SignalledTask {
        let (signals, receiver) = watch::channel(Signals::default());
        let context = self.context.clone();
        let resources = self.resources.clone();
        let start =
            move |status| start(context.clone(), resources.clone(), receiver.clone(), status);
        let task = self
            .context
            .supervisor()
            .spawn(name, Some(self.context.org()), start);
        SignalledTask { signals, task }
    }

    /// Keeps a sender running for each of these endpoints, and for no other.
    pub fn set_endpoints(&mut self, endpoints: &[EndpointId]) {
        let wanted: BTreeSet<&EndpointId> = endpoints.iter().collect();
        self.senders.retain(|id, _| wanted.contains(id));
        for &id in endpoints {
            if !self.senders.contains_key(&id) {
                let task = self.spawn("deliveries", move |context, resources, signals, status| {
                    sender::run(context, resources, id, signals, status)
                });
                self.senders.insert(id, task);
            }
        }
    }

    /// Stops all tasks but the senders, which have claims to hand back.
    pub fn into_senders(self) -> impl Iterator<Item = SignalledTask> {
        self.senders.into_values()
    }

    pub fn wake(&self, topic: Topic) {
        for task in self.senders.values().chain(&self.other_tasks) {
            match topic {
                Topic::Log => task.signals.send_modify(|signals| signals.entries += 1),
                Topic::Queue | Topic::Workers => task
                    .signals
                    .send_modify(|signals| signals.queue_changes += 1),
                Topic::Proof => task
                    .signals
                    .send_modify(|signals| signals.proof_changes += 1),
                Topic::Endpoints
                | Topic::Deliveries
                | Topic::Alerts
                | Topic::Inbox
                | Topic::Access => {}
            }
        }
    }
}
