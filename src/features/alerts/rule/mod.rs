//! Operations on rules.

mod add;
mod dry_run;
mod edit;
mod facts;
mod history;
mod import;
mod list;
mod remove;
pub(super) mod save;
mod set_active;

pub use add::AddRule;
pub use dry_run::{RuleTestResult, TestRule};
pub use edit::EditRule;
pub use import::{ImportPreview, ImportRules, ImportSummary, PreviewRuleImport, RuleImport};
pub(super) use list::channel_names;
pub use list::{ListRules, RuleReport, list_rules};
pub use remove::RemoveRule;
pub use set_active::SetRuleActive;
