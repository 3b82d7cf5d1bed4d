//! Evidence bundles: the entries that match a query, with proofs that an auditor can check offline.

mod bundle;
mod export;
mod matches;

pub use bundle::{Attachment, BundleContents, EvidenceSummary, write_bundle};
pub use export::{EvidenceRequest, ExportEvidence};
pub use matches::Selection;
