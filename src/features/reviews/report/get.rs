//! Putting a review's report together.

use chrono::{SubsecRound, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::reviews::silent_sources::SilentSources;
use crate::features::reviews::status::{TO_READ, status_at_head};
use crate::features::reviews::stored::{Reviews, StoredStep};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::review::{
    PeriodStatus, ReviewPeriod, ReviewReport, ReviewStep, list_changes, list_periods, utc,
};
use crate::model::text::counted;
use crate::model::time::{Micros, Time, parse_bound};
use crate::operation::{Context, Operation, Spec};
use crate::storage::Snapshot;

/// Gives every period of a review, signed or missed. It works for a removed review too.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct GetReviewReport {
    pub name: String,
    /// Only the periods that ended at this time or later, such as `2026-01-01` or `6mo`.
    #[serde(default)]
    pub since: Option<String>,
    /// Only the periods that ended by this time.
    #[serde(default)]
    pub until: Option<String>,
}

impl Operation for GetReviewReport {
    type Output = ReviewReport;
    const SPEC: Spec = Spec::read("review_report", TO_READ);

    async fn run(self, context: &Context) -> Result<ReviewReport> {
        Ok(self.make(context).await?.0)
    }
}

impl GetReviewReport {
    /// The report, and the signed steps that it rests on.
    pub(super) async fn make(&self, context: &Context) -> Result<(ReviewReport, Vec<StoredStep>)> {
        let mut reviews = Reviews::read(context).await?;
        let now = Utc::now().trunc_subsecs(3);
        let since = parse_limit("since", self.since.as_deref(), now)?;
        let until = parse_limit("until", self.until.as_deref(), now)?;
        let last = reviews.find_even_if_removed(context, &self.name).await?;
        let last = last.ok_or_else(|| reviews.unknown(&self.name))?;
        let history = reviews.history(context, last.review.id).await?;
        let steps: Vec<ReviewStep> = history.iter().map(|stored| stored.step.clone()).collect();

        let earliest = since.unwrap_or_default();
        let latest = until.unwrap_or(Time::MAX_UTC);
        let mut periods = list_periods(&steps, earliest, latest, now)?;
        let mut snapshot = reviews.snapshot;
        add_silent_sources_of_missed(&mut snapshot, &mut periods).await?;

        let mut warnings = Vec::new();
        let lost = last.number.abs_diff(steps.len() as i64);
        if lost > 0 {
            let lost = counted(lost, "step is", "steps are");
            warnings.push(format!(
                "{lost} missing from the review's history. A period may show as missed that was signed."
            ));
        }
        let standing = if last.is_removal() {
            format!("{} removed the review at {}.", last.by, utc(last.at))
        } else {
            let status = status_at_head(context, &mut snapshot, last.review.clone()).await?;
            warnings.extend(status.warnings.iter().cloned());
            status.in_words()
        };
        snapshot.close().await?;
        let report = ReviewReport {
            org: context.org().into(),
            created_at: now,
            since,
            until,
            review: last.review,
            standing,
            periods,
            changes: list_changes(&steps),
            warnings,
        };
        Ok((report, history))
    }
}

fn parse_limit(field: &str, text: Option<&str>, now: Time) -> Result<Option<Time>> {
    let parse = |text: &str| parse_bound(text, now).map_err(|why| Error::field(field, why));
    text.map(parse).transpose()
}

/// A sign-off names its own silent sources. For a missed period they are read from the log, unless
/// a part of it is purged.
async fn add_silent_sources_of_missed(
    snapshot: &mut Snapshot,
    periods: &mut [ReviewPeriod],
) -> Result<()> {
    let first_kept = snapshot.first_seq().await?;
    let mut silent = SilentSources::default();
    let mut cursor = TimeCursor::default();
    for period in periods {
        if period.status != PeriodStatus::Missed {
            continue;
        }
        let first = cursor.first_from(snapshot, period.start.into()).await?;
        let end = cursor.first_from(snapshot, period.end.into()).await?;
        if first > first_kept {
            period.silent_sources = silent.during(snapshot, first, end.previous()).await?;
        }
    }
    Ok(())
}

/// Finds the entries at ascending times, without a new search while the answer stays the same.
#[derive(Default)]
struct TimeCursor {
    found: Option<(Seq, Micros)>,
}

impl TimeCursor {
    /// The first entry that was recorded at `time` or later.
    async fn first_from(&mut self, snapshot: &mut Snapshot, time: Micros) -> Result<Seq> {
        if let Some((seq, _)) = self.found.filter(|(_, recorded_at)| *recorded_at >= time) {
            return Ok(seq);
        }
        let seq = snapshot.last_recorded_before(time).await?.next();
        let recorded = snapshot.recorded_from(seq).await?;
        self.found = Some((seq, recorded.map_or(Micros::MAX, |(_, time)| time)));
        Ok(seq)
    }
}
