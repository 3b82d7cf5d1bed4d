//! The files that a user names, and searching them with no database.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use chrono::Utc;
use nix::unistd::{AccessFlags, access};

use super::{Complaint, ImportProgress};
use crate::domain::document::Document;
use crate::domain::duplicate::{DupKey, DupKeys, DupSalt};
use crate::domain::entry::Entry;
use crate::domain::error::{Error, Result};
use crate::domain::query::Query;
use crate::domain::redact::Redactor;
use crate::domain::text::clip;
use crate::formats::{self, Flow, Item, ReadOptions};

const STDIN: &str = "-";

pub struct Sources {
    paths: Vec<PathBuf>,
    /// One that is open already, with its name.
    stream: Option<(String, Box<dyn Read + Send>)>,
    /// None when one of them is a pipe.
    pub total_bytes: Option<u64>,
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    Ok(if path == STDIN { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

fn name_of(path: &Path) -> String {
    if path == STDIN { "<stdin>".into() } else { path.display().to_string() }
}

impl Sources {
    /// Checks every name before anything is read. A directory stands for the files in it.
    pub fn find(names: &[PathBuf]) -> Result<Self> {
        let mut sources = Self { paths: Vec::new(), stream: None, total_bytes: Some(0) };
        names.iter().try_for_each(|name| sources.add(name))?;
        Ok(sources)
    }

    fn add(&mut self, path: &Path) -> Result<()> {
        let fail = |error| Error::unreadable(path, &error);
        let mut size = None;
        if path != STDIN {
            let found = fs::metadata(path).map_err(fail)?;
            access(path, AccessFlags::R_OK).map_err(|errno| fail(errno.into()))?;
            if found.is_dir() {
                let children = fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
                let mut children = children.map_err(fail)?;
                children.retain(|child| !child.file_name().as_encoded_bytes().starts_with(b"."));
                children.sort_by_key(fs::DirEntry::file_name);
                return children.iter().try_for_each(|child| self.add(&child.path()));
            }
            size = found.is_file().then_some(found.len());
        }
        self.total_bytes = self.total_bytes.zip(size).map(|(sum, size)| sum + size);
        self.paths.push(path.into());
        Ok(())
    }

    pub(super) fn of_stream(name: String, stream: Box<dyn Read + Send>) -> Self {
        Self { paths: Vec::new(), stream: Some((name, stream)), total_bytes: None }
    }

    pub fn into_paths(self) -> Vec<PathBuf> {
        self.paths
    }

    pub(super) fn names(&self) -> String {
        let names = self
            .paths
            .iter()
            .map(|path| name_of(path))
            .chain(self.stream.iter().map(|(name, _)| name.clone()));
        clip(&Vec::from_iter(names.take(100)).join(" "), 1000).into()
    }

    /// Each with its name and the options for it. What is read from them counts as progress.
    pub fn open_each(
        self,
        options: &ReadOptions,
        progress: Arc<ImportProgress>,
    ) -> impl Iterator<Item = (String, ReadOptions, io::Result<Box<dyn Read + Send>>)> {
        let files = self.paths.into_iter().map(|path| {
            let mut options = options.clone();
            if options.hints.year.is_none() && path != Path::new(STDIN) && path.is_file() {
                options.hints.year = File::open(&path)
                    .ok()
                    .and_then(|file| formats::first_year(file, &options, Utc::now()));
            }
            (name_of(&path), options, open(&path))
        });
        let counted =
            move |source| Box::new(Counted(source, Arc::clone(&progress))) as Box<dyn Read + Send>;
        files
            .chain(self.stream.map(|(name, stream)| (name, options.clone(), Ok(stream))))
            .map(move |(name, options, opened)| (name, options, opened.map(&counted)))
    }

    pub(super) fn read(
        self,
        options: &ReadOptions,
        salt: Option<DupSalt>,
        progress: &Arc<ImportProgress>,
        complain: &mut dyn FnMut(Complaint),
        take: &mut dyn FnMut(Entry<'_>, Option<DupKey>) -> Flow,
    ) {
        let _ = self.open_each(options, Arc::clone(progress)).try_for_each(
            |(file, options, opened)| {
                progress.files.fetch_add(1, Relaxed);
                let mut take_item = |item: Item<'_>| match Complaint::of(item, &file) {
                    Ok((entry, dup)) => take(entry, dup),
                    Err(complaint) => {
                        progress.rejected.fetch_add((!complaint.kept).into(), Relaxed);
                        complain(complaint);
                        Flow::Continue(())
                    }
                };
                match opened {
                    Ok(source) => formats::read(source, &options, salt, &mut take_item),
                    Err(error) => take_item(Item::Rejected {
                        line: 1,
                        reason: format!("the file cannot be read: {error}"),
                    }),
                }
            },
        );
    }

    /// What `search` would find had the files been imported. `keep` is how many to return.
    pub fn search(
        self,
        query: &Query,
        options: &ReadOptions,
        keep: usize,
        progress: &Arc<ImportProgress>,
        complain: &mut dyn FnMut(Complaint),
    ) -> Found {
        let (redactor, now, needed) = (Redactor::default(), Utc::now(), query.before_redaction());
        let (mut seen, mut newest, mut count) = (HashSet::new(), BinaryHeap::new(), 0);
        // Only matches need a key. Twins are counted for each file, as an import counts them.
        let (mut keys, mut file) = (DupKeys::new(DupSalt::default()), 0);
        self.read(options, None, progress, complain, &mut |mut entry, _| {
            let has_id = entry.has_id();
            let unredacted = Document::unstored(entry.fields);
            if !needed.matches(&unredacted) {
                return Flow::Continue(());
            }
            entry.fields = unredacted.fields;
            if std::mem::replace(&mut file, progress.files.load(Relaxed)) != file {
                keys = DupKeys::new(DupSalt::default());
            }
            let print = keys.fingerprint(&entry.fields);
            redactor.redact(&mut entry.fields);
            let document = Document::unstored(entry.fields);
            if query.matches(&document)
                && keys.key(print, has_id, entry.time).is_none_or(|dup| seen.insert(dup))
            {
                count += 1;
                if keep > 0 {
                    newest.push(Reverse((
                        entry.time.unwrap_or(now),
                        count,
                        document.fields.to_string(),
                    )));
                }
                if newest.len() > keep {
                    newest.pop();
                }
            }
            Flow::Continue(())
        });
        Found {
            count,
            newest: newest
                .into_sorted_vec()
                .into_iter()
                .map(|Reverse((_, _, json))| json)
                .collect(),
        }
    }
}

pub struct Found {
    pub count: u64,
    /// As JSON, the newest first.
    pub newest: Vec<String>,
}

struct Counted(Box<dyn Read + Send>, Arc<ImportProgress>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.bytes.fetch_add(length as u64, Relaxed);
        Ok(length)
    }
}
