//! Instants and durations.

mod numbers;
mod period;
mod recent;
mod spellings;
#[cfg(test)]
mod tests;
mod written;
mod zones;

use chrono::{
    DateTime, Datelike, Days, NaiveDate, NaiveTime, SecondsFormat, TimeDelta, Utc, Weekday,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use period::Period;
pub use recent::parse_recent_time;
pub use spellings::{DateOrder, TimeHints, parse_rfc3339_utc, parse_spreadsheet_time, parse_time};
pub use zones::is_zone;

pub type Time = DateTime<Utc>;

/// Microseconds since 1970: the precision of PostgreSQL, and so of the order of entries.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub struct Micros(pub i64);

impl Micros {
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    /// None for values that only tampering can produce, such as `infinity`.
    pub fn to_time(self) -> Option<Time> {
        Time::from_timestamp_micros(self.0)
    }

    pub fn now() -> Self {
        Utc::now().into()
    }

    pub fn rfc3339(self) -> String {
        rfc3339(self.to_time().unwrap_or_default())
    }
}

impl From<Time> for Micros {
    fn from(time: Time) -> Self {
        Self(time.timestamp_micros())
    }
}

pub fn rfc3339(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// Reads `500ms`, `90s`, `5m`, `24h`, `7d`, `2w`, `6mo` or `1y`.
pub fn parse_duration(text: &str) -> Option<TimeDelta> {
    let (amount, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let milliseconds: i64 = match unit {
        "ms" => 1,
        "s" => 1000,
        "m" => 60_000,
        "h" => 3_600_000,
        "d" => 86_400_000,
        "w" => 7 * 86_400_000,
        // A twelfth of a year, so that a retention of 12mo is never shorter than 1y.
        "mo" => 365 * 86_400_000 / 12,
        "y" => 365 * 86_400_000,
        _ => return None,
    };
    TimeDelta::try_milliseconds(amount.parse::<i64>().ok()?.checked_mul(milliseconds)?)
}

/// `today`, `yesterday`, or the last such weekday before today, in UTC.
pub fn named_day(text: &str, now: Time) -> Option<NaiveDate> {
    let text = text.to_ascii_lowercase();
    let back = match text.strip_prefix("last ").unwrap_or(&text) {
        "today" => 0,
        "yesterday" => 1,
        name => {
            now.weekday()
                .pred()
                .days_since(name.parse::<Weekday>().ok()?)
                + 1
        }
    };
    now.date_naive().checked_sub_days(Days::new(back.into()))
}

/// A bound in a query: a time, a day's name, or a duration before `now`.
pub fn parse_bound(text: &str, now: Time) -> Result<Time, String> {
    match parse_duration(text) {
        Some(ago) => now
            .checked_sub_signed(ago)
            .ok_or_else(|| format!("{text} is too long ago")),
        None if text == "now" => Ok(now),
        None if let Some(day) = named_day(text, now) => Ok(day.and_time(NaiveTime::MIN).and_utc()),
        None => parse_time(text, &TimeHints::default())
            .map_err(|mistake| format!("{mistake}, or a duration such as 24h")),
    }
}

/// Refuses a duration such as `6m`, where mistaking minutes for months would destroy data.
pub fn refuse_minutes(text: &str) -> Result<(), String> {
    match text.trim().strip_suffix('m').map(str::parse::<u32>) {
        Some(Ok(amount)) => Err(format!(
            "{amount}m means minutes; write {amount}mo for months, or {}s if you do mean minutes",
            u64::from(amount) * 60
        )),
        _ => Ok(()),
    }
}

/// As `parse_bound`, for the time at which a purge ends or a hold starts.
pub fn parse_cutoff(text: &str, now: Time) -> Result<Time, String> {
    refuse_minutes(text)?;
    parse_bound(text, now)
}
