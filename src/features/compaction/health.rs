//! The `index` check of `auditty doctor`.

use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::text::count_of_entries;
use crate::operation::Context;

/// More than an import leaves unindexed while it runs.
const MAX_UNINDEXED_ENTRIES: u64 = 300_000;

/// An index that cannot be read fails this check alone, so that the others are still shown.
pub async fn check_compaction(context: &Context) -> HealthCheck {
    let unindexed = match count_unindexed(context).await {
        Ok(unindexed) => unindexed,
        Err(error) => {
            let advice = "Searches fail. Try `auditty db reindex`.";
            let check = HealthCheck::new("index", error.to_string());
            return check.unless(false, CheckStatus::Failed, advice);
        }
    };
    let is_current = unindexed <= MAX_UNINDEXED_ENTRIES;
    let detail = if is_current {
        "up to date".into()
    } else {
        format!("{} behind", count_of_entries(unindexed))
    };
    HealthCheck::new("index", detail).unless(
        is_current,
        CheckStatus::Warning,
        "Searches are slow until a worker has caught up; `auditty db compact` does it now.",
    )
}

async fn count_unindexed(context: &Context) -> Result<u64> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let unindexed = snapshot.count_unindexed().await?;
    snapshot.close().await?;
    Ok(unindexed)
}
