//! What a rule remembers of one group. This is its stored form.

use serde::{Deserialize, Serialize};

use super::alert::CountedFrom;
use super::reason::MAX_LISTED_ENTRIES;
use super::ruleset::RuleMatch;
use super::window::WindowState;
use crate::model::access::HostSet;
use crate::model::chain::Seq;
use crate::model::time::{Micros, Period};

/// What a rule remembers of one group, of one series, or of one value that it has seen.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupState {
    /// Sorted times. For an event rule, its latest matches. For an absence or first-seen rule, when
    /// it last matched. For a metric rule, since when its series has held.
    pub times: Vec<Micros>,
    /// The entry of each of those matches.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub seqs: Vec<Seq>,
    /// When the group expires or, for an absence rule, has been silent for too long.
    pub due: Option<Micros>,
    /// The hosts of the matches that it has counted.
    #[serde(default)]
    pub hosts: HostSet,
    /// The events of a correlation.
    #[serde(default, skip_serializing_if = "WindowState::is_empty")]
    pub window: WindowState,
    /// How far a first-seen rule has read the log's history. See `first_seen::LEARNING_KEY`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub learned_through: Option<Seq>,
}

impl GroupState {
    /// The entries that it holds anything of.
    pub fn remembered_entries(&self) -> impl Iterator<Item = Seq> {
        self.seqs.iter().copied().chain(self.window.seqs())
    }

    /// Adds a match. If that makes `count` within `window`, says where those begin, and lists the
    /// latest of them.
    pub(super) fn count(
        &mut self,
        matched: &RuleMatch,
        count: usize,
        window: Period,
    ) -> Option<(CountedFrom, Vec<Seq>)> {
        let own = self.times.partition_point(|time| *time <= matched.time);
        self.times.insert(own, matched.time);
        self.seqs.insert(own, matched.seq);
        self.due = Some(matched.seen + window);

        let near = self
            .times
            .partition_point(|time| *time <= matched.time - window);
        let far = self
            .times
            .partition_point(|time| *time < matched.time + window);
        let mut runs = self.times[near..far]
            .windows(count)
            .zip(self.seqs[near..far].windows(count));
        let start = runs
            .find(|(times, _)| times[count - 1] - times[0] < window)
            .map(|(times, seqs)| {
                let from = CountedFrom {
                    seq: seqs.iter().copied().fold(matched.seq, Seq::min),
                    time: times[0],
                };
                (
                    from,
                    seqs[count.saturating_sub(MAX_LISTED_ENTRIES)..].to_vec(),
                )
            });

        // One entry dated far ahead must not push the real ones out.
        let kept = (own + 1).saturating_sub(count)..(own + 1 + count).min(self.times.len());
        self.times.truncate(kept.end);
        self.seqs.truncate(kept.end);
        self.times.drain(..kept.start);
        self.seqs.drain(..kept.start);
        start
    }
}
