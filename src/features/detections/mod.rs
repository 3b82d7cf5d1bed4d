//! Running Sigma rules over the log, or over files.

mod detect;
mod files;
mod own_rules;

use crate::operation::Registered;

pub use detect::Detect;
pub use files::detect_in_files;
pub use own_rules::{enabled_rules, starter_set};

pub fn operations() -> Vec<Registered> {
    vec![Registered::streaming::<Detect>()]
}
