//! What HEC and OTLP have in common: a sender may put a record's fields beside its payload.

use super::{Details, Envelope, borrowed, hec, otlp};
use crate::formats::importers::journald;
use crate::model::json::{self, Json, Members, Text};
use crate::model::time::{TimeHints, parse_time};

impl<'a> Envelope<'a> {
    /// The same carrier around one record, made of the payload and the attributes beside it. That
    /// is how an application's own record is read. None if there are no attributes.
    pub fn with_attributes_in_payload(&'a self) -> Option<Self> {
        let (Details::Around(record, path), Some(key)) = (&self.details, self.attributes) else {
            return None;
        };
        let attributes = record.get(key).map_or(&[][..], Json::members);
        let event_name = record.text_at(&["event_name"]);
        if (attributes.is_empty() && event_name.is_none()) || matches!(self.payload, Json::Array(_))
        {
            return None;
        }
        let mut members = match borrowed(&self.payload) {
            Json::Object(members) => members,
            message => {
                // An attribute such as `host` is more likely about a request than about the sender.
                let own = Json::object([
                    ("time", record.get("time").and(self.time.as_deref()).into()),
                    ("host", self.host.as_deref().into()),
                    (
                        "message",
                        message.text().map(|it| it.trim_end().to_owned()).into(),
                    ),
                ]);
                own.members().to_vec()
            }
        };
        if let Some(name) = event_name {
            members.insert(0, ("event_name".into(), Json::string(name)));
        }
        add_under_free_keys(&mut members, attributes);
        Some(Self {
            name: self.name,
            payload: Json::Object(members),
            time: self.time.clone(),
            host: self.host.clone(),
            id: self.id.clone(),
            details: Details::AroundBoth(record, path, key),
            ..Self::default()
        })
    }
}

/// An attribute gets an underscore before its key if the record has that key too.
fn add_under_free_keys<'a>(members: &mut Members<'a>, attributes: &'a [(Text<'a>, Json<'a>)]) {
    let taken: foldhash::HashSet<Text<'a>> = members.iter().map(|(key, _)| key.clone()).collect();
    members.extend(attributes.iter().map(|(key, value)| {
        let key = if taken.contains(key) {
            Text::Owned(format!("_{key}"))
        } else {
            Text::Borrowed(&**key)
        };
        (key, borrowed(value))
    }));
}

/// The Collector and Fluent Bit move the time out of a record of the journal. With that put back,
/// the record is again what journalctl prints, and has the same duplicate key.
pub fn with_journal_time<'a>(mut payload: Json<'a>, time: Option<&str>) -> Json<'a> {
    const KEY: &str = "__REALTIME_TIMESTAMP";
    let has_lost_it = payload.get(KEY).is_none()
        && journald::IMPORTER.recognises(&payload)
        && (payload.get("__CURSOR").is_some() || journald::time(&payload).is_none());
    if has_lost_it && let Some(Ok(time)) = time.map(|it| parse_time(it, &TimeHints::default())) {
        payload.push(KEY, Json::string(time.timestamp_micros().to_string()));
    }
    payload
}

/// The journal's record inside a HEC or OTLP record, or those inside its parts. What the journal
/// carries in turn is identified by that, so that it has the same key however it was sent.
pub fn journal_record(record: &Json<'_>) -> Option<Json<'static>> {
    const CURSOR: &str = "__CURSOR";
    if let Json::Array(parts) = record {
        let inner: Option<Vec<_>> = parts.iter().map(journal_record).collect();
        return inner.map(Json::Array);
    }
    let envelope = otlp::open(record).or_else(|| hec::open(record))?;
    let inner = match &envelope.payload {
        Json::String(text) if text.contains(CURSOR) => json::parse(text).ok()?,
        payload if payload.get(CURSOR).is_some() => borrowed(payload),
        _ => return None,
    };
    let has_cursor = inner.get(CURSOR).is_some();
    has_cursor.then(|| inner.into_owned())
}
