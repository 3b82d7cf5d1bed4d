//! What an item of a case points at. This is the form in which the log keeps it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::chain::Seq;
use crate::model::query::{SavedQueries, both};
use crate::model::question::spell_out;
use crate::model::recording::Moment;
use crate::model::time::Time;

/// It holds no text from the log, so erasing that text leaves no copy here.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[schemars(rename = "CaseReference")]
pub enum Reference {
    Entry {
        seq: Seq,
    },
    Moment {
        recording: String,
        at: Moment,
    },
    Alert {
        alert: i64,
        /// The entry that logged its firing.
        seq: Seq,
        /// The first entry that it counted.
        first: Option<Seq>,
    },
    Query(PinnedQuery),
    /// A note that stands alone, at this time of the timeline.
    Note {
        time: Time,
    },
}

/// A query, fixed so that asking it again gives the same result.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PinnedQuery {
    /// As it was typed, with relative times, people and its author's limits filled in.
    pub query: String,
    /// The same, with saved queries filled in too.
    pub spelled_out: String,
    /// The log's last entry when it was pinned.
    pub through: Seq,
    /// How many entries its filter matched then.
    pub matches: u64,
    /// The lowest number among them.
    pub first: Option<Seq>,
    /// The earliest time among them.
    pub time: Option<Time>,
}

impl Reference {
    pub fn kind(&self) -> &'static str {
        self.into()
    }

    /// The entry that shows it.
    pub fn seq(&self) -> Option<Seq> {
        match self {
            Self::Entry { seq } | Self::Alert { seq, .. } => Some(*seq),
            _ => None,
        }
    }

    /// The oldest entry that it rests on.
    pub(super) fn first_needed(&self) -> Option<Seq> {
        match self {
            Self::Alert { seq, first, .. } => Some(first.map_or(*seq, |first| first.min(*seq))),
            Self::Query(query) => query.first,
            other => other.seq(),
        }
    }

    /// Whether pinning `other` beside it would add nothing.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Query(own), Self::Query(other)) => {
                own.spelled_out == other.spelled_out && own.matches == other.matches
            }
            (Self::Alert { alert: own, .. }, Self::Alert { alert, .. }) => own == alert,
            _ => self == other,
        }
    }
}

impl PinnedQuery {
    /// `query`, without the entries that arrived after it was pinned.
    pub fn as_pinned(&self) -> String {
        both(&self.query, &format!("seq:<={}", self.through))
    }

    /// Falls back on the spelled-out text, if a saved query or a person in it has changed since.
    pub(super) fn keep_meaning(&mut self, saved: &SavedQueries, pinned_at: Time) {
        if !spell_out(&self.query, saved, pinned_at).is_ok_and(|today| today == self.spelled_out) {
            self.query.clone_from(&self.spelled_out);
        }
    }
}
