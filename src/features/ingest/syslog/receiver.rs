//! The task that empties a listener's queue into the log.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::drafts::{Arrived, Drafted, Drafter};
use super::losses::Loss;
use super::queue::{Backlog, Queued, SyslogQueue};
use super::store::PendingBatch;
use crate::features::ingest::posted::pending_counts::PendingCounts;
use crate::features::ingest::posted::writer::Redaction;
use crate::features::ingest::summary::ImportSummary;
use crate::formats::ReadOptions;
use crate::model::draft::Draft;
use crate::model::lock::Locked;
use crate::model::source::HostCounts;
use crate::operation::Context;
use crate::supervisor::{Task, TaskStatus};

/// A batch is full at this weight, which is about 8,000 usual lines.
const BATCH_WEIGHT: usize = 2 << 20;
/// How long a batch waits to fill. A large one is stored faster, and in less space.
const LINGER: Duration = Duration::from_millis(200);

pub struct SyslogReceiver {
    context: Context,
    /// The listener's address, for the entries about its losses.
    name: String,
    options: ReadOptions,
    /// Behind a lock, so that it outlives a restart of the task.
    chunks: tokio::sync::Mutex<mpsc::UnboundedReceiver<Queued>>,
    backlog: Arc<Backlog>,
    drafter: Mutex<Drafter>,
    counts: Arc<PendingCounts>,
    _counting: Task,
}

/// A batch that is ready for the log.
struct Ready {
    batch: PendingBatch,
    hosts: HostCounts,
    messages: u64,
    is_last: bool,
}

impl SyslogReceiver {
    pub fn new(context: Context, name: String, options: ReadOptions) -> (Arc<Self>, SyslogQueue) {
        let backlog = Arc::new(Backlog::default());
        let (queue, chunks) = SyslogQueue::new(Arc::clone(&backlog));
        let counts = Arc::new(PendingCounts::default());
        let receiver = Self {
            _counting: counts.start_saving(&context),
            drafter: Mutex::new(Drafter::new(&context, options.clone())),
            chunks: chunks.into(),
            context,
            name,
            options,
            backlog,
            counts,
        };
        (Arc::new(receiver), queue)
    }

    /// How many messages have been read, and are not committed yet.
    pub fn backlog(&self) -> u64 {
        self.backlog.messages.load(Relaxed)
    }

    /// Runs until the queue is closed and everything in it is committed.
    pub async fn run(self: Arc<Self>, status: TaskStatus, on_commit: impl Fn(ImportSummary)) {
        let mut chunks = self.chunks.lock().await;
        let mut clock = Duration::ZERO;
        let mut redaction = Redaction::unknown();
        let mut ready = self
            .next_batch(&mut chunks, &mut clock, redaction.clone())
            .await;
        while !ready.is_last {
            let reading = self.next_batch(&mut chunks, &mut clock, redaction);
            (ready, redaction) = tokio::join!(reading, self.commit(ready, &status, &on_commit));
        }
        self.commit(ready, &status, &on_commit).await;
        status.report(self.counts.save(&self.context).await);
    }

    async fn next_batch(
        self: &Arc<Self>,
        chunks: &mut mpsc::UnboundedReceiver<Queued>,
        clock: &mut Duration,
        redaction: Redaction,
    ) -> Ready {
        let started = Instant::now();
        let mut arrived = Arrived {
            chunks: Vec::new(),
            clock: *clock,
            is_last: false,
        };
        let mut weight = 0;
        while weight < BATCH_WEIGHT
            && let Ok(next) = timeout_at(started + LINGER, chunks.recv()).await
        {
            let Some(queued) = next else {
                arrived.is_last = true;
                break;
            };
            weight += queued.weight();
            arrived.chunks.push(queued);
        }
        let is_last = arrived.is_last;
        let counts = arrived.chunks.iter().map(|it| it.chunk.frames.len() as u64);
        let messages = counts.sum();
        let mut drafted = self.draft(arrived, messages, &redaction).await;
        *clock += started.elapsed();
        self.add_losses(&mut drafted, &redaction, is_last);
        Ready {
            batch: PendingBatch::new(drafted.parts, redaction),
            hosts: drafted.hosts,
            messages,
            is_last,
        }
    }

    async fn draft(
        self: &Arc<Self>,
        arrived: Arrived,
        count: u64,
        redaction: &Redaction,
    ) -> Drafted {
        if arrived.chunks.is_empty() && self.drafter.locked().is_idle() {
            return Drafted::default();
        }
        let receiver = Arc::clone(self);
        let redactor = Arc::clone(&redaction.redactor);
        let drafting = move || receiver.drafter.locked().draft(arrived, &redactor);
        tokio::task::spawn_blocking(drafting)
            .await
            .unwrap_or_else(|_panic| {
                *self.drafter.locked() = Drafter::new(&self.context, self.options.clone());
                // The panic's own message can quote a secret. It is on standard error.
                let detail = "a fault in auditty";
                self.backlog
                    .losses
                    .locked()
                    .add(Loss::Unreadable, count, detail);
                Drafted::default()
            })
    }

    fn add_losses(&self, drafted: &mut Drafted, redaction: &Redaction, is_last: bool) {
        let mut losses = self.backlog.losses.locked();
        for reason in &drafted.rejected {
            losses.add(Loss::Unreadable, 1, reason);
        }
        if is_last {
            losses.hurry();
        }
        for entry in losses.take_due(&self.name) {
            let draft = Draft::new(entry, None, &redaction.redactor);
            drafted
                .parts
                .push((vec![draft], self.context.caller.via("auditty")));
        }
    }

    /// Returns the policy that held at the commit.
    async fn commit(
        &self,
        mut ready: Ready,
        status: &TaskStatus,
        on_commit: impl Fn(ImportSummary),
    ) -> Redaction {
        let parts = ready.batch.parts.iter();
        let received = parts.take_while(|(_, via)| via.peer.is_some()).count();
        let summaries = ready.batch.commit(&self.context, status).await;
        summaries.into_iter().take(received).for_each(on_commit);
        self.backlog.messages.fetch_sub(ready.messages, Relaxed);
        if !ready.hosts.is_empty() {
            self.counts.add_hosts(ready.hosts);
        }
        ready.batch.redaction
    }
}
