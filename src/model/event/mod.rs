//! Entries as Sigma rules see them: events, with the field names of the log that they came from.
//! One entry can hold several, such as the records of an auditd event.

mod auditd;
mod field;
mod process;
mod schema;
mod syslog;
mod web;

use smallvec::SmallVec;

use super::document::Document;
use super::json::{self, Json};

pub use field::EventField;
pub use schema::Schema;

use schema::Reader;

pub struct Event<'e> {
    entry: &'e Json<'e>,
    /// Where a field is looked for, in this order.
    roots: &'e [&'e Json<'e>],
    /// What keywords are looked for in.
    text: &'e Json<'e>,
}

/// Looks at an event, and says whether it is the one that was wanted.
pub type EventTest<'t> = &'t mut dyn FnMut(&Event<'_>) -> bool;

impl Schema {
    /// Whether `test` holds for any event of the entry.
    pub fn any_event(&self, document: &Document<'_>, test: EventTest<'_>) -> bool {
        if !self.entries.matches(document) {
            return false;
        }
        let entry = &document.fields;
        match self.reader {
            Reader::Record => self.record_event(entry, test),
            Reader::Entry => test(&Event {
                entry,
                roots: &[entry],
                text: entry,
            }),
            Reader::Auditd => auditd::any_record(entry, test),
            Reader::Process => process::any_process(entry, test),
            Reader::File => process::any_created_file(entry, test),
            Reader::Syslog => syslog::line_event(entry, test),
            Reader::Web => web::request_event(entry, test),
        }
    }

    fn record_event(&self, entry: &Json<'_>, test: EventTest<'_>) -> bool {
        // A record that was read by its usual names has the rest of its fields in `metadata`.
        let record = match (record_of(entry), entry.get("metadata")) {
            (Json::Null, Some(metadata)) => metadata,
            (record, _) => record,
        };
        let found = self.roots.iter().filter_map(|root| match root.as_str() {
            "" => Some(record),
            "$" => Some(entry),
            path => path.split('.').try_fold(record, |part, key| part.get(key)),
        });
        let found: SmallVec<[&Json<'_>; 4]> = found.collect();
        // Some exports hold the event as JSON inside a text.
        let embedded: Vec<Json<'_>> = found.iter().filter_map(|it| embedded_json(it)).collect();
        let mut roots: SmallVec<[&Json<'_>; 4]> = embedded.iter().collect();
        for root in &found {
            roots.push(root);
        }
        test(&Event {
            entry,
            roots: &roots,
            text: record,
        })
    }
}

/// The record that the entry was made from, or null.
fn record_of<'e, 'a>(entry: &'e Json<'a>) -> &'e Json<'a> {
    static NO_RECORD: Json<'static> = Json::Null;
    entry.at(&["metadata", "raw"]).unwrap_or(&NO_RECORD)
}

/// The object or array that a string spells.
fn embedded_json<'e>(value: &'e Json<'_>) -> Option<Json<'e>> {
    match value {
        Json::String(text) if text.starts_with(['{', '[']) => json::parse(text).ok(),
        _ => None,
    }
}
