//! The search index. A segment covers a run of entries, and holds which of them have each token,
//! a column for each common field, their times, and their duplicate keys.
//!
//! Tokens only propose candidates: they may propose too many, but never too few. Columns are exact.
//! The index is a cache outside the frozen format: a release that changes it empties it in a
//! migration. See docs/storage.md.

mod bitmap;
mod builder;
mod columns;
mod filter;
mod grouping;
mod keys;
mod merge_policy;
mod piece;
mod postings;
mod segment;
#[cfg(test)]
mod tests;
mod token_query;
mod tokens;
mod totals;
mod values;
mod view;

pub use bitmap::Bitmap;
pub use builder::SegmentBuilder;
pub use filter::{Filter, Selection};
pub use grouping::ColumnGrouping;
pub use keys::{KeyRange, places_of_key};
pub use merge_policy::next_merge;
pub use piece::{IndexEntry, Piece, PieceBuilder};
pub use segment::{Extent, Part, Parts, Segment};
pub use token_query::TokenQuery;
pub use totals::{TALLY_PARTS, add_to_tally, read_totals};
pub use view::SegmentView;
