//! How far a witness has vouched for the log, and why it has not gone further.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use crate::model::chain::{Hash, LogId, Seq};
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::proof::merkle::Range;
use crate::model::proof::note::Note;
use crate::model::text::count_of_entries;
use crate::model::time::Micros;

/// A checkpoint with a valid cosignature.
#[derive(Debug, Clone, PartialEq)]
pub struct CosignedCheckpoint {
    pub checkpoint: Checkpoint,
    /// By the witness's clock.
    pub at: Micros,
}

/// How a log compares with a cosigned checkpoint.
#[derive(Debug, Clone, PartialEq)]
pub enum Comparison {
    Extends,
    /// All that the checkpoint covers is gone.
    Purged,
    /// Says how, as in "it cosigned …".
    Differs(String),
}

impl CosignedCheckpoint {
    /// None unless the note is a checkpoint that `key` has cosigned.
    pub fn of(note: &Note, key: &WitnessKey) -> Option<Self> {
        let seconds = i64::try_from(key.cosignature_on(note)?.time).ok()?;
        Some(Self {
            checkpoint: Checkpoint::of(note)?,
            at: Micros(seconds.saturating_mul(1_000_000)),
        })
    }

    pub fn vouched(&self) -> Vouched {
        Vouched {
            through: Seq(self.checkpoint.size as i64),
            at: self.at,
        }
    }

    /// Why it cannot be of the log that ends at `last`, as far as that shows without the entries.
    pub fn misfit(&self, log: &LogId, last: Seq) -> Option<String> {
        let through = self.vouched().through;
        if self.checkpoint.log != *log {
            return Some("it cosigned another log".into());
        }
        (through > last)
            .then(|| format!("it cosigned the log through #{through}, but the log ends at #{last}"))
    }

    /// `marks` are those of a verification that was asked to keep the tree at this size.
    pub fn compare(
        &self,
        log: &LogId,
        last: Seq,
        marks: &BTreeMap<u64, (Range, Hash)>,
    ) -> Comparison {
        if let Some(misfit) = self.misfit(log, last) {
            return Comparison::Differs(misfit);
        }
        let Checkpoint { size, root, .. } = self.checkpoint;
        match marks.get(&size) {
            Some((tree, _)) if tree.root() == root => Comparison::Extends,
            Some(_) => Comparison::Differs(format!("it cosigned another history through #{size}")),
            None => Comparison::Purged,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Vouched {
    /// The last entry of the checkpoint that was cosigned.
    pub through: Seq,
    /// By the witness's clock.
    pub at: Micros,
}

impl Vouched {
    /// Such as `through #12 at 2026-03-03 14:22:08 UTC, 3m 05s ago`.
    pub fn in_words(&self, now: Micros) -> String {
        format!(
            "through #{} at {} UTC, {} ago",
            self.through,
            self.at.to_time().unwrap_or_default().format("%F %T"),
            (now - self.at).roughly()
        )
    }
}

/// From the least serious to the most.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Display, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum WitnessFailureKind {
    /// No answer came, or one that says to try later.
    Unreachable,
    /// It does not know the log or its key, or cannot be given a proof.
    Refused,
    /// Its row was edited in the database.
    Damaged,
    /// It holds a history that the log does not extend.
    Conflict,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WitnessFailure {
    pub kind: WitnessFailureKind,
    pub detail: String,
    /// What to do, in whole sentences.
    pub advice: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WitnessStatus {
    pub name: String,
    pub url: String,
    pub key: String,
    /// From a cosignature that has just been checked against `key`.
    pub vouched: Option<Vouched>,
    pub asked_at: Option<Micros>,
    pub failure: Option<WitnessFailure>,
}

impl WitnessStatus {
    pub fn has_conflict(&self) -> bool {
        let kind = self.failure.as_ref().map(|failure| failure.kind);
        kind == Some(WitnessFailureKind::Conflict)
    }

    /// One word.
    pub fn state(&self) -> String {
        match (&self.failure, self.vouched) {
            (Some(failure), _) => failure.kind.to_string(),
            (None, Some(_)) => "ok".into(),
            (None, None) => "waiting".into(),
        }
    }

    /// The key's name and id.
    pub fn key_label(&self) -> String {
        let key = self.key.parse::<WitnessKey>();
        key.map_or("a damaged key".into(), |key| key.label())
    }

    /// How far it has vouched, as a sentence.
    pub fn vouched_in_words(&self, now: Micros) -> String {
        let label = self.key_label();
        let who = if label.starts_with(&format!("{}+", self.name)) {
            format!("The witness {label}")
        } else {
            format!("The witness {} ({label})", self.name)
        };
        match self.vouched {
            Some(vouched) => format!("{who} cosigned the log {}.", vouched.in_words(now)),
            None => format!("{who} has cosigned nothing of this log."),
        }
    }

    /// How many entries it has not cosigned of a log that ends at `last`, as a sentence.
    pub fn rest_in_words(&self, last: Seq) -> Option<String> {
        let through = self.vouched?.through;
        (through < last).then(|| {
            let rest = count_of_entries(last.0.abs_diff(through.0));
            format!("It does not vouch for the {rest} after that.")
        })
    }

    /// What is wrong and what to do, in sentences.
    pub fn failure_in_words(&self) -> Option<String> {
        let WitnessFailure { detail, advice, .. } = self.failure.as_ref()?;
        Some(format!(
            "The witness {} does not cosign: {detail}. {advice}",
            self.name
        ))
    }
}
