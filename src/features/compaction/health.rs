//! The `index` check of `auditty doctor`.

use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::text::count_of_entries;
use crate::operation::Context;

/// More than an import leaves unindexed while it runs.
const MAX_UNINDEXED_ENTRIES: u64 = 300_000;

pub async fn check_compaction(context: &Context) -> Result<HealthCheck> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let unindexed = snapshot.count_unindexed().await?;
    snapshot.close().await?;
    let is_current = unindexed <= MAX_UNINDEXED_ENTRIES;
    let detail = if is_current {
        "up to date".into()
    } else {
        format!("{} behind", count_of_entries(unindexed))
    };
    Ok(HealthCheck::new("index", detail).unless(
        is_current,
        CheckStatus::Warning,
        "Searches are slow until a worker has caught up; `auditty db compact` does it now.",
    ))
}
