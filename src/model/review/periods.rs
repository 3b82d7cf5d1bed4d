//! When a review is due, and which of its periods were signed or missed.
//!
//! A period runs from one sign-off to the next. Each time that `every` passes without one, a
//! period is missed, and no later step changes that.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::{Review, ReviewPeriod, ReviewStep, after};
use crate::model::error::{Error, Result};
use crate::model::text::thousands;
use crate::model::time::{Micros, Period, Time};

/// Per report. Each missed one costs a few searches.
const MAX_PERIODS: usize = 5000;
const DAY: Period = Period::days(1);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum ReviewState {
    Open,
    /// Its time has come, and its grace has not run out.
    Due,
    Overdue,
}

/// Nobody signs at the same minute each day or week. A shorter period is meant exactly.
pub fn default_grace(every: Period) -> Period {
    if every < DAY {
        return Period::default();
    }
    Period::seconds(every.0.as_secs() / 2).min(DAY)
}

impl Review {
    pub fn due(&self) -> Time {
        after(self.since, self.every)
    }

    pub fn state(&self, now: Time) -> ReviewState {
        if now > after(self.due(), self.grace) {
            ReviewState::Overdue
        } else if now >= self.due() {
            ReviewState::Due
        } else {
            ReviewState::Open
        }
    }

    /// The times at which a sign-off was due, from `start` on.
    fn due_times(&self, start: Micros) -> impl Iterator<Item = Time> {
        let every = self.every.0.as_micros().max(1);
        let elapsed = (start - Micros::from(self.since)).0.as_micros();
        let skipped = elapsed.div_ceil(every).max(1) * every;
        let first = after(self.since, Period(Duration::from_micros(skipped as u64)));
        std::iter::successors(Some(first), |due| Some(after(*due, self.every)))
    }
}

/// The periods that ended from `since` to `until`, oldest first. The one that is still open is not
/// among them.
pub fn list_periods(
    steps: &[ReviewStep],
    since: Time,
    until: Time,
    now: Time,
) -> Result<Vec<ReviewPeriod>> {
    let mut periods = Vec::new();
    let mut add = |period: ReviewPeriod| {
        if periods.len() == MAX_PERIODS {
            return Err(Error::TooLarge(format!(
                "a report can hold {} periods; narrow it with --since and --until",
                thousands(MAX_PERIODS as u64)
            )));
        }
        periods.push(period);
        Ok(())
    };
    let mut last_end = None;
    for (index, step) in steps.iter().enumerate() {
        let review = &step.review;
        let mut start = last_end.unwrap_or(review.since.min(step.at));
        if let Some(sign_off) = step.sign_off() {
            if (since..=until).contains(&step.at) {
                add(ReviewPeriod::signed(start, step, sign_off))?;
            }
            start = step.at;
        }
        if step.is_removal() {
            last_end = None;
            continue;
        }

        // A period is missed when its grace runs out, under the settings that hold then.
        let next_step = steps.get(index + 1).map_or(now, |next| next.at);
        let earliest_due = Micros::from(step.at) - review.grace;
        let is_missed = |due: &Time| after(*due, review.grace) < next_step;
        let due_times = review.due_times(earliest_due.max(since.into()));
        for due in due_times.take_while(|due| is_missed(due) && *due <= until) {
            let began = (Micros::from(due) - review.every).to_time();
            let began = began.unwrap_or(start).max(start).min(due);
            add(ReviewPeriod::missed(began, due))?;
        }
        let last_due = Micros::from(next_step) - review.grace - review.every;
        let last_missed = review.due_times(last_due.max(earliest_due)).next();
        last_end = Some(last_missed.filter(is_missed).unwrap_or(start).max(start));
    }
    Ok(periods)
}
