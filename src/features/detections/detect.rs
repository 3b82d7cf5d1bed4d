//! Running rules over the log.

use std::sync::Arc;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::search::{ProgressTimer, authorize_bulk_read};
use crate::model::access::Permission;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::sigma::{Detector, Findings, Hits, LoadedRules};
use crate::operation::{Context, Spec, Stream, StreamingOperation};
use crate::storage::run_blocking;

/// The query of each finding repeats the filter.
const MAX_REPEATED_FILTER_BYTES: usize = 16 << 20;

/// Counts the matches of many rules in one pass. It streams how many entries it has read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Detect {
    pub rules: LoadedRules,
    /// A filter, with no stages. Only its matches are tried.
    #[serde(default)]
    pub query: String,
}

impl StreamingOperation for Detect {
    type Item = u64;
    type Output = Findings;
    const SPEC: Spec = Spec::read("detect", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, u64>) -> Result<Findings> {
        if self.query.len() * self.rules.rules.len() > MAX_REPEATED_FILTER_BYTES {
            return Err(Error::input("the query is too long for so many rules"));
        }
        let filter = context.parse_query(&self.query).await?;
        let saved = context.saved_queries().await?;
        let detector = Arc::new(run_blocking(|| {
            Detector::new(self.rules, &saved, Utc::now())
        })?);
        let mut snapshot = context.store.snapshot(&context.org).await?;
        let mut present = Vec::new();
        for schema in detector.schemas() {
            if snapshot.count(schema.entries.clone()).await? > 0 {
                present.push(schema);
            }
        }

        let shared = Arc::clone(&detector);
        let add = move |hits: &mut Hits, document: &Document<'_>| {
            let position = document.row().map(|row| row.position);
            shared.add(hits, document, position.unwrap_or_default());
        };
        let mut emit = stream.emitter();
        let mut timer = ProgressTimer::start();
        let mut hits = Hits::default();
        let mut merge = |more: Hits| {
            hits.merge(more)?;
            match timer.is_due() {
                true => emit(hits.entries).map(drop),
                false => Ok(()),
            }
        };
        let query = filter.and(detector.scope());
        snapshot.fold_matches(query, add, &mut merge).await?;
        snapshot.close().await?;
        let findings = run_blocking(|| detector.findings(hits, &present, &self.query));
        let values = findings.findings.iter().map(|it| it.groups.len()).sum();
        authorize_bulk_read(context, "detect", &self.query, values).await?;
        Ok(findings)
    }
}
