//! Running Sigma rules over the log, or over files.

mod detect;
mod files;

use crate::operation::Registered;

pub use detect::Detect;
pub use files::detect_in_files;

pub fn operations() -> Vec<Registered> {
    vec![Registered::streaming::<Detect>()]
}
