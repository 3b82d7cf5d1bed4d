//! The entries for commands in recorded shells. They repeat what a recording shows, so only those
//! who may play recordings may read them, and their text is copied into nothing else.

use crate::model::chain::hex;
use crate::model::document::Document;
use crate::model::duplicate::Fingerprint;
use crate::model::entry::OWN_SOURCE;
use crate::model::query::{Field, Query, WEEKDAYS};

pub const ACTION: &str = "shell.command";
/// The key in `metadata` of a name that equal commands share, and that does not reveal them.
pub const FINGERPRINT: &str = "fingerprint";
/// The words of a shell after which a command begins.
pub const LEADING_WORDS: [&str; 9] = [
    "if", "then", "else", "elif", "while", "until", "do", "{", "!",
];
const FINGERPRINT_PREFIX: &str = "command-";
const FINGERPRINT_BYTES: usize = 6;
/// The fields that say nothing of what the recording shows.
const HARMLESS_FIELDS: &[&[&str]] = &[
    &["action"],
    &["source"],
    &["kind"],
    &["outcome"],
    &["host"],
    &["ip"],
    &["session"],
    &["time"],
    &["actor", "type"],
    &["actor", "id"],
    &["actor", "name"],
    &["resource", "type"],
    &["via", "how"],
    &["via", "user"],
    &["via", "token"],
    &["metadata", "inferred"],
];

/// `digest` is salted, so that nobody can test a guess at the command.
pub fn fingerprint_of(digest: Fingerprint) -> String {
    let digits = hex(&digest.as_bytes()[..FINGERPRINT_BYTES]);
    format!("{FINGERPRINT_PREFIX}{digits}")
}

pub fn is_fingerprint(text: &str) -> bool {
    text.strip_prefix(FINGERPRINT_PREFIX).is_some_and(|digits| {
        digits.len() == 2 * FINGERPRINT_BYTES && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}

/// A query for the commands of all recordings.
pub fn all_commands() -> Query {
    Query::field_is("action", [ACTION]).and(Query::field_is("source", [OWN_SOURCE]))
}

/// `query`, for someone who may not read commands. Whether it matches one must not depend on what
/// was typed, or it could test a guess. So it matches none, unless it names only harmless fields.
pub fn blind_to_commands(query: Query) -> Query {
    if is_harmless(&query) {
        query
    } else {
        query.and(Query::Not(all_commands().into()))
    }
}

fn is_harmless(query: &Query) -> bool {
    let is_harmless_path = |path: &String| {
        // A command's actor has no email, but `actor:` looks there too.
        path == "actor.email" || HARMLESS_FIELDS.iter().any(|known| known.join(".") == *path)
    };
    match query {
        Query::All(parts) | Query::Any(parts) => parts.iter().all(is_harmless),
        Query::Not(inner) => is_harmless(inner),
        Query::Field(Field::Paths(paths), _) => paths.iter().all(is_harmless_path),
        Query::Field(field, _) => matches!(field, Field::Time | Field::Clock(_)),
        Query::Words(_) | Query::Substring(_) | Query::Sigma(_) => false,
    }
}

impl Document<'_> {
    pub fn is_recorded_command(&self) -> bool {
        self.is_own(ACTION)
    }

    /// The message, if alerts and notifications may repeat it.
    pub fn quotable_message(&self) -> Option<&str> {
        self.text(&["message"])
            .filter(|_| !self.is_recorded_command())
    }

    /// One of this entry's values, as an alert may show it. Sigma's fields give parts of a command,
    /// so whatever is not known to be harmless becomes the fingerprint.
    pub fn quotable<'v>(&'v self, value: &'v str) -> &'v str {
        if !self.is_recorded_command() {
            return value;
        }
        if self.text(&["metadata", "prompt"]) == Some(value) {
            return "(hidden)";
        }
        let is_own_field = |path: &&[&str]| self.text(path) == Some(value);
        let is_hour = value.len() <= 2 && value.bytes().all(|byte| byte.is_ascii_digit());
        if is_hour || WEEKDAYS.contains(&value) || HARMLESS_FIELDS.iter().any(is_own_field) {
            value
        } else {
            self.text(&["metadata", FINGERPRINT]).unwrap_or_default()
        }
    }
}
