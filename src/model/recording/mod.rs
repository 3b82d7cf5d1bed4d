//! What a session recording is. docs/recording-format.md has the frozen parts.

pub mod chunk;
pub mod command;
pub mod seal;

use std::fmt;
use std::ops::Range;

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::chain::hex;
use super::time::{Time, parse_duration};

/// Gives the sorted byte ranges of what is to be masked in a plain text.
pub type RangeFinder = dyn Fn(&str) -> Vec<Range<usize>> + Send + Sync;

/// Microseconds from the start of a recording.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub struct Moment(pub i64);

impl Moment {
    /// Ten years. Later moments are clamped to this, so that sums cannot overflow.
    pub const END: Self = Self(315_360_000_000_000);

    pub fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e6).round() as i64).clamp(Self(0), Self::END)
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// Reads `90`, `1.5`, `1:30`, `1:02:03` or `90s`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let part = |part: &str| {
            part.trim()
                .parse::<f64>()
                .ok()
                .filter(|number| (0.0..1e9).contains(number))
        };
        let clock = || {
            text.split(':')
                .try_fold(0.0, |sum, next| Some(sum * 60.0 + part(next)?))
        };
        let seconds = parse_duration(text)
            .map(|length| length.as_seconds_f64())
            .or_else(clock);
        seconds
            .map(Self::from_seconds)
            .ok_or_else(|| "write seconds, or a time like 1:30 or 1:02:03".into())
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0 / 1_000_000;
        match seconds / 3600 {
            0 => write!(formatter, "{}:{:02}", seconds / 60, seconds % 60),
            hours => write!(
                formatter,
                "{hours}:{:02}:{:02}",
                seconds / 60 % 60,
                seconds % 60
            ),
        }
    }
}

/// Columns and rows of a terminal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Size {
    pub cols: u16,
    pub rows: u16,
}

impl Size {
    pub const USUAL: Self = Self { cols: 80, rows: 24 };

    /// Zero means unknown, and gives the default. The upper limits bound the emulator's memory.
    pub fn new(cols: u64, rows: u64) -> Self {
        let sane = |given: u64, usual: u16, max: u64| {
            if given == 0 {
                usual
            } else {
                given.clamp(2, max) as u16
            }
        };
        Self {
            cols: sane(cols, 80, 1000),
            rows: sane(rows, 24, 250),
        }
    }

    /// Reads `80x24`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let numbers = text
            .split_once('x')
            .and_then(|(cols, rows)| Some((cols.parse().ok()?, rows.parse().ok()?)));
        numbers
            .map(|(cols, rows)| Self::new(cols, rows))
            .ok_or_else(|| "write a size like 80x24".into())
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Event<'a> {
    /// Bytes for a terminal, or drawing instructions for a desktop. They may end anywhere.
    Output(&'a [u8]),
    Input(&'a [u8]),
    /// This many bytes were typed and not kept.
    UnkeptInput(u64),
    Resize(Size),
    Marker(&'a str),
    Exit(i32),
    /// Time passed, and nothing that we keep happened.
    Tick,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RecordingKind {
    #[default]
    Terminal,
    Desktop,
}

/// What is known of a recording before its first event.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct RecordingInfo {
    pub id: String,
    pub kind: RecordingKind,
    /// `auditty` for what `record` made; else the format of the imported file.
    pub format: String,
    pub host: Option<String>,
    pub user: Option<String>,
    pub shell: Option<String>,
    pub command: Option<String>,
    pub title: Option<String>,
    pub ip: Option<String>,
    pub source_path: Option<String>,
    pub started_at: Time,
}

impl RecordingInfo {
    pub fn new_id() -> String {
        format!("r-{}", hex(&rand::random::<[u8; 6]>()))
    }

    pub fn time_at(&self, moment: Moment) -> Time {
        self.started_at
            .checked_add_signed(TimeDelta::microseconds(moment.0))
            .unwrap_or(self.started_at)
    }

    pub fn moment_of(&self, time: Time) -> Moment {
        Moment::from_seconds((time - self.started_at).as_seconds_f64())
    }

    /// `ops@web-1`, or as much of that as is known.
    pub fn who(&self) -> String {
        match (&self.user, &self.host) {
            (Some(user), Some(host)) => format!("{user}@{host}"),
            (user, host) => user.clone().or(host.clone()).unwrap_or_default(),
        }
    }

    /// What ran.
    pub fn what(&self) -> &str {
        let named = [&self.title, &self.command, &self.shell]
            .into_iter()
            .flatten()
            .next();
        named
            .map(String::as_str)
            .or_else(|| self.source_path.as_ref()?.rsplit('/').next())
            .unwrap_or_default()
    }
}

/// What the events so far add up to.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Totals {
    pub duration: Moment,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub frames: u64,
    pub exit_code: Option<i32>,
}

/// A recording as it is listed, and as it is sealed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Recording {
    pub about: RecordingInfo,
    pub totals: Totals,
    pub state: RecordingState,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RecordingState {
    #[default]
    Active,
    /// Not sealed, and its recorder has not been heard from. Its spooled data may still arrive.
    Silent,
    Finished,
    /// Sealed, but its recorder was killed, or its file was cut off.
    Interrupted,
}

impl RecordingState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Silent => "silent",
            Self::Finished => "finished",
            Self::Interrupted => "interrupted",
        }
    }

    pub fn is_sealed(self) -> bool {
        matches!(self, Self::Finished | Self::Interrupted)
    }
}

impl Recording {
    pub fn ended_at(&self) -> Time {
        self.about.time_at(self.totals.duration)
    }
}
