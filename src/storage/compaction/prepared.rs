//! The index of entries that this process has appended, kept until it is written as a segment.
//! It only saves parsing those entries again, so it can be dropped at any time.

use std::collections::VecDeque;
use std::sync::Mutex;

use foldhash::HashMap;

use crate::model::chain::{Hash, Seq};
use crate::model::index::{Piece, SegmentBuilder};
use crate::model::lock::Locked;
use crate::storage::orgs::OrgId;

/// For all organisations together. It is reached only while compaction is held up.
const MAX_WEIGHT: usize = 64 << 20;

/// The index of one append.
pub struct PreparedIndex {
    pub pieces: Vec<Piece>,
    pub last: Seq,
    /// Shows whether the log still has these very entries.
    pub last_hash: Hash,
}

impl PreparedIndex {
    pub fn first(&self) -> Seq {
        self.pieces.first().map_or(self.last.next(), Piece::first)
    }
}

#[derive(Default)]
struct Queue {
    /// In the order of the log.
    indexes: VecDeque<PreparedIndex>,
    weight: usize,
}

#[derive(Default)]
pub struct PreparedIndexes(Mutex<HashMap<i32, Queue>>);

impl PreparedIndexes {
    pub fn add(&self, org: OrgId, indexes: impl IntoIterator<Item = PreparedIndex>) {
        for index in indexes {
            let weight: usize = index.pieces.iter().map(Piece::weight).sum();
            let mut queues = self.0.locked();
            if queues.values().map(|queue| queue.weight).sum::<usize>() >= MAX_WEIGHT {
                return;
            }
            let queue = queues.entry(org.0).or_default();
            let at = queue
                .indexes
                .partition_point(|other| other.last < index.last);
            queue.indexes.insert(at, index);
            queue.weight += weight;
        }
    }

    pub fn take(&self, org: OrgId) -> VecDeque<PreparedIndex> {
        self.0.locked().remove(&org.0).unwrap_or_default().indexes
    }

    /// The last entry that is prepared, if there are enough to fill a segment.
    pub fn end_of_full_segment(&self, org: OrgId) -> Option<Seq> {
        let queues = self.0.locked();
        let queue = queues.get(&org.0)?;
        let last = queue.indexes.back()?.last;
        let entries = last.next().0 - queue.indexes.front()?.first().0;
        SegmentBuilder::is_enough(entries, queue.weight).then_some(last)
    }
}
