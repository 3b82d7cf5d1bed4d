//! Indexing, packing and merging whatever is due.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::error::Result;
use crate::operation::{Context, Progress, Spec, Stream, StreamingOperation};
use crate::storage::{Compacted, Effort};

/// Unused space that is worth giving back on request. A worker waits for more, since a busy log
/// would only take it again.
const MIN_UNUSED_BYTES: i64 = 1 << 20;
const MIN_UNUSED_BYTES_FOR_WORKER: i64 = 64 << 20;

/// Packs and indexes whatever is due, while writers and readers go on. With the database itself, it
/// does so for every organisation.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Compact {}

impl StreamingOperation for Compact {
    type Item = Progress;
    type Output = Compacted;
    const SPEC: Spec = Spec::change("compact", &[Permission::Administer]);

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let report = stream.reporter();
        let is_local = context.caller.remote.is_none();
        let mut sum = Compacted::default();
        let contexts = if is_local {
            context.in_every_org().await?
        } else {
            vec![context.clone()]
        };
        for context in contexts {
            let mut progress = |so_far: Compacted| {
                report(Progress {
                    done: sum.indexed + sum.packed + so_far.indexed + so_far.packed,
                    total: None,
                });
            };
            let store = &context.store;
            let done = store
                .compact(&context.org, Effort::Thorough, &mut progress)
                .await?;
            sum.indexed += done.indexed;
            sum.packed += done.packed;
            sum.merged += done.merged;
        }
        let packed_for_space = context.store.reclaim_space(MIN_UNUSED_BYTES).await?;
        if is_local {
            sum.packed += packed_for_space;
        }
        Ok(sum)
    }
}

/// A worker's job. It catches up after an upgrade or a crash; otherwise the writers keep up.
pub async fn compact_periodically(context: &Context, progress: &(impl Fn() + Sync)) -> Result<()> {
    let store = &context.store;
    store
        .compact(&context.org, Effort::Periodic, &mut |_| progress())
        .await?;
    store
        .reclaim_space(MIN_UNUSED_BYTES_FOR_WORKER)
        .await
        .map(drop)
}
