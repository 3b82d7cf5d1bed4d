//! Compacting the log: on request, and as a worker's job. Storage does the work.

mod compact;
mod health;

use crate::operation::Registered;

pub use compact::{Compact, compact_periodically};
pub use health::check_compaction;

pub fn operations() -> Vec<Registered> {
    vec![Registered::streaming::<Compact>()]
}
