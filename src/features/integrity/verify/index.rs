//! Verifying the search index, which could otherwise be changed to hide entries.

use std::collections::HashSet;

use crate::model::chain::{Hash, Seq};
use crate::model::error::Result;
use crate::model::verify::{Cause, VerifyReport};
use crate::operation::Context;
use crate::storage::Snapshot;

/// Adds the index's problems to `report`. A segment that this machine has verified before is only
/// hashed, not rebuilt.
pub async fn verify_index(
    context: &Context,
    snapshot: &mut Snapshot,
    report: &mut VerifyReport,
) -> Result<()> {
    let known = context
        .instance
        .signer_store
        .verified_segments(&context.org.log)?;
    verify_segments(context, snapshot, &known, report, &mut |_| {}).await
}

/// Rebuilds and compares each segment whose digest is not `known`, and remembers the correct ones.
pub(super) async fn verify_segments(
    context: &Context,
    snapshot: &mut Snapshot,
    known: &HashSet<Hash>,
    report: &mut VerifyReport,
    progress: &mut (impl FnMut(Seq) + Send),
) -> Result<()> {
    let check = snapshot
        .check_index(known, report.erased > 0, progress)
        .await?;
    let signer_store = &context.instance.signer_store;
    if report.is_ok()
        && check.correct != *known
        && let Err(error) =
            signer_store.remember_verified_segments(&context.org.log, &check.correct)
    {
        tracing::debug!(%error, "the next verification will rebuild the index again");
    }
    for (first, last) in check.wrong {
        report.add(first, last, Cause::Index);
    }
    Ok(())
}
