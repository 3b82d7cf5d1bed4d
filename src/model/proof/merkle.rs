//! The RFC 6962 tree over the entries' hashes, built in one pass with no more than its edges kept.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::model::chain::Hash;

pub(super) fn parent(left: Hash, right: Hash) -> Hash {
    Hash(
        Sha256::new()
            .chain_update([1])
            .chain_update(left.0)
            .chain_update(right.0)
            .finalize()
            .into(),
    )
}

fn fold(peaks: &[(u8, Hash)]) -> Option<Hash> {
    peaks
        .iter()
        .rev()
        .map(|(_, hash)| *hash)
        .reduce(|right, left| parent(left, right))
}

/// A compact range: the fewest complete subtrees that cover the leaves from `begin` up to `end`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Range {
    begin: u64,
    end: u64,
    /// The root of each subtree, with its height.
    peaks: Vec<(u8, Hash)>,
}

/// Keeps the nodes that the proofs of some leaves will need.
#[derive(Default)]
pub struct Prover {
    /// The leaves to prove, sorted.
    wanted: Vec<u64>,
    /// Keyed by height, and by index at that height.
    nodes: HashMap<(u8, u64), Hash>,
}

impl Range {
    pub fn starting_at(begin: u64) -> Self {
        Self {
            begin,
            end: begin,
            peaks: Vec::new(),
        }
    }

    /// A whole tree from its peaks, the leftmost first. None if they are not one for each set bit.
    pub fn of_tree(size: u64, hashes: &[Hash]) -> Option<Self> {
        Self::of_span(0, size, hashes)
    }

    /// As `of_tree`, for the leaves from `begin` up to `end`.
    pub fn of_span(begin: u64, end: u64, hashes: &[Hash]) -> Option<Self> {
        let mut range = Self::starting_at(begin);
        for hash in hashes {
            let height = range.next_height(end)?;
            range.end += 1 << height;
            range.peaks.push((height, *hash));
        }
        (range.end == end).then_some(range)
    }

    /// The height of the largest complete subtree that can come next, and not pass `end`.
    fn next_height(&self, end: u64) -> Option<u8> {
        let fits = end.checked_sub(self.end)?.checked_ilog2()?;
        Some(self.end.trailing_zeros().min(fits) as u8)
    }

    pub fn hashes(&self) -> Vec<Hash> {
        self.peaks.iter().map(|(_, hash)| *hash).collect()
    }

    pub fn begin(&self) -> u64 {
        self.begin
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// The root hash. It is meaningful only for a range that begins at 0.
    pub fn root(&self) -> Hash {
        fold(&self.peaks).unwrap_or_else(|| Hash(Sha256::digest([]).into()))
    }

    pub fn push(&mut self, leaf: Hash, prover: &mut Prover) {
        self.push_subtree(0, leaf, prover);
    }

    fn push_subtree(&mut self, mut height: u8, mut hash: Hash, prover: &mut Prover) {
        let mut number = self.end >> height;
        self.end += 1 << height;
        while number & 1 == 1
            && let Some((_, left)) = self.peaks.pop_if(|(own, _)| *own == height)
        {
            prover.offer(height, number - 1, left);
            prover.offer(height, number, hash);
            (hash, height, number) = (parent(left, hash), height + 1, number / 2);
        }
        self.peaks.push((height, hash));
    }

    /// Extends the range to `end` with all-zero leaves for missing entries, without hashing each
    /// one.
    pub fn fill_to(&mut self, end: u64, prover: &mut Prover) {
        while let Some(height) = self.next_height(end) {
            let hash = (0..height).fold(Hash::ZERO, |below, _| parent(below, below));
            self.push_subtree(height, hash, prover);
        }
    }

    /// Appends `later`, which must begin where this ends.
    pub fn joined(mut self, later: &Self, prover: &mut Prover) -> Self {
        later
            .peaks
            .iter()
            .for_each(|(height, hash)| self.push_subtree(*height, *hash, prover));
        self
    }
}

impl Prover {
    pub fn of(mut wanted: Vec<u64>) -> Self {
        wanted.sort_unstable();
        Self {
            wanted,
            nodes: HashMap::new(),
        }
    }

    fn offer(&mut self, height: u8, number: u64, hash: Hash) {
        let sibling = number ^ 1;
        let first = self.wanted.partition_point(|leaf| leaf >> height < sibling);
        if self
            .wanted
            .get(first)
            .is_some_and(|leaf| leaf >> height == sibling)
        {
            self.nodes.insert((height, number), hash);
        }
    }

    /// The audit path of a wanted leaf in the finished tree.
    pub fn path(&self, leaf: u64, tree: &Range) -> Option<Vec<Hash>> {
        self.path_above(0, leaf, tree)
    }

    /// The audit path of the complete subtree of this height that holds a wanted leaf.
    pub fn path_above(&self, height: u8, leaf: u64, tree: &Range) -> Option<Vec<Hash>> {
        let mut end = 0;
        let peak = tree.peaks.iter().position(|(height, _)| {
            end += 1 << height;
            leaf < end
        })?;
        let inside = (height..tree.peaks[peak].0)
            .map(|height| self.nodes.get(&(height, leaf >> height ^ 1)).copied());
        let outside = fold(&tree.peaks[peak + 1..])
            .into_iter()
            .chain(tree.peaks[..peak].iter().rev().map(|(_, hash)| *hash));
        inside.chain(outside.map(Some)).collect()
    }
}

/// The root that an audit path leads to, by RFC 9162 section 2.1.3.2. None if it has the wrong length.
pub fn root_from(mut hash: Hash, mut leaf: u64, size: u64, path: &[Hash]) -> Option<Hash> {
    let mut last = size.checked_sub(1).filter(|last| leaf <= *last)?;
    for sibling in path {
        if last == 0 {
            return None;
        } else if leaf & 1 == 1 || leaf == last {
            hash = parent(*sibling, hash);
            let rise = leaf.trailing_zeros();
            (leaf, last) = (leaf >> rise, last >> rise);
        } else {
            hash = parent(hash, *sibling);
        }
        (leaf, last) = (leaf / 2, last / 2);
    }
    (last == 0).then_some(hash)
}
