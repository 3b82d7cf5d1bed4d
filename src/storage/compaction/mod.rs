//! Compaction: indexing new entries, packing rows into blocks, and merging segments.
//!
//! Each step is one transaction under the compaction lock, so a crash loses only that step's work.
//! None locks the chain, and readers see the log either before a step or after it.

mod bulk;
mod prepared;
mod reclaim;
mod steps;
mod trigger;

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::text::{count_of_entries, counted};

pub use bulk::BulkIndexer;
pub use prepared::{PreparedIndex, PreparedIndexes};
pub use steps::Effort;
pub use trigger::Schedule;

/// Searches read unindexed entries one by one, so a writer that passes either limit compacts.
pub const COMPACT_EVERY_ENTRIES: i64 = 1024;
pub const COMPACT_EVERY_BYTES: i64 = 2 << 20;

/// What a compaction has done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Compacted {
    /// Entries that were added to the search index.
    pub indexed: u64,
    /// Entries that were moved from rows into blocks.
    pub packed: u64,
    /// Segments that were merged into larger ones.
    pub merged: u64,
}

impl fmt::Display for Compacted {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::default() {
            return formatter.write_str("The log is compact already.");
        }
        write!(
            formatter,
            "Packed {}, indexed {} and merged {}.",
            count_of_entries(self.packed),
            count_of_entries(self.indexed),
            counted(self.merged, "segment", "segments")
        )
    }
}
