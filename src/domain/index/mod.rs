//! The search index: for each run of a few thousand entries, which of them hold each token.
//!
//! It only proposes candidates, and may propose too many but never too few. It is a cache
//! outside the frozen format: a release that changes it empties it in a migration.

mod census;
mod need;
mod segment;
mod tokens;

pub use census::{Census, Facets, Unfiltered};
pub use need::Need;
pub use segment::{Candidates, Segment, SegmentBuilder, decode_times};
pub use tokens::{Token, tokens_of};

#[cfg(test)]
mod tests;
