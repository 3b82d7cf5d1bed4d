//! How release 0.1 cut a record and dated it. Frozen.
//!
//! A duplicate key covers both. Where we now join records, unwrap them or read another time, this
//! gives the key under which that release stored the record, so that it is not stored again. If
//! the release could not read the record, its key is the same but for a time of zero.

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, TimeZone};

use super::{Format, csv_columns};
use crate::formats::importers::{auditd, journald};
use crate::model::duplicate::{DupKeys, Fingerprint};
use crate::model::json::Json;
use crate::model::time::{Time, TimeHints, parse_time};

/// What went into the former key of a record.
#[derive(Clone, Copy)]
pub struct Former {
    pub fingerprint: Fingerprint,
    pub time: Option<Time>,
    pub had_id: bool,
}

impl Former {
    pub fn unparsed(fingerprint: Fingerprint) -> Self {
        Self {
            fingerprint,
            time: None,
            had_id: false,
        }
    }

    /// `fingerprint` is that of the record as it is cut now, and `hints` has the released year.
    pub fn of(
        record: &Json<'_>,
        fingerprint: Fingerprint,
        format: Format<'_>,
        hints: &TimeHints,
        keys: &mut DupKeys,
    ) -> Self {
        match record {
            Json::Array(parts) if let Some(first) = parts.first() => {
                if !format.is(&auditd::IMPORTER) {
                    // The first part stands for all.
                    Self::of(first, keys.fingerprint(first), format, hints, keys)
                } else if first.text().is_some_and(was_audit_line) {
                    Self::unparsed(fingerprint)
                } else {
                    Self::unparsed(keys.fingerprint(&Json::Array(vec![first.clone()])))
                }
            }
            Json::String(text) => {
                let first = text.split_once('\n').map(|(first, _)| first);
                Self {
                    fingerprint: first
                        .map_or(fingerprint, |it| keys.fingerprint(&Json::string(it))),
                    time: syslog_time(first.unwrap_or(text), hints),
                    had_id: false,
                }
            }
            _ if is_row_with_action(record, format) => {
                let row = csv_columns::renamed(record);
                Self::of_object(&row, keys.fingerprint(&row), hints)
            }
            // These importers read the same time as they did.
            _ if matches!(format, Format::Foreign(_))
                && !format.is(&journald::IMPORTER)
                && record.get("action").is_none()
                && format.recognises(record) =>
            {
                Self::unparsed(fingerprint)
            }
            _ => Self::of_object(record, fingerprint, hints),
        }
    }

    pub fn of_object(record: &Json<'_>, fingerprint: Fingerprint, hints: &TimeHints) -> Self {
        let text = |key| record.text_at(&[key]).filter(|text| !text.is_empty());
        let is_millis = |key| matches!(record.get(key), Some(Json::Number(it)) if it.len() >= 12);
        let was_github = text("action").is_some_and(|action| action.contains('.'))
            && (record.get("_document_id").is_some()
                || ((is_millis("@timestamp") || is_millis("created_at"))
                    && record.get("time").is_none()
                    && !matches!(record.get("actor"), Some(Json::Object(_)))));
        let (time, id) = match text("__REALTIME_TIMESTAMP") {
            Some(micros) => (Some(micros), "__CURSOR"),
            None if was_github => (text("@timestamp").or(text("created_at")), "_document_id"),
            None => (text("time"), "id"),
        };
        Self {
            fingerprint,
            time: time
                .and_then(|time| misread(time, hints).or_else(|| parse_time(time, hints).ok())),
            had_id: text(id).is_some(),
        }
    }
}

/// Whether the `time` of a record in our own format was read as another one.
pub fn misread_its_time(record: &Json<'_>) -> bool {
    let time = record
        .text_at(&["time"])
        .filter(|time| !time.ends_with('Z'));
    time.is_some_and(|time| misread(time, &TimeHints::default()).is_some())
}

/// What the release made of the spellings that `parse_time` now reads in another way.
pub fn misread(text: &str, hints: &TimeHints) -> Option<Time> {
    let text = text.trim();
    if text.len() == 18
        && let Ok(nanos) = text.parse()
    {
        return Some(Time::from_timestamp_nanos(nanos));
    }
    // In `Mar 1 12:05:10`, the hour was taken for the year.
    let (before, clock) = text.split_once(':')?;
    let (date, hour) = before.rsplit_once(' ')?;
    let numbers = date.split(|it: char| !it.is_ascii_digit());
    let has_no_year = date.contains(|it: char| it.is_ascii_alphabetic())
        && numbers.filter(|number| !number.is_empty()).count() == 1;
    if !has_no_year || hour.len() != 2 {
        return None;
    }
    parse_time(&format!("{date} 20{hour} {clock}"), hints).ok()
}

/// Any table with an `action` column was taken for our own.
fn is_row_with_action(record: &Json<'_>, format: Format<'_>) -> bool {
    let mut cells = record.members().iter();
    matches!(format, Format::OtherTable | Format::Mapped(..))
        && cells
            .clone()
            .all(|(_, cell)| matches!(cell, Json::String(_)))
        && cells.any(|(name, _)| name.eq_ignore_ascii_case("action"))
}

fn was_audit_line(line: &str) -> bool {
    let after_node = || Some(line.strip_prefix("node=")?.split_once(' ')?.1);
    let typed = after_node().unwrap_or(line).strip_prefix("type=");
    let rest = typed.and_then(|typed| typed.split_once(' '));
    rest.is_some_and(|(_, rest)| rest.starts_with("msg=audit("))
}

fn syslog_time(line: &str, hints: &TimeHints) -> Option<Time> {
    if let Some(stamp) = Stamp::of(line) {
        let local = stamp.date(hints.year?)?.and_time(stamp.clock);
        let zone = hints.zone.unwrap_or(chrono_tz::UTC);
        return Some(zone.from_local_datetime(&local).earliest()?.to_utc());
    }
    let is_date = |text: &str| {
        matches!(
            text.as_bytes(),
            [b'1' | b'2', _, _, _, b'-', _, _, b'-', ..]
        )
    };
    let word_length = |text: &str| text.find([' ', '\t']).unwrap_or(text.len());
    let line = without_priority(line);
    let time = match line.strip_prefix("1 ") {
        Some(rest) if is_date(rest) => &rest[..word_length(rest)],
        // A space could stand between the date and the time, but not before the zone.
        _ if is_date(line) => line[..11 + word_length(line.get(11..)?)].trim_end(),
        _ => return None,
    };
    time.parse().ok().or_else(|| parse_time(time, hints).ok())
}

fn without_priority(line: &str) -> &str {
    let line = line.trim_start();
    let split = line.strip_prefix('<').and_then(|rest| rest.split_once('>'));
    split
        .filter(|(digits, _)| digits.parse::<u8>().is_ok())
        .map_or(line, |(_, rest)| rest)
}

/// A timestamp such as `Mar  1 12:00:00`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    month: u32,
    day: u32,
    clock: NaiveTime,
}

impl Stamp {
    pub fn of(line: &str) -> Option<Self> {
        let line = without_priority(line);
        let rest = line.get(3..)?.strip_prefix(' ')?;
        let month = line[..3].parse::<chrono::Month>().ok()?.number_from_month();
        let (day, rest) = rest.trim_start().split_once(' ')?;
        let clock = rest.split([' ', '\t']).next()?;
        let clock = match clock.as_bytes() {
            [_, _, b':', _, _, b':', _, _] => {
                let part = |at: usize| clock[at..at + 2].parse().ok();
                NaiveTime::from_hms_opt(part(0)?, part(3)?, part(6)?)?
            }
            _ => clock.parse().ok()?,
        };
        let day = day.parse().ok().filter(|day| (1..=31).contains(day))?;
        Some(Self { month, day, clock })
    }

    pub fn is_on_day_of(self, other: Self) -> bool {
        (self.month, self.day) == (other.month, other.day)
    }

    fn date(self, year: i32) -> Option<NaiveDate> {
        NaiveDate::from_ymd_opt(year, self.month, self.day)
    }
}

/// Any step back of six months was New Year.
pub struct Calendar {
    year: i32,
    last: Option<Stamp>,
}

impl Calendar {
    pub fn new(year: i32) -> Self {
        Self { year, last: None }
    }

    pub fn year_of(&mut self, stamp: Stamp) -> i32 {
        let is_late_december = (stamp.month, stamp.day) >= (12, 24);
        match self.last.replace(stamp) {
            Some(last) if last.month >= stamp.month + 6 => self.year += 1,
            Some(last) if last.month == 1 && last.day <= 7 && is_late_december => self.year -= 1,
            _ => {}
        }
        self.year
    }
}

/// The latest year for the first stamp that kept them all out of the future, and on real days.
pub fn first_year(stamps: &[Stamp], now: Time) -> i32 {
    let mut calendar = Calendar::new(0);
    let dated: Vec<_> = stamps
        .iter()
        .map(|it| (calendar.year_of(*it), *it))
        .collect();
    let Some((years_later, latest)) = dated.iter().max() else {
        return now.year();
    };
    let limit = now + TimeDelta::hours(15);
    let is_past =
        (latest.month, latest.day, latest.clock) <= (limit.month(), limit.day(), limit.time());
    let year = limit.year() - years_later - i32::from(!is_past);
    let leap_day = dated.iter().find(|(_, it)| (it.month, it.day) == (2, 29));
    let has_leap_day =
        |year: &i32| leap_day.is_none_or(|(later, stamp)| stamp.date(year + later).is_some());
    (year - 8..=year).rfind(has_leap_day).unwrap_or(year)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_without_a_year_was_misread_in_the_zone_that_was_given() {
        let hints = TimeHints {
            zone: Some(chrono_tz::Europe::Berlin),
            ..TimeHints::default()
        };
        let expected: Time = "2012-03-01T04:10:00Z".parse().unwrap();
        for text in ["Mar  1 12:05:10", "Thu Mar 1 12:05:10", "1 Mar 12:05:10"] {
            assert_eq!(misread(text, &hints), Some(expected), "{text}");
        }
        assert_eq!(misread("Mar 1 2026 12:05:10", &hints), None);
    }
}
