//! One thing that verification found wrong: its cause, its wording, and advice.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::chain::Seq;

/// What is wrong with an entry, or with the log as a whole.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Cause {
    HashMismatch,
    Unreadable,
    UnknownVersion,
    Rewritten,
    NotFirst,
    NotTheHead,
    RecordedBackwards,
    Column(String),
    Missing,
    CutOff,
    Extra,
    FollowedByJunk,
    OtherLog,
    Impostor,
    /// It is stored `offset` places after the entry that it copies.
    Copy {
        offset: i64,
    },
    /// It is stored `offset` places after its own.
    Moved {
        offset: i64,
    },
    Index,
    /// The entry is sound, but the recording that it seals is not.
    Recording(String),
    RecordingCache(String),
    /// The entry is sound, but the stored step of its review is missing or another.
    ReviewStep,
    /// The entry added a review, one of whose steps is neither stored nor in the log.
    LostReviewStep,
    NotAfterThePurge,
    /// A signed entry or a tombstone that no trusted key stands behind.
    Forged(String),
    /// The log differs from an earlier view of it. The text says who saw it. This cause and those
    /// below are about the log as a whole.
    NotAsSeen(String),
    ShorterThanSeen(String),
    /// The id of the log that was expected.
    Replaced(String),
    /// A checkpoint that cannot be used.
    Checkpoint(String),
    /// A file in an archive is not the one that its manifest signs.
    Archive(String),
    /// A witness that the user requires does not vouch for the log.
    Witness(String),
}

impl Cause {
    /// The value of `problems[].kind`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Missing | Self::LostReviewStep => "removed",
            Self::CutOff | Self::ShorterThanSeen(_) => "truncated",
            Self::Extra
            | Self::FollowedByJunk
            | Self::OtherLog
            | Self::Impostor
            | Self::Copy { .. } => "inserted",
            Self::Moved { .. } => "moved",
            Self::Index | Self::RecordingCache(_) | Self::ReviewStep => "index",
            Self::Recording(_) => "recording",
            Self::Forged(_) => "forged",
            Self::NotAsSeen(_) => "rewritten",
            Self::Replaced(_) => "replaced",
            Self::Checkpoint(_) => "checkpoint",
            Self::Archive(_) => "archive",
            Self::Witness(_) => "witness",
            _ => "changed",
        }
    }

    pub fn is_about_whole_log(&self) -> bool {
        matches!(
            self,
            Self::NotAsSeen(_)
                | Self::ShorterThanSeen(_)
                | Self::Replaced(_)
                | Self::Checkpoint(_)
                | Self::Archive(_)
                | Self::Witness(_)
        )
    }
}

/// The same thing wrong with each entry from `first` to `last`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Problem {
    pub first: Seq,
    pub last: Seq,
    pub cause: Cause,
}

impl Problem {
    pub fn kind(&self) -> &'static str {
        self.cause.kind()
    }

    pub fn in_words(&self) -> String {
        format!("{} {}: {}", self.label(), self.kind(), self.detail())
    }

    pub fn detail(&self) -> String {
        let shifted = |offset: i64| {
            let shift = |seq: Seq| Seq(seq.0.wrapping_add(offset));
            label(shift(self.first), shift(self.last))
        };
        match &self.cause {
            Cause::HashMismatch => "its line no longer has the hash stored with it".into(),
            Cause::Unreadable => "its line is not a readable entry".into(),
            Cause::UnknownVersion => "its format version is not one that this auditty knows".into(),
            Cause::Rewritten => "it is not the entry that the next one links to".into(),
            Cause::NotFirst => "it is the first entry, yet links to an earlier one".into(),
            Cause::NotTheHead => "it is not the entry that the head names as the last".into(),
            Cause::RecordedBackwards => "it was recorded earlier than the entry before it".into(),
            Cause::Column(name) => format!("its {name} column no longer agrees with its line"),
            Cause::Missing => "missing from the log".into(),
            Cause::CutOff => "missing from the end, though the head counts it".into(),
            Cause::Extra => "it lies outside the chain that was written".into(),
            Cause::FollowedByJunk => "a line that is no entry of this log comes after it".into(),
            Cause::OtherLog => "it belongs to another log".into(),
            Cause::Impostor => "it took the place of the entry that the chain links to".into(),
            Cause::Copy { offset } => {
                format!(
                    "it claims to be {}, which is elsewhere",
                    shifted(offset.wrapping_neg())
                )
            }
            Cause::Moved { offset } => format!("it is stored as {}", shifted(*offset)),
            Cause::Recording(detail)
            | Cause::RecordingCache(detail)
            | Cause::Forged(detail)
            | Cause::Archive(detail)
            | Cause::Witness(detail)
            | Cause::Checkpoint(detail) => detail.clone(),
            Cause::NotAfterThePurge => "it does not follow the last entry that was purged".into(),
            Cause::NotAsSeen(seen) => format!("this history is not as {seen}"),
            Cause::ShorterThanSeen(seen) => format!(
                "the log is shorter than {}",
                seen.replace("this machine", "when this machine")
            ),
            Cause::Replaced(log) => format!("this is another log than {log}, which was expected"),
            Cause::ReviewStep => {
                "the stored steps of its review are not those that were signed".into()
            }
            Cause::LostReviewStep => "a step of the review that it added is missing".into(),
            Cause::Index => "the search index disagrees with the entries".into(),
        }
    }

    /// What it means, and what to do.
    pub fn advice(&self) -> &'static str {
        match self.cause {
            Cause::Index => {
                "Searches may miss these entries. If the chain has no other break here, only the \
                 index was altered: rebuild it with `auditty db reindex`."
            }
            Cause::NotAsSeen(_) | Cause::ShorterThanSeen(_) | Cause::Replaced(_) => {
                "The log was rewritten, cut, or restored from a backup. Nothing more is signed until \
                 an admin puts that on record, with `auditty break record`."
            }
            Cause::Forged(_) | Cause::Checkpoint(_) => {
                "Either someone without the signing key made this, or you trust another key than the \
                 log's. It excuses nothing."
            }
            Cause::ReviewStep => {
                "A sign-off or a change to a review was altered or deleted outside the log. Restore \
                 the steps from the log with `auditty db reindex`."
            }
            Cause::LostReviewStep => {
                "A sign-off or a change to a review was deleted in the database after its entry was \
                 purged. A backup holds it; without one, use `auditty break record`."
            }
            Cause::Archive(_) => "The archive was changed after it was written. Use another copy.",
            Cause::Witness(_) => {
                "If the witness holds another history, or more of it, the log was rolled back or \
                 rewritten. If it gave no answer, that cannot be ruled out."
            }
            Cause::Recording(_) => {
                "The recording is not what this entry sealed. The player leaves out what was \
                 altered, and export refuses it; a backup holds the original."
            }
            Cause::RecordingCache(_) => {
                "The recording itself is intact, but seeking and searching in it may mislead. \
                 `auditty db reindex` rebuilds its caches."
            }
            Cause::Column(_) => {
                "The entry itself is intact, but searches and duplicate detection rely on this \
                 column, so the change may have hidden it. The line holds the true value."
            }
            Cause::Missing | Cause::CutOff => {
                "No signed purge covers it, so this was done in the database. A backup or an \
                 earlier `export --format chain` holds what was there."
            }
            Cause::Moved { .. } => {
                "The entry is intact, but its number was changed in the database."
            }
            Cause::Extra
            | Cause::FollowedByJunk
            | Cause::OtherLog
            | Cause::Impostor
            | Cause::Copy { .. } => {
                "auditty did not write this row here. Do not rely on what it says."
            }
            _ => {
                "The row was edited in the database after it was written. Do not rely on what it \
                 says; a backup or an earlier `export --format chain` holds the original."
            }
        }
    }

    /// Whether there is no row to look at.
    pub fn is_missing_rows(&self) -> bool {
        matches!(self.cause, Cause::Missing | Cause::CutOff) || self.cause.is_about_whole_log()
    }

    /// `#7`, or `#7..9`.
    pub fn label(&self) -> String {
        match self.cause {
            Cause::Archive(_) => "file".into(),
            Cause::Witness(_) => "log".into(),
            _ => label(self.first, self.last),
        }
    }

    /// Where to look for the rows.
    pub fn stored_at(&self) -> Seq {
        match self.cause {
            Cause::Moved { offset } => Seq(self.first.0.wrapping_add(offset)),
            _ => self.first,
        }
    }

    pub fn entries(&self) -> u64 {
        self.last.0.abs_diff(self.first.0).saturating_add(1)
    }
}

fn label(first: Seq, last: Seq) -> String {
    if first == last {
        format!("#{first}")
    } else {
        format!("#{first}..{last}")
    }
}
