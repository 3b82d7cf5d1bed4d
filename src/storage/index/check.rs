//! Checking the search index against the entries.

use std::collections::HashSet;

use super::segments::{extents, read_segment};
use super::write::build_segment;
use crate::model::chain::{Hash, Seq};
use crate::model::error::Result;
use crate::model::index::Extent;
use crate::storage::log::head::next_stored;
use crate::storage::snapshot::Snapshot;

#[derive(Default)]
pub struct IndexCheck {
    /// The ranges of entries whose index is wrong or missing.
    pub wrong: Vec<(Seq, Seq)>,
    /// The digests of the correct segments.
    pub correct: HashSet<Hash>,
}

impl Snapshot {
    /// Rebuilds and compares every segment whose digest is not `known`. `has_erased` says whether
    /// any of the log's entries is erased.
    pub async fn check_index(
        &mut self,
        known: &HashSet<Hash>,
        has_erased: bool,
        progress: &mut (impl FnMut(Seq) + Send),
    ) -> Result<IndexCheck> {
        let mut check = IndexCheck::default();
        let mut next_expected = self.first_seq().await?;
        for extent in extents(self.guard.connection(), self.org.id).await? {
            let Extent { first, last, .. } = extent;
            // Duplicates are not looked for in a hole between segments.
            if first > next_expected {
                let next = next_stored(self.guard.connection(), self.org.id, next_expected).await?;
                if next.is_some_and(|seq| seq < first) {
                    check.wrong.push((next_expected, first.previous()));
                }
            }
            // Past the head, a segment would hide the entries to come.
            let is_in_place =
                first >= next_expected && last <= self.head.seq && extent.entries().is_some();
            let digest = if is_in_place {
                self.check_segment(extent, known, has_erased).await?
            } else {
                None
            };
            match digest {
                Some(digest) => drop(check.correct.insert(digest)),
                None => check
                    .wrong
                    .push((first, last.min(self.head.seq).max(first))),
            }
            next_expected = next_expected.max(last.next());
            progress(last);
        }
        Ok(check)
    }

    /// The segment's digest, if it is correct.
    async fn check_segment(
        &mut self,
        extent: Extent,
        known: &HashSet<Hash>,
        has_erased: bool,
    ) -> Result<Option<Hash>> {
        let last_hash = self.hash_of(extent.last).await?.unwrap_or(Hash::ZERO);
        let erased = if has_erased {
            self.count_erased(extent).await?
        } else {
            0
        };
        let connection = self.guard.connection();
        let stored = read_segment(connection, self.org.id, extent).await?;
        let digest = stored.digest(last_hash, erased);
        drop(stored);
        if known.contains(&digest) {
            return Ok(Some(digest));
        }
        let rebuilt = build_segment(connection, &self.org, extent.first, extent.last).await?;
        Ok(Some(digest).filter(|digest| *digest == rebuilt.digest(last_hash, erased)))
    }

    async fn count_erased(&mut self, extent: Extent) -> Result<usize> {
        let count = sqlx::query_scalar(
            "SELECT (SELECT count(*) FROM auditty.entries WHERE org_id = $1 AND seq BETWEEN $2 AND $3 AND time IS NULL)
                  + (SELECT count(*) FROM auditty.blocks, unnest(array_positions(times, NULL)) place
                     WHERE org_id = $1 AND first_seq BETWEEN $2 - 127 AND $3 AND first_seq + place - 1 BETWEEN $2 AND $3)",
        );
        let count = count.bind(self.org.id).bind(extent.first).bind(extent.last);
        let count: i64 = count.fetch_one(self.guard.connection()).await?;
        Ok(count as usize)
    }
}
