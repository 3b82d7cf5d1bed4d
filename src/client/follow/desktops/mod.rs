//! `recording import --follow`: takes guacd's recordings as they grow.
//!
//! `listing` finds the files, and `examine` decides what each needs. One that is being written is
//! sent by `live`; one that has ended is imported whole. A recording that no file continues is
//! sealed by `losses`. The folder is claimed as a followed log is, so its silence is noticed too.

mod examine;
mod listing;
mod live;
mod losses;

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::sleep;

use super::{Following, Source, Unsent};
use crate::client::Client;
use crate::features::ingest::{ClaimState, ImportPlan, Presence};
use crate::features::recordings::{
    AppendDesktop, DesktopFolder, FindDesktops, GetDesktopFolder, KnownDesktop,
};
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::frames::FileDigest;
use crate::model::error::{Error, Result};
use crate::model::recording::{Moment, RecordingState};
use crate::model::source::{Gap, GapCause};
use crate::model::time::Period;
use listing::{FileKey, Listed, Stamp};
use live::LiveFile;

/// How long a file without guacd's lock must stay unchanged to count as ended, by default.
pub const DESKTOP_IDLE_LIMIT: Period = Period::minutes(5);
const MIN_IDLE_LIMIT: Period = Period::seconds(1);
/// This bounds how far a live view lags.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
const MIN_LISTING_INTERVAL: Duration = Duration::from_millis(500);

/// A folder of guacd's recordings, and how to store them.
pub struct DesktopFollowing {
    pub folder: PathBuf,
    pub host: Option<String>,
    pub user: Option<String>,
    pub idle_limit: Period,
}

impl Client {
    /// Follows until `stop`. `report` gets each start and end, and whatever goes wrong.
    pub async fn follow_desktops(
        &self,
        mut options: DesktopFollowing,
        report: &(dyn Fn(String) + Sync),
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        options.folder = (options.folder.canonicalize())
            .map_err(|error| Error::unreadable(&options.folder, &error))?;
        if !options.folder.is_dir() {
            return Err(Error::input(format!(
                "{} is not a directory; follow the one that guacd records into",
                options.folder.display()
            )));
        }
        if options.idle_limit < MIN_IDLE_LIMIT {
            return Err(Error::input(format!(
                "the idle limit must be at least {MIN_IDLE_LIMIT}, or a growing file would be sealed again and again"
            )));
        }
        let plan = ImportPlan::default();
        let progress = Arc::default();
        let names = std::slice::from_ref(&options.folder);
        let mut following = Following::new(self, names, &plan, &progress, report)?;
        following.is_desktop_folder = true;
        let follow = async {
            let path = options.folder.display().to_string();
            let origin = following.follower.origin(&path);
            let shows_locks = describe_folder(&following, &origin).await?.shows_locks;
            let source = following.register(&following.claim(path).await?).await;
            report(format!("following {}", options.folder.display()));
            let folder = Folder {
                following: &following,
                options: &options,
                origin,
                source,
                gap_lock: Default::default(),
            };
            let (imports, queue) = unbounded_channel();
            tokio::select! {
                failed = Watcher::new(&folder, imports, shows_locks).run() => failed,
                failed = folder.import_ended_files(queue) => failed,
                failed = following.send_heartbeats() => failed,
            }
        };
        tokio::select! {
            () = stop => {}
            failed = Box::pin(follow) => return failed.map(|never| match never {}),
        }
        following.send_final_heartbeat(Presence::Stopped).await;
        Ok(())
    }
}

async fn describe_folder(following: &Following<'_>, origin: &str) -> Result<DesktopFolder> {
    let describe = || {
        following.client.run(GetDesktopFolder {
            folder: origin.into(),
        })
    };
    following.call(describe).await
}

/// The claimed folder, as the tasks of one follower share it.
struct Folder<'a> {
    following: &'a Following<'a>,
    options: &'a DesktopFollowing,
    /// Its name in the list of sources.
    origin: String,
    source: Arc<Source>,
    /// A claim's batches are numbered, so only one is sent at a time.
    gap_lock: tokio::sync::Mutex<()>,
}

impl Folder<'_> {
    fn report(&self, message: String) {
        (self.following.report)(message)
    }

    async fn find(&self, opening: FileDigest, path: &Path) -> Result<Vec<KnownDesktop>> {
        let find = || {
            self.following.client.run(FindDesktops {
                opening,
                path: path.display().to_string(),
            })
        };
        self.following.call(find).await
    }

    async fn append(&self, append: AppendDesktop) -> Result<Option<RecordingState>> {
        let client = self.following.client;
        self.following.call(|| client.run(append.clone())).await
    }

    /// Logs a loss, and reports it.
    async fn log_gap(&self, cause: GapCause, message: String) -> Result<()> {
        let gap = Gap {
            cause,
            message,
            after: None,
        };
        self.store_under_claim(vec![gap]).await
    }

    /// Fails if another follower has the folder now. Claims it again after a restore.
    async fn store_under_claim(&self, gaps: Vec<Gap>) -> Result<()> {
        let _one_at_a_time = self.gap_lock.lock().await;
        let Self {
            following, source, ..
        } = self;
        let mut unsent = Unsent {
            gaps,
            ..Unsent::default()
        };
        loop {
            match following.store(source, &mut unsent, None).await? {
                ClaimState::Held => return Ok(()),
                ClaimState::TakenOver => return Err(following.taken_over(source)),
                ClaimState::Rewound | ClaimState::Removed => {
                    following.claim_again(source).await?;
                }
            }
        }
    }

    /// This runs beside the watcher, so that a backlog does not hold up the live sessions.
    async fn import_ended_files(&self, mut queue: UnboundedReceiver<Listed>) -> Result<Infallible> {
        while let Some(Listed { path, stamp, .. }) = queue.recv().await {
            // If it has changed meanwhile, the watcher examines it again.
            if path.metadata().is_ok_and(|now| Stamp::of(&now) != stamp) {
                continue;
            }
            let name = path.display().to_string();
            let file = RecordingFile {
                path,
                host: self.options.host.clone(),
                user: self.options.user.clone(),
                ..RecordingFile::default()
            };
            let client = self.following.client;
            let import = || client.import_recording(file.clone(), &ignore_progress);
            match self.following.retry(import).await {
                Ok(imported) if imported.duplicate => {}
                Ok(imported) => {
                    let headline = format!("{name}: {}", imported.headline());
                    self.report([vec![headline], imported.warnings].concat().join("; "));
                }
                Err(error @ (Error::Input(_) | Error::TooLarge(_))) => {
                    let message = format!("{name} was not stored: {error}");
                    self.log_gap(GapCause::Unreadable, message).await?;
                }
                Err(error) => return Err(error),
            }
        }
        std::future::pending().await
    }
}

fn ignore_progress(_: Moment) {}

/// Looks at the folder again and again, and sends what is new in it.
struct Watcher<'a> {
    folder: &'a Folder<'a>,
    imports: UnboundedSender<Listed>,
    /// Whether guacd's lock has ever been seen here. If so, a file without one is not guacd's now.
    shows_locks: bool,
    live: HashMap<FileKey, LiveFile>,
    /// The files that need nothing until they change.
    settled: HashMap<FileKey, Listed>,
    /// How each file was when it was first seen waiting, and when that was.
    waiting: HashMap<FileKey, (Stamp, Instant)>,
    /// The files to examine, the newest last.
    unexamined: Vec<Listed>,
    /// The paths whose trouble has been reported.
    reported: HashSet<PathBuf>,
    /// The paths that could not be read since the last listing.
    unreadable: Vec<PathBuf>,
    /// When to look for recordings that no file continues.
    find_losses_at: Option<Instant>,
}

impl<'a> Watcher<'a> {
    fn new(folder: &'a Folder<'a>, imports: UnboundedSender<Listed>, shows_locks: bool) -> Self {
        Self {
            folder,
            imports,
            shows_locks,
            live: HashMap::new(),
            settled: HashMap::new(),
            waiting: HashMap::new(),
            unexamined: Vec::new(),
            reported: HashSet::new(),
            unreadable: Vec::new(),
            find_losses_at: Some(Instant::now() + losses::GRACE),
        }
    }

    async fn run(mut self) -> Result<Infallible> {
        let mut list_at = Instant::now();
        let mut listed_at = list_at;
        loop {
            let should_check = self.folder.source.should_check.notified().now_or_never();
            if should_check.is_some() {
                self.folder.store_under_claim(Vec::new()).await?;
                // A restore may have taken recordings out of the database.
                self.settled.clear();
                self.expect_losses();
            }
            if self.unexamined.is_empty() && Instant::now() >= list_at {
                listed_at = Instant::now();
                let took = self.list().await?;
                list_at = Instant::now() + MIN_LISTING_INTERVAL.max(took * 10);
            }
            let started = Instant::now();
            while started.elapsed() < POLL_INTERVAL
                && let Some(listed) = self.unexamined.pop()
            {
                self.examine(listed).await?;
            }
            if self.unexamined.is_empty() && self.find_losses_at.is_some_and(|at| at <= listed_at) {
                self.seal_lost_recordings().await?;
            }
            let is_behind = self.send_live_files().await?;
            if !is_behind && self.unexamined.is_empty() {
                sleep(POLL_INTERVAL).await;
            }
        }
    }

    /// Reports a file that is skipped, unless that has been done.
    fn report_once(&mut self, path: &Path, trouble: &str) {
        if self.reported.insert(path.into()) {
            self.folder.report(format!("{} {trouble}", path.display()));
        }
    }

    /// It is tried again after each listing.
    async fn note_unreadable(&mut self, path: &Path, error: &io::Error) -> Result<()> {
        self.unreadable.push(path.into());
        if !self.reported.insert(path.into()) {
            return Ok(());
        }
        let cause = Error::unreadable(path, error);
        let message = format!("{cause}; nothing of it is stored until it can be read");
        self.folder.log_gap(GapCause::Unreadable, message).await
    }
}

/// Does work on files off the async runtime.
async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
