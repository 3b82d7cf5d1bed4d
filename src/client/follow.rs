//! `import --follow`: the files are read here, and their records are sent to wherever the log is.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::mpsc;
use tokio::time::{interval, sleep, timeout};

use super::Client;
use crate::domain::error::{Error, Result};
use crate::domain::source::{Bookmark, HEARTBEAT};
use crate::formats::follow::{follow, is_rotation_of};
use crate::formats::{Flow, is_zipped};
use crate::service::files::Sources;
use crate::service::sources::{Batch, Follower};
use crate::service::{ImportPlan, ImportProgress};

const RETRY: Duration = Duration::from_millis(500);
/// A link that has gone dead would otherwise be waited on for good.
const PATIENCE: Duration = Duration::from_secs(60);
const LOOK_FOR_FILES: Duration = Duration::from_secs(1);
/// A file that was found in a directory is let go when it has been gone so long.
const GONE: Duration = Duration::from_secs(3);
const MOST_RECORDS: usize = 4096;
const MOST_BYTES: usize = 2 << 20;

pub struct Following<'a> {
    client: &'a Client,
    names: Vec<PathBuf>,
    plan: &'a ImportPlan,
    follower: Follower,
    progress: &'a Arc<ImportProgress>,
    tell: &'a (dyn Fn(String) + Sync),
}

/// The files to follow, and the packed ones with their sizes, which are imported as they appear.
fn look(names: &[PathBuf]) -> (BTreeSet<PathBuf>, BTreeMap<PathBuf, u64>) {
    let mut files = BTreeSet::new();
    for name in names {
        match name.is_dir() {
            true => files.extend(
                Sources::find(std::slice::from_ref(name))
                    .into_iter()
                    .flat_map(Sources::into_paths)
                    .filter(|path| path.is_file()),
            ),
            false => drop(files.insert(name.clone())),
        }
    }
    let is_packed = |path: &Path| {
        let mut magic = [0; 4];
        path.extension().is_some_and(|extension| extension == "gz" || extension == "zst")
            || std::fs::File::open(path).is_ok_and(|mut file| {
                std::io::Read::read_exact(&mut file, &mut magic).is_ok() && is_zipped(&magic)
            })
    };
    let (packed, plain): (BTreeSet<_>, BTreeSet<_>) =
        files.into_iter().partition(|path| is_packed(path));
    (
        plain,
        packed
            .into_iter()
            .filter_map(|path| Some((path.clone(), path.metadata().ok()?.len())))
            .collect(),
    )
}

/// Its lines are reached from the file whose name it had.
fn is_rotated<'p>(path: &Path, mut others: impl Iterator<Item = &'p PathBuf>) -> bool {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    others.any(|live| {
        live != path && live.parent() == path.parent() && is_rotation_of(&name(path), &name(live))
    })
}

impl<'a> Following<'a> {
    /// `tell` gets what the user should know: bad records, and outages.
    pub fn new(
        client: &'a Client,
        names: &[PathBuf],
        plan: &'a ImportPlan,
        progress: &'a Arc<ImportProgress>,
        tell: &'a (dyn Fn(String) + Sync),
    ) -> Result<Self> {
        Sources::find(names)?;
        plan.options.check()?;
        let names = names
            .iter()
            .map(|name| std::path::absolute(name).map_err(|error| Error::unreadable(name, &error)))
            .collect::<Result<_>>()?;
        let host = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self {
            client,
            names,
            plan,
            follower: Follower { id: rand::random(), host, filter: plan.filter.clone() },
            progress,
            tell,
        })
    }

    /// Follows until `stop`, and then says goodbye.
    pub async fn run(&self, stop: impl Future<Output = ()>) -> Result<()> {
        let followed = tokio::sync::Mutex::new(Vec::new());
        tokio::select! {
            () = stop => {}
            failed = self.follow_all(&followed) => match failed? {},
            failed = self.beat(&followed) => match failed? {},
        }
        let _ = timeout(
            Duration::from_secs(3),
            self.client.heartbeat(&self.follower, &followed.into_inner(), false),
        )
        .await;
        Ok(())
    }

    async fn beat(&self, followed: &tokio::sync::Mutex<Vec<String>>) -> Result<Infallible> {
        let routine = self.client.clone().unprompted();
        loop {
            sleep(HEARTBEAT.0).await;
            let paths = followed.lock().await.clone();
            self.persist(|| routine.heartbeat(&self.follower, &paths, true)).await?;
        }
    }

    async fn follow_all(&self, followed: &tokio::sync::Mutex<Vec<String>>) -> Result<Infallible> {
        let tails = FuturesUnordered::new();
        let (found, mut new_files) = mpsc::unbounded_channel();
        let (ended, mut gone_files) = mpsc::unbounded_channel::<PathBuf>();
        let finding = async {
            let (mut known, mut imported, mut last_seen) =
                (BTreeSet::new(), BTreeMap::new(), BTreeMap::new());
            let (mut tailed, mut looks) = (BTreeSet::new(), interval(LOOK_FOR_FILES));
            loop {
                looks.tick().await;
                while let Ok(path) = gone_files.try_recv() {
                    let names = [path.display().to_string()];
                    tailed.remove(&path);
                    followed.lock().await.retain(|name| *name != names[0]);
                    self.persist(|| self.client.heartbeat(&self.follower, &names, false)).await?;
                }
                let (plain, packed) = look(&self.names);
                let new = Vec::from_iter(
                    plain
                        .iter()
                        .filter(|path| {
                            !tailed.contains(*path) && !is_rotated(path, plain.iter().chain(&known))
                        })
                        .cloned(),
                );
                if !new.is_empty() {
                    let paths = Vec::from_iter(new.iter().map(|path| path.display().to_string()));
                    let bookmarks = self
                        .persist(|| self.client.begin_following(&self.follower, &paths))
                        .await?;
                    followed.lock().await.extend(paths);
                    known.extend(new.iter().cloned());
                    tailed.extend(new.iter().cloned());
                    let unread =
                        new.iter().zip(&bookmarks).filter(|(_, bookmark)| bookmark.is_none());
                    for older in plain.iter().chain(packed.keys()) {
                        if is_rotated(older, unread.clone().map(|(path, _)| path)) {
                            (self.tell)(format!(
                                "{} is a rotated file from before, and is not read; `auditty import` takes it",
                                older.display()
                            ));
                        }
                    }
                    new.into_iter().zip(bookmarks).for_each(|file| drop(found.send(file)));
                }
                // One whose size is still changing is not whole yet.
                for (path, size) in
                    packed.iter().filter(|(path, size)| last_seen.get(*path) == Some(*size))
                {
                    if imported.insert(path.clone(), *size) != Some(*size)
                        && !is_rotated(path, known.iter())
                    {
                        self.persist(|| self.import_whole(path)).await?;
                    }
                }
                last_seen = packed;
            }
        };
        let tailing = async {
            let mut tails = tails;
            loop {
                tokio::select! {
                    Some((path, bookmark)) = new_files.recv() => tails.push(self.follow_one(path, bookmark)),
                    Some(gone) = tails.next() => drop(ended.send(gone?)),
                }
            }
        };
        tokio::select! {
            failed = finding => failed,
            failed = tailing => failed,
        }
    }

    async fn import_whole(&self, path: &Path) -> Result<()> {
        let Ok(sources) = Sources::find(&[path.into()]) else { return Ok(()) };
        let (sender, complaints) = std::sync::mpsc::sync_channel(100);
        let plan = ImportPlan { delivers: true, ..self.plan.clone() };
        let outcome = self
            .client
            .import(sources, &plan, Arc::default(), move |complaint| {
                drop(sender.try_send(complaint))
            })
            .await?;
        complaints.try_iter().for_each(|complaint| (self.tell)(complaint.to_string()));
        self.progress.add(outcome.summary);
        Ok(())
    }

    /// Gives the path back when its file is gone.
    async fn follow_one(&self, path: PathBuf, bookmark: Option<Bookmark>) -> Result<PathBuf> {
        let patience = if self.names.contains(&path) { Duration::MAX } else { GONE };
        let (sender, mut records) = mpsc::channel(MOST_RECORDS);
        let (name, options, room) = (
            path.display().to_string(),
            self.plan.options.clone(),
            Arc::new(tokio::sync::Semaphore::new(MOST_BYTES * 2)),
        );
        let (runtime, readers_room) = (tokio::runtime::Handle::current(), Arc::clone(&room));
        let reader = std::thread::spawn(move || {
            let watcher = sender.clone();
            follow(
                &path,
                &options,
                bookmark,
                patience,
                Arc::new(move || !watcher.is_closed()),
                &mut |record, bookmark| {
                    let weight = record.text.as_ref().map_or(0, String::len).min(MOST_BYTES) as u32;
                    let permit =
                        runtime.block_on(Arc::clone(&readers_room).acquire_many_owned(weight));
                    if sender.blocking_send((record, bookmark, permit)).is_ok() {
                        Flow::Continue(())
                    } else {
                        Flow::Break(())
                    }
                },
            )
            .map(|()| path)
        });
        let mut waiting = Vec::new();
        for number in 1.. {
            records.recv_many(&mut waiting, MOST_RECORDS).await;
            let Some((_, bookmark, _)) = waiting.last() else { break };
            let batch = Batch {
                path: name.clone(),
                number,
                bookmark: *bookmark,
                records: waiting.drain(..).map(|(record, ..)| record).collect(),
            };
            let stored = self
                .persist(|| self.client.store_followed(&self.follower, &self.plan.options, &batch))
                .await?;
            stored.complaints.iter().for_each(|complaint| (self.tell)(complaint.to_string()));
            self.progress.add(stored.summary);
        }
        reader.join().unwrap_or_else(|_| {
            Err(Error::unavailable(format!("reading {name} stopped at a fault in auditty")))
        })
    }

    /// Tries until the log can be reached.
    async fn persist<T, F: Future<Output = Result<T>>>(&self, call: impl Fn() -> F) -> Result<T> {
        let (started, mut has_told) = (Instant::now(), false);
        loop {
            match timeout(PATIENCE, call())
                .await
                .unwrap_or_else(|_| Err(Error::unavailable("the log does not answer")))
            {
                Err(Error::Unavailable(why)) if !std::mem::replace(&mut has_told, true) => {
                    (self.tell)(format!("{why}; trying again until it is back"))
                }
                Err(Error::Unavailable(_)) => {}
                done => return done,
            }
            if let Some(service) = self.client.local() {
                let _ = service.revive_database(started).await;
            }
            sleep(RETRY).await;
        }
    }
}
