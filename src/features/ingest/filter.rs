//! The step between parsing and storing: redacts, filters and counts entries.

use crate::model::document::Document;
use crate::model::draft::Draft;
use crate::model::duplicate::Keys;
use crate::model::entry::Entry;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::redact::Redactor;
use crate::model::source::SourceCounts;
use crate::model::text::counted;
use crate::operation::resource;

pub struct IngestFilter {
    redactor: Redactor,
    query: Query,
    /// For the list of sources.
    pub counts: SourceCounts,
    /// How many entries did not match the query.
    pub dropped: u64,
}

impl IngestFilter {
    pub fn new(redactor: Redactor, query: Query) -> Self {
        Self {
            redactor,
            query,
            counts: SourceCounts::default(),
            dropped: 0,
        }
    }

    /// None if the entry does not match. It is redacted first, so that a filter cannot be used to
    /// test guesses at a secret.
    pub fn draft(&mut self, mut entry: Entry<'_>, keys: Keys) -> Option<Draft> {
        self.redactor.redact(&mut entry.fields);
        let document = Document::unstored(std::mem::take(&mut entry.fields));
        if !self.query.matches(&document) {
            self.dropped += 1;
            return None;
        }
        entry.fields = document.fields;
        self.counts.add(&entry);
        Some(Draft {
            former_dup: keys.former,
            ..Draft::of_redacted(&entry.fields, entry.time.map(Into::into), keys.dup)
        })
    }

    /// Redacts one of auditty's own entries. Those are neither filtered nor counted.
    pub fn own_draft(&self, entry: Entry<'_>) -> Draft {
        Draft::new(entry, None, &self.redactor)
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
