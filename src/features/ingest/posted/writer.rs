//! The task behind an `Appender`. It does the group commit: it locks the chain, then appends
//! everything that was submitted meanwhile.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until, timeout};

use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::redact::Redactor;
use crate::operation::Context;
use crate::storage::{Appended, LockedChain};

/// The most submissions that are taken from the queue at once.
const MAX_SUBMISSIONS_AT_ONCE: usize = 1024;
/// How long posted events wait for the chain's lock, and how long any database step may take.
pub const DATABASE_TIMEOUT: Duration = Duration::from_secs(20);

/// Drafts that one caller wants appended.
pub struct Submission {
    pub drafts: Vec<Draft>,
    pub via: Via,
    /// The version of the policy that the drafts were redacted under.
    pub policy_version: i64,
    pub max_lock_wait: Duration,
    pub reply: oneshot::Sender<Result<Appended>>,
}

impl Submission {
    fn answer(self, result: Result<Appended>) {
        if self.reply.send(result).is_err() {
            tracing::debug!("a request ended before its entries were committed");
        }
    }
}

/// A submission that the writer has taken from the queue.
struct Waiting {
    submission: Submission,
    lock_deadline: Instant,
}

/// A redactor, and the version of the policy that it was made from.
#[derive(Clone)]
pub struct Redaction {
    pub policy_version: i64,
    pub redactor: Arc<Redactor>,
}

impl Redaction {
    /// No policy has its version, so the first commit reads the real one.
    pub fn unknown() -> Self {
        Self {
            policy_version: -1,
            redactor: Arc::default(),
        }
    }
}

/// Takes submissions from the queue, and commits them.
pub struct Writer {
    pub context: Context,
    /// Behind a lock, so that it outlives a restart of the task.
    queue: tokio::sync::Mutex<mpsc::UnboundedReceiver<Submission>>,
    redaction: RwLock<Redaction>,
    is_failing: AtomicBool,
}

impl Writer {
    pub fn new(context: Context, queue: mpsc::UnboundedReceiver<Submission>) -> Self {
        Self {
            context,
            queue: queue.into(),
            redaction: RwLock::new(Redaction::unknown()),
            is_failing: AtomicBool::new(false),
        }
    }

    /// The policy as of the last commit. If it has changed since, the next commit redacts again.
    pub fn redaction(&self) -> Redaction {
        self.redaction
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    pub fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    pub async fn run(self: Arc<Self>) {
        let mut queue = self.queue.lock().await;
        let mut waiting = Vec::new();
        while !waiting.is_empty() || receive(&mut queue, &mut waiting).await {
            let locking = self.lock_chain(&mut queue, &mut waiting);
            // After a timeout, try again: the connection may be dead.
            let Ok(chain) = timeout(DATABASE_TIMEOUT, locking).await else {
                continue;
            };
            let mut batch: Vec<Submission> = waiting
                .drain(..)
                .map(|waiting| waiting.submission)
                .collect();
            let committing = async { self.commit(chain?, &mut batch).await };
            let committed = timeout(DATABASE_TIMEOUT, committing)
                .await
                .unwrap_or_else(|_| Err(no_answer()));
            self.record_outcome(committed.as_ref().err());
            for (index, submission) in batch.into_iter().enumerate() {
                let appended = committed.as_ref().map_err(Clone::clone);
                submission.answer(appended.map(|all| all.get(index).cloned().unwrap_or_default()));
            }
        }
    }

    /// While it waits for the lock, it takes new submissions and fails those past their deadline.
    async fn lock_chain(
        &self,
        queue: &mut mpsc::UnboundedReceiver<Submission>,
        waiting: &mut Vec<Waiting>,
    ) -> Result<LockedChain> {
        let Context { store, org, .. } = &self.context;
        let mut locking = std::pin::pin!(store.lock_chain_to_append(org));
        loop {
            let deadline = waiting.iter().map(|waiting| waiting.lock_deadline).min();
            tokio::select! {
                biased;
                chain = &mut locking => return chain,
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                    self.record_outcome(Some(&chain_locked_error()));
                    let now = Instant::now();
                    for overdue in waiting.extract_if(.., |waiting| waiting.lock_deadline <= now) {
                        overdue.submission.answer(Err(chain_locked_error()));
                    }
                }
                true = receive(queue, waiting) => {}
            }
        }
    }

    /// Logs only when writing starts or stops failing.
    fn record_outcome(&self, error: Option<&Error>) {
        let org = self.context.org();
        let was_failing = self.is_failing.swap(error.is_some(), Ordering::Relaxed);
        match error {
            Some(error) if !was_failing => {
                tracing::warn!("{org}: the log cannot be written: {error}")
            }
            None if was_failing => tracing::info!("{org}: the log can be written again"),
            _ => {}
        }
    }

    /// Appends the whole batch in one transaction. A batch of probes alone is rolled back.
    async fn commit(
        &self,
        mut chain: LockedChain,
        batch: &mut [Submission],
    ) -> Result<Vec<Appended>> {
        if batch.iter().all(|submission| submission.drafts.is_empty()) {
            return probe_chain(&self.context, chain).await.map(|()| Vec::new());
        }
        if batch
            .iter()
            .any(|submission| submission.policy_version != chain.policy_version)
        {
            let stale = batch
                .iter_mut()
                .filter(|submission| submission.policy_version != chain.policy_version)
                .map(|submission| &mut submission.drafts)
                .collect();
            let redactor = Arc::new(chain.redact_again(stale).await?);
            let mut redaction = self
                .redaction
                .write()
                .unwrap_or_else(PoisonError::into_inner);
            *redaction = Redaction {
                policy_version: chain.policy_version,
                redactor,
            };
        }
        let parts = batch
            .iter_mut()
            .map(|submission| (std::mem::take(&mut submission.drafts), &submission.via))
            .collect();
        let appended = chain.append_all(parts).await?;
        chain.commit().await.map(|()| appended)
    }
}

/// Waits for submissions. False when there will be no more.
async fn receive(
    queue: &mut mpsc::UnboundedReceiver<Submission>,
    waiting: &mut Vec<Waiting>,
) -> bool {
    let mut taken = Vec::new();
    let count = queue.recv_many(&mut taken, MAX_SUBMISSIONS_AT_ONCE).await;
    let now = Instant::now();
    let wait = |submission: Submission| Waiting {
        lock_deadline: now + submission.max_lock_wait,
        submission,
    };
    waiting.extend(taken.into_iter().map(wait));
    count > 0
}

/// Checks that the chain can be written, by appending an entry and rolling it back.
pub async fn probe_chain(context: &Context, chain: LockedChain) -> Result<()> {
    let draft = Draft::new(
        Entry::automatic("health.probe", []),
        None,
        &Redactor::default(),
    );
    chain.probe(draft, &context.caller.via("auditty")).await
}

/// The error for a chain whose lock could not be taken in time.
pub fn chain_locked_error() -> Error {
    Error::unavailable("another writer holds the log, or the database does not answer")
}

pub fn no_answer() -> Error {
    Error::unavailable("the database does not answer")
}
