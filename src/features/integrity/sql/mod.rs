//! The SQL for checkpoints, verdicts, and the steps of reviews.

mod checkpoints;
pub mod review_steps;
mod verdict;

pub use verdict::StoredVerdict;
