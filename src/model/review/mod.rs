//! Reviews: a query whose matches someone must look at, period after period.
//!
//! A review's history is a list of signed steps. Each step holds the whole review as it is
//! afterwards, so the last one says what waits and when that is due.

mod periods;
mod queries;
mod report;
mod step;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::chain::Seq;
use super::delivery::endpoint::EndpointId;
use super::time::{Micros, Period, Time};

pub use periods::{ReviewState, default_grace, list_periods};
pub use queries::{EarlierQuery, entries_between, spell_out};
pub use report::{PeriodStatus, Removed, ReviewPeriod, ReviewReport, list_changes};
pub use step::{ReviewEvent, ReviewStep, SignOff, SignedTree};

/// A review's settings, and how far it has come. This is part of what is signed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Review {
    /// The number of the entry that first added it.
    pub id: Seq,
    pub name: String,
    /// As it was typed.
    pub query: String,
    /// With saved queries and people's other names filled in.
    pub query_spelled_out: String,
    /// What the query was before. Entries that waited then still wait.
    pub earlier_queries: Vec<EarlierQuery>,
    pub every: Period,
    /// How long after it is due a sign-off is still on time.
    pub grace: Period,
    /// Who may sign. If it is empty, anyone with the permission may.
    pub reviewers: Vec<String>,
    /// Where the overdue alert goes.
    pub channels: Vec<EndpointId>,
    /// The first entry that has not been signed off.
    pub from_seq: Seq,
    /// When the current period began.
    pub since: Time,
}

impl Review {
    pub fn may_be_signed_by(&self, user: &str) -> bool {
        self.reviewers.is_empty() || self.reviewers.iter().any(|reviewer| reviewer == user)
    }
}

/// A time in a report or a message.
pub fn utc(time: Time) -> String {
    time.format("%F %T UTC").to_string()
}

fn after(time: Time, period: Period) -> Time {
    (Micros::from(time) + period)
        .to_time()
        .unwrap_or(Time::MAX_UTC)
}

#[cfg(test)]
mod tests;
