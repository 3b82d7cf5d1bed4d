//! The many ways in which people and programs write a time.

use chrono::Datelike;
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::written::Written;
use super::zones::Zone;
use super::{Time, numbers};
use crate::model::text::{clip, visible};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
    JsonSchema,
)]
#[strum(serialize_all = "lowercase")]
pub enum DateOrder {
    /// 03/04/2026 is the 3rd of April
    Dmy,
    /// 03/04/2026 is the 4th of March
    Mdy,
}

/// What the user said about how to read ambiguous times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TimeHints {
    #[schemars(with = "Option<String>")]
    pub zone: Option<Tz>,
    pub order: Option<DateOrder>,
    /// The year of the first line, for a log whose times have none.
    pub year: Option<i32>,
}

/// Reads the one spelling that we store, `2026-03-01T12:00:00[.fraction]Z`.
pub fn parse_rfc3339_utc(text: &str) -> Option<Time> {
    let is_ours = text.len() <= 30 && text.ends_with('Z') && text.as_bytes().get(10) == Some(&b'T');
    let time = is_ours
        .then(|| chrono::DateTime::parse_from_rfc3339(text).ok())??
        .to_utc();
    (time.year() > 0).then_some(time)
}

pub fn parse_time(text: &str, hints: &TimeHints) -> Result<Time, String> {
    if let Some(time) = parse_rfc3339_utc(text) {
        return Ok(time);
    }
    let text = text.trim();
    let bare = without_enclosure(text);
    let parsed = match Written::read(bare) {
        Some(written) => written.local(hints).and_then(|local| {
            let zone = written.zone.unwrap_or_else(|| hints.default_zone());
            zone.instant(local, hints.zone)
        }),
        None => numbers::since_epoch(bare),
    };
    checked(parsed, text)
}

/// As `parse_time`, for a cell that may also hold a spreadsheet's count of days, such as `46083.5`.
pub fn parse_spreadsheet_time(text: &str, hints: &TimeHints) -> Result<Time, String> {
    match numbers::spreadsheet_days(text.trim()) {
        Some(local) => checked(hints.default_zone().instant(local, None), text),
        None => parse_time(text, hints),
    }
}

impl TimeHints {
    fn default_zone(&self) -> Zone<'static> {
        Zone::Named(self.zone.unwrap_or(Tz::UTC))
    }
}

/// Apache puts a time in brackets, and a spreadsheet puts an apostrophe before text.
fn without_enclosure(text: &str) -> &str {
    let bracketed = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    bracketed.unwrap_or(text).trim_matches('\'')
}

pub(super) enum Unreadable {
    Unknown,
    AmbiguousDate,
    AmbiguousZone,
    NoYear,
    Rounded,
    Skipped(Tz),
}

fn checked(parsed: Result<Time, Unreadable>, text: &str) -> Result<Time, String> {
    let problem = match parsed {
        Ok(time) if (1..=9999).contains(&time.year()) => return Ok(time),
        Ok(_) => Unreadable::Unknown,
        Err(problem) => problem,
    };
    let shown = visible(&clip(text, 40)).into_owned();
    Err(match problem {
        Unreadable::AmbiguousDate => format!(
            "the date \"{shown}\" is ambiguous: day or month may come first; write it as YYYY-MM-DD"
        ),
        Unreadable::AmbiguousZone => format!(
            "the zone of \"{shown}\" is ambiguous: several countries use that abbreviation; write \
             an offset, or import with a --timezone such as America/Chicago or Asia/Kolkata"
        ),
        Unreadable::NoYear => format!("\"{shown}\" has no year; write one, or import with --year"),
        Unreadable::Rounded => format!(
            "\"{shown}\" is a time that a spreadsheet has rounded; format its column as a number, \
             and save it again"
        ),
        Unreadable::Skipped(zone) => {
            format!("\"{shown}\" does not exist in {zone}: the clocks skipped it")
        }
        Unreadable::Unknown => {
            format!("\"{shown}\" is not a time; write it like 2026-03-01 or 2026-03-01T12:00:00Z")
        }
    })
}
