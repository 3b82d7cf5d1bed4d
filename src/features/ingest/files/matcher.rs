//! Testing the entries of a file against a query, on any thread.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::features::search::FileHints;
use crate::model::document::Document;
use crate::model::duplicate::{DupKeys, DupSalt, Fingerprint};
use crate::model::entry::Entry;
use crate::model::json::{self, Json};
use crate::model::lock::Locked;
use crate::model::query::Query;
use crate::model::redact::Redactor;
use crate::model::time::Time;

pub struct Matcher<'m> {
    query: &'m Query,
    /// Rules out most entries before they are redacted.
    prefilter: Query,
    kept_keys: Option<BTreeSet<String>>,
    redactor: Redactor,
    hints: Mutex<&'m mut FileHints>,
    /// Once anything has matched, no hint is needed.
    has_found: AtomicBool,
}

/// A match, redacted.
pub struct FoundEntry {
    pub fingerprint: Fingerprint,
    pub has_id: bool,
    pub time: Option<Time>,
    /// Its fields as JSON, without the braces.
    pub body: String,
}

impl<'m> Matcher<'m> {
    /// `kept_keys` are the top-level keys that the query and the caller read, if not all.
    pub fn new(
        query: &'m Query,
        kept_keys: Option<BTreeSet<String>>,
        hints: &'m mut FileHints,
    ) -> Self {
        // Masking one of these looks at others.
        let needs_context = |keys: &BTreeSet<String>| {
            let nested = ["before", "after", "metadata", "redacted_changed"];
            nested.iter().any(|key| keys.contains(*key))
        };
        Self {
            query,
            prefilter: query.before_redaction(),
            kept_keys: kept_keys.filter(|keys| !needs_context(keys)),
            redactor: Redactor::default(),
            hints: Mutex::new(hints),
            has_found: AtomicBool::new(false),
        }
    }

    pub fn find(&self, entry: Entry<'_>) -> Option<FoundEntry> {
        let has_id = entry.has_id();
        let mut document = Document::unstored(entry.fields);
        let has_found = self.has_found.load(Relaxed);
        if !has_found {
            self.hints.locked().consider(&document);
        }
        if !self.prefilter.matches(&document) {
            return None;
        }
        let mut keys = DupKeys::new(DupSalt::default());
        let fingerprint = if has_id {
            self.identify_and_trim(&mut keys, &mut document.fields)
        } else {
            // Copies of a file are told apart by their whole entries.
            keys.fingerprint(&document.fields)
        };
        self.redactor.redact(&mut document.fields);
        if !self.query.matches(&document) {
            return None;
        }
        if !has_found {
            self.has_found.store(true, Relaxed);
        }
        let mut body = String::with_capacity(128);
        json::write_members(document.fields.members(), &mut body);
        Some(FoundEntry {
            fingerprint,
            has_id,
            time: entry.time,
            body,
        })
    }

    fn identify_and_trim(&self, keys: &mut DupKeys, fields: &mut Json<'_>) -> Fingerprint {
        let fingerprint = keys.fingerprint(&without_carrier(fields));
        if let (Some(kept), Json::Object(members)) = (&self.kept_keys, fields) {
            members.retain(|(key, _)| key == "id" || kept.contains(key.as_ref()));
        }
        fingerprint
    }
}

/// An entry with an id is the same entry in any carrier, whatever host that adds.
fn without_carrier<'e, 'a>(fields: &'e Json<'a>) -> Cow<'e, Json<'a>> {
    match fields.at(&["metadata", "raw"]) {
        Some(raw) if fields.get("source").is_some() => {
            let part = |key| fields.get(key).cloned().unwrap_or_default();
            Cow::Owned(Json::Array(vec![
                part("id"),
                part("time"),
                part("action"),
                raw.clone(),
            ]))
        }
        _ => Cow::Borrowed(fields),
    }
}
