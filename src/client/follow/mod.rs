//! `import --follow`: the files are read here, and their records are sent to wherever the log is.
//!
//! `discovery` finds the paths. Each is then driven by `file`, `pipe` or `archives`, under a claim
//! that the log checks with every batch and heartbeat.

mod archives;
pub mod desktops;
mod discovery;
mod file;
mod pipe;
mod queue;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};

use super::Client;
use crate::features::health;
use crate::features::ingest::{
    BeginFollowing, ClaimRequest, ClaimState, Claimed, Follower, FollowerBatch, Heartbeat,
    ImportPlan, ImportProgress, InputFiles, Presence, RecordError, RecordErrorLimit, SendHeartbeat,
    StoreFollowed,
};
use crate::formats::follow::{CutRecord, NeighbouringFiles};
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::model::source::{Bookmark, FileMark, Gap, HEARTBEAT};
use pipe::FollowedPipe;

const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// Without it, a call over a dead connection would never end.
const CALL_TIMEOUT: Duration = Duration::from_secs(60);
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);
/// While a database is being restored it knows no token, so a refusal is not final at once.
const RETRY_REFUSAL_FOR: Duration = Duration::from_secs(5);
const RETRY_REFUSAL_AFTER_OUTAGE_FOR: Duration = Duration::from_secs(600);
/// Slower than other retries, because the server logs each refusal.
const REFUSAL_RETRY_INTERVAL: Duration = Duration::from_secs(3);
/// Calls at once, however many files there are. A server closes a socket that has too many calls under way.
const MAX_CALLS: usize = 4;
/// Searches for rotated files that run at once.
const MAX_SEARCHES: usize = 4;
/// How often to say how many bad records went unreported.
const ERROR_SUMMARY_INTERVAL: Duration = Duration::from_secs(60);

/// One run of `import --follow`, and what its drivers share.
pub struct Following<'a> {
    client: &'a Client,
    /// Files and directories.
    names: Vec<PathBuf>,
    pipes: Vec<PathBuf>,
    /// Whether its one name is a folder of guacd's recordings.
    is_desktop_folder: bool,
    plan: &'a ImportPlan,
    follower: Follower,
    progress: &'a Arc<ImportProgress>,
    report: &'a (dyn Fn(String) + Sync),
    /// If set, it gets the notes on how files are read, in place of `report`.
    show_note: Option<&'a (dyn Fn(RecordError) + Sync)>,
    /// By path. It is locked while heartbeats are sent, so that they arrive in order.
    sources: tokio::sync::Mutex<BTreeMap<String, Arc<Source>>>,
    calls: Semaphore,
    searches: Semaphore,
    queue_budget: Arc<Semaphore>,
    record_errors: Mutex<RecordErrorLimit>,
    /// Whether any call has succeeded. Until then, a refusal is final.
    was_accepted: AtomicBool,
    is_in_outage: AtomicBool,
}

/// One claimed path, as its driver, the heartbeat and discovery share it.
struct Source {
    heartbeat: Mutex<Heartbeat>,
    /// A heartbeat found that the claim does not hold.
    should_check: Notify,
    surroundings: Mutex<NeighbouringFiles>,
    /// The files that it reads or has read, whatever they are called now.
    marks: Mutex<Vec<FileMark>>,
    /// Its directory has rotations of it.
    has_rotations: AtomicBool,
    /// Its name has turned out to be that of another path's rotation.
    should_retire: AtomicBool,
}

impl Source {
    fn path(&self) -> String {
        self.heartbeat.locked().claim.path.clone()
    }

    fn share_marks(&self, bookmark: &Bookmark) {
        *self.marks.locked() = bookmark.files.iter().map(|known| known.mark).collect();
    }
}

/// What waits to be stored.
#[derive(Default)]
struct Unsent {
    records: Vec<CutRecord>,
    gaps: Vec<Gap>,
}

impl<'a> Following<'a> {
    /// `report` gets what the user should know: bad records, losses and outages.
    pub fn new(
        client: &'a Client,
        names: &[PathBuf],
        plan: &'a ImportPlan,
        progress: &'a Arc<ImportProgress>,
        report: &'a (dyn Fn(String) + Sync),
    ) -> Result<Self> {
        InputFiles::check_names(names)?;
        plan.options.check()?;
        let mut files = Vec::new();
        let mut pipes = Vec::new();
        for name in names {
            let absolute =
                std::path::absolute(name).map_err(|error| Error::unreadable(name, &error));
            match name {
                _ if name.as_os_str() == "-" => pipes.push(name.clone()),
                _ if name.is_file() || name.is_dir() => files.push(absolute?),
                _ => pipes.push(absolute?),
            }
        }
        let host = nix::unistd::gethostname()
            .map_err(|error| Error::unavailable(format!("cannot get this host's name: {error}")))?;
        Ok(Self {
            client,
            names: files,
            pipes,
            is_desktop_folder: false,
            plan,
            follower: Follower {
                id: rand::random(),
                host: host.to_string_lossy().into_owned(),
                filter: plan.filter.clone(),
            },
            progress,
            report,
            show_note: None,
            sources: Default::default(),
            calls: Semaphore::new(MAX_CALLS),
            searches: Semaphore::new(MAX_SEARCHES),
            queue_budget: Arc::new(Semaphore::new(queue::MAX_QUEUED_BYTES)),
            record_errors: Mutex::default(),
            was_accepted: false.into(),
            is_in_outage: false.into(),
        })
    }

    /// Follows until `stop`, or until there were only pipes and all have closed. Then sends a last heartbeat.
    pub async fn run(&self, stop: impl Future<Output = ()>) -> Result<()> {
        let pipes = self.pipes.iter().map(|path| FollowedPipe::open(self, path));
        let pipes: Vec<_> = pipes.collect::<Result<_>>()?;
        let readings: Vec<_> = pipes.iter().map(FollowedPipe::reading).collect();
        let mut piping = Box::pin(try_join_all(pipes.into_iter().map(FollowedPipe::run)));
        let mut is_piping = !readings.is_empty();
        let mut following = Box::pin(async {
            tokio::select! {
                () = stop => Ok(()),
                failed = discovery::follow_names(self) => failed.map(|never| match never {}),
                failed = self.send_heartbeats() => failed.map(|never| match never {}),
            }
        });
        while is_piping || !self.names.is_empty() {
            tokio::select! {
                stopped = &mut following => {
                    stopped?;
                    break;
                }
                closed = &mut piping, if is_piping => is_piping = closed.map(|_| false)?,
            }
        }
        drop(following);
        if is_piping {
            // What was taken from a pipe cannot be read again.
            readings.iter().for_each(|reading| reading.finish());
            timeout(SHUTDOWN_TIMEOUT, &mut piping).await.map_err(|_| {
                Error::unavailable("stopped before all that was read from the pipe could be stored")
            })??;
        }
        self.summarize_record_errors();
        self.send_final_heartbeat(Presence::Stopped).await;
        Ok(())
    }

    async fn send_final_heartbeat(&self, presence: Presence) {
        let sources = self.sources.lock().await;
        let beats: Vec<_> = (sources.values())
            .map(|source| Heartbeat {
                presence,
                ..source.heartbeat.locked().clone()
            })
            .collect();
        if beats.is_empty() {
            return;
        }
        let heartbeat = SendHeartbeat {
            follower: self.follower.clone(),
            beats,
        };
        let result = timeout(SHUTDOWN_TIMEOUT, self.client.run(heartbeat)).await;
        if let Err(error) = result.unwrap_or_else(|_| Err(timeout_error())) {
            (self.report)(format!(
                "could not say goodbye, so the log will notice the silence: {error}"
            ));
        }
    }

    async fn send_heartbeats(&self) -> Result<Infallible> {
        let routine = self.client.clone().unprompted();
        let mut summarized_at = Instant::now();
        loop {
            sleep(HEARTBEAT.0).await;
            if summarized_at.elapsed() > ERROR_SUMMARY_INTERVAL {
                self.summarize_record_errors();
                summarized_at = Instant::now();
            }
            let sources = self.sources.lock().await;
            if sources.is_empty() {
                continue;
            }
            let beats: Vec<_> = sources
                .values()
                .map(|source| source.heartbeat.locked().clone())
                .collect();
            let states = self
                .call(|| {
                    routine.run(SendHeartbeat {
                        follower: self.follower.clone(),
                        beats: beats.clone(),
                    })
                })
                .await?;
            for (source, state) in sources.values().zip(states) {
                if state != ClaimState::Held {
                    source.should_check.notify_one();
                }
            }
        }
    }

    /// Claims paths in the log.
    async fn begin(&self, request: &ClaimRequest) -> Result<Vec<Claimed>> {
        if request.paths.is_empty() {
            return Ok(Vec::new());
        }
        let _permit = self.calls.acquire().await;
        self.call(|| {
            self.client.run(BeginFollowing {
                follower: self.follower.clone(),
                request: request.clone(),
            })
        })
        .await
    }

    /// Sends heartbeats for a claim from now on.
    async fn register(&self, claimed: &Claimed) -> Arc<Source> {
        let heartbeat = Heartbeat {
            claim: claimed.claim.clone(),
            presence: Presence::Following,
        };
        let source = Arc::new(Source {
            heartbeat: Mutex::new(heartbeat),
            should_check: Notify::new(),
            surroundings: Mutex::default(),
            marks: Mutex::default(),
            has_rotations: false.into(),
            should_retire: false.into(),
        });
        if let Some(bookmark) = &claimed.bookmark {
            source.share_marks(bookmark);
        }
        self.sources
            .lock()
            .await
            .insert(source.path(), Arc::clone(&source));
        source
    }

    async fn claim(&self, path: String) -> Result<Claimed> {
        let request = ClaimRequest {
            paths: vec![path],
            only_known: false,
            is_desktop_folder: self.is_desktop_folder,
        };
        let claimed = self.begin(&request).await?.pop();
        claimed.ok_or_else(|| Error::unavailable("the log did not grant a claim"))
    }

    /// Gives the bookmark that the log has now.
    async fn claim_again(&self, source: &Source) -> Result<Option<Bookmark>> {
        let Claimed { claim, bookmark } = self.claim(source.path()).await?;
        *source.heartbeat.locked() = Heartbeat {
            claim,
            presence: Presence::Following,
        };
        Ok(bookmark)
    }

    /// Tells the log at once if this is a change.
    async fn set_presence(&self, source: &Source, presence: Presence) -> Result<()> {
        if source.heartbeat.locked().presence == presence {
            return Ok(());
        }
        let _in_order = self.sources.lock().await;
        source.heartbeat.locked().presence = presence;
        let beats = [source.heartbeat.locked().clone()];
        self.call(|| {
            self.client.run(SendHeartbeat {
                follower: self.follower.clone(),
                beats: beats.to_vec(),
            })
        })
        .await
        .map(|_| ())
    }

    async fn unregister(&self, source: &Source) {
        self.sources.lock().await.remove(&source.path());
    }

    /// Empties `unsent`, unless the claim turns out not to hold.
    async fn store(
        &self,
        source: &Source,
        unsent: &mut Unsent,
        bookmark: Option<Bookmark>,
    ) -> Result<ClaimState> {
        let Unsent { records, gaps } = std::mem::take(unsent);
        let claim = source.heartbeat.locked().claim.clone();
        let batch = FollowerBatch {
            claim,
            records,
            gaps,
            bookmark,
        };
        let _permit = self.calls.acquire().await;
        let options = &self.plan.options;
        let stored = self
            .call(|| {
                self.client.run(StoreFollowed {
                    follower: self.follower.clone(),
                    options: options.clone(),
                    batch: batch.clone(),
                })
            })
            .await?;
        if stored.state != ClaimState::Held {
            *unsent = Unsent {
                records: batch.records,
                gaps: batch.gaps,
            };
            return Ok(stored.state);
        }
        source.heartbeat.locked().claim.batch += 1;
        batch
            .gaps
            .into_iter()
            .for_each(|gap| (self.report)(gap.message));
        stored
            .complaints
            .into_iter()
            .for_each(|error| self.report_record_error(error));
        self.progress.add(stored.summary);
        Ok(ClaimState::Held)
    }

    fn report_record_error(&self, error: RecordError) {
        let admitted = self.record_errors.locked().admit(error);
        match (admitted, self.show_note) {
            (Some(error), Some(show)) if error.note.is_some() => show(error),
            (Some(error), _) => (self.report)(error.to_string()),
            (None, _) => {}
        }
    }

    pub fn with_notes(self, show: &'a (dyn Fn(RecordError) + Sync)) -> Self {
        Self {
            show_note: Some(show),
            ..self
        }
    }

    /// Says how many bad records went unreported, and lets new ones be reported.
    fn summarize_record_errors(&self) {
        let rest = self.record_errors.locked().finish();
        for rest in rest {
            let text = rest.to_string();
            text.lines().for_each(|line| (self.report)(line.into()));
        }
    }

    fn taken_over(&self, source: &Source) -> Error {
        let origin = self.follower.origin(&source.path());
        Error::input(format!("another follower has taken {origin} over"))
    }

    /// As `retry`, for a call that should not take long.
    async fn call<T, F: Future<Output = Result<T>>>(&self, call: impl Fn() -> F) -> Result<T> {
        self.retry(|| {
            let answer = timeout(CALL_TIMEOUT, call());
            async { answer.await.unwrap_or_else(|_| Err(timeout_error())) }
        })
        .await
    }

    /// Tries until the log can be reached.
    async fn retry<T, F: Future<Output = Result<T>>>(&self, call: impl Fn() -> F) -> Result<T> {
        let started = Instant::now();
        let mut refusal_deadline = RETRY_REFUSAL_FOR;
        loop {
            let (error, pause) = match call().await {
                Ok(answer) => {
                    self.was_accepted.store(true, Relaxed);
                    if self.is_in_outage.swap(false, Relaxed) {
                        (self.report)("the log is back".into());
                    }
                    return Ok(answer);
                }
                Err(error @ Error::Unavailable(_)) => {
                    refusal_deadline = started.elapsed() + RETRY_REFUSAL_AFTER_OUTAGE_FOR;
                    (error, RETRY_INTERVAL)
                }
                Err(error @ (Error::Unauthorized(_) | Error::NotFound(_)))
                    if self.was_accepted.load(Relaxed) && started.elapsed() < refusal_deadline =>
                {
                    (error, REFUSAL_RETRY_INTERVAL)
                }
                Err(error) => return Err(error),
            };
            if !self.is_in_outage.swap(true, Relaxed) {
                (self.report)(format!("{error}; trying again until it is back"));
            }
            if let Some(context) = self.client.local()
                && let Err(error) = health::restart_database_if_down(context, started).await
            {
                tracing::debug!("cannot start the database: {error}");
            }
            sleep(pause).await;
        }
    }
}

fn timeout_error() -> Error {
    Error::unavailable("the log does not answer")
}
