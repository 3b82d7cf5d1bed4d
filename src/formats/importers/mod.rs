//! Other systems' logs. To add a format, write a file with an `IMPORTER`, add its `mod` line, and
//! list it in `IMPORTERS`.

pub(super) mod auditd;
mod cloudtrail;
mod github;
pub(super) mod journald;
mod kubernetes;
#[cfg(test)]
mod query_tests;
pub(super) mod syslog;
mod teleport;
#[cfg(test)]
mod tests;
mod vault;

use std::sync::LazyLock;

use regex::Regex;

use crate::model::address;
use crate::model::json::{Json, Text};
use crate::model::time::TimeHints;

/// Detection tries them in this order.
pub static IMPORTERS: &[&Importer] = &[
    &kubernetes::IMPORTER,
    &cloudtrail::IMPORTER,
    &auditd::IMPORTER,
    &syslog::IMPORTER,
    &journald::IMPORTER,
    &vault::IMPORTER,
    &github::IMPORTER,
    &teleport::IMPORTER,
];

/// An entry's fields, without its source and the original record.
pub type Fields<'a> = Vec<(&'static str, Json<'a>)>;

pub struct Importer {
    pub name: &'static str,
    pub layout: Layout,
    /// Maps a record to an entry's fields. The error says why it cannot.
    pub fields: for<'a> fn(&Json<'a>, &TimeHints) -> Result<Fields<'a>, String>,
}

/// What a format's records are, and how one of them is recognised.
pub enum Layout {
    Json {
        recognises: fn(&Json<'_>) -> bool,
        /// Matches an object that only wraps records, up to the first of them. With it, a list
        /// of any length can be streamed.
        list: Option<&'static LazyLock<Regex>>,
    },
    Lines {
        recognises: fn(&str) -> bool,
    },
}

impl Importer {
    pub fn recognises(&self, record: &Json<'_>) -> bool {
        matches!(self.layout, Layout::Json { recognises, .. } if recognises(record))
    }

    pub fn recognises_line(&self, line: &str) -> bool {
        matches!(self.layout, Layout::Lines { recognises } if recognises(line))
    }

    /// What the user should know about a record that is stored all the same.
    pub fn warning(&self, record: &Json<'_>) -> Option<&'static str> {
        if self.name == journald::IMPORTER.name {
            journald::warning(record)
        } else {
            None
        }
    }

    pub fn list(&self) -> Option<&'static Regex> {
        if let Layout::Json {
            list: Some(list), ..
        } = self.layout
        {
            Some(list)
        } else {
            None
        }
    }
}

/// The text at a path, unless it is empty. It borrows from the file, and not from the record.
fn text<'a>(record: &Json<'a>, path: &[&str]) -> Option<Text<'a>> {
    match record.at(path)? {
        Json::String(text) | Json::Number(text) if !text.is_empty() => Some(text.clone()),
        _ => None,
    }
}

fn first_text<'a>(record: &Json<'a>, keys: &[&str]) -> Option<Text<'a>> {
    keys.iter().find_map(|key| text(record, &[key]))
}

fn required<'a>(record: &Json<'a>, key: &str) -> Result<Text<'a>, String> {
    text(record, &[key]).ok_or_else(|| format!("the record has no \"{key}\""))
}

/// With neither id nor name, it is the system.
fn actor<'a>(kind: &'static str, id: Option<Text<'a>>, name: Option<Text<'a>>) -> Json<'a> {
    let kind = if id.is_some() || name.is_some() {
        kind
    } else {
        "system"
    };
    Json::object([
        ("type", Json::string(kind)),
        ("id", id.into()),
        ("name", name.into()),
    ])
}

/// As `actor`, for systems that name people by their address.
fn actor_with_email<'a>(
    kind: &'static str,
    id: Option<Text<'a>>,
    name: Option<Text<'a>>,
) -> Json<'a> {
    let email = name.clone().filter(|name| name.contains('@'));
    let mut actor = actor(kind, id, name);
    actor.push("email", email.into());
    actor
}

fn resource<'a>(kind: impl Into<Text<'a>>, id: Option<Text<'a>>) -> Json<'a> {
    id.map_or(Json::Null, |id| {
        Json::object([("type", Json::string(kind)), ("id", Json::String(id))])
    })
}

/// An address in its usual spelling. Other text, such as a service's name, stays as it is.
fn ip(text: Option<Text<'_>>) -> Json<'_> {
    match text {
        Some(Text::Borrowed(text)) => Json::String(address::canonical(text)),
        Some(Text::Owned(text)) => Json::string(address::canonical(&text).into_owned()),
        None => Json::Null,
    }
}

/// A member of `metadata` that is either true or absent.
fn flag(is_set: bool) -> Json<'static> {
    if is_set { Json::Bool(true) } else { Json::Null }
}

/// The outcome that an HTTP status states.
fn outcome_of_status(status: u32) -> &'static str {
    match status {
        401 | 403 => "denied",
        400.. => "failure",
        _ => "success",
    }
}

/// Fields that no longer borrow the text that they were read from.
fn owned(fields: Fields<'_>) -> Fields<'static> {
    let own = |(key, value): (&'static str, Json<'_>)| (key, value.into_owned());
    fields.into_iter().map(own).collect()
}
