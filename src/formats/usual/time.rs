//! Finds a record's time: under a usual name, in two columns, or by the look of its value.

use chrono::NaiveTime;

use super::Setting;
use super::candidates::{Candidate, push_name};
use super::names::Role;
use crate::model::json::Json;
use crate::model::time::{
    DateOrder, TimeHints, is_zone, parse_spreadsheet_time, parse_time, rfc3339,
};

/// A time with one of these in its name is not when the event happened.
const OTHER_TIMES: [&str; 11] = [
    "expir", "until", "due", "next", "valid", "birth", "last", "deadline", "since", "before",
    "after",
];

/// Of several times, one with such a name is.
const EVENT_TIMES: [&str; 5] = ["creat", "event", "occur", "start", "detect"];
/// Only under such a name is a number taken for a time.
const TIME_WORDS: [&str; 3] = ["timestamp", "datetime", "epoch"];

pub enum Found {
    /// `text` is RFC 3339, or else the value as it was written, which cannot be read.
    Time {
        text: String,
        paths: Vec<String>,
    },
    /// Any of these keys could be the time.
    Several(Vec<String>),
    Nothing,
}

pub fn find(record: &Json<'_>, candidates: &[Candidate<'_, '_>], setting: &Setting) -> Found {
    let named: Vec<_> = candidates
        .iter()
        .filter(|candidate| candidate.role() == Role::Time)
        .collect();
    let zone = candidates.iter().find(|found| found.role() == Role::Zone);
    let clock = named
        .iter()
        .find_map(|found| Some((found, time_of_day(found.text(), setting)?)));
    let mut unreadable = None;
    for found in named
        .iter()
        .filter(|found| time_of_day(found.text(), setting).is_none())
    {
        let mut text = found.text().to_owned();
        let mut paths = vec![found.dotted_path()];
        if let Some((column, clock)) = &clock
            && let Some(day) = day_of(&text)
            && may_be_time(&format!("{day} {clock}"))
        {
            text = format!("{day} {clock}");
            paths.push(column.dotted_path());
        }
        let zone_in_name = paths.iter().find_map(|path| zone_in(path));
        // In our own records, `timezone` is more likely a setting that was changed.
        let zone_beside = zone.filter(|_| setting.is_row).map(Candidate::text);
        let in_zone = zone_in_name
            .or(zone_beside)
            .and_then(|zone| parse_time(&format!("{text} {zone}"), &setting.hints).ok());
        let read = in_zone.or_else(|| match setting.is_row {
            true => parse_spreadsheet_time(&text, &setting.hints).ok(),
            false => parse_time(&text, &setting.hints).ok(),
        });
        match read {
            Some(time) => {
                let text = rfc3339(time);
                return Found::Time { text, paths };
            }
            // It is the time, and only an option can say how to read it.
            None if may_be_time(&text) => return Found::Time { text, paths },
            None if is_surely_the_time(&paths[0], setting) => {
                unreadable.get_or_insert(Found::Time { text, paths });
            }
            None => {}
        }
    }
    match unreadable {
        Some(found) => found,
        None if setting.guesses_time => by_look(record),
        None => Found::Nothing,
    }
}

fn by_look(record: &Json<'_>) -> Found {
    let mut times: Vec<(&str, &str)> = record
        .members()
        .iter()
        .filter_map(|(key, value)| Some((&**key, value.text()?)))
        .filter(|(key, text)| {
            (looks_like_time(text) || (has_word(key, &TIME_WORDS) && may_be_time(text)))
                && !has_word(key, &OTHER_TIMES)
        })
        .collect();
    if times.iter().any(|(key, _)| has_word(key, &EVENT_TIMES)) {
        times.retain(|(key, _)| has_word(key, &EVENT_TIMES));
    }
    match times[..] {
        [] => Found::Nothing,
        [(key, text)] => Found::Time {
            text: text.into(),
            paths: vec![key.into()],
        },
        _ => Found::Several(times.iter().map(|(key, _)| (*key).into()).collect()),
    }
}

pub fn looks_like_time(text: &str) -> bool {
    (12..48).contains(&text.len()) && text.contains(':') && may_be_time(text)
}

fn may_be_time(text: &str) -> bool {
    let hints = TimeHints {
        order: Some(DateOrder::Dmy),
        ..TimeHints::default()
    };
    parse_time(text, &hints).is_ok() || parse_time(text, &TimeHints::default()).is_ok()
}

fn has_word(key: &str, words: &[&str]) -> bool {
    let key = key.to_ascii_lowercase();
    words.iter().any(|word| key.contains(word))
}

/// Under `created` or `request_time`, a value that is no time is a flag or a duration.
fn is_surely_the_time(path: &str, setting: &Setting) -> bool {
    let mut name = String::new();
    push_name(path, &mut name);
    name == "time"
        || name == "ts"
        || name.contains("timestamp")
        || (setting.guesses_time && name.contains("date"))
}

/// `9:15`, `09:15:10.5` or `9:15:10 PM`. A spreadsheet may write a fraction of a day instead.
fn time_of_day(text: &str, setting: &Setting) -> Option<String> {
    match text.as_bytes() {
        [b'0'..=b'9', b':', b'0'..=b'5', ..]
        | [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', ..] => Some(text.into()),
        [b'0', b'.', ..] if setting.is_row => {
            let seconds = (text.parse::<f64>().ok()? * 86_400.0).round() as u32;
            Some(NaiveTime::from_num_seconds_from_midnight_opt(seconds, 0)?.to_string())
        }
        _ => None,
    }
}

/// A date with no time. A spreadsheet may write a count of days, or add midnight.
fn day_of(text: &str) -> Option<String> {
    if text.len() == 5 && text.parse::<u32>().is_ok() {
        let midnight = parse_spreadsheet_time(text, &TimeHints::default()).ok()?;
        return Some(midnight.date_naive().to_string());
    }
    let day = text
        .trim_end_matches(" 00:00:00")
        .trim_end_matches(" 00:00");
    (!day.contains(':')).then(|| day.into())
}

/// The zone in a name such as `Time (CET)` or `timestamp_utc`.
fn zone_in(name: &str) -> Option<&str> {
    let noted = name.split(['(', ')', '[', ']']).nth(1).map(str::trim);
    let is_utc = name.contains("utc") || name.contains("UTC") || name.contains("Utc");
    noted
        .filter(|note| is_zone(note))
        .or(is_utc.then_some("UTC"))
}

/// Whether `own` would be read as `found` without any help.
pub fn reads_as(own: &str, found: &str, setting: &Setting) -> bool {
    own == found || parse_time(own, &setting.hints).is_ok_and(|time| rfc3339(time) == found)
}
