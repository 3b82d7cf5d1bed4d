//! A server's way into one chain: appends that arrive together share a commit, and each is
//! answered only after it.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;

use serde::Serialize;
use tokio::sync::{Notify, mpsc, oneshot};

use super::{Complaint, ImportSummary, Service};
use crate::domain::chain::Via;
use crate::domain::draft::Draft;
use crate::domain::duplicate::DupKeys;
use crate::domain::entry::Entry;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::lock::Locked;
use crate::domain::redact::Redactor;
use crate::domain::source::Intake;
use crate::formats::{self, Flow, Item, ReadOptions};
use crate::store::Appended;

const MOST_TOGETHER: usize = 1024;
const MOST_RECORDS: usize = 100_000;
const MOST_COMPLAINTS: usize = 100;
/// A larger body is read on a thread of its own.
const READ_IN_PLACE: usize = 32 << 10;
const PATIENCE: Duration = Duration::from_secs(20);

struct Submission {
    drafts: Vec<Draft>,
    via: Via,
    policy_version: i64,
    reply: oneshot::Sender<Result<Appended>>,
}

/// The redactor, and the version of the policy that it was made from.
type Redaction = Arc<RwLock<(i64, Arc<Redactor>)>>;

/// What each sender has brought since the list of sources was last told.
#[derive(Default)]
struct Intakes {
    by_origin: Mutex<BTreeMap<String, Intake>>,
    has_news: Notify,
}

impl Intakes {
    fn add(&self, origin: String, intake: Intake) {
        self.by_origin.locked().entry(origin).or_default().merge(intake);
        self.has_news.notify_one();
    }

    /// At most once a second, and apart from the commits that callers wait for.
    async fn keep_noting(self: Arc<Self>, service: Service) {
        loop {
            self.has_news.notified().await;
            let taken = std::mem::take(&mut *self.by_origin.locked());
            for (origin, intake) in taken {
                if service.note_intake(&origin, &intake).await.is_err() {
                    self.add(origin, intake);
                }
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
}

#[derive(Clone)]
pub struct Appender {
    queue: mpsc::UnboundedSender<Submission>,
    redaction: Redaction,
    intakes: Arc<Intakes>,
}

#[derive(Debug, Default, Serialize)]
pub struct Ingested {
    #[serde(flatten)]
    pub summary: ImportSummary,
    pub errors: Vec<Complaint>,
}

impl Appender {
    pub fn start(service: Service) -> Self {
        let (queue, mut submissions) = mpsc::unbounded_channel();
        // No policy has this version, so the first commit reads the real one.
        let redaction: Redaction = Arc::new(RwLock::new((-1, Arc::default())));
        let shared = Arc::clone(&redaction);
        let intakes = Arc::new(Intakes::default());
        tokio::spawn(Arc::clone(&intakes).keep_noting(service.clone()));
        tokio::spawn(async move {
            let mut batch: Vec<Submission> = Vec::new();
            while submissions.recv_many(&mut batch, MOST_TOGETHER).await > 0 {
                let committed =
                    tokio::time::timeout(PATIENCE, commit(&service, &shared, &mut batch)).await;
                let committed = committed
                    .unwrap_or_else(|_| Err(Error::unavailable("the database does not answer")));
                for (place, submission) in batch.drain(..).enumerate() {
                    let _ = submission.reply.send(
                        committed.as_ref().map(|all| all[place].clone()).map_err(Clone::clone),
                    );
                }
            }
        });
        Self { queue, redaction, intakes }
    }

    fn redactor(&self) -> (i64, Arc<Redactor>) {
        self.redaction.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    async fn submit(&self, drafts: Vec<Draft>, via: Via, policy_version: i64) -> Result<Appended> {
        let (reply, answer) = oneshot::channel();
        let _ = self.queue.send(Submission { drafts, via, policy_version, reply });
        answer.await.map_err(|_| Error::unavailable("the server is stopping"))?
    }

    /// Logs one of auditty's own entries.
    pub async fn log(&self, entry: Entry<'_>, via: Via) -> Result<()> {
        let (version, redactor) = self.redactor();
        self.submit(vec![Draft::new(entry, None, &redactor)], via, version).await.map(drop)
    }

    /// Stores the records in a request's body as news. One without an id is new each time, unless
    /// the caller repeats its `key`.
    pub async fn ingest(
        &self,
        service: &Service,
        body: Vec<u8>,
        options: ReadOptions,
        key: Option<&str>,
    ) -> Result<Ingested> {
        service.refuse_files_from_a_peer()?;
        let ((version, redactor), salt) = (self.redactor(), service.org.dup_salt);
        let key = key.map(|key| {
            format!(
                "{} {key}",
                service.caller.bearer().map(|bearer| bearer.key()).unwrap_or_default()
            )
        });
        let is_small = body.len() <= READ_IN_PLACE;
        let read = move || {
            let (mut drafts, mut ingested, mut keys) =
                (Vec::new(), Ingested::default(), DupKeys::new(salt));
            let mut intake = Intake::default();
            let flow = formats::read(Cursor::new(body), &options, Some(salt), &mut |item| {
                match &item {
                    Item::Entry(entry, _) => intake.add(entry),
                    _ => intake.rejected += 1,
                }
                let (line, reason, kept) = match item {
                    Item::Entry(entry, dup) if entry.has_id() => {
                        drafts.push(Draft::new(entry, dup, &redactor));
                        return go_on_below_limit(drafts.len());
                    }
                    Item::Entry(entry, _) => {
                        let place = |key| {
                            Json::Array(vec![
                                Json::string("idempotency"),
                                Json::string(key),
                                Json::number(drafts.len()),
                                entry.fields.clone(),
                            ])
                        };
                        let print = key.as_ref().map(|key| keys.fingerprint(&place(key)));
                        drafts.push(Draft::new(
                            entry,
                            print.and_then(|print| keys.key(print, true, None)),
                            &redactor,
                        ));
                        return go_on_below_limit(drafts.len());
                    }
                    Item::Rejected { line, reason } => (line, reason, false),
                    Item::Unparsed { line, reason } => (line, reason, true),
                };
                ingested.summary.rejected += u64::from(!kept);
                if ingested.errors.len() < MOST_COMPLAINTS {
                    ingested.errors.push(Complaint { file: "body".into(), line, reason, kept });
                }
                go_on_below_limit(ingested.summary.rejected as usize)
            });
            let too_many = || Error::TooLarge(format!("a request can hold {MOST_RECORDS} records"));
            flow.continue_value().map(|()| (drafts, ingested, intake)).ok_or_else(too_many)
        };
        let (drafts, mut ingested, intake) = if is_small {
            read()
        } else {
            tokio::task::spawn_blocking(read).await.map_err(Error::unavailable)?
        }?;
        if !drafts.is_empty() {
            let appended = self.submit(drafts, service.caller.via("http"), version).await?;
            (ingested.summary.imported, ingested.summary.duplicates) =
                (appended.stored, appended.duplicates);
        }
        let via = service.caller.via("http");
        self.intakes.add(format!("http {}", via.token.unwrap_or(via.user)), intake);
        Ok(ingested)
    }
}

fn go_on_below_limit(count: usize) -> Flow {
    if count <= MOST_RECORDS { Flow::Continue(()) } else { Flow::Break(()) }
}

async fn commit(
    service: &Service,
    redaction: &Redaction,
    batch: &mut [Submission],
) -> Result<Vec<Appended>> {
    let mut chain = service.store.lock_chain(&service.org).await?;
    if batch.iter().any(|submission| submission.policy_version != chain.policy_version) {
        let redactor = Arc::new(chain.policy().await?.redactor()?);
        let stale =
            batch.iter_mut().filter(|submission| submission.policy_version != chain.policy_version);
        stale
            .flat_map(|submission| &mut submission.drafts)
            .for_each(|draft| draft.redact_again(&redactor));
        *redaction.write().unwrap_or_else(PoisonError::into_inner) =
            (chain.policy_version, redactor);
    }
    let parts = batch
        .iter_mut()
        .map(|submission| (std::mem::take(&mut submission.drafts), &submission.via))
        .collect();
    let appended = chain.append_all(parts).await?;
    chain.commit().await.map(|()| appended)
}
