//! The step between parsing and storing: redacts, filters and counts entries.

use std::sync::Arc;

use crate::model::document::Document;
use crate::model::draft::Draft;
use crate::model::duplicate::Keys;
use crate::model::entry::Entry;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::redact::Redactor;
use crate::model::source::{Sighting, SourceCounts};
use crate::model::text::counted;
use crate::operation::resource;

/// Redacts and filters entries. Threads can share it.
pub struct Drafter {
    redactor: Redactor,
    query: Query,
}

/// An entry that passed the filter. Its draft has no keys yet.
pub struct Admitted {
    draft: Draft,
    sighting: Option<Sighting>,
}

impl Drafter {
    /// None if the entry does not match. It is redacted first, so that a filter cannot be used to
    /// test guesses at a secret.
    pub fn admit(&self, mut entry: Entry<'_>) -> Option<Admitted> {
        self.redactor.redact(&mut entry.fields);
        let document = Document::unstored(std::mem::take(&mut entry.fields));
        if !self.query.matches(&document) {
            return None;
        }
        entry.fields = document.fields;
        Some(Admitted {
            draft: Draft::of_redacted(&entry.fields, entry.time.map(Into::into), None),
            sighting: Sighting::of(&entry),
        })
    }
}

pub struct IngestFilter {
    pub drafter: Arc<Drafter>,
    /// For the list of sources.
    pub counts: SourceCounts,
    /// How many entries did not match the query.
    pub dropped: u64,
}

impl IngestFilter {
    pub fn new(redactor: Redactor, query: Query) -> Self {
        Self {
            drafter: Arc::new(Drafter { redactor, query }),
            counts: SourceCounts::default(),
            dropped: 0,
        }
    }

    /// None if the entry does not match.
    pub fn draft(&mut self, entry: Entry<'_>, keys: Keys) -> Option<Draft> {
        self.count(self.drafter.admit(entry), keys)
    }

    /// Counts what the drafter made of an entry, and gives its draft the keys.
    pub fn count(&mut self, admitted: Option<Admitted>, keys: Keys) -> Option<Draft> {
        self.dropped += u64::from(admitted.is_none());
        let Admitted { draft, sighting } = admitted?;
        self.counts.add_sighting(sighting);
        Some(Draft {
            dup: keys.dup,
            former_dup: keys.former,
            ..draft
        })
    }

    /// Redacts one of auditty's own entries. Those are neither filtered nor counted.
    pub fn own_draft(&self, entry: Entry<'_>) -> Draft {
        Draft::new(entry, None, &self.drafter.redactor)
    }
}

/// The fields of an `import.filtered` entry.
pub fn dropped_details(
    filter: &str,
    dropped: u64,
    files: &str,
) -> Vec<(&'static str, Json<'static>)> {
    vec![
        ("resource", resource("file", files).1.into_owned()),
        (
            "message",
            Json::string(format!(
                "the filter kept {} out",
                counted(dropped, "record", "records")
            )),
        ),
        (
            "metadata",
            Json::object([
                ("filter", Json::string(filter.to_owned())),
                ("dropped", Json::number(dropped)),
            ]),
        ),
    ]
}
