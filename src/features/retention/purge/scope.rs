//! What is old enough to purge, and what must stay anyway.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::retention::sql::InboxContents;
use crate::features::{cases, holds, recordings};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::time::{Micros, Period, Time, rfc3339};
use crate::operation::Context;
use crate::storage::Transaction;

/// A client's `now` may be this far ahead of the server's.
const MAX_CLOCK_SKEW: Period = Period::minutes(1);

/// What was stored before each of these times is purged. None keeps all of that kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cutoffs {
    pub entries: Option<Time>,
    pub recordings: Option<Time>,
    /// Notifications and resolved alerts.
    pub news: Option<Time>,
}

pub fn check_not_in_future(before: Time) -> Result<()> {
    if Micros::from(before) - Micros::now() <= MAX_CLOCK_SKEW {
        return Ok(());
    }
    let time = rfc3339(before);
    Err(Error::field(
        "before",
        format!("{time} is in the future; to purge everything, say now"),
    ))
}

/// The first entry of the log, and the last that was recorded before a time. If none was, the
/// second number is lower than the first.
pub async fn entries_before(context: &Context, before: Option<Time>) -> Result<(Seq, Seq)> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let first = snapshot.first_seq().await?;
    let last = match before {
        Some(before) => snapshot.last_recorded_before(before.into()).await?,
        None => first.previous(),
    };
    snapshot.close().await?;
    Ok((first, last))
}

/// The recordings that were sealed before a time, and that no hold or open case keeps.
#[derive(Default)]
pub struct OldRecordings {
    pub ids: Vec<String>,
    /// Why others stay, if a case keeps any.
    pub kept_for: Option<String>,
}

pub async fn recordings_before(context: &Context, before: Option<Time>) -> Result<OldRecordings> {
    let mut old = OldRecordings::default();
    let Some(before) = before else {
        return Ok(old);
    };
    let pinned = cases::kept_by_open_cases(context).await?.recordings;
    let first_held = holds::first_held_seq(context).await?;
    let seals = recordings::seals_of_kept_recordings(context).await?;
    let seals = seals.into_iter();
    for seal in seals.filter(|seal| seal.sealed_at < before && seal.seq < first_held) {
        match pinned.get(&seal.recording) {
            Some(case) => old.kept_for = Some(open_case(case)),
            None => old.ids.push(seal.recording),
        }
    }
    Ok(old)
}

fn open_case(name: &str) -> String {
    format!("the open case {name}")
}

pub async fn inbox_to_purge(context: &Context, cutoffs: Cutoffs) -> Result<InboxContents> {
    match cutoffs.news {
        Some(before) => {
            let pinned = cases::kept_by_open_cases(context).await?.alerts;
            context
                .store
                .inbox_before(&context.org, before.into(), &pinned)
                .await
        }
        None => Ok(InboxContents::default()),
    }
}

/// An entry that must stay, and why.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct NeededEntry {
    pub seq: Seq,
    pub why: String,
}

/// The first entry that a legal hold or an open case keeps, or that a webhook has yet to receive.
pub async fn first_needed_entry(
    context: &Context,
    transaction: &mut Transaction,
) -> Result<Option<NeededEntry>> {
    let holds = holds::list_holds(context).await?.into_iter();
    let mut needed: Vec<NeededEntry> = holds
        .map(|hold| NeededEntry {
            seq: hold.from,
            why: format!("the legal hold {}", hold.name),
        })
        .collect();
    if let Some((seq, case)) = cases::kept_by_open_cases(context).await?.first_entry {
        let why = open_case(&case);
        needed.push(NeededEntry { seq, why });
    }
    for stored in transaction.endpoints().await? {
        let endpoint = &stored.endpoint;
        if endpoint.subscription().is_some() && endpoint.disabled.is_none() {
            let unread = stored.standing.cursor.next();
            let undelivered = transaction.first_undelivered(endpoint.id).await?;
            needed.push(NeededEntry {
                seq: undelivered.unwrap_or(unread).min(unread),
                why: format!("the webhook {}, which has yet to get them", endpoint.name),
            });
        }
    }
    Ok(needed.into_iter().min())
}

#[cfg(test)]
mod tests {
    use chrono::{TimeDelta, Utc};

    use super::*;

    #[test]
    fn a_cutoff_may_be_ahead_only_by_a_clocks_error() {
        assert!(check_not_in_future(Utc::now() + TimeDelta::seconds(30)).is_ok());
        assert!(check_not_in_future(Utc::now() + TimeDelta::hours(1)).is_err());
    }
}
