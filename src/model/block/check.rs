//! Reading a block for verification, so that damage is laid on the entry where it is.

use super::read::share;
use super::{HASH_BYTES, KEY_BYTES, LINK_BYTES, OpenBlock, SALT_BYTES};
use crate::model::chain::{Hash, Seq};
use crate::model::error::Result;
use crate::model::verify::{BlockDamage, RowColumns};

impl OpenBlock<'_> {
    /// Calls `visit` with each line that is there, and with what is stored beside it.
    pub fn check_each(
        &self,
        visit: &mut impl FnMut(Seq, &[u8], RowColumns<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut line = String::new();
        // The hash of the line before, where it is not the stored one.
        let mut other_prev = None;
        for (place, packed) in self.packed.iter().enumerate() {
            let Some(packed) = packed else { continue };
            let line_hash = self.rebuild_and_hash(place, packed, other_prev, &mut line);
            let entry = self.with_columns(place, &line);
            other_prev = Some(line_hash).filter(|hash| hash.0 != entry.hash);
            let columns = RowColumns {
                time: entry.time,
                dup: entry.dup,
                hash: entry.hash,
                line_hash,
                damage: self.damage_at(place),
            };
            visit(entry.seq, line.as_bytes(), columns)?;
        }
        Ok(())
    }

    /// If only the stored hash of the entry before was changed, its line still gives the true
    /// `prev`, and this entry is sound.
    fn rebuild_and_hash(
        &self,
        place: usize,
        packed: &str,
        other_prev: Option<Hash>,
        line: &mut String,
    ) -> Hash {
        if let Some(prev) = other_prev {
            self.rebuild(place, packed, &prev.0, line);
            let hash = Hash::of_line(line.as_bytes());
            if hash.0 == self.hash(place) {
                return hash;
            }
        }
        self.rebuild(place, packed, self.prev(place), line);
        Hash::of_line(line.as_bytes())
    }

    fn damage_at(&self, place: usize) -> Option<BlockDamage> {
        let is_linked = |place: usize| {
            let link = share(self.block.links, place, LINK_BYTES);
            link.len() == LINK_BYTES && self.prev(place).starts_with(link)
        };
        let is_last = place + 1 == self.packed.len();
        if !is_last && !is_linked(place + 1) {
            Some(BlockDamage::Rewritten)
        } else if (place == 0 && !is_linked(0)) || (is_last && !self.has_exact_sizes()) {
            Some(BlockDamage::Layout)
        } else {
            None
        }
    }

    fn has_exact_sizes(&self) -> bool {
        let block = &self.block;
        let entries = self.packed.len();
        block.last == self.seq(entries - 1)
            && block.prev.len() == HASH_BYTES
            && block.times.len() == entries
            && block.hashes.len() == entries * HASH_BYTES
            && block.salts.len() == entries * SALT_BYTES
            && block.links.len() == entries * LINK_BYTES
            && block.keys.len() == entries * KEY_BYTES
    }
}
