//! The archive of a purged range: a first line that vouches for it, then the chain's lines, gzipped.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::domain::error::{Error, Result};
use crate::domain::proof::note::Note;

#[derive(Serialize, Deserialize)]
pub struct Preface {
    /// The version of this format.
    pub archive: u32,
    /// Of the log up to the last line.
    pub checkpoint: Note,
    /// The signed entries that its lines depend on, wherever those are in the log.
    pub statements: Vec<Note>,
}

impl Preface {
    /// None for any other line.
    pub fn read(line: &[u8]) -> Option<Result<Self>> {
        let damaged = |_| {
            Error::Tampered(
                "the archive's first line, which vouches for the rest, is damaged".into(),
            )
        };
        line.starts_with(b"{\"archive\":").then(|| serde_json::from_slice(line).map_err(damaged))
    }
}

pub fn start<W: Write>(out: W, preface: &Preface) -> io::Result<GzEncoder<W>> {
    let mut out = GzEncoder::new(out, Compression::new(3));
    serde_json::to_writer(&mut out, preface)?;
    out.write_all(b"\n").map(|()| out)
}

/// A file that appears whole and once, as write-once storage wants it.
pub struct Pending(NamedTempFile, PathBuf);

fn unwritable(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::input(format!("nothing was purged: cannot write {}: {why}", path.display()))
}

impl Pending {
    pub fn new(folder: &Path, name: &str) -> Result<Self> {
        let file = std::fs::create_dir_all(folder).and_then(|()| NamedTempFile::new_in(folder));
        Ok(Self(file.map_err(|error| unwritable(folder, error.kind()))?, folder.join(name)))
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).map_err(|error| unwritable(&self.1, error.kind()))
    }

    /// Returns its path. One from an earlier try is left as it is, and this goes beside it.
    pub fn finish(self) -> Result<String> {
        let Self(file, mut path) = self;
        if path.exists() {
            path.set_extension(format!("{}.gz", chrono::Utc::now().timestamp_millis()));
        }
        let stored = file
            .as_file()
            .sync_all()
            .and_then(|()| Ok(file.persist_noclobber(&path)?))
            .and_then(|_| std::fs::File::open(path.parent().unwrap_or(&path))?.sync_all());
        stored.map(|()| path.display().to_string()).map_err(|error| unwritable(&path, error.kind()))
    }
}
