//! One record of OTLP as plain JSON, and that JSON as a carrier.
//!
//! Attributes become an object's members, so that a secret is masked by its key.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::formats::carriers::attributes::with_journal_time;
use crate::formats::carriers::wrappers::first_name;
use crate::formats::carriers::{Details, Envelope, UNREADABLE, borrowed};
use crate::formats::importers::syslog::Header;
use crate::model::json::{Json, Members, Text};
use crate::model::time::{TimeHints, parse_time, rfc3339};

const NAME: &str = "otlp";

/// Each stands for four of the severity's numbers, from 1 on.
const SEVERITIES: [&str; 6] = ["TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL"];
/// The Collector's parsers may copy the body, or its end, into these.
const COPIES_OF_BODY: [&str; 2] = ["message", "log.record.original"];

/// What is missing is 0 or empty, as on the wire.
#[derive(Default)]
pub struct LogRecord<'a> {
    pub time: u64,
    pub observed_time: u64,
    pub severity_number: u64,
    pub severity_text: Text<'a>,
    pub event_name: Text<'a>,
    /// In hex.
    pub trace_id: Text<'a>,
    pub span_id: Text<'a>,
    pub body: Json<'a>,
    pub attributes: Members<'a>,
    /// Why it could be decoded only in part.
    pub problem: Option<String>,
}

impl<'a> LogRecord<'a> {
    pub fn into_json(mut self, resource: &'a Json<'a>, scope: &'a Json<'a>) -> Json<'a> {
        // A copy would repeat the payload's secrets where its format does not mask them.
        if let Some(body) = self.body.text() {
            self.attributes.retain(|(key, value)| {
                let is_in_body = || value.text().is_some_and(|it| body.trim_end().ends_with(it));
                !(COPIES_OF_BODY.contains(&&**key) && is_in_body())
            });
        }
        let level = self.severity_number.checked_sub(1);
        let severity = match level.and_then(|level| SEVERITIES.get(level as usize / 4)) {
            Some(name) if self.severity_text.is_empty() => Json::string(*name),
            _ => unless_empty(self.severity_text),
        };
        let attributes = object_unless_empty(self.attributes);
        let host = first_name(&attributes, &["host.name", "hostname"])
            .or_else(|| first_name(resource, &["host.name", "k8s.node.name"]))
            .map(Text::into_owned);
        let record = Json::object([
            ("time", time(self.time)),
            ("observed_time", time(self.observed_time)),
            ("host", host.into()),
            ("severity", severity),
            ("event_name", unless_empty(self.event_name)),
            ("trace_id", unless_empty(self.trace_id)),
            ("span_id", unless_empty(self.span_id)),
            ("body", self.body),
            ("attributes", attributes),
            ("scope", borrowed(scope)),
            ("resource", borrowed(resource)),
            (UNREADABLE, self.problem.into()),
        ]);
        Json::object([(NAME, record)])
    }
}

/// It should be nanoseconds, but a sender that gives milliseconds does not mean 1970.
fn time(since_epoch: u64) -> Json<'static> {
    let time = parse_time(&since_epoch.to_string(), &TimeHints::default());
    time.ok().map(rfc3339).into()
}

fn unless_empty(text: Text<'_>) -> Json<'_> {
    (!text.is_empty()).then_some(text).into()
}

fn object_unless_empty(members: Members<'_>) -> Json<'_> {
    if members.is_empty() {
        Json::Null
    } else {
        Json::Object(members)
    }
}

pub fn scope<'a>(name: Text<'a>, version: Text<'a>, attributes: Members<'a>) -> Json<'a> {
    let scope = Json::object([
        ("name", unless_empty(name)),
        ("version", unless_empty(version)),
        ("attributes", object_unless_empty(attributes)),
    ]);
    if scope.members().is_empty() {
        Json::Null
    } else {
        scope
    }
}

/// Bytes are mostly a line whose encoding the sender did not know. As text, it can be masked.
pub fn bytes_as_text(bytes: &[u8]) -> Text<'_> {
    let is_binary = |byte: &u8| matches!(byte, 0..=8 | 14..=26 | 28..=31);
    match String::from_utf8_lossy(bytes) {
        Text::Owned(_) if bytes.iter().any(is_binary) => STANDARD.encode(bytes).into(),
        text => text,
    }
}

pub fn open<'a>(wrapped: &'a Json<'a>) -> Option<Envelope<'a>> {
    let [(key, record)] = wrapped.members() else {
        return None;
    };
    if key != NAME || record.get("resource").is_none() {
        return None;
    }
    let attribute = |names: &[&str]| first_name(record.get("attributes")?, names);
    let time = first_name(record, &["time", "observed_time"]);
    let says_more = record.get("attributes").is_some() || record.get("event_name").is_some();
    let payload = match record.get("body").map_or(Json::Null, borrowed) {
        Json::String(text) if says_more && text.trim().is_empty() => Json::Null,
        // Only a list of objects can be one of records.
        Json::Array(items) if items.first().is_none_or(|it| it.members().is_empty()) => {
            Json::object([("values", Json::Array(items))])
        }
        body => with_journal_time(body, time.as_deref()),
    };
    // The Collector's syslog receiver names the program. The body may still be the whole line.
    let program = attribute(&["appname"])
        .filter(|_| payload.text().is_some_and(|it| Header::parse(it).is_none()));
    Some(Envelope {
        name: NAME,
        payload,
        time,
        host: first_name(record, &["host"]),
        id: attribute(&["log.record.uid"]),
        pid: attribute(&["proc_id"]),
        attributes: program.is_none().then_some("attributes"),
        program,
        problem: record.text_at(&[UNREADABLE]),
        details: Details::Around(record, "body"),
        ..Envelope::default()
    })
}
