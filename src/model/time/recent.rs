//! Reads the time of something that has just happened, as a person would say it.

use chrono::NaiveTime;
use chrono_tz::Tz;

use super::{Time, TimeHints, named_day, parse_bound, parse_duration, parse_time};

/// As `parse_bound`, and also `yesterday 02:10`, or `02:10` for the last time that the clock
/// showed that. A time of day with no zone is in `zone`.
pub fn parse_recent_time(text: &str, now: Time, zone: Tz) -> Result<Time, String> {
    let text = text.trim();
    if text == "now" || parse_duration(text).is_some() || named_day(text, now).is_some() {
        return parse_bound(text, now);
    }
    let (day, clock) = text.rsplit_once(' ').unwrap_or(("", text));
    let clock = NaiveTime::parse_from_str(clock, "%H:%M:%S")
        .or_else(|_| NaiveTime::parse_from_str(clock, "%H:%M"))
        .ok();
    let local_now = now.with_timezone(&zone).naive_local();
    let date = clock.and_then(|clock| match day {
        "" if clock > local_now.time() => local_now.date().pred_opt(),
        "" => Some(local_now.date()),
        name => named_day(name, local_now.and_utc()),
    });
    let hints = TimeHints {
        zone: Some(zone),
        ..TimeHints::default()
    };
    match date.zip(clock) {
        Some((date, clock)) => parse_time(&format!("{date} {clock}"), &hints),
        None => parse_time(text, &hints)
            .map_err(|mistake| format!("{mistake}, or 02:10, or an age such as 2h")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::rfc3339;

    fn read(text: &str, zone: Tz) -> Result<String, String> {
        let now: Time = "2026-03-03T03:00:00Z".parse().unwrap();
        parse_recent_time(text, now, zone).map(rfc3339)
    }

    #[test]
    fn a_time_of_day_is_the_latest_one_that_has_passed() {
        for (text, zone, expected) in [
            ("02:10", Tz::UTC, "2026-03-03T02:10:00Z"),
            ("2:10:30", Tz::UTC, "2026-03-03T02:10:30Z"),
            ("23:50", Tz::UTC, "2026-03-02T23:50:00Z"),
            ("yesterday 02:10", Tz::UTC, "2026-03-02T02:10:00Z"),
            ("2h", Tz::UTC, "2026-03-03T01:00:00Z"),
            ("21:30", Tz::America__New_York, "2026-03-03T02:30:00Z"),
            ("2026-03-01 12:00", Tz::Asia__Tokyo, "2026-03-01T03:00:00Z"),
            (
                "2026-03-01T12:00:00Z",
                Tz::Asia__Tokyo,
                "2026-03-01T12:00:00Z",
            ),
        ] {
            assert_eq!(read(text, zone).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in ["", "25:00", "someday 02:10"] {
            assert!(read(text, Tz::UTC).is_err(), "{text}");
        }
    }
}
