//! Finds a record's time: under a usual name, in two columns, or by the look of its value.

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
    let clock = named.iter().find(|found| is_time_of_day(found.text()));
    let mut unreadable = None;
    for found in named.iter().filter(|found| !is_time_of_day(found.text())) {
        let mut text = found.text().to_owned();
        let mut paths = vec![found.dotted_path()];
        // A spreadsheet may give a date the time of midnight.
        let day = text
            .trim_end_matches(" 00:00:00")
            .trim_end_matches(" 00:00");
        if let Some(clock) = clock.filter(|_| !day.contains(':')) {
            let joined = format!("{day} {}", clock.text());
            if may_be_time(&joined) {
                text = joined;
                paths.push(clock.dotted_path());
            }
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
            None if is_surely_the_time(&paths[0]) => {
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
    let times: Vec<(&str, &str)> = record
        .members()
        .iter()
        .filter_map(|(key, value)| Some((&**key, value.text()?)))
        .filter(|(key, text)| looks_like_time(text) && !is_another_time(key))
        .collect();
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

fn is_another_time(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    OTHER_TIMES.iter().any(|word| key.contains(word))
}

/// Under `created` or `request_time`, a value that is no time is a flag or a duration.
fn is_surely_the_time(path: &str) -> bool {
    let mut name = String::new();
    push_name(path, &mut name);
    name == "time" || name == "ts" || name.contains("timestamp") || name.contains("date")
}

/// `9:15`, `09:15:10.5` or `9:15:10 PM`.
fn is_time_of_day(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [b'0'..=b'9', b':', b'0'..=b'5', ..] | [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', ..]
    )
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
