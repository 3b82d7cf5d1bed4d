//! Rules as a TOML file that can be kept in git, and the starter set, which is such a file.

mod apply;
mod export;
mod outcome;
mod parse;
mod starter;
mod table;

pub use apply::ApplyRules;
pub use export::ExportRules;
pub use outcome::{AppliedRules, RuleChange};
pub use parse::MAX_RULES_FILE_BYTES;
pub use starter::{AddStarterRules, STARTER_RULES, starter_rules};
