//! An evidence bundle: a gzipped tar whose files a signed manifest lists. See docs/proof-format.md.

mod check;
mod coverage;

use std::collections::BTreeMap;
use std::io;
use std::io::Write;

use serde::{Deserialize, Serialize};

use super::signed_tar::TarWriter;
use crate::model::chain::{Hash, LogId, Seq};
use crate::model::proof::note::{Note, PublicKey, SecretKey};
use crate::model::text::{count_of_entries, visible};
use crate::model::time::{Time, rfc3339};

pub use check::{CheckedBundle, check};
pub use coverage::Coverage;

pub const MAX_EVIDENCE_ENTRIES: usize = 1_000_000;
pub const ENTRIES: &str = "entries.jsonl";
pub const PROOFS: &str = "proofs.jsonl";
pub const CHECKPOINT: &str = "checkpoint.txt";
const OPENING: &str = "auditty evidence 1\n";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct EvidenceManifest {
    pub org: String,
    pub log: LogId,
    pub created_at: Time,
    pub created_by: String,
    /// As it was typed, and with saved queries, people and relative times filled in.
    pub query: String,
    pub query_spelled_out: String,
    /// What it is about, if that is more than a query, such as `the case web-7`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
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

pub struct Bundle<W: Write> {
    pub files: TarWriter<W>,
    manifest: EvidenceManifest,
}

impl<W: Write> Bundle<W> {
    pub fn new(out: W, manifest: EvidenceManifest) -> Self {
        Self {
            files: TarWriter::new(out, manifest.created_at),
            manifest,
        }
    }

    pub fn finish(mut self, key: &SecretKey) -> io::Result<W> {
        self.files.add_bytes(
            "README.txt",
            self.manifest.explanation(&key.public()).as_bytes(),
        )?;
        self.files.finish(
            OPENING,
            |files| EvidenceManifest {
                files,
                ..self.manifest
            },
            key,
        )
    }
}

impl EvidenceManifest {
    /// A line for its subject, and one for its query.
    fn scope_in_words(&self) -> Vec<String> {
        let query = match self.query_spelled_out.as_str() {
            "" if self.subject.is_some() => None,
            "" => Some("(everything)"),
            query => Some(query),
        };
        let subject = self.subject.iter();
        let subject = subject.map(|subject| format!("About: {}", visible(subject)));
        let query = query.map(|query| format!("Query: {}", visible(query)));
        subject.chain(query).collect()
    }

    fn explanation(&self, key: &PublicKey) -> String {
        format!(
            include_str!("explanation.txt"),
            entries = count_of_entries(self.entries),
            org = self.org,
            by = visible(&self.created_by),
            at = rfc3339(self.created_at),
            scope = self.scope_in_words().join("\n    "),
            key = key.label(),
        )
    }
}
