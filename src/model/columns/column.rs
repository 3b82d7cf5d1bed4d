//! One column of a list of entries.

use std::borrow::Cow;

use crate::model::query::Field;
use crate::model::summary::EntrySummary;

/// The variants are in the order in which they stand, from left to right.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Column {
    Org,
    Seq,
    Time,
    Actor,
    Action,
    Resource,
    Outcome,
    Status,
    Duration,
    Host,
    Address,
    /// Any other field that a filter can name.
    Field(String),
    Message,
}

impl Column {
    /// The columns that a list may choose by itself.
    pub const STANDARD: [Self; 11] = [
        Self::Seq,
        Self::Time,
        Self::Actor,
        Self::Action,
        Self::Resource,
        Self::Outcome,
        Self::Status,
        Self::Duration,
        Self::Host,
        Self::Address,
        Self::Message,
    ];

    /// The error says what may have been meant.
    pub fn named(name: &str) -> Result<Self, String> {
        let name = match name {
            "address" => "ip",
            other => other,
        };
        let mut own = Self::STANDARD.into_iter().chain([Self::Org]);
        match own.find(|column| column.name() == name) {
            Some(column) => Ok(column),
            None if name.contains([',', '\0']) => Err(format!("\"{name}\" cannot name a column")),
            None => Field::named(name).map(|_| Self::Field(name.into())),
        }
    }

    /// Its name in a filter.
    pub fn name(&self) -> &str {
        match self {
            Self::Org => "org",
            Self::Seq => "seq",
            Self::Time => "time",
            Self::Actor => "actor",
            Self::Action => "action",
            Self::Resource => "resource",
            Self::Outcome => "outcome",
            Self::Status => "status",
            Self::Duration => "duration_ms",
            Self::Host => "host",
            Self::Address => "ip",
            Self::Field(name) => name,
            Self::Message => "message",
        }
    }

    /// A long path is titled by its last two steps.
    pub fn title(&self) -> String {
        match self {
            Self::Duration => "MS".into(),
            Self::Address => "ADDRESS".into(),
            Self::Field(path) => {
                let path = path.strip_prefix("metadata.").unwrap_or(path);
                let path = path.strip_prefix("raw.").unwrap_or(path);
                let start = path.rmatch_indices('.').nth(1).map_or(0, |(at, _)| at + 1);
                path[start..].to_uppercase()
            }
            other => other.name().to_uppercase(),
        }
    }

    /// What the row has in this column. The time is left to the caller, which knows the zone.
    pub fn value<'r>(&self, row: &'r EntrySummary) -> Cow<'r, str> {
        Cow::Borrowed(match self {
            Self::Seq if row.position.seq.0 != 0 => return row.position.seq.to_string().into(),
            Self::Seq | Self::Time => "",
            Self::Actor => &row.actor,
            Self::Action => &row.action,
            Self::Resource => &row.resource,
            Self::Outcome if row.tampered => "TAMPERED",
            Self::Outcome => &row.outcome,
            Self::Status => &row.status,
            Self::Duration => &row.duration_ms,
            Self::Host => &row.host,
            Self::Address => &row.ip,
            Self::Message => &row.message,
            Self::Org | Self::Field(_) => row.fields.get(self.name()).map_or("", String::as_str),
        })
    }

    /// Whether the row has something to say in this column.
    pub fn is_filled(&self, row: &EntrySummary) -> bool {
        match self {
            Self::Time => true,
            Self::Outcome => !matches!(self.value(row).as_ref(), "" | "unknown"),
            _ => !self.value(row).is_empty(),
        }
    }
}
