//! The `proof` check of `auditty doctor`.

use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::time::{Micros, Period};
use crate::operation::Context;

/// The check warns once an entry has been unsigned for this many signing intervals.
const MAX_UNSIGNED_INTERVALS: u32 = 5;

/// Checks that the log verifies, that new entries get signed, and that checkpoints are published.
pub async fn check_proof(context: &Context) -> Result<HealthCheck> {
    let verdict = context.store.verdict(&context.org).await?;
    let latest = context.store.checkpoints(&context.org, 1).await?.pop();
    let last_signed = latest.as_ref().map_or(Seq(0), |latest| latest.size);
    let is_being_signed = is_being_signed(context, last_signed).await?;
    let signed = latest
        .and_then(|latest| latest.signed_at.to_time())
        .map(|time| format!("last signed {} UTC", time.format("%F %T")));
    let detail = verdict
        .alarm
        .clone()
        .or(verdict.unsent.clone())
        .or(signed)
        .unwrap_or("nothing is signed yet".into());
    Ok(HealthCheck::new("proof", detail)
        .unless(
            is_being_signed,
            CheckStatus::Warning,
            "New entries are not being signed. Run a worker where `auditty checkpoint` succeeds.",
        )
        .unless(
            verdict.unsent.is_none(),
            CheckStatus::Failed,
            "Checkpoints do not leave the machine that signs them; see [proof] in its config.",
        )
        .unless(
            verdict.alarm.is_none(),
            CheckStatus::Failed,
            "See `auditty verify`; once you know why, `auditty break record` puts it on record.",
        ))
}

/// Whether no entry after `last_signed` has waited too long for a checkpoint.
pub(super) async fn is_being_signed(context: &Context, last_signed: Seq) -> Result<bool> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let first_unsigned = snapshot.recorded_from(last_signed.next()).await?;
    snapshot.close().await?;
    let max_wait = Period(context.instance.proof.interval.0 * MAX_UNSIGNED_INTERVALS);
    Ok(first_unsigned.is_none_or(|(_, since)| Micros::now() - since < max_wait))
}
