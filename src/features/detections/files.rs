//! Running rules over log files, without a database.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use chrono::Utc;

use crate::features::ingest::{FileSearch, InputFiles};
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::{Query, SavedQueries};
use crate::model::sigma::{Detector, Findings, Hits, LoadedRules};

/// Finds what `Detect` would after an import of these files.
pub fn detect_in_files(
    files: InputFiles,
    rules: LoadedRules,
    filter: &str,
    search: FileSearch<'_>,
) -> Result<Findings> {
    let saved = SavedQueries::with_own([]);
    let now = Utc::now();
    let query = Query::parse_typed(filter, &saved, now)?;
    let detector = Detector::new(rules, &saved, now)?;
    let query = query.and(detector.scope());
    let schemas = detector.schemas();
    let is_present: Vec<AtomicBool> = schemas.iter().map(|_| false.into()).collect();
    let entries = AtomicU64::new(0);
    // Only the few entries that pass are checked for duplicates, and then counted.
    let is_found = |document: &Document<'_>| {
        for (schema, is_present) in schemas.iter().zip(&is_present) {
            if !is_present.load(Relaxed) && schema.entries.matches(document) {
                is_present.store(true, Relaxed);
            }
        }
        if !query.matches(document) {
            return false;
        }
        entries.fetch_add(1, Relaxed);
        detector.finds_anything_in(document)
    };
    let mut hits = Hits::default();
    files.visit_where(&is_found, search, &mut |group| {
        detector.add(&mut hits, group.document, group.first);
        hits.check_size()
    })?;
    hits.entries = entries.into_inner();
    let present = schemas.into_iter().zip(&is_present);
    let present: Vec<_> = present
        .filter_map(|(schema, it)| it.load(Relaxed).then_some(schema))
        .collect();
    Ok(detector.findings(hits, &present, filter))
}
