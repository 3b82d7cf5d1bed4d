//! A silence for planned work. While it lasts, alerts fire and are logged, but notify nobody.

mod implied;
mod silencer;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::rule::RuleId;
use crate::model::error::{Error, Result};
use crate::model::time::{Micros, Period, TimeHints, parse_time};
use crate::model::validation::parsed;

pub use silencer::Silencer;

const DEFAULT_LENGTH: Period = Period::minutes(60);
const MAX_LENGTH: Period = Period::days(365);

/// This is its stored form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Silence {
    /// The `seq` of the entry that logged it.
    pub id: i64,
    /// Empty means every rule.
    pub rules: Vec<RuleId>,
    /// If there is one, only what matches this filter is silenced.
    pub query: Option<String>,
    pub starts_at: Micros,
    pub ends_at: Micros,
    pub reason: String,
    pub by: String,
    /// Its author may not read recorded commands.
    #[serde(default)]
    pub hides_commands: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Display, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum SilenceState {
    Planned,
    Active,
    Ended,
}

impl Silence {
    pub fn state(&self, now: Micros) -> SilenceState {
        if now < self.starts_at {
            SilenceState::Planned
        } else if now < self.ends_at {
            SilenceState::Active
        } else {
            SilenceState::Ended
        }
    }

    fn applies(&self, rule: RuleId, time: Micros) -> bool {
        self.state(time) == SilenceState::Active
            && (self.rules.is_empty() || self.rules.contains(&rule))
    }
}

/// The silence that keeps an alert from notifying.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SilencedBy {
    pub id: i64,
    pub until: Micros,
}

/// When a silence starts and ends, as typed. An empty text is a setting that was not given.
pub struct TypedSpan<'a> {
    pub from: &'a str,
    pub until: &'a str,
    pub length: &'a str,
}

impl TypedSpan<'_> {
    /// The start and the end. A silence never reaches into the past.
    pub fn read(&self, now: Micros) -> Result<(Micros, Micros)> {
        let start = read_time("from", self.from, now)?.unwrap_or(now);
        let (field, end) = match (read_time("until", self.until, now)?, self.length.trim()) {
            (Some(end), "") => ("until", end),
            (Some(_), _) => return Err(Error::field("for", "give an end or a length, not both")),
            (None, "") => ("for", start + DEFAULT_LENGTH),
            (None, length) => ("for", start + parsed::<Period>("for", length)?),
        };
        let start = start.max(now);
        if end <= now {
            let message = format!("it would end at {}, which has passed", end.rfc3339());
            return Err(Error::field(field, message));
        }
        if end <= start {
            return Err(Error::field(field, "it must end after it starts"));
        }
        if end - start > MAX_LENGTH {
            let message = "a silence lasts at most a year; add an exception, or disable the rule";
            return Err(Error::field(field, message));
        }
        Ok((start, end))
    }
}

/// A time, or a duration from now.
fn read_time(field: &str, typed: &str, now: Micros) -> Result<Option<Micros>> {
    match typed.trim() {
        "" => Ok(None),
        "now" => Ok(Some(now)),
        typed if let Ok(wait) = typed.parse::<Period>() => Ok(Some(now + wait)),
        typed => match parse_time(typed, &TimeHints::default()) {
            Ok(time) => Ok(Some(time.into())),
            Err(mistake) => Err(Error::field(
                field,
                format!("{mistake}, or a duration from now such as 2h"),
            )),
        },
    }
}
