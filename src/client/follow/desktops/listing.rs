//! Finding the files in the folder. Guacamole can give each session a subfolder of its own.

use std::collections::HashSet;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use walkdir::{DirEntry, WalkDir};

use super::{Watcher, on_disk};
use crate::features::ingest::Presence;
use crate::model::error::{Error, Result};

/// A file's device and inode, which it keeps when it is renamed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileKey(u64, u64);

impl FileKey {
    pub fn of(metadata: &Metadata) -> Self {
        Self(metadata.dev(), metadata.ino())
    }
}

/// Changes when a file is written.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    pub length: u64,
    pub modified: SystemTime,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            length: metadata.len(),
            modified: metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH),
        }
    }

    /// How long ago the file was written. Zero if its clock is ahead of ours.
    pub fn age(self) -> Duration {
        self.modified.elapsed().unwrap_or_default()
    }
}

#[derive(Clone, PartialEq)]
pub struct Listed {
    pub path: PathBuf,
    pub key: FileKey,
    pub stamp: Stamp,
}

#[derive(Default)]
struct Listing {
    files: Vec<Listed>,
    failures: Vec<(PathBuf, io::Error)>,
}

/// Hidden files are left out, since rsync and editors write theirs under such names.
fn list(folder: &Path) -> Listing {
    let is_visible = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let mut listing = Listing::default();
    for entry in WalkDir::new(folder).into_iter().filter_entry(is_visible) {
        let (path, metadata) = match entry {
            Ok(entry) => (entry.path().to_owned(), entry.path().symlink_metadata()),
            Err(error) => (
                error.path().unwrap_or(folder).to_owned(),
                Err((error.into_io_error()).unwrap_or(io::ErrorKind::Other.into())),
            ),
        };
        match metadata {
            Ok(metadata) if metadata.is_file() => listing.files.push(Listed {
                path,
                key: FileKey::of(&metadata),
                stamp: Stamp::of(&metadata),
            }),
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::NotFound && path != folder => {}
            Err(error) => listing.failures.push((path, error)),
        }
    }
    listing
}

impl Watcher<'_> {
    /// Finds the files that are new or have changed. Returns how long the walk took.
    pub(super) async fn list(&mut self) -> Result<Duration> {
        let root = self.folder.options.folder.clone();
        let started = Instant::now();
        let walked = root.clone();
        let listing = on_disk(move || Ok(list(&walked))).await;
        let Listing {
            mut files,
            failures,
        } = listing.map_err(Error::unavailable)?;
        let took = started.elapsed();

        let keys: HashSet<_> = files.iter().map(|file| file.key).collect();
        self.settled.retain(|key, _| keys.contains(key));
        self.waiting.retain(|key, _| keys.contains(key));
        let paths = files.iter().map(|file| &file.path);
        let paths: HashSet<_> = paths.chain(failures.iter().map(|(path, _)| path)).collect();
        self.reported.retain(|path| paths.contains(path));

        self.unreadable.clear();
        let mut presence = Presence::Following;
        for (path, error) in &failures {
            self.note_unreadable(path, error).await?;
            if *path == root {
                presence = Presence::Unreadable;
            }
        }
        let folder = self.folder;
        (folder.following.set_presence(&folder.source, presence)).await?;

        // A file with several names is read under one.
        files.sort_by(|a, b| (a.stamp.modified, &a.path).cmp(&(b.stamp.modified, &b.path)));
        let mut seen = HashSet::new();
        files.retain(|file| {
            seen.insert(file.key)
                && !self.live.contains_key(&file.key)
                && self.settled.get(&file.key) != Some(file)
        });
        self.unexamined = files;
        Ok(took)
    }
}
