//! Reads a record that no format claims, by the usual names for who, what, when, where and result.
//!
//! It only adds those of auditty's own fields that the record lacks, or has in another form. The
//! record's own members stay, and end up in the entry's metadata.

mod candidates;
mod names;
mod outcome;
mod reading;
mod suggestion;
mod time;

use candidates::push_name;
use names::Role;

use crate::model::entry::OUTCOMES;
use crate::model::json::Json;
use crate::model::time::TimeHints;

pub use reading::{ActionEvidence, Reading};
pub use suggestion::mapping_for;

/// Where a record comes from, as far as that changes how it is read.
pub struct Setting {
    pub hints: TimeHints,
    /// It is a table's row, so a spreadsheet may have written it.
    pub is_row: bool,
    /// A time may be found by the look of its value, if none has a usual name.
    pub guesses_time: bool,
}

/// Whether a record has an action, and nothing but auditty's own fields in their own form. Then
/// there is nothing to look for. This runs on every native record, and must stay cheap.
pub fn is_plain_native(record: &Json<'_>) -> bool {
    let mut has_action = false;
    let is_plain = record
        .members()
        .iter()
        .all(|(key, value)| match (&**key, value) {
            ("action", Json::String(text)) => {
                has_action = !text.is_empty();
                true
            }
            ("outcome", Json::String(text)) => OUTCOMES.contains(&&**text),
            ("status" | "duration_ms", Json::Number(_)) => true,
            ("status" | "duration_ms", Json::String(text)) => text.parse::<u64>().is_ok(),
            ("actor" | "resource", Json::Object(members)) => {
                let is_known = |key: &str| matches!(key, "type" | "id" | "name" | "email");
                members.iter().all(|(key, _)| is_known(key))
            }
            ("before" | "after" | "metadata", _) => true,
            (
                "time" | "id" | "actor" | "resource" | "host" | "ip" | "user_agent" | "request_id"
                | "session" | "auth_method" | "kind" | "source" | "message",
                Json::String(_) | Json::Number(_),
            ) => true,
            _ => false,
        });
    is_plain && has_action
}

/// The roles of some keys or columns.
fn roles<'k>(keys: impl Iterator<Item = &'k str>) -> impl Iterator<Item = Role> {
    let mut name = String::new();
    keys.filter_map(move |key| {
        name.clear();
        push_name(key, &mut name);
        Some(names::look_up(&name)?.role)
    })
}

fn top_roles(record: &Json<'_>) -> impl Iterator<Item = Role> {
    let present = record.members().iter().filter(|(key, value)| match value {
        Json::Null | Json::Array(_) => false,
        Json::Object(_) => key != "event",
        _ => true,
    });
    roles(present.map(|(key, _)| &**key))
}

/// Whether an object says itself who did something or what. Then it is no page or envelope.
pub fn describes_event(record: &Json<'_>) -> bool {
    top_roles(record).any(|role| matches!(role, Role::Action | Role::Actor(_)))
}

pub fn is_dated(record: &Json<'_>) -> bool {
    top_roles(record).any(|role| role == Role::Time)
}

/// Whether a row has enough usual names to be a table's header.
pub fn is_header(columns: &[String]) -> bool {
    let mut kinds: Vec<u8> = roles(columns.iter().map(String::as_str))
        .filter_map(|role| match role {
            Role::Time => Some(0),
            Role::Action | Role::VagueAction | Role::Method => Some(1),
            Role::Actor(_) => Some(2),
            Role::Ip => Some(3),
            Role::Outcome => Some(4),
            Role::Message => Some(5),
            _ => None,
        })
        .collect();
    kinds.sort_unstable();
    kinds.dedup();
    kinds.len() >= 2 && kinds[0] <= 1
}
