//! Indexing an import. It writes whole segments while the next entries are stored, so that nothing
//! has to be merged afterwards.

use tokio::task::JoinSet;

use super::{COMPACT_EVERY_ENTRIES, Effort};
use crate::model::chain::Hash;
use crate::model::error::{Error, Result};
use crate::storage::Store;
use crate::storage::index::write::NewSegment;
use crate::storage::orgs::Org;

/// For a writer that commits with `commit_without_compacting`.
pub struct BulkIndexer {
    store: Store,
    org: Org,
    /// At most one task. Dropping the set stops it.
    running: JoinSet<Result<Vec<NewSegment>>>,
    /// The digests of the segments that were made from this process's own entries alone.
    digests: Vec<Hash>,
}

impl BulkIndexer {
    pub fn new(store: &Store, org: &Org) -> Self {
        Self {
            store: store.clone(),
            org: org.clone(),
            running: JoinSet::new(),
            digests: Vec::new(),
        }
    }

    /// Call this after each commit. It waits if indexing has fallen a segment behind.
    pub async fn keep_up(&mut self) {
        let prepared = &self.store.shared.prepared;
        let Some(last) = prepared.end_of_full_segment(self.org.id) else {
            return;
        };
        self.wait().await;
        let store = self.store.clone();
        let org = self.org.clone();
        self.running
            .spawn(async move { store.index_through(&org, last).await });
    }

    async fn wait(&mut self) {
        while let Some(done) = self.running.join_next().await {
            match done.map_err(Error::unavailable).flatten() {
                Ok(segments) => self.remember(segments),
                Err(error) => tracing::info!(%error, "these entries will be indexed later"),
            }
        }
    }

    fn remember(&mut self, segments: Vec<NewSegment>) {
        let digests = segments.into_iter().filter_map(|segment| segment.digest);
        self.digests.extend(digests);
    }

    /// Does what is due after `stored` entries. It may be called again after a lost connection.
    pub async fn finish(&mut self, stored: u64) -> Result<()> {
        self.wait().await;
        if stored >= COMPACT_EVERY_ENTRIES as u64 {
            let head = self.store.snapshot(&self.org).await?.close().await?;
            let segments = self.store.index_through(&self.org, head).await?;
            self.remember(segments);
        }
        let compacting = self
            .store
            .compact(&self.org, Effort::Periodic, &mut |_| {})
            .await;
        compacting.map(drop)
    }

    /// The digests of the segments that are known to be correct, since this process made both them
    /// and their entries.
    pub fn digests(&self) -> &[Hash] {
        &self.digests
    }
}
