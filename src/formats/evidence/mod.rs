//! An evidence bundle: a gzipped tar whose files a signed manifest lists. See docs/proof-format.md.

mod check;
mod coverage;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::domain::chain::{Hash, LogId, Seq};
use crate::domain::json::Json;
use crate::domain::proof::note::{Note, PublicKey, SecretKey};
use crate::domain::text::{count_of_entries, visible};
use crate::domain::time::{Time, rfc3339};

pub use check::{Checked, check};
pub use coverage::Coverage;

pub const MOST_ENTRIES: usize = 1_000_000;
pub const ENTRIES: &str = "entries.jsonl";
pub const PROOFS: &str = "proofs.jsonl";
pub const CHECKPOINT: &str = "checkpoint.txt";
const MANIFEST: &str = "manifest.txt";
const OPENING: &str = "auditty evidence 1\n";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub org: String,
    pub log: LogId,
    pub created_at: Time,
    pub created_by: String,
    /// As it was typed, and with saved queries, people and relative times filled in.
    pub query: String,
    pub query_spelled_out: String,
    pub entries: u64,
    pub recordings: u64,
    /// The signed lists of keys, which lead from an earlier key to the one that signed this.
    pub keys: Vec<Note>,
    /// The SHA-256 of each other file.
    pub files: BTreeMap<String, Hash>,
}

/// An RFC 6962 inclusion proof.
#[derive(Serialize, Deserialize)]
pub struct Inclusion {
    pub seq: Seq,
    pub hash: Hash,
    pub size: u64,
    pub path: Vec<Hash>,
}

/// One file of a bundle, while it is written: tar needs its size first.
pub struct Part {
    file: BufWriter<File>,
    digest: Sha256,
}

impl Part {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::with_capacity(128 << 10, tempfile::tempfile()?),
            digest: Sha256::new(),
        })
    }
}

impl Write for Part {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.digest.update(bytes);
        self.file.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

pub struct Bundle<W: Write> {
    archive: tar::Builder<GzEncoder<W>>,
    pub manifest: Manifest,
}

impl<W: Write> Bundle<W> {
    pub fn new(out: W, manifest: Manifest) -> Self {
        Self { archive: tar::Builder::new(GzEncoder::new(out, Compression::fast())), manifest }
    }

    fn append(&mut self, name: &str, size: u64, content: impl Read) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(0o644);
        header.set_mtime(self.manifest.created_at.timestamp() as u64);
        self.archive.append_data(&mut header, name, content)
    }

    pub fn add(&mut self, name: &str, Part { file, digest }: Part) -> io::Result<()> {
        let mut file = file.into_inner()?;
        let size = file.stream_position()?;
        file.rewind()?;
        self.manifest.files.insert(name.into(), Hash(digest.finalize().into()));
        self.append(name, size, file)
    }

    pub fn add_bytes(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.manifest.files.insert(name.into(), Hash(Sha256::digest(bytes).into()));
        self.append(name, bytes.len() as u64, bytes)
    }

    pub fn finish(mut self, key: &SecretKey) -> io::Result<W> {
        self.add_bytes("README.txt", self.manifest.explanation(&key.public()).as_bytes())?;
        let members = Vec::from_iter(
            Json::of(&self.manifest)
                .members()
                .iter()
                .map(|(key, value)| format!(" \"{key}\": {value}")),
        );
        let signed =
            Note::sign(format!("{OPENING}{{\n{}\n}}\n", members.join(",\n")), &[key]).to_string();
        self.append(MANIFEST, signed.len() as u64, signed.as_bytes())?;
        self.archive.into_inner()?.finish()
    }
}

impl Manifest {
    pub fn query_in_words(&self) -> &str {
        if self.query_spelled_out.is_empty() { "(everything)" } else { &self.query_spelled_out }
    }

    fn explanation(&self, key: &PublicKey) -> String {
        format!(
            include_str!("explanation.txt"),
            entries = count_of_entries(self.entries),
            org = self.org,
            by = visible(&self.created_by),
            at = rfc3339(self.created_at),
            query = visible(self.query_in_words()),
            key = key.label(),
        )
    }
}
