//! What the auditor's report holds.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::{Review, ReviewEvent, ReviewStep, SignOff, SignedTree};
use crate::model::chain::Seq;
use crate::model::text::{count_of_entries, listed, thousands};
use crate::model::time::Time;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewReport {
    pub org: String,
    pub created_at: Time,
    /// The limits that were asked for.
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// The review as it is now.
    pub review: Review,
    /// What waits now, in words.
    pub standing: String,
    pub periods: Vec<ReviewPeriod>,
    pub changes: Vec<ReviewChange>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum PeriodStatus {
    Signed,
    /// Signed on time, with nothing to look at.
    Empty,
    Late,
    Missed,
}

/// One row of the report. A missed period has no range: its entries pass to the next sign-off.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewPeriod {
    pub status: PeriodStatus,
    pub start: Time,
    pub end: Time,
    pub due: Time,
    pub from_seq: Option<Seq>,
    pub to_seq: Option<Seq>,
    pub count: Option<u64>,
    pub by: Option<String>,
    pub signed_at: Option<Time>,
    pub late: bool,
    pub note: Option<String>,
    pub cases: Vec<String>,
    /// How many of the matches are the reviewer's own actions.
    pub own: u64,
    /// Entries of the range that were purged before anyone reviewed them.
    pub purged: u64,
    /// Entries of the range that were erased before anyone reviewed them.
    pub erased: u64,
    pub silent_sources: Vec<String>,
    pub query_spelled_out: Option<String>,
    pub checkpoint: Option<SignedTree>,
}

impl ReviewPeriod {
    pub(super) fn missed(start: Time, due: Time) -> Self {
        Self {
            status: PeriodStatus::Missed,
            start,
            end: due,
            due,
            from_seq: None,
            to_seq: None,
            count: None,
            by: None,
            signed_at: None,
            late: true,
            note: None,
            cases: Vec::new(),
            own: 0,
            purged: 0,
            erased: 0,
            silent_sources: Vec::new(),
            query_spelled_out: None,
            checkpoint: None,
        }
    }

    pub fn signed(start: Time, step: &ReviewStep, sign_off: &SignOff) -> Self {
        let status = if sign_off.late {
            PeriodStatus::Late
        } else if sign_off.count + sign_off.purged + sign_off.erased == 0 {
            PeriodStatus::Empty
        } else {
            PeriodStatus::Signed
        };
        Self {
            status,
            start,
            end: step.at,
            due: sign_off.due,
            from_seq: Some(sign_off.from_seq),
            to_seq: Some(sign_off.to_seq),
            count: Some(sign_off.count),
            by: Some(step.by.clone()),
            signed_at: Some(step.at),
            late: sign_off.late,
            note: Some(sign_off.note.clone()).filter(|note| !note.is_empty()),
            cases: sign_off.cases.clone(),
            own: sign_off.own,
            purged: sign_off.purged,
            erased: sign_off.erased,
            silent_sources: sign_off.silent_sources.clone(),
            query_spelled_out: Some(sign_off.query_spelled_out.clone()),
            checkpoint: Some(sign_off.checkpoint),
        }
    }
}

impl ReviewPeriod {
    /// What an auditor should know of it, in sentences.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if self.own > 0 {
            remarks.push(format!(
                "The reviewer's own actions: {}.",
                thousands(self.own)
            ));
        }
        let removed = Removed {
            purged: self.purged,
            erased: self.erased,
        };
        remarks.extend(removed.in_words());
        for (label, names) in [
            ("Cases", &self.cases),
            ("Silent sources", &self.silent_sources),
        ] {
            if !names.is_empty() {
                remarks.push(format!("{label}: {}.", names.join(", ")));
            }
        }
        remarks
    }
}

/// The entries of a range that nobody can review any more.
pub struct Removed {
    pub purged: u64,
    pub erased: u64,
}

impl Removed {
    pub fn in_words(&self) -> Vec<String> {
        let counts = [(self.purged, "purged"), (self.erased, "erased")];
        let removed = counts.into_iter().filter(|(count, _)| *count > 0);
        removed
            .map(|(count, how)| format!("{} {how} and never reviewed.", count_of_entries(count)))
            .collect()
    }
}

/// A change to what is reviewed, how often or by whom.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewChange {
    pub at: Time,
    pub by: String,
    pub what: String,
}

pub fn list_changes(steps: &[ReviewStep]) -> Vec<ReviewChange> {
    let mut changes = Vec::new();
    let mut before: Option<&Review> = None;
    for step in steps {
        let review = &step.review;
        let described = match (&step.event, before) {
            (ReviewEvent::Added, _) => vec![format!(
                "Added it: {}, every {}, from entry #{}, for {}",
                review.query_in_words(),
                review.every,
                review.from_seq,
                review.reviewers_in_words()
            )],
            (ReviewEvent::Removed, _) => vec![format!(
                "Removed it, with the entries from #{} on not reviewed",
                review.from_seq
            )],
            (_, Some(before)) => differences(before, review),
            (_, None) => Vec::new(),
        };
        changes.extend(described.into_iter().map(|what| ReviewChange {
            at: step.at,
            by: step.by.clone(),
            what,
        }));
        before = Some(review);
    }
    changes
}

fn differences(before: &Review, after: &Review) -> Vec<String> {
    let settings = |review: &Review| {
        [
            ("query", review.query_in_words().to_owned()),
            ("period", review.every.to_string()),
            ("grace", review.grace.to_string()),
            ("reviewers", review.reviewers_in_words()),
        ]
    };
    let mut described = Vec::new();
    for ((name, old), (_, new)) in settings(before).into_iter().zip(settings(after)) {
        if old != new {
            described.push(format!("Changed the {name} from {old} to {new}"));
        }
    }
    if before.query == after.query && before.query_spelled_out != after.query_spelled_out {
        described.push("Took over a change to a saved query or a person in the query".into());
    }
    if before.channels != after.channels {
        described.push("Changed the channels of the overdue alert".into());
    }
    described
}

impl Review {
    pub fn query_in_words(&self) -> &str {
        match self.query.as_str() {
            "" => "(everything)",
            query => query,
        }
    }

    pub fn reviewers_in_words(&self) -> String {
        if self.reviewers.is_empty() {
            return "anyone who may sign reviews".into();
        }
        listed(&self.reviewers)
    }
}
