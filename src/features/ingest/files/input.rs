//! Finding, opening and reading the files that a user names.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use chrono::Utc;
use nix::unistd::{AccessFlags, access};

use crate::features::ingest::record_error::RecordError;
use crate::features::ingest::summary::ImportProgress;
use crate::formats::open::{STDIN, open};
use crate::formats::{self, BadRecords, EntryWork, Flow, Item, ParallelItem, ReadOptions, Reading};
use crate::model::duplicate::stream::{FileIdentity, StreamLocation, StreamOrigin};
use crate::model::duplicate::{DupSalt, Keys};
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::secondary::{MarkingQueue, SecondaryMarker};
use crate::model::text::{clip, visible};

/// What standard input is called in messages and in the list of sources.
pub const STDIN_NAME: &str = "<stdin>";

/// Everything that one command is to read.
pub struct InputFiles {
    paths: Vec<PathBuf>,
    /// An input that is already open, such as an upload.
    stream: Option<OpenedInput>,
    /// None if any input is a pipe.
    pub total_bytes: Option<u64>,
}

/// One input, ready to be read.
pub struct OpenedInput {
    pub name: String,
    pub origin: StreamOrigin,
    pub options: ReadOptions,
    pub content: io::Result<Box<dyn Read + Send>>,
}

fn name_of(path: &Path) -> String {
    if path == STDIN {
        STDIN_NAME.into()
    } else {
        path.display().to_string()
    }
}

fn origin_of(path: &Path) -> StreamOrigin {
    let host = nix::unistd::gethostname().unwrap_or_else(|error| {
        tracing::warn!(%error, "this host's name is unknown");
        Default::default()
    });
    let place = match fs::metadata(path) {
        Ok(metadata) if path != STDIN && metadata.is_file() => StreamLocation::File {
            // A file that has just gone fails when it is opened.
            path: fs::canonicalize(path)
                .unwrap_or_else(|_| path.into())
                .display()
                .to_string(),
            // Not every file system knows when a file was created.
            id: metadata.created().ok().map(|created| FileIdentity {
                inode: metadata.ino(),
                created,
            }),
        },
        _ => StreamLocation::Pipe,
    };
    StreamOrigin {
        host: host.to_string_lossy().into(),
        place,
    }
}

impl InputFiles {
    /// Checks every name before anything is read. A directory stands for the files in it.
    pub fn find(names: &[PathBuf]) -> Result<Self> {
        let mut inputs = Self {
            paths: Vec::new(),
            stream: None,
            total_bytes: Some(0),
        };
        names.iter().try_for_each(|name| inputs.add(name))?;
        Ok(inputs)
    }

    /// Checks only the names, not the files in a directory. Those of a followed directory come and
    /// go, and one dangling link or unreadable file must not keep the others from being read.
    pub fn check_names(names: &[PathBuf]) -> Result<()> {
        for name in names.iter().filter(|name| name.as_os_str() != STDIN) {
            access(name, AccessFlags::R_OK)
                .map_err(|errno| Error::unreadable(name, &errno.into()))?;
        }
        Ok(())
    }

    fn add(&mut self, path: &Path) -> Result<()> {
        let fail = |error| Error::unreadable(path, &error);
        let mut size = None;
        if path != STDIN {
            let metadata = fs::metadata(path).map_err(fail)?;
            access(path, AccessFlags::R_OK).map_err(|errno| fail(errno.into()))?;
            if metadata.is_dir() {
                let children = fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
                let mut children = children.map_err(fail)?;
                children.retain(|child| !child.file_name().as_encoded_bytes().starts_with(b"."));
                children.sort_by_key(fs::DirEntry::file_name);
                return children
                    .iter()
                    .try_for_each(|child| self.add(&child.path()));
            }
            size = metadata.is_file().then_some(metadata.len());
        }
        self.total_bytes = self.total_bytes.zip(size).map(|(sum, size)| sum + size);
        self.paths.push(path.into());
        Ok(())
    }

    pub fn of_stream(name: String, stream: Box<dyn Read + Send>) -> Self {
        Self::of_upload(name, StreamOrigin::default(), stream)
    }

    pub fn of_upload(name: String, origin: StreamOrigin, upload: Box<dyn Read + Send>) -> Self {
        let opened = OpenedInput {
            name,
            origin,
            options: ReadOptions::default(),
            content: Ok(upload),
        };
        Self {
            paths: Vec::new(),
            stream: Some(opened),
            total_bytes: None,
        }
    }

    pub fn has_pipe(&self) -> bool {
        self.stream
            .as_ref()
            .map_or(self.total_bytes.is_none(), OpenedInput::is_pipe)
    }

    /// `HOST:<stdin>`, if standard input is all that there is to read.
    pub fn stdin_origin(&self) -> Option<String> {
        let host = match (&self.stream, self.paths.as_slice()) {
            (Some(upload), []) if upload.name == STDIN_NAME => upload.origin.host.clone(),
            (None, [path]) if path.as_os_str() == STDIN => origin_of(path).host,
            _ => return None,
        };
        Some(format!("{}:{STDIN_NAME}", visible(&clip(&host, 255))))
    }

    /// The names of the inputs, cut to a length that fits in an entry.
    pub fn names(&self) -> String {
        let names = self
            .paths
            .iter()
            .map(|path| name_of(path))
            .chain(self.stream.iter().map(|opened| opened.name.clone()));
        let names: Vec<_> = names.take(100).collect();
        clip(&names.join(" "), 1000).into()
    }

    /// Opens the inputs one at a time. The bytes read from them are added to `progress`.
    pub fn open_each(
        self,
        options: &ReadOptions,
        progress: Arc<ImportProgress>,
    ) -> impl Iterator<Item = OpenedInput> {
        let files = self.paths.into_iter().map(|path| {
            let mut options = options.clone();
            if options.hints.year.is_none() && path != Path::new(STDIN) && path.is_file() {
                // A file that cannot be opened is reported when it is read.
                if let Ok(file) = File::open(&path) {
                    options.infer_year(file, Utc::now());
                }
            }
            OpenedInput {
                name: name_of(&path),
                origin: origin_of(&path),
                options,
                content: open(&path),
            }
        });
        let stream = self.stream.map(|opened| OpenedInput {
            options: options.clone(),
            ..opened
        });
        let counted = move |source| {
            Box::new(CountingReader {
                source,
                progress: Arc::clone(&progress),
            }) as Box<dyn Read + Send>
        };
        files.chain(stream).map(move |opened| OpenedInput {
            content: opened.content.map(&counted),
            ..opened
        })
    }
}

impl OpenedInput {
    pub fn is_pipe(&self) -> bool {
        self.origin.place == StreamLocation::Pipe
    }

    /// Parses the input, and passes what `work` makes of each entry to `take`, until that
    /// breaks. `work` may run on any thread. This blocks.
    pub fn read<T: Send>(
        self,
        salt: Option<DupSalt>,
        bad_records: BadRecords,
        progress: &ImportProgress,
        on_error: &mut dyn FnMut(RecordError),
        work: EntryWork<'_, T>,
        take: &mut dyn FnMut(T, Keys) -> Flow,
    ) -> Flow {
        let marker = SecondaryMarker::default();
        let mut queue = MarkingQueue::new(&marker, &self.name);
        let mut take_item = |item: ParallelItem<'_, T>| {
            let mut take_entry = |entry: Entry<'_>, keys| take((work.prepare)(entry), keys);
            let item = match item {
                ParallelItem::Prepared(prepared, keys) => {
                    queue.flush(&mut take_entry)?;
                    return take(prepared, keys);
                }
                ParallelItem::Other(item) => item,
            };
            match RecordError::of(item, &self.name) {
                Ok((entry, keys)) => queue.push(entry, keys, &mut take_entry)?,
                Err(error) => {
                    progress.rejected.fetch_add((!error.kept).into(), Relaxed);
                    on_error(error);
                }
            }
            // A live pipe must not wait for its next line.
            match bad_records {
                BadRecords::Keep => queue.flush(&mut take_entry),
                BadRecords::Reject => Flow::Continue(()),
            }
        };
        let reading = Reading {
            options: &self.options,
            salt,
            bad_records,
        };
        match self.content {
            Ok(source) => formats::read_in_parallel(source, reading, &work, &mut take_item),
            Err(error) => take_item(ParallelItem::Other(Item::Rejected {
                line: 1,
                reason: format!("the file cannot be read: {error}"),
            })),
        }?;
        queue.end(&mut |entry, keys| take((work.prepare)(entry), keys))
    }
}

/// Adds the bytes that are read to the progress.
struct CountingReader {
    source: Box<dyn Read + Send>,
    progress: Arc<ImportProgress>,
}

impl Read for CountingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        self.progress.bytes.fetch_add(length as u64, Relaxed);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_directory_stands_for_its_visible_files_in_order() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["b.log", "a.log", ".hidden"] {
            fs::write(folder.path().join(name), "abc").unwrap();
        }
        let inputs = InputFiles::find(&[folder.path().into()]).unwrap();
        assert_eq!(
            inputs.paths,
            ["a.log", "b.log"].map(|name| folder.path().join(name))
        );
        assert_eq!(inputs.total_bytes, Some(6));
        assert!(!inputs.has_pipe());
    }

    #[test]
    fn a_missing_file_is_an_error_before_anything_is_read() {
        let folder = tempfile::tempdir().unwrap();
        assert!(InputFiles::find(&[folder.path().join("missing.log")]).is_err());
    }
}
