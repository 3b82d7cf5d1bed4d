//! Purging and erasing entries, with their part of the index.

use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::proof::statement::Tombstone;
use crate::model::verify::RowColumns;
use crate::storage::{Snapshot, Transaction};

impl Snapshot {
    /// The bytes of these entries' lines, each with a line feed.
    pub async fn size_of_lines(&mut self, first: Seq, last: Seq) -> Result<u64> {
        let mut size = 0;
        let mut add = |_, line: &[u8], _: RowColumns<'_>| {
            size += line.len() as u64 + 1;
            Ok(())
        };
        self.walk(first, last, &mut add).await?;
        Ok(size)
    }
}

impl Transaction {
    /// Deletes the entries up to `through`, and returns how many there were. The index must cover
    /// them already, so that no writer still holds an index of them in memory.
    pub async fn purge_entries(&mut self, through: Seq) -> Result<u64> {
        self.lock_compaction().await?;
        let purge = sqlx::query_scalar("SELECT auditty.purge_entries($1, $2)");
        let purged: i64 = purge
            .bind(self.org.id)
            .bind(through)
            .fetch_one(self.guard.connection())
            .await?;
        self.update_index(&[], through.next()).await?;
        Ok(purged as u64)
    }

    /// Replaces entries with these tombstones, which must be in order. As for `purge_entries`, the
    /// index must cover them already.
    pub async fn erase_entries(&mut self, entries: &[Tombstone]) -> Result<()> {
        let (seqs, prevs): (Vec<Seq>, Vec<String>) = entries
            .iter()
            .map(|entry| (entry.seq, entry.prev.to_string()))
            .unzip();
        self.lock_compaction().await?;
        sqlx::query("SELECT auditty.erase_entries($1, $2, $3)")
            .bind(self.org.id)
            .bind(&seqs)
            .bind(prevs)
            .execute(self.guard.connection())
            .await?;
        self.update_index(&seqs, Seq::MIN).await
    }
}
