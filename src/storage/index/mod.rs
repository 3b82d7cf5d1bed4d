//! Writing and reading the search index.

mod aggregate;
mod candidates;
pub mod check;
mod line_filter;
mod matches;
mod queue;
pub mod scan;
pub mod segments;
mod select;
pub mod write;
