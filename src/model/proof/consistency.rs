//! Checks an RFC 6962 consistency proof: that one tree is the start of another.

use super::merkle::{Range, parent};
use crate::model::chain::Hash;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tree {
    pub size: u64,
    pub root: Hash,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Consistency {
    /// The new tree starts with the old one.
    Extends,
    /// The new tree provably starts with something else. Nobody can fake this for an honest log.
    Forks,
    /// The proof shows neither. Anyone can make such a proof.
    Unproven,
}

pub fn check(old: Tree, new: Tree, proof: &[Hash]) -> Consistency {
    if old.size == new.size && old.root != new.root {
        return Consistency::Forks;
    }
    let start = if old.size > new.size {
        None
    } else if old.size == 0 {
        proof.is_empty().then(|| Range::default().root())
    } else if old.size == new.size {
        proof.is_empty().then_some(new.root)
    } else {
        root_of_start(old, new, proof)
    };
    match start {
        Some(root) if root == old.root => Consistency::Extends,
        Some(_) => Consistency::Forks,
        None => Consistency::Unproven,
    }
}

/// The root of the first `old.size` leaves of `new`, if the proof leads to `new.root`. This follows
/// RFC 9162 section 2.1.4.2.
fn root_of_start(old: Tree, new: Tree, proof: &[Hash]) -> Option<Hash> {
    // The proof starts at the old tree's last complete subtree, and omits it if that is all of it.
    let (first, siblings) = match old.size.is_power_of_two() {
        true => (&old.root, proof),
        false => proof.split_first()?,
    };
    let height = old.size.trailing_zeros();
    let mut node = (old.size - 1) >> height;
    let mut last = (new.size - 1) >> height;
    let mut old_root = *first;
    let mut new_root = *first;
    for sibling in siblings {
        if last == 0 {
            return None;
        } else if node & 1 == 1 || node == last {
            old_root = parent(*sibling, old_root);
            new_root = parent(*sibling, new_root);
            let rise = node.trailing_zeros();
            node >>= rise;
            last >>= rise;
        } else {
            new_root = parent(new_root, *sibling);
        }
        node /= 2;
        last /= 2;
    }
    (last == 0 && new_root == new.root).then_some(old_root)
}
