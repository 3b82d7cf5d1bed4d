//! Making live rules of Sigma rules, and keeping them up to date.

mod apply;
mod merge;
mod plan;
mod preview;

pub use apply::ImportRules;
pub use plan::{ImportSummary, RuleImport};
pub use preview::{ImportPreview, PreviewRuleImport};
