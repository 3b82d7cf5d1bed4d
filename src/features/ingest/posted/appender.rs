//! How a server appends to a chain. Appends that arrive together share one commit, and each
//! caller gets its answer only after that commit.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::body::{Ingested, read_body};
use super::pending_counts::PendingCounts;
use super::writer::{DATABASE_TIMEOUT, Redaction, Submission, Writer, no_answer};
use crate::features::ingest::sources::counts::posting_origin;
use crate::formats::{CarriedZones, Protocol, ReadOptions};
use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::operation::Context;
use crate::storage::Appended;
use crate::supervisor::Task;

/// How long one of auditty's own entries waits for the chain's lock. It is short, because a
/// request is waiting for that entry.
pub const MAX_LOCK_WAIT: Duration = Duration::from_secs(4);
/// How long a request waits for its entry in total, even behind a large or hanging commit.
const MAX_LOG_WAIT: Duration = Duration::from_secs(10);

/// A server's handle for appending to one organisation's chain.
#[derive(Clone)]
pub struct Appender {
    queue: mpsc::UnboundedSender<Submission>,
    writer: Arc<Writer>,
    pending_counts: Arc<PendingCounts>,
    zones: Arc<CarriedZones>,
    _tasks: Arc<[Task; 2]>,
}

impl Appender {
    pub fn start(context: Context) -> Self {
        let (queue, submissions) = mpsc::unbounded_channel();
        let writer = Arc::new(Writer::new(context.clone(), submissions));
        let pending_counts = Arc::new(PendingCounts::default());
        let writing = context.supervisor().spawn("writing", Some(context.org()), {
            let writer = Arc::clone(&writer);
            move |_| Arc::clone(&writer).run()
        });
        let counting = pending_counts.start_saving(&context);
        Self {
            queue,
            writer,
            pending_counts,
            zones: Arc::default(),
            _tasks: Arc::new([writing, counting]),
        }
    }

    /// Queues the drafts, and waits for their commit.
    async fn submit(
        &self,
        max_lock_wait: Duration,
        drafts: Vec<Draft>,
        via: Via,
        policy_version: i64,
    ) -> Result<Appended> {
        let stopped = || Error::unavailable("the log's writer was stopped");
        let (reply, answer) = oneshot::channel();
        let submission = Submission {
            drafts,
            via,
            policy_version,
            max_lock_wait,
            reply,
        };
        self.queue.send(submission).map_err(|_| stopped())?;
        answer.await.map_err(|_| stopped())?
    }

    /// As `submit`, but with the short deadlines of auditty's own entries.
    async fn submit_promptly(&self, drafts: Vec<Draft>, via: Via, version: i64) -> Result<()> {
        let submitted = self.submit(MAX_LOCK_WAIT, drafts, via, version);
        timeout(MAX_LOG_WAIT, submitted)
            .await
            .map_err(|_| no_answer())?
            .map(drop)
    }

    /// Logs one of auditty's own entries, or fails within seconds.
    pub async fn log(&self, entry: Entry<'_>, via: Via) -> Result<()> {
        let redaction = self.writer.redaction();
        let draft = Draft::new(entry, None, &redaction.redactor);
        self.submit_promptly(vec![draft], via, redaction.policy_version)
            .await
    }

    /// Checks whether `log` would succeed now, without adding an entry.
    pub async fn probe(&self) -> Result<()> {
        let version = self.writer.redaction().policy_version;
        let via = self.writer.context.caller.via("auditty");
        self.submit_promptly(Vec::new(), via, version).await
    }

    /// Whether the latest attempt to write failed.
    pub fn is_failing(&self) -> bool {
        self.writer.is_failing()
    }

    /// Stores the records in a request's body as live entries, which trigger webhooks and rules.
    /// A record without an id is stored each time, unless the caller repeats its `idempotency_key`.
    pub async fn ingest(
        &self,
        context: &Context,
        body: Vec<u8>,
        protocol: Protocol,
        options: ReadOptions,
        idempotency_key: Option<&str>,
    ) -> Result<Ingested> {
        context.refuse_import_over_socket()?;
        let Redaction {
            policy_version,
            redactor,
        } = self.writer.redaction();
        let via = context.caller.via(protocol.name());
        let zones = Arc::clone(&self.zones);
        let posted = read_body(
            context,
            body,
            protocol,
            options,
            idempotency_key,
            redactor,
            zones,
        )
        .await?;
        // The commit is shared with other callers, so this caller's host limit is checked here.
        context.host_limit().check_drafts(&posted.drafts, &via)?;
        let mut ingested = posted.ingested;
        if !posted.drafts.is_empty() {
            let appended = self
                .submit(DATABASE_TIMEOUT, posted.drafts, via, policy_version)
                .await?;
            ingested.summary.imported = appended.stored;
            ingested.summary.duplicates = appended.duplicates;
        }
        self.pending_counts
            .add(posting_origin(context), posted.counts);
        self.pending_counts.add_hosts(posted.hosts);
        Ok(ingested)
    }
}
