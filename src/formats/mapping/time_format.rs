//! Times in a spelling that the mapping or the record states: strftime, Java's, or an epoch unit.

use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{Datelike, NaiveDateTime, NaiveTime, TimeDelta, Utc};

use super::Compiled;
use crate::model::time::{Time, TimeHints, parse_time};

/// Each unit, with the decimal places between it and a nanosecond.
const UNITS: [(&str, usize); 4] = [("s", 9), ("ms", 6), ("us", 3), ("ns", 0)];

pub enum TimeFormat {
    Epoch { places: usize },
    Spelled(Vec<Item<'static>>),
}

impl TimeFormat {
    pub fn compile(format: &str) -> Compiled<Self> {
        if let Some(&(_, places)) = UNITS.iter().find(|(unit, _)| *unit == format) {
            return Ok(Self::Epoch { places });
        }
        // chrono skips a zone's name, so `read` takes the zone from what is left over.
        let local = format.strip_suffix("%Z").or(format.strip_suffix("%z"));
        let local = local.unwrap_or(format).trim_end();
        if local.contains("%Z") {
            return Err("%Z can only stand at the end of a time's format".into());
        }
        match StrftimeItems::new(local).parse_to_owned() {
            Ok(items) if local.contains('%') => Ok(Self::Spelled(items)),
            _ => Err(format!(
                "\"{format}\" is no time format; write one like '%d.%m.%Y %H:%M:%S', or s, ms, us or ns"
            )),
        }
    }

    /// A pattern of Java's SimpleDateFormat, such as `MMM dd yyyy HH:mm:ss.SSS z`.
    pub fn of_java(pattern: &str) -> Option<Self> {
        let mut format = String::new();
        for (place, part) in pattern.split('\'').enumerate() {
            if place % 2 == 1 {
                format.push_str(&part.replace('%', "%%"));
                continue;
            }
            for run in part.as_bytes().chunk_by(|one, next| one == next) {
                match run[0] {
                    letter if letter.is_ascii_alphabetic() => {
                        format.push_str(strftime_of(letter, run.len())?);
                    }
                    _ => format.push_str(std::str::from_utf8(run).ok()?),
                }
            }
        }
        Self::compile(&format).ok()
    }

    pub fn read(&self, text: &str, hints: &TimeHints) -> Option<Time> {
        match self {
            Self::Epoch { places } => epoch(text.trim(), *places),
            Self::Spelled(items) => spelled(text.trim(), items, hints),
        }
    }
}

fn strftime_of(letter: u8, count: usize) -> Option<&'static str> {
    Some(match (letter, count) {
        (b'y' | b'Y', 2) => "%y",
        (b'y' | b'Y', _) => "%Y",
        (b'M', 1 | 2) => "%m",
        (b'M', _) => "%B",
        (b'd', _) => "%d",
        (b'E', _) => "%A",
        (b'H', _) => "%H",
        (b'h', _) => "%I",
        (b'a', _) => "%p",
        (b'm', _) => "%M",
        (b's', _) => "%S",
        (b'S', 6) => "%6f",
        (b'S', 9) => "%9f",
        (b'S', _) => "%3f",
        (b'z' | b'Z' | b'X', _) => "%Z",
        _ => return None,
    })
}

fn epoch(text: &str, places: usize) -> Option<Time> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction = fraction.chars().chain(std::iter::repeat('0')).take(places);
    let nanos: String = whole.chars().chain(fraction).collect();
    let nanos = nanos.parse().ok().filter(|_| !whole.is_empty())?;
    Some(Time::from_timestamp_nanos(nanos))
}

fn spelled(text: &str, items: &[Item<'_>], hints: &TimeHints) -> Option<Time> {
    let mut parsed = Parsed::new();
    let zone = parse_and_remainder(&mut parsed, text, items.iter()).ok()?;
    if let Some(seconds) = parsed.timestamp() {
        return Time::from_timestamp(seconds, parsed.nanosecond().unwrap_or(0));
    }
    let time = match parsed.hour_mod_12() {
        Some(_) => parsed.to_naive_time().ok()?,
        None => NaiveTime::MIN,
    };
    let local = match (parsed.year(), parsed.year_mod_100()) {
        (None, None) => in_likely_year(&parsed, time, hints)?,
        _ => parsed.to_naive_date().ok()?.and_time(time),
    };
    match parsed.to_fixed_offset() {
        Ok(offset) => Some(local.and_local_timezone(offset).single()?.to_utc()),
        Err(_) => parse_time(format!("{local} {}", zone.trim()).trim_end(), hints).ok(),
    }
}

/// The year that the user gave, or else the latest that is not in the future.
fn in_likely_year(parsed: &Parsed, time: NaiveTime, hints: &TimeHints) -> Option<NaiveDateTime> {
    let in_year = |year: i32| {
        let mut parsed = parsed.clone();
        parsed.set_year(year.into()).ok()?;
        Some(parsed.to_naive_date().ok()?.and_time(time))
    };
    if let Some(year) = hints.year {
        return in_year(year);
    }
    // The log's clock may be in a zone that is ahead.
    let latest = (Utc::now() + TimeDelta::days(1)).naive_utc();
    let years = (0..8).map(|back| latest.year() - back);
    years.filter_map(in_year).find(|local| *local <= latest)
}
