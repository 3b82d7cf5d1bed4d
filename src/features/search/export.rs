//! Exporting entries. An export is logged before its first byte, so one that is cut short is too.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ask::{AskedLog, Update, answer};
use super::chunk_writer::{ChunkWriter, write_error};
use super::export_log::log_query_export;
use super::scan::run_scan;
use crate::formats::export::{ExportFormat, Exporter};
use crate::formats::table::TableExporter;
use crate::model::access::{HostScope, Permission};
use crate::model::blob::Blob;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::query::{Field, Query, Test};
use crate::model::question::Table;
use crate::model::text::clip;
use crate::model::verify::RowColumns;
use crate::operation::{CONTINUE, Context, Spec, Stream, StreamingOperation};
use crate::storage::{Order, Scan};

const MAX_LOGGED_NAME_LENGTH: usize = 4096;

/// What to export, and in which format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ExportSpec {
    pub query: String,
    pub format: ExportFormat,
    /// Adds `before`, `after` and `metadata` to CSV.
    pub full: bool,
}

/// Where an export goes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ExportTarget {
    /// Such as the file's path. It is recorded in the entry that logs the export.
    pub name: String,
    pub is_terminal: bool,
}

/// Streams the matching entries as a file, or the rows of a query with stages. Each item is a chunk
/// of it, with the number of entries or rows written so far. Returns the total.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportEntries {
    pub spec: ExportSpec,
    pub target: ExportTarget,
}

impl StreamingOperation for ExportEntries {
    type Item = (Blob, u64);
    type Output = u64;
    const SPEC: Spec = Spec::change("export", &[Permission::Export])
        .within_host_limit()
        .transfer();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let Self { spec, target } = self;
        let log = AskedLog::parse(context.clone(), &spec.query).await?;
        let has_stages = log.question.has_stages();
        let query = log.question.filter.clone();
        let is_chain = spec.format == ExportFormat::Chain;
        if is_chain {
            context.permit(&[], HostScope::AllHosts)?;
            if has_stages || !is_contiguous_range(&query) {
                return Err(Error::input(
                    "the chain format takes no query but a range such as seq:100..200",
                ));
            }
        }
        let mut snapshot = context.store.snapshot(&context.org).await?;
        if is_chain {
            // After the snapshot, so that this sees every entry that is exported.
            super::authorize_chain(context, query.clone()).await?;
        }
        let metadata = vec![
            ("format", Json::string(spec.format.name())),
            ("full", Json::Bool(spec.full)),
            (
                "output",
                Json::string(clip(&target.name, MAX_LOGGED_NAME_LENGTH)),
            ),
            ("head", Json::number(snapshot.head.seq)),
        ];
        log_query_export(context, &spec.query, metadata).await?;

        let mut emit = stream.emitter();
        let written = AtomicU64::new(0);
        let writer = ChunkWriter::buffered(|bytes| emit((bytes, written.load(Relaxed))).map(drop));
        if has_stages {
            snapshot.close().await?;
            let mut exporter =
                TableExporter::new(spec.format, spec.full, writer, target.is_terminal);
            let mut write_rows = |rows: Table| {
                written.fetch_add(rows.rows.len() as u64, Relaxed);
                exporter.write(&rows).map_err(write_error)
            };
            let on_update = |update| match update {
                Update::Rows(rows) => write_rows(rows).and(CONTINUE),
                Update::Progress(_) | Update::Partial(_) => CONTINUE,
            };
            let last = answer(&[log], usize::MAX, None, on_update).await?;
            write_rows(last)?;
            exporter.finish().map_err(write_error)?;
            return Ok(written.load(Relaxed));
        }
        let mut exporter = Exporter::start(spec.format, spec.full, writer, target.is_terminal)
            .map_err(write_error)?;
        if is_chain {
            let bounds = query.bounds();
            let mut write_line = |_, line: &[u8], _: RowColumns<'_>| {
                written.fetch_add(1, Relaxed);
                exporter
                    .line(&String::from_utf8_lossy(line))
                    .map_err(write_error)
            };
            snapshot
                .walk(bounds.first, bounds.last, &mut write_line)
                .await?;
        } else {
            let scan = Scan::new(query, Order::OldestFirst, None);
            let mut write_entry = |document: &Document<'_>| {
                written.fetch_add(1, Relaxed);
                exporter.entry(document).map_err(write_error)?;
                CONTINUE
            };
            run_scan(scan, &mut snapshot, &mut write_entry).await?;
        }
        exporter.finish().map_err(write_error)?;
        snapshot.close().await?;
        Ok(written.into_inner())
    }
}

/// Whether the query selects only by a range of numbers. A chain with gaps would prove nothing.
fn is_contiguous_range(query: &Query) -> bool {
    query.conditions().iter().all(|condition| match condition {
        Query::Field(Field::Seq, tests) => matches!(tests[..], [Test::Numbers(_)]),
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use chrono::Utc;

    use super::*;
    use crate::model::query::SavedQueries;

    fn parse(text: &str) -> Query {
        Query::parse(text, &SavedQueries::default(), Utc::now()).unwrap()
    }

    #[test]
    fn a_chain_can_be_exported_only_without_gaps() {
        assert!(is_contiguous_range(&parse("seq:100..200")));
        assert!(!is_contiguous_range(&parse("action:user.login")));
        assert!(!is_contiguous_range(&parse(
            "seq:100..200 action:user.login"
        )));
    }
}
