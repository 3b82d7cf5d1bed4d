//! Listing recordings.

use serde::{Deserialize, Serialize};

use crate::domain::error::Result;
use crate::domain::query::Test;
use crate::domain::recording::{Recording, State};
use crate::domain::time::{Micros, Time};
use crate::service::Service;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RecordingFilter {
    pub active: bool,
    /// `*` stands for any text in these two.
    pub host: Option<String>,
    pub user: Option<String>,
    pub from: Option<Time>,
    pub to: Option<Time>,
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
}
