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
use crate::model::query::{Field, Query};
use crate::model::redact::Redactor;
use crate::model::time::Time;

/// A test that no query can express. It sees each entry once, redacted, on any thread.
pub type EntryTest<'t> = &'t (dyn Fn(&Document<'_>) -> bool + Sync);

pub struct Matcher<'m> {
    query: &'m Query,
    further_test: Option<EntryTest<'m>>,
    /// Rules out most entries before they are redacted.
    prefilter: Query,
    /// Rules out most records before they are parsed whole.
    screen: Query,
    kept_keys: Option<BTreeSet<String>>,
    redactor: Redactor,
    hints: Mutex<&'m mut FileHints>,
    /// Until anything has matched, or the search for a hint has ended.
    wants_hint: AtomicBool,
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
        further_test: Option<EntryTest<'m>>,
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
            further_test,
            prefilter: query.before_redaction(),
            screen: screen_of(&query.before_redaction()),
            kept_keys: kept_keys.filter(|keys| !needs_context(keys)),
            redactor: Redactor::default(),
            hints: Mutex::new(hints),
            wants_hint: AtomicBool::new(true),
        }
    }

    /// Whether `may_match` can rule anything out.
    pub fn can_screen(&self) -> bool {
        self.screen != Query::EVERYTHING
    }

    /// False if the entry of this record in our own format cannot match.
    pub fn may_match(&self, record: &Document<'_>) -> bool {
        self.wants_hint.load(Relaxed) || self.screen.matches(record)
    }

    fn passes(&self, document: &Document<'_>) -> bool {
        self.query.matches(document) && self.further_test.is_none_or(|test| test(document))
    }

    pub fn find(&self, entry: Entry<'_>) -> Option<FoundEntry> {
        let has_id = entry.has_id();
        let mut document = Document::unstored(entry.fields);
        if self.wants_hint.load(Relaxed) {
            let mut hints = self.hints.locked();
            hints.consider(&document);
            self.wants_hint.fetch_and(hints.is_looking(), Relaxed);
        }
        if !self.prefilter.matches(&document) {
            return None;
        }
        // Copies of a file are told apart by their whole entries, unless those have ids.
        let kept_keys = self.kept_keys.as_ref().filter(|_| has_id);
        let is_kept = |key: &str| kept_keys.is_none_or(|kept| key == "id" || kept.contains(key));
        // The fingerprint costs most, so an entry with nothing to mask is tested before it.
        let is_clean = kept_keys.is_none() && !self.redactor.may_change(&document.fields);
        if is_clean && !self.passes(&document) {
            return None;
        }
        let mut keys = DupKeys::new(DupSalt::default());
        let fingerprint = match has_id {
            true => keys.fingerprint(&without_carrier(&document.fields)),
            false => keys.fingerprint(&document.fields),
        };
        if !is_clean {
            if let Json::Object(members) = &mut document.fields {
                members.retain(|(key, _)| is_kept(key));
            }
            self.redactor.redact(&mut document.fields);
            if !self.passes(&document) {
                return None;
            }
        }
        if self.wants_hint.load(Relaxed) {
            self.wants_hint.store(false, Relaxed);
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
}

/// The conditions of a prefilter that can be tested on a record in our own format, since its entry
/// has those fields as they are written.
fn screen_of(prefilter: &Query) -> Query {
    const AS_WRITTEN: [&str; 16] = [
        "id",
        "action",
        "actor.id",
        "actor.name",
        "actor.email",
        "resource.type",
        "resource.id",
        "resource.name",
        "host",
        "ip",
        "user_agent",
        "request_id",
        "session",
        "auth_method",
        "outcome",
        "message",
    ];
    let is_as_written = |condition: &&Query| match condition {
        Query::Field(Field::Paths(paths), _) => {
            paths.iter().all(|path| AS_WRITTEN.contains(&path.as_str()))
        }
        other => matches!(other, Query::Field(Field::Time, _)),
    };
    let conditions = prefilter.conditions().iter().filter(is_as_written);
    Query::All(conditions.cloned().collect())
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
