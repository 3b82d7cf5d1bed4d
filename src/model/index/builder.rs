//! Collecting pieces until they make a segment.

use super::piece::{Piece, PieceBuilder};
use super::segment::Segment;
use crate::model::chain::Seq;

/// Fewer, larger segments make a search for a rare value quicker. But an erasure rebuilds a whole
/// segment, and the pieces of one must fit in memory.
const FULL_AT_ENTRIES: i64 = 96 << 10;
const FULL_AT_WEIGHT: usize = 44 << 20;

pub struct SegmentBuilder {
    first: Seq,
    next: Seq,
    pieces: Vec<Piece>,
    /// The memory of the pieces that were added since the last `compress`.
    weight: usize,
}

impl SegmentBuilder {
    pub fn starting_at(first: Seq) -> Self {
        Self {
            first,
            next: first,
            pieces: Vec::new(),
            weight: 0,
        }
    }

    /// Whether so many entries, in pieces of this weight, fill a segment.
    pub fn is_enough(entries: i64, weight: usize) -> bool {
        entries >= FULL_AT_ENTRIES || weight >= FULL_AT_WEIGHT
    }

    /// The entry that is expected next.
    pub fn next(&self) -> Seq {
        self.next
    }

    pub fn is_full(&self) -> bool {
        Self::is_enough(self.next.0 - self.first.0, self.weight)
    }

    /// The piece must not start before `next`.
    pub fn push(&mut self, piece: Piece) {
        self.skip_to(piece.first());
        self.next = piece.next();
        self.weight += piece.weight();
        self.pieces.push(piece);
    }

    /// Marks the entries before `seq` that are in no piece as missing.
    pub fn skip_to(&mut self, seq: Seq) {
        if self.next < seq {
            let mut gap = PieceBuilder::starting_at(self.next);
            gap.skip_to(seq);
            gap.finish().into_iter().for_each(|piece| self.push(piece));
        }
    }

    /// Frees memory when the pieces are heavy, for a caller that must go on past `is_full`.
    pub fn compress(&mut self) {
        if self.weight >= FULL_AT_WEIGHT
            && let Some(merged) = Piece::merge(&self.pieces)
        {
            self.pieces = vec![merged];
            self.weight = 0;
        }
    }

    /// None if there is no piece, or one came from a damaged segment.
    pub fn finish(self) -> Option<Segment> {
        let merged = Piece::merge(&self.pieces)?;
        drop(self.pieces);
        Segment::of(merged)
    }
}
