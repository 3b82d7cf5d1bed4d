//! What a user asks to pin, and the check that it exists and that they may see it.

use std::collections::BTreeSet;
use std::ops::{ControlFlow, RangeInclusive};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::pinned_query::fix_query;
use crate::features::cases::read::find_visible_alert;
use crate::features::cases::reference::Reference;
use crate::features::cases::step::own_entries;
use crate::features::{recordings, search};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::error::{Error, Result};
use crate::model::query::Query;
use crate::model::recording::Moment;
use crate::model::text::count_of_entries;
use crate::model::time::{Micros, Time, TimeHints, parse_time, rfc3339};
use crate::operation::{CONTINUE, Context};

pub const MAX_ENTRIES_PER_PIN: usize = 1000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum PinTarget {
    /// Each becomes an item.
    Entries(Vec<Seq>),
    /// As `Entries`, for those that a filter matches.
    Matches(String),
    /// As `Matches`, from one row of their list to another.
    Range {
        filter: String,
        oldest: Position,
        newest: Position,
    },
    Moment {
        recording: String,
        at: Moment,
    },
    /// As `Moment`, by the clock.
    Instant {
        recording: String,
        time: Time,
    },
    Alert(i64),
    /// One item, which stands for the query's result. It may have stages.
    Query(String),
}

impl PinTarget {
    /// `at` counts from the recording's start, as `90` or `1:30`, or else is a date and time.
    pub fn in_recording(recording: String, at: &str) -> Result<Self> {
        match (Moment::parse(at), parse_time(at, &TimeHints::default())) {
            (Ok(at), _) => Ok(Self::Moment { recording, at }),
            (_, Ok(time)) => Ok(Self::Instant { recording, time }),
            (Err(advice), _) => Err(Error::field("at", format!("{advice}, or a date and time"))),
        }
    }

    pub(super) async fn look_up(self, context: &Context) -> Result<Vec<Reference>> {
        match self {
            Self::Entries(seqs) => entries(context, seqs).await,
            Self::Matches(filter) => matches(context, &filter, None).await,
            Self::Range {
                filter,
                oldest,
                newest,
            } => matches(context, &filter, Some(oldest..=newest)).await,
            Self::Moment { recording, at } => moment(context, recording, |_| at).await,
            Self::Instant { recording, time } => {
                let since_start =
                    |start: Time| Moment(Micros::from(time).0 - Micros::from(start).0);
                moment(context, recording, since_start).await
            }
            Self::Alert(id) => Ok(vec![alert(context, id).await?]),
            Self::Query(text) => Ok(vec![Reference::Query(fix_query(context, &text).await?)]),
        }
    }
}

fn check_count(count: usize) -> Result<()> {
    match count {
        0 => Err(Error::input("there is no entry to pin")),
        1..=MAX_ENTRIES_PER_PIN => Ok(()),
        _ => Err(Error::TooLarge(format!(
            "one pin can take {}; pin a query for them instead",
            count_of_entries(MAX_ENTRIES_PER_PIN as u64)
        ))),
    }
}

async fn entries(context: &Context, seqs: Vec<Seq>) -> Result<Vec<Reference>> {
    let wanted: BTreeSet<Seq> = seqs.iter().copied().collect();
    check_count(wanted.len())?;
    let mut found = BTreeSet::new();
    let mut keep = |document: &Document<'_>| {
        found.extend(document.seq().filter(|_| context.may_see_entry(document)));
        CONTINUE
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    snapshot.visit_entries(seqs, &mut keep).await?;
    snapshot.close().await?;
    if let Some(missing) = wanted.difference(&found).next() {
        // This says why, as far as the caller may know.
        search::read_entry(context, *missing).await?;
        return Err(Error::NotFound(format!("there is no entry #{missing}")));
    }
    let references = found.into_iter().map(|seq| Reference::Entry { seq });
    Ok(references.collect())
}

async fn matches(
    context: &Context,
    filter: &str,
    range: Option<RangeInclusive<Position>>,
) -> Result<Vec<Reference>> {
    // A scan starts past its position, and the newest entry itself belongs to the range.
    let after = range.as_ref().map(|range| Position {
        seq: range.end().seq.next(),
        ..*range.end()
    });
    let oldest = range.map(|range| *range.start());
    let mut found = BTreeSet::new();
    let mut keep = |document: &Document<'_>| {
        if document.row().map(|row| row.position) < oldest {
            return Ok(ControlFlow::Break(()));
        }
        found.extend(document.seq());
        check_count(found.len()).and(CONTINUE)
    };
    let query = context.parse_query(filter).await?;
    search::visit_matches_after(context, query, after, &mut keep).await?;
    check_count(found.len())?;
    let references = found.into_iter().map(|seq| Reference::Entry { seq });
    Ok(references.collect())
}

/// `moment_of` is given the recording's start.
async fn moment(
    context: &Context,
    id: String,
    moment_of: impl FnOnce(Time) -> Moment,
) -> Result<Vec<Reference>> {
    context.require(&[Permission::Watch])?;
    let recording = recordings::find_recording(context, &id).await?;
    let duration = recording.totals.duration;
    let at = moment_of(recording.about.started_at);
    // Lengths are shown in whole seconds, so a time within a second of the end means the end.
    if !(0..duration.0 + 1_000_000).contains(&at.0) {
        let problem = format!(
            "the recording {id} runs for {duration}, from {}",
            rfc3339(recording.about.started_at)
        );
        return Err(Error::field("at", problem));
    }
    Ok(vec![Reference::Moment {
        recording: id,
        at: at.min(duration),
    }])
}

async fn alert(context: &Context, id: i64) -> Result<Reference> {
    context.require(&[Permission::Monitor])?;
    let Some(alert) = find_visible_alert(context, id).await? else {
        return Err(Error::NotFound(format!(
            "there is no alert {id}; see `auditty alert list`"
        )));
    };
    let query =
        own_entries(["alert.fired"]).and(Query::field_is("resource.id", [&*id.to_string()]));
    let mut fired = None;
    let mut keep = |document: &Document<'_>| {
        fired = document.seq();
        Ok(ControlFlow::Break(()))
    };
    search::visit_matches(&context.on_all_hosts(), query, &mut keep).await?;
    let Some(seq) = fired else {
        return Err(Error::NotFound(format!(
            "the entry that logged the firing of alert {id} has been purged or erased"
        )));
    };
    let counted_from = alert.counted_from.map(|from| from.seq);
    Ok(Reference::Alert {
        alert: id,
        seq,
        first: counted_from.or(alert.entries.map(|(first, _)| first)),
    })
}
