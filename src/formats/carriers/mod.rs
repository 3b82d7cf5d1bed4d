//! Carriers: what runtimes, shippers and APIs put around a record.
//!
//! Opening one gives an [`Envelope`]: the payload, with the time and host that the carrier knows.
//! The payload may be in another carrier. Nothing here knows what a payload means.

mod attributes;
mod encoded;
pub mod hec;
pub mod otlp;
pub mod pages;
mod parts;
pub mod prefixes;
mod query_results;
mod wrappers;

use super::importers::syslog::Header;
use crate::model::json::{Json, Text};
use crate::model::time::{TimeHints, rfc3339};

pub use attributes::journal_record;
pub use encoded::decode;
pub use parts::{AuditPart, FragmentPart, Part, audit_line, fragment};

/// How many carriers may lie around one record.
pub const MAX_DEPTH: usize = 8;
/// The key under which a receiver notes why it could not decode a record.
const UNREADABLE: &str = "unreadable";

/// How sure it is that a record only carries another.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Evidence {
    /// It has no other purpose.
    #[default]
    Certain,
    /// A shipper wrote it, and may have parsed the payload into fields of its own.
    Shipper,
    /// It only has a key such as `message`.
    Possible,
}

/// A payload, and what its carrier says about it.
#[derive(Default)]
pub struct Envelope<'a> {
    /// The carrier. It is the source of a payload that is in no known format.
    pub name: &'static str,
    /// Text, one record, or an array of records.
    pub payload: Json<'a>,
    /// In any spelling. A payload's own time, host and id take precedence over these.
    pub time: Option<Text<'a>>,
    pub host: Option<Text<'a>>,
    pub id: Option<Text<'a>>,
    /// Set if the payload is the message of a syslog line, which a shipper took apart.
    pub program: Option<Text<'a>>,
    pub pid: Option<Text<'a>>,
    pub evidence: Evidence,
    /// The payload is base64, and perhaps compressed inside that.
    pub is_encoded: bool,
    pub split: Option<Split<'a>>,
    /// Why the payload can only be kept unparsed.
    pub problem: Option<&'a str>,
    /// The key of the record's attributes, which may say more about the event than its payload.
    pub attributes: Option<&'static str>,
    pub details: Details<'a>,
}

/// Container runtimes split a long line into fragments. Each of their records has one of these.
pub struct Split<'a> {
    /// Fragments of different streams interleave.
    pub stream: Text<'a>,
    pub continuation: Continuation,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Continuation {
    /// The line ends here.
    None,
    Follows,
    /// The line break is missing, but a shipper may have removed it.
    Possible,
}

/// The rest of the carrier, which is kept in the entry's metadata.
#[derive(Default)]
pub enum Details<'a> {
    #[default]
    None,
    /// The text before the payload.
    Header(&'a str),
    /// The record, and the path of the payload in it.
    Around(&'a Json<'a>, &'static str),
    /// As `Around`, with the key of the attributes, which have become part of the payload.
    AroundBoth(&'a Json<'a>, &'static str, &'static str),
    /// These members of the record. The others only repeat the payload.
    Only(&'a Json<'a>, &'static [&'static str]),
}

impl<'a> Envelope<'a> {
    /// Opens a JSON record or a table's row.
    pub fn of_record(record: &'a Json<'a>) -> Option<Self> {
        otlp::open(record)
            .or_else(|| hec::open(record))
            .or_else(|| query_results::open(record))
            .or_else(|| wrappers::open(record))
    }

    /// Opens a syslog line, of which `header` was parsed.
    pub fn of_syslog(line: &'a str, header: &Header<'a>, hints: &TimeHints) -> Self {
        let before = line.trim_end().strip_suffix(header.message);
        // A header's time that cannot be read counts as none: the payload usually has its own.
        let time = header.time(hints).unwrap_or_default();
        Self {
            name: "syslog",
            payload: Json::string(header.message),
            time: time.map(|time| rfc3339(time).into()),
            host: (!header.host.is_empty()).then_some(header.host.into()),
            evidence: Evidence::Shipper,
            details: before.map_or(Details::None, Details::Header),
            ..Self::default()
        }
    }

    /// Whether the payload is a message in syslog or the journal. Most of those are plain text.
    pub fn is_system_log(&self) -> bool {
        matches!(self.name, "syslog" | "journald") || self.program.is_some()
    }

    /// Whether the payload may be text that an application logged, as nothing shows a shipper.
    pub fn may_be_logged_text(&self) -> bool {
        let is_like_logger = match self.details {
            Details::Around(record, path) => wrappers::is_like_logger(self.name, record, path),
            _ => false,
        };
        self.payload.text().is_some() && (self.evidence == Evidence::Possible || is_like_logger)
    }

    pub fn details(&self) -> Json<'a> {
        match self.details {
            Details::None => Json::Null,
            Details::Header(text) => Json::string(text.trim_end()),
            Details::Around(record, payload) => without(record, payload),
            Details::AroundBoth(record, payload, attributes) => {
                let mut rest = without(record, payload);
                if let Json::Object(members) = &mut rest {
                    members.retain(|(key, _)| key != attributes);
                }
                rest
            }
            Details::Only(record, keys) => Json::object(
                keys.iter()
                    .filter_map(|key| Some((*key, borrowed(record.get(key)?)))),
            ),
        }
    }
}

/// Whether a table with these columns holds its records in one of them.
pub fn is_header(columns: &[String]) -> bool {
    let row = Json::object(columns.iter().map(|name| (&**name, Json::string("x"))));
    wrappers::open(&row).is_some_and(|envelope| envelope.evidence != Evidence::Possible)
}

/// A copy that shares its text with the original.
pub fn borrowed<'a>(value: &'a Json<'_>) -> Json<'a> {
    match value {
        Json::Null => Json::Null,
        Json::Bool(value) => Json::Bool(*value),
        Json::Number(text) => Json::Number(Text::Borrowed(text)),
        Json::String(text) => Json::String(Text::Borrowed(text)),
        Json::Array(items) => Json::Array(items.iter().map(borrowed).collect()),
        Json::Object(members) => Json::Object(
            members
                .iter()
                .map(|(key, value)| (Text::Borrowed(key), borrowed(value)))
                .collect(),
        ),
    }
}

fn without<'a>(record: &'a Json<'a>, path: &str) -> Json<'a> {
    let members = record.members().iter().filter_map(|(key, value)| {
        // The journal repeats each argument of an audit record, where nothing would mask it.
        if key.eq_ignore_ascii_case(path) || key.contains("AUDIT_FIELD_") {
            return None;
        }
        let inside = path
            .split_once('.')
            .and_then(|(first, rest)| first.eq_ignore_ascii_case(key).then_some(rest));
        let value = inside.map_or_else(|| borrowed(value), |inside| without(value, inside));
        Some((Text::Borrowed(&**key), value))
    });
    Json::Object(members.collect())
}
