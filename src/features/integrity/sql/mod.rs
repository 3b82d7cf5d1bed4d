//! The SQL for checkpoints, verdicts, witnesses, and the steps of reviews.

mod checkpoints;
pub mod review_steps;
mod verdict;
mod witnesses;

pub use verdict::StoredVerdict;
