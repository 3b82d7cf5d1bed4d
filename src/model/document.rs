//! A stored entry as it is read back: the row, and the row parsed.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::chain::{CHAIN_KEYS, Hash, Seq, hex};
use super::duplicate::DupKey;
use super::entry::OWN_SOURCE;
use super::json::{self, Json, Text};
use super::text::clip;
use super::time::{Micros, Time, parse_rfc3339_utc, rfc3339};

/// An entry's position in the order of time. Pages are keyed by this, never by an offset.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub struct Position {
    pub time: Micros,
    pub seq: Seq,
}

/// A row of the log, borrowed from wherever it was read.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    pub position: Position,
    pub hash: &'a [u8],
    pub line: &'a str,
}

/// All that is stored of an entry, even of an erased one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RawEntry<'a> {
    pub seq: Seq,
    /// None if it is erased. Its tombstone is part of the chain, and appears in no list.
    pub time: Option<Micros>,
    pub dup: Option<DupKey>,
    pub hash: &'a [u8],
    pub line: &'a str,
}

impl<'a> RawEntry<'a> {
    pub fn unless_erased(self) -> Option<Row<'a>> {
        self.time.map(|_| self.row())
    }

    pub fn row(self) -> Row<'a> {
        Row {
            position: Position {
                time: self.time.unwrap_or_default(),
                seq: self.seq,
            },
            hash: self.hash,
            line: self.line,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StoredEntry {
    pub seq: Seq,
    pub time: Micros,
    pub hash: Vec<u8>,
    pub line: String,
}

impl StoredEntry {
    pub fn row(&self) -> Row<'_> {
        Row {
            position: Position {
                time: self.time,
                seq: self.seq,
            },
            hash: &self.hash,
            line: &self.line,
        }
    }
}

impl Row<'_> {
    pub fn to_stored(self) -> StoredEntry {
        let Position { time, seq } = self.position;
        StoredEntry {
            seq,
            time,
            hash: self.hash.to_vec(),
            line: self.line.to_owned(),
        }
    }
}

/// The action shown for a line that tampering has made unreadable.
pub const UNREADABLE: &str = "(unreadable)";

/// A parsed entry. Queries are evaluated on it, and it is what commands print.
pub struct Document<'a> {
    pub fields: Json<'a>,
    /// Its organisation's slug and its row. None for an entry that was read from a file and never
    /// stored.
    pub stored: Option<(&'a str, Row<'a>)>,
}

impl<'a> Document<'a> {
    pub fn of_row(org: &'a str, row: Row<'a>) -> Self {
        let fields = readable(row.line).unwrap_or_else(|| {
            Json::object([
                ("time", row.position.time.to_time().map(rfc3339).into()),
                ("action", Json::string(UNREADABLE)),
                ("kind", Json::string("activity")),
                ("message", Json::string(row.line)),
            ])
        });
        Self {
            fields,
            stored: Some((org, row)),
        }
    }

    /// As `of_row`, but quicker, for a caller that reads only these top-level keys.
    pub fn with_keys(org: &'a str, row: Row<'a>, keys: &[String]) -> Self {
        // A path also finds a key that holds dots itself.
        let is_wanted = |key: &str| {
            let leads_to = |wanted: &String| {
                let rest = key.strip_prefix(wanted.as_str());
                rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
            };
            key == "action" || keys.iter().any(leads_to)
        };
        match json::parse_members(row.line, is_wanted) {
            Ok(fields) if fields.get("action").is_some() => Self {
                fields,
                stored: Some((org, row)),
            },
            _ => Self::of_row(org, row),
        }
    }

    pub fn unstored(fields: Json<'a>) -> Self {
        Self {
            fields,
            stored: None,
        }
    }

    pub fn row(&self) -> Option<Row<'a>> {
        self.stored.map(|(_, row)| row)
    }

    pub fn seq(&self) -> Option<Seq> {
        self.row().map(|row| row.position.seq)
    }

    pub fn text(&self, path: &[&str]) -> Option<&str> {
        self.fields.text_at(path)
    }

    pub fn time(&self) -> Option<Time> {
        parse_rfc3339_utc(self.text(&["time"])?)
    }

    pub fn event_id(&self) -> Option<String> {
        Some(format!(
            "{}-{}",
            self.text(&["log"]).unwrap_or("unknown"),
            self.seq()?
        ))
    }

    /// Whether the line no longer has the hash that was stored beside it.
    pub fn is_tampered(&self) -> bool {
        self.row()
            .is_some_and(|row| Hash::of_line(row.line.as_bytes()).0 != row.hash)
    }

    pub fn recorded_at(&self) -> Option<Micros> {
        parse_rfc3339_utc(self.text(&["recorded_at"])?).map(Micros::from)
    }

    /// Whether this is imported history, which triggers no rules, notifications or webhooks.
    pub fn is_quiet(&self) -> bool {
        self.fields.at(&["via", "quiet"]) == Some(&Json::Bool(true))
    }

    /// Whether auditty itself logged this, as `action`.
    pub fn is_own(&self, action: &str) -> bool {
        self.text(&["action"]) == Some(action) && self.text(&["source"]) == Some(OWN_SOURCE)
    }

    pub fn is_about_an_alert(&self) -> bool {
        self.text(&["action"])
            .is_some_and(|action| action.starts_with("alert.") && self.is_own(action))
    }

    /// `host.update by ops on host/web-7`, or as much of that as is known.
    pub fn headline(&self) -> String {
        let mut headline = clip(self.text(&["action"]).unwrap_or_default(), 200).into_owned();
        for (word, part) in [
            (" by ", self.actor_label()),
            (" on ", self.resource_label().as_deref()),
        ] {
            if let Some(part) = part {
                headline.extend([word, &clip(part, 200)]);
            }
        }
        headline
    }

    /// The headline, and the start of the message.
    pub fn summary(&self) -> String {
        match self.quotable_message() {
            Some(message) => format!("{}: {}", self.headline(), clip(message, 1000)),
            None => self.headline(),
        }
    }

    pub fn actor_label(&self) -> Option<&str> {
        actor_label(&self.fields)
    }

    pub fn resource_identity(&self) -> Option<&str> {
        first_of(&self.fields, "resource", &["id", "name"])
    }

    /// `host/web-7`, or as much of that as is known.
    pub fn resource_label(&self) -> Option<Text<'_>> {
        match (self.text(&["resource", "type"]), self.resource_identity()) {
            (Some(kind), Some(id)) => Some(format!("{kind}/{}", id.trim_start_matches('/')).into()),
            (kind, id) => kind.or(id).map(Text::from),
        }
    }

    /// The entry as commands print it: its own fields, then where it stands in the chain.
    pub fn to_output(&self) -> Json<'a> {
        let own = self
            .fields
            .members()
            .iter()
            .filter(|(key, _)| !CHAIN_KEYS.contains(&key.as_ref()));
        let mut members: Vec<_> = own.cloned().collect();
        let from_line = |key: &'a str| (key, self.fields.get(key).cloned().unwrap_or_default());
        let mut added = vec![from_line("redacted_changed")];
        if let Some((org, row)) = self.stored {
            added.extend([
                ("org", Json::string(org)),
                ("seq", Json::number(row.position.seq)),
                ("event_id", self.event_id().into()),
                from_line("recorded_at"),
                from_line("via"),
                from_line("prev"),
                ("hash", Json::string(hex(row.hash))),
                (
                    "tampered",
                    if self.is_tampered() {
                        Json::Bool(true)
                    } else {
                        Json::Null
                    },
                ),
            ]);
        }
        let present = added.into_iter().filter(|(_, value)| !value.is_null());
        members.extend(present.map(|(key, value)| (key.into(), value)));
        Json::Object(members)
    }
}

/// The name by which people know the actor.
pub fn actor_label<'f>(fields: &'f Json<'_>) -> Option<&'f str> {
    first_of(fields, "actor", &["email", "name", "id"])
}

/// The value that best identifies the actor.
pub fn actor_identity<'f>(fields: &'f Json<'_>) -> Option<&'f str> {
    first_of(fields, "actor", &["id", "email", "name"])
}

fn first_of<'f>(fields: &'f Json<'_>, party: &str, keys: &[&str]) -> Option<&'f str> {
    let party = fields.get(party)?;
    keys.iter()
        .find_map(|key| party.text_at(&[key]).filter(|text| !text.is_empty()))
}

fn readable(line: &str) -> Option<Json<'_>> {
    json::parse_stored(line)
        .ok()
        .filter(|fields| fields.get("action").is_some())
}
