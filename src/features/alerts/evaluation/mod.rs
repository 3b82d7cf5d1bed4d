//! Evaluating rules, flags and automatic notifications, for a worker.
//!
//! A pass locks the organisation's cursor into the log. So only one worker evaluates at a time,
//! and evaluation catches up after downtime.

mod cache;
mod learn;
mod metrics;
mod pass;
mod read_log;
mod run_rules;

pub use cache::RuleCache;
pub use metrics::evaluate_metrics;
pub use pass::evaluate_new_entries;
