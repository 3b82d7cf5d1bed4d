//! Puts candidates from overlapping segments into the order of time, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::scan::Order;
use crate::model::chain::Seq;
use crate::model::document::Position;
use crate::model::index::Extent;
use crate::model::query::Bounds;
use crate::model::time::Micros;

const MAX_QUEUED: usize = if cfg!(test) { 4 } else { 1 << 20 };

/// A position as a sort key: the smallest comes first. For newest-first order, its bits are
/// inverted.
type Rank = (i64, i64);

/// A priority queue of candidates. When it is full it keeps only the first half, and another pass
/// finds the rest again. So memory stays flat even when all segments overlap.
pub struct CandidateQueue {
    pub order: Order,
    waiting: BinaryHeap<Reverse<Rank>>,
    /// The last candidate that was returned.
    taken: Option<Rank>,
    /// The first candidate that was dropped for lack of room.
    first_dropped: Option<Rank>,
}

impl CandidateQueue {
    pub fn new(order: Order, after: Option<Position>) -> Self {
        let mut queue = Self {
            order,
            waiting: BinaryHeap::new(),
            taken: None,
            first_dropped: None,
        };
        queue.taken = after.map(|position| queue.rank(position));
        queue
    }

    /// Turns a time or a number into its part of a rank, or back.
    pub fn orient(&self, number: i64) -> i64 {
        if self.order == Order::NewestFirst {
            !number
        } else {
            number
        }
    }

    fn rank(&self, position: Position) -> Rank {
        (self.orient(position.time.0), self.orient(position.seq.0))
    }

    fn oriented_times(&self, extent: &Extent) -> [i64; 2] {
        [extent.earliest, extent.latest].map(|Micros(time)| self.orient(time))
    }

    pub fn first_time(&self, extent: &Extent) -> i64 {
        let [a, b] = self.oriented_times(extent);
        a.min(b)
    }

    /// The position that every candidate to come lies past.
    pub fn start(&self, bounds: &Bounds) -> Position {
        let time = match self.order {
            Order::NewestFirst => bounds.latest,
            Order::OldestFirst => bounds.earliest,
        };
        let before_bounds = (self.orient(time.0), i64::MIN);
        let (time, seq) = before_bounds.max(self.taken.unwrap_or(before_bounds));
        Position {
            time: Micros(self.orient(time)),
            seq: Seq(self.orient(seq)),
        }
    }

    pub fn has_passed(&self, extent: &Extent) -> bool {
        let [a, b] = self.oriented_times(extent);
        self.taken.is_some_and(|(time, _)| a.max(b) < time)
    }

    pub fn push(&mut self, position: Position) {
        let rank = self.rank(position);
        if self.taken.is_some_and(|taken| rank <= taken)
            || self
                .first_dropped
                .is_some_and(|first_dropped| rank >= first_dropped)
        {
            return;
        }
        self.waiting.push(Reverse(rank));
        if self.waiting.len() >= MAX_QUEUED {
            let mut all = std::mem::take(&mut self.waiting).into_vec();
            self.first_dropped = Some(
                all.select_nth_unstable_by_key(MAX_QUEUED / 2, |Reverse(rank)| *rank)
                    .1
                    .0,
            );
            all.truncate(MAX_QUEUED / 2);
            self.waiting = all.into();
        }
    }

    /// Takes the next candidates, stopping before any that an unopened segment could precede.
    pub fn take(&mut self, limit: usize, unopened_from: Option<i64>) -> Vec<Seq> {
        let mut picked = Vec::new();
        while let Some(&Reverse(rank)) = self.waiting.peek()
            && picked.len() < limit
            && unopened_from.is_none_or(|time| rank.0 < time)
        {
            self.waiting.pop();
            self.taken = Some(rank);
            picked.push(Seq(self.orient(rank.1)));
        }
        picked
    }

    pub fn must_start_over(&mut self) -> bool {
        self.waiting.is_empty() && self.first_dropped.take().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_drops_nothing_for_good() {
        let times = [5, 1, 9, 5, 3, 7, 2, 8, 5, 6];
        let mut queue = CandidateQueue::new(Order::NewestFirst, None);
        let mut picked = Vec::new();
        loop {
            (1..).zip(times).for_each(|(seq, time)| {
                queue.push(Position {
                    time: Micros(time),
                    seq: Seq(seq),
                })
            });
            picked.extend(queue.take(100, None));
            if !queue.must_start_over() {
                break;
            }
        }
        assert_eq!(picked, [3, 8, 6, 10, 9, 4, 1, 5, 7, 2].map(Seq));
    }
}
