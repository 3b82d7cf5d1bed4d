//! Listing recordings, and finding those that an entry belongs to.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::domain::chain::Seq;
use crate::domain::document::Document;
use crate::domain::error::Result;
use crate::domain::query::Test;
use crate::domain::recording::{Moment, Recording, State};
use crate::domain::time::{Micros, Time};
use crate::service::Service;

/// Clocks of different machines differ a little.
const CLOCK_SLACK: TimeDelta = TimeDelta::seconds(2);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RecordingFilter {
    pub active: bool,
    /// `*` stands for any text in these two.
    pub host: Option<String>,
    pub user: Option<String>,
    pub from: Option<Time>,
    pub to: Option<Time>,
}

/// The recordings behind an entry, each with the entry's moment in it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sessions {
    /// The entry does not name them: they share its user or host, and were open at its time.
    pub inferred: bool,
    pub found: Vec<(Recording, Moment)>,
}

fn fits(pattern: Option<&str>, value: Option<&str>) -> bool {
    pattern.is_none_or(|pattern| value.is_some_and(|value| Test::of_pattern(pattern).passes(value)))
}

impl Service {
    /// At most `most` finished ones, the latest first, after all that are active.
    pub async fn recordings(
        &self,
        filter: &RecordingFilter,
        most: usize,
    ) -> Result<Vec<Recording>> {
        let (from, to) = (
            filter.from.map_or(Micros::MIN, Micros::from),
            filter.to.map_or(Micros::MAX, Micros::from),
        );
        let (mut active, mut others) = (Vec::new(), Vec::new());
        let mut keep = |recording: Recording| {
            let about = &recording.about;
            match recording.state {
                _ if !self.may_see_host(about.host.as_deref())
                    || !fits(filter.host.as_deref(), about.host.as_deref())
                    || !fits(filter.user.as_deref(), about.user.as_deref()) => {}
                State::Active => active.push(recording),
                _ if !filter.active && others.len() < most => others.push(recording),
                _ => {}
            }
        };
        self.store.recordings(&self.org, from, to, &mut keep).await?;
        active.extend(others);
        Ok(active)
    }

    pub async fn sessions_of(&self, seq: Seq) -> Result<Sessions> {
        let stored = self.entry(seq).await?;
        let entry = Document::of_row(self.org(), stored.row());
        let time = entry.time().unwrap_or_default();
        let with_moment = |recording: Recording| {
            let at = recording.about.moment_of(time);
            // An entry about a recording, such as its import, has no moment in it.
            let is_inside =
                time <= recording.ended_at() + CLOCK_SLACK || !recording.state.is_sealed();
            (recording, if is_inside { at } else { Moment(0) })
        };
        let as_resource = entry
            .text(&["resource", "id"])
            .filter(|_| entry.text(&["resource", "type"]) == Some("recording"));
        for id in [as_resource, entry.text(&["session"])].into_iter().flatten() {
            if let Some(named) = self.store.recording(&self.org, id).await?
                && self.may_see_host(named.recording.about.host.as_deref())
            {
                return Ok(Sessions { inferred: false, found: vec![with_moment(named.recording)] });
            }
        }
        let names: Vec<&str> =
            ["id", "name", "email"].iter().filter_map(|key| entry.text(&["actor", key])).collect();
        let people = self.saved_queries().await?.people;
        let other_names = Vec::from_iter(names.iter().flat_map(|name| people.names_of(name)));
        let likeness = |recording: &Recording| {
            let is_user = |user: &str| {
                other_names.iter().any(|name| name.passes(user))
                    || names
                        .iter()
                        .any(|name| name.split('@').next() == Some(user) || *name == user)
            };
            let is_host = |host: &str| entry.text(&["host"]) == Some(host);
            2 * u8::from(recording.about.user.as_deref().is_some_and(is_user))
                + u8::from(recording.about.host.as_deref().is_some_and(is_host))
        };
        let open = RecordingFilter {
            from: Some(time - CLOCK_SLACK),
            to: Some(time + CLOCK_SLACK),
            ..RecordingFilter::default()
        };
        let mut alike = self.recordings(&open, 1000).await?;
        alike.retain(|recording| likeness(recording) > 0);
        alike.sort_by_key(|recording| std::cmp::Reverse(likeness(recording)));
        Ok(Sessions { inferred: true, found: alike.into_iter().map(with_moment).collect() })
    }
}
