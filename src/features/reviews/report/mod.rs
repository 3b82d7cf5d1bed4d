//! The auditor's report: a row for every period of a review.

mod csv;
mod evidence;
mod get;
mod markdown;

use strum::{EnumMessage, IntoStaticStr, VariantArray};

pub use csv::to_csv;
pub use evidence::ExportReviewEvidence;
pub use get::GetReviewReport;
pub use markdown::to_markdown;

#[derive(Debug, Clone, Copy, PartialEq, EnumMessage, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum ReportFormat {
    /// To read, or to paste into a document
    Markdown,
    /// A row for each period
    Csv,
    /// Both, in a signed bundle that `evidence verify` checks
    Evidence,
}

impl ReportFormat {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Markdown => "md",
            Self::Csv => "csv",
            Self::Evidence => "tar.gz",
        }
    }
}
