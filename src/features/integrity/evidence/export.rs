//! Exporting the entries that match a query as an evidence bundle.

use chrono::{SubsecRound, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bundle::{BundleContents, EvidenceSummary, write_bundle};
use super::matches::Selection;
use crate::features::search::ExportTarget;
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::error::Result;
use crate::model::query::{Query, expand_query};
use crate::operation::{Context, Spec, Stream, StreamingOperation};

/// What goes into an evidence bundle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EvidenceRequest {
    pub query: String,
    /// Include the recordings of the entries' sessions. This needs permission to watch them.
    pub with_recordings: bool,
}

/// Streams a signed evidence bundle.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportEvidence {
    pub evidence: EvidenceRequest,
    pub target: ExportTarget,
}

impl StreamingOperation for ExportEvidence {
    type Item = Blob;
    type Output = EvidenceSummary;
    const SPEC: Spec = Spec::change("export_evidence", &[Permission::Export])
        .within_host_limit()
        .transfer();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let Self {
            evidence: request,
            target,
        } = self;
        if request.with_recordings {
            context.require(&[Permission::Watch])?;
        }
        let saved = context.saved_queries().await?;
        let now = Utc::now().trunc_subsecs(3);
        let contents = BundleContents {
            selection: Selection::Matching(Query::parse_typed(&request.query, &saved, now)?),
            query_spelled_out: expand_query(&request.query, &saved, now),
            query: request.query,
            subject: None,
            with_recordings: request.with_recordings,
            attachments: Vec::new(),
        };
        write_bundle(context, contents, &target, stream).await
    }
}
