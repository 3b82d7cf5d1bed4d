//! Signed entries. Only these can excuse a gap or name a key: anyone who can write to the database
//! can append an entry, but cannot sign one.

use serde::{Deserialize, Serialize};

use super::keys::Keys;
use super::note::{Note, SecretKey};
use crate::model::chain::{Hash, LogId, Seq};
use crate::model::json::{self, Json};
use crate::model::review::ReviewStep;
use crate::model::time::Time;

const OPENING: &str = "auditty statement 1\n";
/// The `via.how` of a signed entry.
pub const HOW: &str = "signer";
/// The field of a signed entry that holds its note.
pub const FIELD: &str = "signed";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Statement {
    /// `log`, `seq` and `prev` tie the statement to the one entry that holds it.
    pub log: LogId,
    pub seq: Seq,
    pub prev: Hash,
    pub at: Time,
    pub by: String,
    pub reason: String,
    #[serde(flatten)]
    pub payload: StatementKind,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatementKind {
    /// All of the log's keys, from here on.
    Keys(Keys),
    Purged(Purge),
    Erased(Vec<Tombstone>),
    RecordingsRemoved(Vec<String>),
    RecordingRewritten(Reseal),
    Break(Break),
    Review(Box<ReviewStep>),
}

/// A text was erased from a recording, so its seal `old` is replaced by `new`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reseal {
    pub recording: String,
    pub old: String,
    pub new: String,
    /// The digest of its new caches.
    pub caches: Option<String>,
    /// When it was first sealed, which retention goes by.
    pub sealed_at: Time,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Purge {
    /// The last entry that is gone, and its hash.
    pub through: Seq,
    pub hash: Hash,
    /// The peaks of the tree up to it.
    pub range: Vec<Hash>,
    /// The purged statements that still matter: those about keys and breaks.
    pub carried: Vec<Note>,
}

/// Acknowledges damage. Later checkpoints build on the log as it is now, damage included.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Break {
    /// The root hash of all entries before this one.
    pub root: Hash,
    /// The runs of entries that are known to be damaged.
    pub damaged: Vec<(Seq, Seq)>,
    /// The hash of each damaged line that `root` does not cover, so that it cannot change again.
    pub lines: Vec<(Seq, Hash)>,
    /// The entries whose recordings are known to be damaged.
    pub recordings: Vec<Seq>,
    /// What was found, for people.
    pub found: Vec<String>,
    /// Statements about keys that the damage may have taken away.
    pub carried: Vec<Note>,
}

/// What is left of an erased entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Tombstone {
    pub seq: Seq,
    pub prev: Hash,
    pub hash: Hash,
}

impl Tombstone {
    pub fn line(&self) -> String {
        format!(
            r#"{{"seq":{},"prev":"{}","hash":"{}","erased":true}}"#,
            self.seq, self.prev, self.hash
        )
    }

    /// Parses a tombstone. No hash covers its bytes, so only its one exact spelling is accepted,
    /// which leaves no room to hide anything.
    pub fn read(line: &[u8]) -> Option<Self> {
        let tombstone: Self = line
            .starts_with(b"{\"seq\":")
            .then(|| serde_json::from_slice(line).ok())??;
        (tombstone.line().as_bytes() == line).then_some(tombstone)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct SignedStatement {
    pub statement: Statement,
    pub note: Note,
}

impl SignedStatement {
    pub fn new(statement: Statement, keys: &[&SecretKey]) -> Self {
        Self {
            note: Note::sign(format!("{OPENING}{}\n", Json::of(&statement)), keys),
            statement,
        }
    }

    /// Parses a note, without checking its signatures.
    pub fn of_note(note: &Note) -> Option<Self> {
        Some(Self {
            statement: serde_json::from_str(note.text.strip_prefix(OPENING)?).ok()?,
            note: note.clone(),
        })
    }

    /// None for an ordinary entry; an error for one that only claims to be signed.
    pub fn of_line(line: &[u8]) -> Option<Result<Self, ()>> {
        static SIGN: std::sync::LazyLock<memchr::memmem::Finder<'static>> =
            std::sync::LazyLock::new(|| memchr::memmem::Finder::new(br#""how":"signer""#));
        SIGN.find(&line[..line.len().min(320)])?;
        Self::of_entry(&json::parse_stored(std::str::from_utf8(line).ok()?).ok()?)
    }

    pub fn of_entry(fields: &Json<'_>) -> Option<Result<Self, ()>> {
        let read = || Self::of_note(&fields.text_at(&[FIELD])?.parse().ok()?);
        (fields.text_at(&["via", "how"]) == Some(HOW)).then(|| read().ok_or(()))
    }

    pub fn carried(&self) -> impl Iterator<Item = Self> {
        let notes = match &self.statement.payload {
            StatementKind::Purged(Purge { carried, .. })
            | StatementKind::Break(Break { carried, .. }) => carried.as_slice(),
            _ => &[],
        };
        notes.iter().filter_map(Self::of_note)
    }
}
