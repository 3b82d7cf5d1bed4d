//! The events of Splunk's HTTP Event Collector: an `event`, with its time, host and indexed fields.

use super::attributes::with_journal_time;
use super::wrappers::{self, first_name};
use super::{Details, Envelope, Evidence, UNREADABLE, borrowed};
use crate::formats::usual;
use crate::model::json::Json;
use crate::model::time::{TimeHints, parse_time};

pub const NAME: &str = "hec";

const KEYS: [&str; 8] = [
    "event",
    "time",
    "host",
    "source",
    "sourcetype",
    "index",
    "fields",
    UNREADABLE,
];
/// What Splunk calls an event that names no type.
const DEFAULT_SOURCETYPE: &str = "httpevent";

/// What a request says about those of its events that do not say it themselves.
#[derive(Debug, Clone, Default)]
pub struct Defaults {
    pub time: Option<String>,
    pub host: Option<String>,
    pub source: Option<String>,
    pub sourcetype: Option<String>,
    pub index: Option<String>,
}

impl Defaults {
    /// Makes an event of whatever was sent as one. It always has a `sourcetype`, which tells it
    /// from an application's own record with an `event`.
    pub fn complete<'a>(&'a self, mut record: Json<'a>) -> Json<'a> {
        if !has_only_own_keys(&record) && record.get("event").is_none() {
            return self.around(record);
        }
        let lacks = |key| record.get(key).is_none_or(Json::is_null);
        if lacks("event") && lacks("fields") {
            record.push("event", Json::Null);
            record.push(UNREADABLE, Json::string("the record has no \"event\""));
        } else if lacks("event") {
            record.push("event", Json::Null);
        }
        self.fill_in(record)
    }

    pub fn around<'a>(&'a self, payload: Json<'a>) -> Json<'a> {
        self.fill_in(Json::object([("event", payload)]))
    }

    /// An event that keeps a text which does not parse.
    pub fn around_broken(&self, text: String, reason: String) -> Json<'_> {
        let mut record = self.around(Json::string(text));
        record.push(UNREADABLE, Json::string(reason));
        record
    }

    fn fill_in<'a>(&'a self, mut record: Json<'a>) -> Json<'a> {
        let sourcetype = self.sourcetype.as_deref().or(Some(DEFAULT_SOURCETYPE));
        for (key, default) in [
            ("time", self.time.as_deref()),
            ("host", self.host.as_deref()),
            ("source", self.source.as_deref()),
            ("sourcetype", sourcetype),
            ("index", self.index.as_deref()),
        ] {
            let Some(default) = default else { continue };
            match record.get_mut(key) {
                None => record.push(key, Json::string(default)),
                Some(own) if own.is_null() || own.text() == Some("") => {
                    *own = Json::string(default);
                }
                Some(_) => {}
            }
        }
        record
    }
}

fn has_only_own_keys(record: &Json<'_>) -> bool {
    matches!(record, Json::Object(members) if members.iter().all(|(key, _)| KEYS.contains(&&**key)))
}

/// Whether an event has a key that an application's own record would not.
pub fn is_marked(record: &Json<'_>) -> bool {
    record.get("sourcetype").is_some() || record.get("index").is_some()
}

pub fn open<'a>(record: &'a Json<'a>) -> Option<Envelope<'a>> {
    let event = record.get("event").filter(|_| has_only_own_keys(record))?;
    let line = shipped_line(event);
    let (path, payload) = line.unwrap_or(("event", event));
    // Splunk takes any number for a time, and some senders have only a 0 to give.
    let time = first_name(record, &["time"])
        .filter(|time| parse_time(time, &TimeHints::default()).is_ok());
    let has_fields = record
        .get("fields")
        .is_some_and(|fields| !fields.members().is_empty());
    let payload = match payload.text() {
        Some(text) if has_fields && text.trim().is_empty() => Json::Null,
        _ => with_journal_time(borrowed(payload), time.as_deref()),
    };
    Some(Envelope {
        name: NAME,
        payload,
        time,
        host: first_name(record, &["host"]),
        evidence: if is_marked(record) || line.is_some() {
            Evidence::Certain
        } else {
            Evidence::Shipper
        },
        problem: record.text_at(&[UNREADABLE]),
        attributes: Some("fields"),
        details: Details::Around(record, path),
        ..Envelope::default()
    })
}

/// The line in an event of Docker's or Fluent Bit's, and its path.
fn shipped_line<'a>(event: &'a Json<'a>) -> Option<(&'static str, &'a Json<'a>)> {
    // A record that says what was done is no wrapper, whatever else it has.
    if event.text_at(&["action"]).is_some() {
        return None;
    }
    if matches!(event.text_at(&["source"]), Some("stdout" | "stderr"))
        && let Some(line) = event.get("line")
    {
        return Some(("event.line", line));
    }
    let line = event
        .get("log")
        .filter(|it| matches!(it, Json::String(_)))?;
    let is_left_to_us = wrappers::open(event)?.evidence == Evidence::Possible;
    (is_left_to_us && !usual::describes_event(event)).then_some(("event.log", line))
}
