//! The fields `hour` and `weekday`, and the term `timezone:` that says whose clock they read.

use chrono::{Datelike, Timelike, Weekday};
use chrono_tz::{TZ_VARIANTS, Tz};

use super::lex::{Lexeme, TermChar, lex, spell};
use super::{Test, both, split_stages};
use crate::model::text::{clip, closest};
use crate::model::time::Micros;

pub const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const HOURS: [&str; 24] = [
    "0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13", "14", "15", "16",
    "17", "18", "19", "20", "21", "22", "23",
];

/// Every zone's offset is a multiple of this many microseconds.
pub const QUARTER_HOUR: i64 = 15 * 60 * 1_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ClockPart {
    Hour,
    Weekday,
}

/// A field that follows from an entry's time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClockField {
    pub part: ClockPart,
    pub zone: Tz,
}

impl ClockField {
    pub fn in_utc(part: ClockPart) -> Self {
        Self {
            part,
            zone: Tz::UTC,
        }
    }

    /// The hour from 0, or the weekday from Monday as 0.
    pub fn index_at(self, time: Micros) -> usize {
        let local = time.to_time().unwrap_or_default().with_timezone(&self.zone);
        match self.part {
            ClockPart::Hour => local.hour() as usize,
            ClockPart::Weekday => local.weekday().num_days_from_monday() as usize,
        }
    }

    pub fn value_at(self, time: Micros) -> &'static str {
        self.values()[self.index_at(time)]
    }

    /// The value stays the same within each slot of this many microseconds.
    pub fn slot(self) -> i64 {
        match self.part {
            _ if self.zone != Tz::UTC => QUARTER_HOUR,
            ClockPart::Hour => 4 * QUARTER_HOUR,
            ClockPart::Weekday => 24 * 4 * QUARTER_HOUR,
        }
    }

    pub fn values(self) -> &'static [&'static str] {
        match self.part {
            ClockPart::Hour => &HOURS,
            ClockPart::Weekday => &WEEKDAYS,
        }
    }

    /// The tests for a value, a comparison or a range. A range may wrap, as `22..5` and `sat..mon` do.
    pub(super) fn tests(self, text: &str) -> Result<Vec<Test>, String> {
        let count = self.values().len();
        let indexes: Vec<usize> = if let Some(end) = text.strip_prefix(">=") {
            (self.index_of(end)?..count).collect()
        } else if let Some(end) = text.strip_prefix("<=") {
            (0..=self.index_of(end)?).collect()
        } else if let Some(end) = text.strip_prefix('>') {
            (self.index_of(end)? + 1..count).collect()
        } else if let Some(end) = text.strip_prefix('<') {
            (0..self.index_of(end)?).collect()
        } else {
            let (first, last) = text.split_once("..").unwrap_or((text, text));
            let or_else = |end: &str, default| match end {
                "" if text.len() > 2 => Ok(default),
                _ => self.index_of(end),
            };
            let first = or_else(first, 0)?;
            let steps = (or_else(last, count - 1)? + count - first) % count;
            (first..=first + steps).map(|at| at % count).collect()
        };
        if indexes.is_empty() {
            return Err(format!("nothing is {text}; {}", self.describe_values()));
        }
        let equals = |index: usize| Test::Equals(self.values()[index].into());
        Ok(indexes.into_iter().map(equals).collect())
    }

    fn index_of(self, text: &str) -> Result<usize, String> {
        let index = match self.part {
            ClockPart::Hour => text.parse().ok().filter(|hour| *hour < HOURS.len()),
            ClockPart::Weekday => text
                .parse::<Weekday>()
                .ok()
                .map(|day| day.num_days_from_monday() as usize),
        };
        index.ok_or_else(|| self.describe_values().into())
    }

    fn describe_values(self) -> &'static str {
        match self.part {
            ClockPart::Hour => "an hour is from 0 to 23, as in hour:9..17 or hour:22..5",
            ClockPart::Weekday => {
                "a weekday is mon, tue, wed, thu, fri, sat or sun, as in weekday:mon..fri"
            }
        }
    }
}

/// The zone that a `timezone:` term names. None for any other term.
pub(super) fn zone_of_term(letters: &[TermChar]) -> Option<Result<Tz, String>> {
    let colon = letters.iter().position(|letter| letter.is_bare(':'))?;
    (!letters[0].quoted && spell(&letters[..colon]) == "timezone")
        .then(|| parse_zone(&spell(&letters[colon + 1..])))
}

pub fn parse_zone(name: &str) -> Result<Tz, String> {
    let is_named = |zone: &&Tz| zone.name().eq_ignore_ascii_case(name);
    TZ_VARIANTS.iter().find(is_named).copied().ok_or_else(|| {
        let city = |zone: &Tz| zone.name().rsplit('/').next().unwrap_or("").to_lowercase();
        let cities: Vec<String> = TZ_VARIANTS.iter().map(city).collect();
        let typed_city = name.rsplit('/').next().unwrap_or(name);
        let meant = closest(typed_city, cities.iter().map(String::as_str))
            .and_then(|meant| TZ_VARIANTS.iter().find(|zone| city(zone) == meant));
        let advice = match meant {
            Some(zone) => format!("did you mean {zone}?"),
            None => "write it like Europe/Berlin".into(),
        };
        format!("\"{}\" is not a time zone; {advice}", clip(name, 40))
    })
}

/// The first zone that the query's filter names.
pub fn zone_of(text: &str) -> Option<Tz> {
    let lexemes = lex(split_stages(text).0).ok()?;
    lexemes.iter().find_map(|(lexeme, _)| match lexeme {
        Lexeme::Term(letters) => zone_of_term(letters)?.ok(),
        _ => None,
    })
}

/// The query, read on the clock of `zone` unless it names a zone itself.
pub fn in_zone(text: &str, zone: Tz) -> String {
    if zone == Tz::UTC || zone_of(text).is_some() {
        return text.to_owned();
    }
    both(text, &format!("timezone:{zone}"))
}
