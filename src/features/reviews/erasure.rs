//! Erasing a text from the steps of reviews. A signed step cannot be edited, so it is signed again
//! without the text, and keeps its author and its time.

use std::collections::HashSet;

use super::signer::append_steps_again;
use super::stored::verify_rows;
use crate::features::integrity::{Steps, read_step_rows};
use crate::features::trust;
use crate::model::erasure::TextFinder;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::note::SecretKey;
use crate::model::proof::statement::SignedStatement;
use crate::model::review::ReviewStep;
use crate::operation::Context;
use crate::storage::{LockedChain, Transaction};

/// The steps that hold the text, each with `replacement` in its place, and those whose entries are
/// `erased` for holding it elsewhere, such as in the signer's address. Refuses a forged step, since
/// signing it again would make it genuine.
pub async fn steps_without_text(
    context: &Context,
    transaction: &mut Transaction,
    text: &TextFinder,
    replacement: &str,
    erased: &[SignedStatement],
) -> Result<Vec<ReviewStep>> {
    let connection = transaction.guard.connection();
    let mut rows = read_step_rows(connection, context.org.id, Steps::All).await?;
    let erased: HashSet<String> = erased.iter().map(|it| it.note.to_string()).collect();
    rows.retain(|row| text.is_in(&row.note) || erased.contains(&row.note));
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let trust = trust::keys_trusted_in_log(context).await?;
    let mut steps = Vec::new();
    for stored in verify_rows(context, rows, &trust)? {
        let json = Json::of(&stored.step).to_string();
        let cleaned = text.replace(&json, replacement).unwrap_or(json);
        let step = serde_json::from_str::<ReviewStep>(&cleaned).ok();
        let is_usable = |step: &ReviewStep| {
            (step.review.id, step.number) == (stored.row.review, stored.row.number)
                && step.review.waiting(stored.seq).is_ok()
        };
        steps.push(step.filter(is_usable).ok_or_else(|| {
            Error::input(
                "nothing was erased: auditty itself uses this text in its reviews; erase the entries with a query that names a field",
            )
        })?);
    }
    Ok(steps)
}

/// Logs and stores what `steps_without_text` returned.
pub async fn sign_steps_again(
    context: &Context,
    chain: &mut LockedChain,
    key: &SecretKey,
    steps: &[ReviewStep],
) -> Result<()> {
    let reason = "a text was erased from this step";
    append_steps_again(context, chain, key, steps, "review.rewritten", reason).await
}
