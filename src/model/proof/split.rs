//! Makes an RFC 6962 consistency proof from the edges of a tree, with no stored nodes.

use serde::{Deserialize, Serialize};

use super::merkle::{Prover, Range};
use crate::model::chain::Hash;

/// A tree that is kept in two parts: its first leaves, and the rest. Their peaks are all that a
/// proof from the first part to the whole needs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredSplit", into = "StoredSplit")]
pub struct SplitTree {
    old: Range,
    new: Range,
}

impl SplitTree {
    /// Goes on from the whole tree `start`, and splits after `old_size` leaves. None if that
    /// place lies inside `start`.
    pub fn after(start: Range, old_size: u64) -> Option<Self> {
        if old_size == 0 {
            return Some(Self {
                old: Range::default(),
                new: start,
            });
        }
        (start.end() <= old_size).then(|| Self {
            old: start,
            new: Range::starting_at(old_size),
        })
    }

    pub fn old_size(&self) -> u64 {
        self.new.begin()
    }

    /// How many leaves it has.
    pub fn size(&self) -> u64 {
        if self.old.end() < self.old_size() {
            self.old.end()
        } else {
            self.new.end()
        }
    }

    pub fn push(&mut self, leaf: Hash) {
        let part = if self.old.end() < self.old_size() {
            &mut self.old
        } else {
            &mut self.new
        };
        part.push(leaf, &mut Prover::default());
    }

    /// Adds all-zero leaves for missing entries, until there are `size`.
    pub fn fill_to(&mut self, size: u64) {
        let in_old = size.min(self.old_size());
        self.old.fill_to(in_old, &mut Prover::default());
        self.new.fill_to(size, &mut Prover::default());
    }

    pub fn old_tree(&self) -> &Range {
        &self.old
    }

    pub fn whole_tree(&self) -> Range {
        self.old.clone().joined(&self.new, &mut Prover::default())
    }

    /// The proof that the whole tree extends the old one.
    pub fn consistency_proof(&self) -> Option<Vec<Hash>> {
        let old_size = self.old_size();
        if old_size == 0 || old_size == self.size() {
            return Some(Vec::new());
        }
        // It is the audit path of the old tree's last peak, after that peak itself. A peak that is
        // the whole old tree is left out, since the verifier has it.
        let mut prover = Prover::of(vec![old_size - 1]);
        let whole = self.old.clone().joined(&self.new, &mut prover);
        let height = old_size.trailing_zeros() as u8;
        let path = prover.path_above(height, old_size - 1, &whole)?;
        let peak = self.old.hashes().pop();
        let peak = peak.filter(|_| !old_size.is_power_of_two());
        Some(peak.into_iter().chain(path).collect())
    }
}

/// It has no heights, which follow from the sizes. So no edit can give a tree an impossible shape.
#[derive(Serialize, Deserialize)]
struct StoredSplit {
    old_size: u64,
    size: u64,
    old: Vec<Hash>,
    new: Vec<Hash>,
}

impl From<SplitTree> for StoredSplit {
    fn from(tree: SplitTree) -> Self {
        Self {
            old_size: tree.old_size(),
            size: tree.size(),
            old: tree.old.hashes(),
            new: tree.new.hashes(),
        }
    }
}

impl TryFrom<StoredSplit> for SplitTree {
    type Error = &'static str;

    fn try_from(stored: StoredSplit) -> Result<Self, Self::Error> {
        let old = Range::of_tree(stored.old_size, &stored.old);
        let new = Range::of_span(stored.old_size, stored.size, &stored.new);
        let (old, new) = old.zip(new).ok_or("the hashes do not fit the sizes")?;
        Ok(Self { old, new })
    }
}
