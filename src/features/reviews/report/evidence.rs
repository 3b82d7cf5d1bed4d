//! The report in an evidence bundle, with the signed steps that it rests on.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{GetReviewReport, to_csv, to_markdown};
use crate::features::integrity::{
    Attachment, BundleContents, EvidenceSummary, Selection, review_step_entries, write_bundle,
};
use crate::features::search::ExportTarget;
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::operation::{Context, Spec, Stream, StreamingOperation};

/// Streams a signed bundle with a review's report, and the entries of its steps with their proofs.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportReviewEvidence {
    pub report: GetReviewReport,
    pub target: ExportTarget,
}

impl StreamingOperation for ExportReviewEvidence {
    type Item = Blob;
    type Output = EvidenceSummary;
    const SPEC: Spec = Spec::change(
        "export_review_evidence",
        &[
            Permission::ViewReviews,
            Permission::View,
            Permission::Export,
        ],
    )
    .transfer();

    async fn run(self, context: &Context, stream: Stream<'_, Blob>) -> Result<EvidenceSummary> {
        let (report, steps) = self.report.make(context).await?;
        // These cover the steps whose entries have been purged, too.
        let notes = steps.iter().map(|stored| Json::string(&stored.row.note));
        let notes: String = notes.map(|note| format!("{note}\n")).collect();
        let last_step = steps.iter().map(|stored| stored.seq).max();
        let query = format!(
            "{} metadata.review:{} seq:<={}",
            review_step_entries(),
            report.review.id,
            last_step.unwrap_or_default()
        );
        let contents = BundleContents {
            selection: Selection::Matching(context.parse_query(&query).await?),
            query_spelled_out: query.clone(),
            query,
            subject: Some(format!("the review {}", report.review.name)),
            with_recordings: false,
            attachments: vec![
                Attachment::of_bytes("report.md", to_markdown(&report).as_bytes())?,
                Attachment::of_bytes("report.csv", &to_csv(&report)?)?,
                Attachment::of_bytes("steps.jsonl", notes.as_bytes())?,
            ],
        };
        write_bundle(context, contents, &self.target, stream).await
    }
}
