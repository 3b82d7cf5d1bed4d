//! Finds the files under the followed names, and ensures that each is read by one driver only.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::time::sleep;

use super::archives::Archives;
use super::file::FollowedFile;
use super::{Following, Source};
use crate::features::ingest::{ClaimRequest, MAX_FOLLOWED_FILES};
use crate::formats::follow::NeighbouringFiles;
use crate::formats::follow::directory::{FoundFile, LivePaths, Scan};
use crate::formats::follow::names::NameStyle;
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::model::source::FileMark;

const SCAN_INTERVAL: Duration = Duration::from_secs(1);

pub async fn follow_names<'a>(following: &'a Following<'a>) -> Result<Infallible> {
    let (new_files, mut found) = unbounded_channel();
    let discovery = Discovery {
        following,
        followed: BTreeMap::new(),
        looked_up: HashSet::new(),
        archives: BTreeMap::new(),
        unstarted: Vec::new(),
        new_files,
    };
    let driving = async {
        let mut running = FuturesUnordered::new();
        loop {
            tokio::select! {
                Some(file) = found.recv() => running.push(FollowedFile::run(file)),
                Some(ended) = running.next() => ended?,
            }
        }
    };
    tokio::select! {
        failed = discovery.run() => failed,
        failed = driving => failed,
    }
}

struct Discovery<'a> {
    following: &'a Following<'a>,
    followed: BTreeMap<PathBuf, Arc<Source>>,
    /// The paths that have been looked up in the log, to see whether they were followed before.
    looked_up: HashSet<PathBuf>,
    /// By the index of their name.
    archives: BTreeMap<usize, Archives<'a>>,
    /// Claimed files. They start once their `NeighbouringFiles` are set.
    unstarted: Vec<FollowedFile<'a>>,
    new_files: UnboundedSender<FollowedFile<'a>>,
}

/// A file that the driver of another path reads, such as one of its rotations.
struct OwnedFile<'s> {
    file: &'s FoundFile,
    owner: PathBuf,
    /// None for one that was renamed to something that is no rotation's name.
    style: Option<NameStyle>,
}

#[derive(PartialEq)]
enum ClaimScope {
    All,
    /// Only the paths that were followed before.
    OnlyKnown,
}

/// A scan's files, by what to do with each.
#[derive(Default)]
struct ClassifiedFiles<'s> {
    new: Vec<&'s FoundFile>,
    compressed: Vec<&'s FoundFile>,
    owned: Vec<OwnedFile<'s>>,
}

impl<'a> Discovery<'a> {
    async fn run(mut self) -> Result<Infallible> {
        let mut last = Arc::new(Scan::default());
        loop {
            let names = self.following.names.clone();
            let previous = Arc::clone(&last);
            let scan = tokio::task::spawn_blocking(move || Scan::of(&names, &previous)).await;
            let scan = scan
                .map_err(|error| Error::unavailable(format!("cannot look for files: {error}")))?;
            scan.problems
                .difference(&last.problems)
                .cloned()
                .for_each(self.following.report);
            self.follow_new_files(&scan).await?;
            last = Arc::new(scan);
            sleep(SCAN_INTERVAL).await;
        }
    }

    async fn follow_new_files(&mut self, scan: &Scan) -> Result<()> {
        let sources = self.following.sources.lock().await;
        self.followed
            .retain(|_, source| sources.contains_key(&source.path()));
        drop(sources);
        let mut classified = self.classify(scan);
        if self.followed.is_empty() && classified.new.len() > MAX_FOLLOWED_FILES {
            return Err(Error::TooLarge(format!(
                "one process can follow {MAX_FOLLOWED_FILES} files, and there are {}",
                classified.new.len()
            )));
        }
        // The bookmarks of paths that were followed before may account for some of the others.
        let maybe_known = self.maybe_known(&classified);
        if !maybe_known.is_empty() {
            self.claim(maybe_known, ClaimScope::OnlyKnown).await?;
            classified = self.classify(scan);
        }
        let new = classified
            .new
            .iter()
            .map(|file| file.path.clone())
            .collect();
        self.claim(new, ClaimScope::All).await?;
        self.describe_surroundings(&classified.owned);
        for file in self.unstarted.drain(..) {
            self.new_files
                .send(file)
                .map_err(|_| Error::unavailable("following has ended"))?;
        }
        self.import_compressed(&classified.compressed).await
    }

    fn classify<'s>(&self, scan: &'s Scan) -> ClassifiedFiles<'s> {
        let mut live = LivePaths::default();
        let mut known = HashMap::<u64, (FileMark, &Path)>::new();
        for (path, source) in &self.followed {
            live.add(path);
            known.extend(
                source
                    .marks
                    .locked()
                    .iter()
                    .map(|mark| (mark.inode, (*mark, &**path))),
            );
        }
        let mut classified = ClassifiedFiles::default();
        for file in &scan.files {
            let is_followed = self.followed.contains_key(&file.path);
            let read_by = known
                .get(&file.inode())
                .filter(|(mark, _)| file.is_file_of(mark));
            if let Some((owner, style)) = live.owner_of(&file.path) {
                classified.owned.push(OwnedFile {
                    file,
                    owner: owner.into(),
                    style: Some(style),
                });
            } else if is_followed {
                continue;
            } else if let Some((_, owner)) = read_by {
                classified.owned.push(OwnedFile {
                    file,
                    owner: owner.into(),
                    style: None,
                });
            } else if file.is_compressed {
                classified.compressed.push(file);
            } else {
                live.add(&file.path);
                classified.new.push(file);
            }
        }
        // A link such as `current` is left out if its target is followed under its own name.
        let followed = scan
            .files
            .iter()
            .filter(|file| self.followed.contains_key(&file.path));
        let targets: HashSet<_> = (classified.new.iter().copied().chain(followed))
            .filter(|file| !file.is_link)
            .map(|file| file.identity())
            .collect();
        classified
            .new
            .retain(|file| !file.is_link || !targets.contains(&file.identity()));
        classified
    }

    /// The paths that may have been followed before, and have not been looked up yet.
    fn maybe_known(&mut self, classified: &ClassifiedFiles<'_>) -> Vec<PathBuf> {
        let numbered = (classified.owned.iter())
            .filter(|owned| matches!(owned.style, Some(NameStyle::Numbered | NameStyle::Dated)))
            .map(|owned| owned.file)
            .filter(|file| !file.is_compressed && !file.is_link);
        let unowned = classified
            .new
            .iter()
            .chain(&classified.compressed)
            .filter(|file| !file.is_named);
        let is_under_a_name = |path: &PathBuf| {
            self.following
                .names
                .iter()
                .any(|name| path.starts_with(name))
        };
        let former = unowned
            .flat_map(|file| file.former_paths())
            .filter(is_under_a_name);
        let own = classified
            .new
            .iter()
            .copied()
            .chain(numbered)
            .map(|file| file.path.clone());
        let paths: HashSet<PathBuf> = own.chain(former).filter(|path| !path.is_dir()).collect();
        let unchecked = paths
            .difference(&self.looked_up)
            .filter(|path| !self.followed.contains_key(*path));
        let unchecked = unchecked.cloned().collect();
        self.looked_up = paths;
        unchecked
    }

    async fn claim(&mut self, paths: Vec<PathBuf>, scope: ClaimScope) -> Result<()> {
        for paths in paths.chunks(MAX_FOLLOWED_FILES) {
            let by_name: BTreeMap<_, _> = paths
                .iter()
                .map(|path| (path.display().to_string(), path))
                .collect();
            let request = ClaimRequest {
                paths: by_name.keys().cloned().collect(),
                only_known: scope == ClaimScope::OnlyKnown,
                is_desktop_folder: false,
            };
            for claimed in self.following.begin(&request).await? {
                let Some(&path) = by_name.get(&claimed.claim.path) else {
                    continue;
                };
                let source = self.following.register(&claimed).await;
                self.followed.insert(path.clone(), Arc::clone(&source));
                let file =
                    FollowedFile::new(self.following, path.clone(), source, claimed.bookmark);
                self.unstarted.push(file);
            }
        }
        Ok(())
    }

    /// Tells each driver about the files that it owns.
    fn describe_surroundings(&self, owned: &[OwnedFile<'_>]) {
        let mut all = HashMap::<&Path, NeighbouringFiles>::new();
        for OwnedFile { file, owner, style } in owned {
            let surroundings = all.entry(owner).or_default();
            match (self.followed.get(&file.path), style) {
                (Some(source), Some(NameStyle::Suffix)) => {
                    source.should_retire.store(true, Relaxed)
                }
                (Some(_), _) => surroundings.excluded.extend(
                    file.path
                        .file_name()
                        .map(|name| name.to_string_lossy().into_owned()),
                ),
                (None, _) => surroundings.wants_numbered |= *style == Some(NameStyle::Numbered),
            }
            let elsewhere = file
                .path
                .parent()
                .filter(|folder| owner.parent() != Some(folder));
            surroundings.folders.extend(elsewhere.map(PathBuf::from));
        }
        for (path, source) in &self.followed {
            let surroundings = all.remove(path.as_path());
            source.has_rotations.store(surroundings.is_some(), Relaxed);
            *source.surroundings.locked() = surroundings.unwrap_or_default();
        }
    }

    async fn import_compressed(&mut self, files: &[&FoundFile]) -> Result<()> {
        for (root, name) in self.following.names.iter().enumerate() {
            let files: Vec<_> = files
                .iter()
                .copied()
                .filter(|file| file.root == root)
                .collect();
            if !files.is_empty() && !self.archives.contains_key(&root) {
                self.archives
                    .insert(root, Archives::claim(self.following, name).await?);
            }
            if let Some(archives) = self.archives.get_mut(&root) {
                archives.import_new(&files).await?;
            }
        }
        Ok(())
    }
}
