//! Exporting entries. An export is logged before its first byte, so one that is cut short is too.

use std::io::BufWriter;

use serde::{Deserialize, Serialize};

use super::log::resource;
use super::output::{Destination, Output};
use super::page::Pace;
use super::search::{GO_ON, run};
use super::{Order, Service};
use crate::domain::document::Document;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::query::{Field, Query, Test};
use crate::formats::export::{ExportFormat, Exporter};
use crate::store::Scan;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ExportRequest {
    pub query: String,
    pub format: ExportFormat,
    /// Adds `before`, `after` and `metadata` to CSV.
    pub full: bool,
    pub destination: Destination,
}

/// A chain with holes would prove nothing.
fn is_one_run(query: &Query) -> bool {
    query.conditions().iter().all(|condition| {
        matches!(condition, Query::Field(Field::Seq, tests) if matches!(tests[..], [Test::Numbers(_)]))
    })
}

impl Service {
    /// Returns how many entries were written, and tells `progress` the same now and then.
    pub async fn export(
        &self,
        request: &ExportRequest,
        progress: &(impl Fn(u64) + Sync),
    ) -> Result<u64> {
        let query = self.parse(&request.query).await?;
        if request.format == ExportFormat::Chain && !is_one_run(&query) {
            return Err(Error::input(
                "the chain format takes no query but a range such as seq:100..200",
            ));
        }
        let mut output = Output::open(&request.destination)?;
        let mut snapshot = self.store.snapshot(&self.org).await?;
        self.log_export(request, snapshot.head.seq.0).await?;

        let writer = BufWriter::with_capacity(256 << 10, &mut output.writer);
        let mut exporter =
            Exporter::start(request.format, request.full, writer, output.is_terminal)
                .map_err(Error::output)?;
        let mut pace = Pace::start();
        let mut report = |written: u64| {
            if written.is_multiple_of(256) && pace.is_due() {
                progress(written);
            }
        };
        if request.format == ExportFormat::Chain {
            let bounds = query.bounds();
            snapshot
                .walk(bounds.first, bounds.last, &mut |_, line, _| {
                    report(exporter.written());
                    exporter.line(&String::from_utf8_lossy(line)).map_err(Error::output)
                })
                .await?;
        } else {
            run(
                Scan::new(query, Order::OldestFirst, None),
                &mut snapshot,
                &mut |document: &Document<'_>| {
                    report(exporter.written());
                    exporter.entry(document).map_err(Error::output).and(GO_ON)
                },
            )
            .await?;
        }
        let written = exporter.written();
        exporter.finish().map_err(Error::output)?;
        snapshot.close().await?;
        output.finish().map(|()| written)
    }

    async fn log_export(&self, request: &ExportRequest, head: i64) -> Result<()> {
        let metadata = Json::object([
            ("query", Json::string(&request.query)),
            ("format", Json::string(request.format.name())),
            ("full", Json::Bool(request.full)),
            ("output", Json::string(request.destination.to_string())),
            ("head", Json::number(head)),
        ]);
        let chain = self.store.lock_chain(&self.org).await?;
        self.commit_with_entry(
            chain,
            "audit.exported",
            vec![resource("log", self.org()), ("metadata", metadata)],
        )
        .await
    }
}
