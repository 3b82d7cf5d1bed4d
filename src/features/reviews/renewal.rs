//! Keeping the last step of each review in the log. The table of steps outlives a purge, but only
//! the log can show that no later step was deleted from it.

use super::signer::append_steps_again;
use super::stored::verify_rows;
use crate::features::integrity::{Steps, read_step_rows};
use crate::features::trust;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::proof::note::SecretKey;
use crate::model::review::ReviewStep;
use crate::operation::Context;
use crate::storage::{LockedChain, Transaction};

/// The last steps of reviews whose entries a purge up to `through` removes.
pub async fn steps_to_renew(
    context: &Context,
    transaction: &mut Transaction,
    through: Seq,
) -> Result<Vec<ReviewStep>> {
    let connection = transaction.guard.connection();
    let rows = read_step_rows(connection, context.org.id, Steps::LastOfEach).await?;
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let trust = trust::keys_trusted_in_log(context).await?;
    let last_steps = verify_rows(context, rows, &trust)?.into_iter();
    let purged = last_steps.filter(|stored| stored.seq <= through);
    Ok(purged.map(|stored| stored.step).collect())
}

/// Logs and stores what `steps_to_renew` returned.
pub async fn renew_steps(
    context: &Context,
    chain: &mut LockedChain,
    key: &SecretKey,
    steps: &[ReviewStep],
) -> Result<()> {
    let reason = "the entry of this step was purged";
    append_steps_again(context, chain, key, steps, "review.renewed", reason).await
}
