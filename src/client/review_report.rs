//! Writes a review's report to a file on this machine.

use std::io::Write;

use super::Client;
use super::output::{Destination, Output};
use crate::features::integrity::EvidenceSummary;
use crate::features::reviews::{
    ExportReviewEvidence, GetReviewReport, ReportFormat, to_csv, to_markdown,
};
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::text::counted;
use crate::operation::CONTINUE;

/// What was written.
#[derive(serde::Serialize)]
#[serde(untagged)]
pub enum WrittenReport {
    Text {
        periods: u64,
        /// The report's warnings, if its format has no place for them.
        #[serde(skip)]
        warnings: Vec<String>,
    },
    Bundle(EvidenceSummary),
}

impl WrittenReport {
    /// The warnings that the file lacks.
    pub fn warnings(&self) -> &[String] {
        match self {
            Self::Text { warnings, .. } => warnings.as_slice(),
            Self::Bundle(_) => &[],
        }
    }

    pub fn in_words(&self, destination: &Destination) -> String {
        match self {
            Self::Text { periods, warnings } => {
                let periods = counted(*periods, "period", "periods");
                let mut sentences = vec![format!("Wrote {periods} to {destination}.")];
                sentences.extend_from_slice(warnings);
                sentences.join(" ")
            }
            Self::Bundle(summary) => summary.in_words(destination),
        }
    }
}

impl Client {
    pub async fn review_report_to(
        &self,
        report: GetReviewReport,
        format: ReportFormat,
        destination: &Destination,
    ) -> Result<WrittenReport> {
        let mut output = Output::open(destination)?;
        let written = if format == ReportFormat::Evidence {
            let target = output.target.clone();
            let mut write = |Blob(bytes)| {
                output.writer.write_all(&bytes).map_err(Error::output)?;
                CONTINUE
            };
            let export = ExportReviewEvidence { report, target };
            WrittenReport::Bundle(self.stream(export, &mut write).await?)
        } else {
            let report = self.run(report).await?;
            let bytes = match format {
                ReportFormat::Csv => to_csv(&report)?,
                _ => to_markdown(&report).into_bytes(),
            };
            output.writer.write_all(&bytes).map_err(Error::output)?;
            WrittenReport::Text {
                periods: report.periods.len() as u64,
                warnings: match format {
                    ReportFormat::Csv => report.warnings,
                    _ => Vec::new(),
                },
            }
        };
        output.finish()?;
        Ok(written)
    }
}
