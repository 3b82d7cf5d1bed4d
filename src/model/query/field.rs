//! The fields that a query can name.

use super::{ClockField, ClockPart, SigmaField};
use crate::model::text::closest;

/// What `actor` stands for.
pub const ACTOR_PATHS: [&str; 3] = ["actor.id", "actor.name", "actor.email"];

/// Every name but the open-ended JSON paths, in the order in which completion offers them.
pub const FIELD_NAMES: &[&str] = &[
    "action",
    "actor",
    "resource",
    "outcome",
    "host",
    "ip",
    "since",
    "until",
    "changed",
    "status",
    "message",
    "source",
    "kind",
    "request_id",
    "session",
    "user_agent",
    "auth_method",
    "duration_ms",
    "seq",
    "id",
    "time",
    "hour",
    "weekday",
    "person",
    "actor.type",
    "actor.id",
    "actor.name",
    "actor.email",
    "resource.type",
    "resource.id",
    "resource.name",
    "event_id",
    "recorded_at",
    "org",
    "hash",
    "prev",
    "via.how",
    "via.user",
    "via.sudo_user",
    "via.token",
    "via.token_makers",
    "via.peer",
    "via.transport",
    "via.quiet",
    "redacted_changed",
];

const JSON_ROOTS: [&str; 3] = ["metadata", "before", "after"];

#[derive(Debug, Clone, PartialEq)]
pub enum Field {
    /// Whatever lies at any of these dotted paths in the line.
    Paths(Vec<String>),
    Changed,
    Time,
    RecordedAt,
    Seq,
    EventId,
    Org,
    Hash,
    Clock(ClockField),
    Sigma(Box<SigmaField>),
    /// A value that an earlier stage made. Only the filter of a `where` stage has these.
    Column(usize),
}

impl Field {
    pub fn path(path: &str) -> Self {
        Self::Paths(vec![path.to_owned()])
    }

    /// The keys of a line that it reads. None if it needs more than a line's keys.
    pub fn top_level_keys(&self) -> Option<Vec<String>> {
        let root = |path: &String| path.split('.').next().unwrap_or_default().to_owned();
        match self {
            Self::Paths(paths) => Some(paths.iter().map(root).collect()),
            Self::Time | Self::Clock(_) => Some(vec!["time".into()]),
            _ => None,
        }
    }

    /// Our name for a field that other tools call `name`.
    pub fn alias(name: &str) -> Option<&'static str> {
        match name {
            "user" | "username" | "who" => Some("actor"),
            "from" | "start" | "earliest" => Some("since"),
            "to" | "end" | "latest" => Some("until"),
            "src" | "src_ip" | "client_ip" => Some("ip"),
            "result" => Some("outcome"),
            "date_hour" => Some("hour"),
            "day" | "date_wday" => Some("weekday"),
            _ => None,
        }
    }

    /// The field with this name. The error says what may have been meant.
    pub fn named(name: &str) -> Result<Self, String> {
        let paths = |paths: &[&str]| Self::Paths(paths.iter().map(ToString::to_string).collect());
        let root = name.split('.').next().unwrap_or(name);
        Ok(match name {
            "actor" | "person" => paths(&ACTOR_PATHS),
            "resource" => paths(&["resource.id", "resource.name"]),
            "changed" => Self::Changed,
            "time" | "since" | "until" => Self::Time,
            "recorded_at" => Self::RecordedAt,
            "hour" => Self::Clock(ClockField::in_utc(ClockPart::Hour)),
            "weekday" => Self::Clock(ClockField::in_utc(ClockPart::Weekday)),
            "seq" => Self::Seq,
            "event_id" => Self::EventId,
            "org" => Self::Org,
            "hash" => Self::Hash,
            _ if let Some(rest) = name.strip_prefix("sigma.") => {
                Self::Sigma(Box::new(SigmaField::named(rest)?))
            }
            _ if FIELD_NAMES.contains(&name) || JSON_ROOTS.contains(&root) => Self::path(name),
            _ => return Err(format!("unknown field \"{name}\"; {}", hint(name, root))),
        })
    }
}

fn hint(name: &str, root: &str) -> String {
    let known = Field::alias(name).or_else(|| closest(name, FIELD_NAMES.iter().copied()));
    match (closest(root, JSON_ROOTS), known) {
        (Some(meant), _) if root != name => format!("did you mean {meant}{}?", &name[root.len()..]),
        (_, Some(meant)) => format!("did you mean {meant}?"),
        _ => format!("try metadata.{name}, or quotes to search for the text"),
    }
}
