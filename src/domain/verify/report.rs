//! What verification found, and how to say it.

use serde::{Deserialize, Serialize};

use crate::domain::chain::Seq;
use crate::domain::text::{count_of_entries, counted};

/// Keeps the report small when a whole table is wrong.
const MOST_PROBLEMS: usize = 100_000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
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
}

/// The same thing wrong with each entry from `first` to `last`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub first: Seq,
    pub last: Seq,
    pub cause: Cause,
}

impl Problem {
    /// The value of `problems[].kind`.
    pub fn kind(&self) -> &'static str {
        match self.cause {
            Cause::Missing => "removed",
            Cause::CutOff => "truncated",
            Cause::Extra
            | Cause::FollowedByJunk
            | Cause::OtherLog
            | Cause::Impostor
            | Cause::Copy { .. } => "inserted",
            Cause::Moved { .. } => "moved",
            Cause::Index | Cause::RecordingCache(_) => "index",
            Cause::Recording(_) => "recording",
            _ => "changed",
        }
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
                format!("it claims to be {}, which is elsewhere", shifted(offset.wrapping_neg()))
            }
            Cause::Moved { offset } => format!("it is stored as {}", shifted(*offset)),
            Cause::Recording(detail) | Cause::RecordingCache(detail) => detail.clone(),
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
                "auditty never deletes an entry, so this was done in the database. A backup or an \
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
    pub fn is_absence(&self) -> bool {
        matches!(self.cause, Cause::Missing | Cause::CutOff)
    }

    /// `#7`, or `#7..9`.
    pub fn label(&self) -> String {
        label(self.first, self.last)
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
    if first == last { format!("#{first}") } else { format!("#{first}..{last}") }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The rows or lines that were read.
    pub entries: u64,
    pub first: Option<Seq>,
    pub last: Seq,
    /// The hash that vouches for all the rest.
    pub head: String,
    pub problems: Vec<Problem>,
    /// Problems beyond those that are listed.
    pub unlisted: u64,
}

impl Report {
    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }

    pub fn breaks(&self) -> u64 {
        self.problems.len() as u64 + self.unlisted
    }

    /// The result in one clause.
    pub fn verdict(&self) -> String {
        let read = count_of_entries(self.entries);
        match self.first {
            _ if !self.is_ok() => {
                let breaks = counted(self.breaks(), "break", "breaks");
                format!("the chain is broken: {breaks} in {read}")
            }
            None => "the log is empty".into(),
            Some(Seq(1)) => format!("the chain is intact: {read} verified"),
            Some(first) => format!("the chain is intact from #{first} on: {read} verified"),
        }
    }

    pub fn add(&mut self, first: Seq, last: Seq, cause: Cause) {
        let is_full = self.problems.len() >= MOST_PROBLEMS;
        match self.problems.last_mut() {
            _ if first > last => {}
            Some(run) if run.cause == cause && run.last.next() == first => run.last = last,
            _ if is_full => self.unlisted += 1,
            _ => self.problems.push(Problem { first, last, cause }),
        }
    }

    pub fn sort(&mut self) {
        self.problems.sort_by_key(|problem| problem.first);
    }
}
