//! Time zones as logs name them: by abbreviation, by offset, or by their full name.

use chrono::{FixedOffset, NaiveDateTime, TimeZone};
use chrono_tz::{OffsetName, Tz};

use super::Time;
use super::spellings::Unreadable;

/// Abbreviations that the time zone database gives to zones far apart.
const AMBIGUOUS: [&str; 2] = ["CST", "IST"];

#[derive(Clone, Copy)]
pub(super) enum Zone<'a> {
    Offset(FixedOffset),
    Abbreviation(&'a str),
    Named(Tz),
}

/// Whether a word is a zone, such as `CEST`, `-03` or `Europe/Berlin`.
pub fn is_zone(word: &str) -> bool {
    Zone::read(word).is_some()
}

impl<'a> Zone<'a> {
    pub(super) fn read(word: &'a str) -> Option<Self> {
        let universal = ["UTC", "GMT", "Z"].iter().find_map(|name| {
            let start = word.get(..name.len())?;
            start
                .eq_ignore_ascii_case(name)
                .then(|| &word[name.len()..])
        });
        match universal {
            Some("") => FixedOffset::east_opt(0).map(Self::Offset),
            Some(rest) => offset(rest).map(Self::Offset),
            None if word.starts_with(['+', '-']) => offset(word).map(Self::Offset),
            None if word.contains('/') => word.parse().ok().map(Self::Named),
            None => (minutes_east(word).is_some() || AMBIGUOUS.contains(&word))
                .then_some(Self::Abbreviation(word)),
        }
    }

    /// The instant at which this zone's clocks show `local`. `users_zone` settles what an
    /// abbreviation means.
    pub(super) fn instant(
        self,
        local: NaiveDateTime,
        users_zone: Option<Tz>,
    ) -> Result<Time, Unreadable> {
        match self {
            Self::Offset(offset) => {
                let time = offset.from_local_datetime(&local).single();
                time.map(|time| time.to_utc()).ok_or(Unreadable::Unknown)
            }
            Self::Named(zone) => {
                let time = zone.from_local_datetime(&local).earliest();
                time.map(|time| time.to_utc())
                    .ok_or(Unreadable::Skipped(zone))
            }
            Self::Abbreviation(name) => {
                if let Some(time) = users_zone.and_then(|zone| as_abbreviated(local, zone, name)) {
                    return Ok(time);
                }
                let offset = minutes_east(name).and_then(|east| FixedOffset::east_opt(east * 60));
                Self::Offset(offset.ok_or(Unreadable::AmbiguousZone)?).instant(local, None)
            }
        }
    }
}

/// None unless `zone` goes by this abbreviation at that time.
fn as_abbreviated(local: NaiveDateTime, zone: Tz, name: &str) -> Option<Time> {
    let times = zone.from_local_datetime(&local);
    [times.earliest(), times.latest()]
        .into_iter()
        .flatten()
        .find(|time| time.offset().abbreviation() == Some(name))
        .map(|time| time.to_utc())
}

/// Reads `+2`, `-03`, `+530`, `+0530`, `+05:30` or `+05:30:00`.
fn offset(text: &str) -> Option<FixedOffset> {
    let digits = text.strip_prefix(['+', '-'])?;
    if !digits
        .bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b':')
    {
        return None;
    }
    let (hours, rest) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "00"),
    };
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "00"));
    let below_sixty = |part: &str| {
        let value = part.parse::<i32>().ok()?;
        (part.len() == 2 && value < 60).then_some(value)
    };
    let hours: i32 = hours.parse().ok().filter(|_| hours.len() <= 2)?;
    let east = hours * 3600 + below_sixty(minutes)? * 60 + below_sixty(seconds)?;
    FixedOffset::east_opt(if text.starts_with('-') { -east } else { east })
}

fn minutes_east(abbreviation: &str) -> Option<i32> {
    Some(match abbreviation {
        "HST" => -600,
        "AKST" | "HDT" => -540,
        "PST" | "AKDT" => -480,
        "MST" | "PDT" => -420,
        "MDT" => -360,
        "EST" | "CDT" => -300,
        "AST" | "EDT" => -240,
        "NST" => -210,
        "ADT" | "BRT" | "ART" => -180,
        "NDT" => -150,
        "WET" => 0,
        "CET" | "MET" | "MEZ" | "BST" | "WEST" | "WAT" => 60,
        "CEST" | "MEST" | "MESZ" | "EET" | "SAST" | "CAT" => 120,
        "EEST" | "MSK" | "EAT" | "IDT" => 180,
        "PKT" => 300,
        "WIB" | "ICT" => 420,
        "HKT" | "SGT" | "AWST" | "WITA" | "PHT" | "MYT" => 480,
        "JST" | "KST" | "WIT" => 540,
        "ACST" => 570,
        "AEST" | "ChST" => 600,
        "ACDT" => 630,
        "AEDT" => 660,
        "NZST" => 720,
        "NZDT" => 780,
        _ => return None,
    })
}
