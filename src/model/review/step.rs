//! One signed step in a review's history. See docs/proof-format.md.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{EarlierQuery, Review};
use crate::model::chain::{Hash, Seq};
use crate::model::time::Time;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewStep {
    /// From 1, with no gaps.
    pub number: i64,
    /// Who took the step, and when. These stay the same if an erasure signs the step again.
    pub by: String,
    pub at: Time,
    pub event: ReviewEvent,
    /// The review after this step.
    pub review: Review,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReviewEvent {
    Added,
    Changed,
    Signed(Box<SignOff>),
    Removed,
}

/// A reviewer's word that they have looked at the matches in a range of entries.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SignOff {
    /// Both ends are included.
    pub from_seq: Seq,
    pub to_seq: Seq,
    pub query_spelled_out: String,
    /// The matches of these were counted too.
    pub earlier_queries: Vec<EarlierQuery>,
    pub count: u64,
    /// How many of the matches are the reviewer's own actions.
    pub own: u64,
    /// How many entries of the range, matching or not, were purged before this sign-off.
    pub purged: u64,
    /// How many were erased before it.
    pub erased: u64,
    /// The sources that had entries before the range, and none in it.
    pub silent_sources: Vec<String>,
    /// The log as it was verified for this sign-off.
    pub checkpoint: SignedTree,
    pub due: Time,
    pub late: bool,
    pub note: String,
    pub cases: Vec<String>,
}

/// The size and the root of a checkpoint.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SignedTree {
    pub size: u64,
    pub root: Hash,
}

impl ReviewStep {
    pub fn is_removal(&self) -> bool {
        self.event == ReviewEvent::Removed
    }

    pub fn sign_off(&self) -> Option<&SignOff> {
        match &self.event {
            ReviewEvent::Signed(sign_off) => Some(sign_off),
            _ => None,
        }
    }

    /// The action of the entry that logs it.
    pub fn action(&self) -> &'static str {
        match self.event {
            ReviewEvent::Added => "review.added",
            ReviewEvent::Changed => "review.changed",
            ReviewEvent::Signed(_) => "review.signed",
            ReviewEvent::Removed => "review.removed",
        }
    }
}
