//! Completing the search index at the end of an import.

use super::retry::Retries;
use crate::model::error::Result;
use crate::operation::Context;
use crate::storage::BulkIndexer;

pub async fn finish_index(context: &Context, mut indexer: BulkIndexer, stored: u64) -> Result<()> {
    if stored == 0 {
        return Ok(());
    }
    let mut retries = Retries::default();
    while let Err(error) = indexer.finish(stored).await {
        retries.allow(error)?;
    }
    if let Err(error) = remember_as_verified(context, &indexer) {
        tracing::debug!(%error, "the next verification will rebuild the new index to check it");
    }
    Ok(())
}

/// This machine has just made these segments, so `verify` need not make them again to compare.
fn remember_as_verified(context: &Context, indexer: &BulkIndexer) -> Result<()> {
    let signer_store = &context.instance.signer_store;
    if indexer.digests().is_empty() || !signer_store.is_available() {
        return Ok(());
    }
    let mut digests = signer_store.verified_segments(&context.org.log)?;
    digests.extend(indexer.digests());
    signer_store.remember_verified_segments(&context.org.log, &digests)
}
