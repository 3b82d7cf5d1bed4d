//! Cutting time into bins.

use std::fmt;
use std::time::Duration;

use chrono::{Datelike, Days, Months, NaiveDate, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::query::QUARTER_HOUR;
use crate::model::text::clip;
use crate::model::time::{Micros, Period, parse_duration};

const SECOND: i64 = 1_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
const MAX_SPAN: i64 = 100 * 365 * DAY;

/// A chosen span gives about this many bins at most, so that they fit 80 columns.
const MAX_CHOSEN_BINS: i64 = 64;
/// Up to a day, each is a multiple of the one before, so bins can be merged into the next.
const CHOSEN_SPANS: [Span; 16] = [
    Span::Micros(SECOND),
    Span::Micros(5 * SECOND),
    Span::Micros(15 * SECOND),
    Span::Micros(30 * SECOND),
    Span::Micros(MINUTE),
    Span::Micros(5 * MINUTE),
    Span::Micros(15 * MINUTE),
    Span::Micros(30 * MINUTE),
    Span::Micros(HOUR),
    Span::Micros(3 * HOUR),
    Span::Micros(6 * HOUR),
    Span::Micros(12 * HOUR),
    Span::Days(1),
    Span::Days(7),
    Span::Months(1),
    Span::Months(12),
];

/// The length of a bin.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Span {
    /// These bins start at the Unix epoch, in any zone.
    Micros(i64),
    /// These start at midnight, and whole weeks on a Monday.
    Days(u32),
    Months(u32),
}

impl Span {
    /// Reads a duration such as `5m`, and the longer units of other tools, as in `5min`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (amount, unit) =
            text.split_at(text.len() - text.trim_start_matches(|c: char| c.is_ascii_digit()).len());
        let unit = match unit.trim() {
            "sec" | "secs" | "second" | "seconds" => "s",
            "min" | "mins" | "minute" | "minutes" => "m",
            "hr" | "hrs" | "hour" | "hours" => "h",
            "day" | "days" => "d",
            "week" | "weeks" => "w",
            "mon" | "month" | "months" => "mo",
            "year" | "years" => "y",
            unit => unit,
        };
        let length = parse_duration(&format!("{amount}{unit}"))
            .and_then(|length| length.num_microseconds())
            .filter(|length| (1..=MAX_SPAN).contains(length))
            .ok_or_else(|| {
                let text = clip(text, 40);
                format!("\"{text}\" is not a span; write it like 30s, 5m, 1h, 1d, 1w or 1mo")
            })?;
        Ok(match unit {
            "mo" | "y" => Self::Months((length / Self::Months(1).about()) as u32),
            _ if length % DAY == 0 => Self::Days((length / DAY) as u32),
            _ => Self::Micros(length),
        })
    }

    /// The shortest usual span that covers these times in a screenful of bins.
    pub fn fitting(first: Micros, last: Micros) -> Self {
        let range = last.0.saturating_sub(first.0);
        let fits = |span: &Self| range / span.about() < MAX_CHOSEN_BINS;
        CHOSEN_SPANS
            .into_iter()
            .find(fits)
            .unwrap_or(Self::Months(12))
    }

    /// In microseconds.
    pub fn about(self) -> i64 {
        match self {
            Self::Micros(length) => length.max(1),
            Self::Days(days) => i64::from(days.max(1)).saturating_mul(DAY),
            Self::Months(months) => i64::from(months.max(1)).saturating_mul(365 * DAY / 12),
        }
    }

    pub fn is_whole_days(self) -> bool {
        !matches!(self, Self::Micros(_))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Micros(length) => {
                Period(Duration::from_micros(length.unsigned_abs())).fmt(formatter)
            }
            Self::Days(days) if days % 7 == 0 => write!(formatter, "{}w", days / 7),
            Self::Days(days) => write!(formatter, "{days}d"),
            Self::Months(months) if months % 12 == 0 => write!(formatter, "{}y", months / 12),
            Self::Months(months) => write!(formatter, "{months}mo"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bins {
    pub span: Span,
    #[schemars(with = "String")]
    pub zone: Tz,
}

impl Bins {
    /// The start of the bin that holds `time`.
    pub fn start(self, time: Micros) -> Micros {
        let day = match self.span {
            Span::Micros(_) => {
                return Micros(time.0.saturating_sub(time.0.rem_euclid(self.span.about())));
            }
            Span::Days(days) => {
                // 1970-01-05 was a Monday.
                let origin = if days % 7 == 0 { 4 } else { 0 };
                let day = self.day_of(time);
                let since_origin = (day - NaiveDate::default()).num_days() - origin;
                let into_bin = since_origin.rem_euclid(days.max(1).into());
                day.checked_sub_days(Days::new(into_bin.unsigned_abs()))
            }
            Span::Months(months) => {
                let day = self.day_of(time);
                let month = i64::from(day.year()) * 12 + i64::from(day.month0());
                let into_bin = month.rem_euclid(months.max(1).into()) as u32;
                day.with_day(1)
                    .and_then(|first| first.checked_sub_months(Months::new(into_bin)))
            }
        };
        day.and_then(|day| self.start_of(day)).unwrap_or(time)
    }

    /// The start of the bin after the one that starts at `start`.
    pub fn end(self, start: Micros) -> Micros {
        let day = match self.span {
            Span::Micros(_) => return Micros(start.0.saturating_add(self.span.about())),
            Span::Days(days) => self.day_of(start).checked_add_days(Days::new(days.into())),
            Span::Months(months) => self.day_of(start).checked_add_months(Months::new(months)),
        };
        day.and_then(|day| self.start_of(day))
            .unwrap_or(Micros::MAX)
    }

    /// No slot of this many microseconds lies in two bins.
    pub fn slot(self) -> i64 {
        match self.span {
            Span::Micros(_) => self.span.about(),
            _ if self.zone == Tz::UTC => DAY,
            _ => QUARTER_HOUR,
        }
    }

    /// Bins to count in while the span is still being chosen. They can be merged into those of
    /// this span, or of any longer chosen one.
    pub(super) fn provisional(self) -> Self {
        let whole_days = Self {
            span: Span::Days(1),
            ..self
        };
        Self {
            span: Span::Micros(self.span.about().min(whole_days.slot())),
            ..self
        }
    }

    fn day_of(self, time: Micros) -> NaiveDate {
        let time = time.to_time().unwrap_or_default();
        time.with_timezone(&self.zone).date_naive()
    }

    /// Where the clocks go forward at midnight, the day starts later.
    fn start_of(self, day: NaiveDate) -> Option<Micros> {
        (0..=24).find_map(|hours| {
            let local = day
                .and_time(NaiveTime::MIN)
                .checked_add_signed(TimeDelta::hours(hours))?;
            let start = self.zone.from_local_datetime(&local).earliest()?;
            Some(start.to_utc().into())
        })
    }
}

/// The longest slot that both divide into.
pub fn common_slot(first: i64, second: i64) -> i64 {
    if second == 0 {
        first
    } else {
        common_slot(second, first % second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::Time;

    fn bin(span: &str, zone: Tz, time: &str) -> String {
        let span = Span::parse(span).unwrap();
        let bins = Bins { span, zone };
        let start = bins.start(time.parse::<Time>().unwrap().into());
        format!("{} {}", start.rfc3339(), bins.end(start).rfc3339())
    }

    #[test]
    fn days_weeks_and_months_follow_the_calendar_of_their_zone() {
        let noon = "2026-03-29T12:10:00Z";
        for (span, zone, expected) in [
            (
                "15min",
                Tz::UTC,
                "2026-03-29T12:00:00Z 2026-03-29T12:15:00Z",
            ),
            ("1w", Tz::UTC, "2026-03-23T00:00:00Z 2026-03-30T00:00:00Z"),
            ("3mo", Tz::UTC, "2026-01-01T00:00:00Z 2026-04-01T00:00:00Z"),
            (
                "1d",
                Tz::Europe__Berlin,
                "2026-03-28T23:00:00Z 2026-03-29T22:00:00Z",
            ),
        ] {
            assert_eq!(bin(span, zone, noon), expected, "{span}");
        }
        assert_eq!(
            bin("1d", Tz::America__Santiago, "2026-09-06T12:00:00Z"),
            "2026-09-06T04:00:00Z 2026-09-07T03:00:00Z"
        );
        assert_eq!(
            bin("1h", Tz::UTC, "1969-12-31T23:30:00Z"),
            "1969-12-31T23:00:00Z 1970-01-01T00:00:00Z"
        );
    }

    #[test]
    fn a_span_has_a_length() {
        for text in ["", "0s", "5", "h", "101y", "-1h"] {
            assert!(Span::parse(text).is_err(), "{text}");
        }
    }
}
