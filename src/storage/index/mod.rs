//! Writing and reading the search index.

mod candidates;
mod groups;
mod queue;
pub mod scan;
pub mod segments;
mod stats;
