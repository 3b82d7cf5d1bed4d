//! What reading produces: records, and then items.

use std::fmt;
use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::json_records;
use crate::model::duplicate::Keys;
use crate::model::entry::Entry;
use crate::model::json::Json;

/// A callback's answer: `Break` stops the reading.
pub type Flow = ControlFlow<()>;

/// A record as it was cut from the file, before it is turned into entries.
pub enum Record<'a> {
    /// An object for JSON or a row, and a string for text. An array holds the parts of one record.
    Whole(Json<'a>),
    /// Its timestamp has no year. This one follows from its position in the file.
    InYear(Json<'a>, Years),
    /// `text` is None when it is too large to keep, or is no record at all.
    Broken {
        reason: String,
        text: Option<String>,
    },
}

/// The year of a timestamp that has none.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Years {
    pub year: i32,
    /// What release 0.1 took it for.
    pub released: i32,
}

impl<'a> Record<'a> {
    pub fn new(value: Json<'a>, years: Option<Years>) -> Self {
        match years {
            Some(years) => Self::InYear(value, years),
            None => Self::Whole(value),
        }
    }

    /// The error is why nothing of the record can be kept.
    pub fn whole_or_lost(record: Result<Json<'a>, String>) -> Self {
        record.map_or_else(|reason| Self::Broken { reason, text: None }, Self::Whole)
    }

    pub fn too_large() -> Self {
        Self::Broken {
            reason: json_records::TOO_LARGE.into(),
            text: None,
        }
    }

    pub fn years(&self) -> Option<Years> {
        match self {
            Self::InYear(_, years) => Some(*years),
            _ => None,
        }
    }
}

/// What reading a file yields, in the file's order.
pub enum Item<'a> {
    Entry(Entry<'a>, Keys),
    /// A record that is left out.
    Rejected {
        line: u64,
        reason: String,
    },
    /// A record that could not be read, wholly or in part. Its entry follows.
    Unparsed {
        line: u64,
        reason: String,
    },
    Note {
        line: u64,
        note: Note,
    },
}

/// Something to tell the user once, however many records it concerns.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Note {
    /// How records in no known format were read, in phrases such as `time from "ts"`.
    Assumed(Vec<String>),
    /// TOML to paste into the config, for records that could not be read.
    Mapping(String),
}

impl fmt::Display for Note {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Assumed(phrases) => write!(formatter, "assumed {}", phrases.join("; ")),
            Self::Mapping(toml) => write!(
                formatter,
                "to say what its records mean, put this in the config and correct it:\n\n{toml}"
            ),
        }
    }
}

/// What becomes of a bad record in our own formats. One in another system's log is always kept.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum BadRecords {
    /// Somebody is there to repair it, and to import it again.
    Reject,
    /// It will not be sent again.
    Keep,
}
