//! The SQL for checkpoints, verdicts, and the checks of the index.

mod checkpoints;
mod verdict;

pub use verdict::StoredVerdict;
