//! A C2SP tlog-checkpoint: a log's size and root at one moment.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::note::{Note, SecretKey};
use crate::model::chain::{Hash, LogId};

const ORIGIN: &str = "auditty/";

#[derive(Debug, Clone, PartialEq)]
pub struct Checkpoint {
    pub log: LogId,
    pub size: u64,
    pub root: Hash,
}

impl Checkpoint {
    pub fn sign(&self, key: &SecretKey) -> Note {
        Note::sign(
            format!(
                "{ORIGIN}{}\n{}\n{}\n",
                self.log.0,
                self.size,
                BASE64_STANDARD.encode(self.root.0)
            ),
            &[key],
        )
    }

    /// Parses a note, without checking its signatures.
    pub fn of(note: &Note) -> Option<Self> {
        let head = TreeHead::of(note)?;
        Some(Self {
            log: LogId(head.origin.strip_prefix(ORIGIN)?.into()),
            size: head.size,
            root: head.root,
        })
    }
}

/// The first line of a log's checkpoints.
pub fn origin_of(log: &LogId) -> String {
    format!("{ORIGIN}{}", log.0)
}

/// The checkpoint of any log, whether or not auditty keeps it.
#[derive(Debug, Clone, PartialEq)]
pub struct TreeHead {
    pub origin: String,
    pub size: u64,
    pub root: Hash,
}

impl TreeHead {
    /// Parses a note, without checking its signatures.
    pub fn of(note: &Note) -> Option<Self> {
        let mut lines = note.text.lines();
        Some(Self {
            origin: lines.next()?.into(),
            size: lines.next()?.parse::<i64>().ok()?.try_into().ok()?,
            root: hash_from_base64(lines.next()?)?,
        })
    }
}

pub(super) fn hash_from_base64(line: &str) -> Option<Hash> {
    Some(Hash(BASE64_STANDARD.decode(line).ok()?.try_into().ok()?))
}
