//! Rebuilding the search index, the caches of recordings and the stored steps of reviews.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::review_steps::restore_review_steps;
use crate::features::recordings;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Rebuilds the search index and the caches of recordings. Writers and readers go on meanwhile.
/// Returns the number of the last entry that the index covers.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Reindex {}

impl Operation for Reindex {
    type Output = Seq;
    const SPEC: Spec = Spec::change("reindex", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        reindex(context).await
    }
}

pub(super) async fn reindex(context: &Context) -> Result<Seq> {
    let mut transaction = context.store.begin_with_removal_lock(&context.org).await?;
    let covered = transaction.reindex().await?;
    transaction.commit().await?;
    recordings::reindex_recordings(context).await?;
    restore_review_steps(context).await?;
    Ok(covered)
}
