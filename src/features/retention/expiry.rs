//! Applying the retention policy, and saying beforehand what it would remove.

use super::purge::{Cutoffs, entries_before, plan_purge, purge};
use crate::features::{integrity, recordings, trust};
use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::policy::{Policy, PolicyKey};
use crate::model::text::counted;
use crate::model::time::{Micros, Time};
use crate::operation::Context;

/// What was stored before this time has expired. None means that it is kept for ever.
fn cutoff(policy: &Policy, key: PolicyKey) -> Result<Option<Time>> {
    let retention = policy.retention(key)?;
    Ok(retention.and_then(|period| (Micros::now() - period).to_time()))
}

/// Describes what has expired under these keys of a policy, such as `3 entries`. Holds, cases
/// and webhooks only delay a purge, so they are ignored here.
pub async fn describe_expired(
    context: &Context,
    policy: &Policy,
    keys: &[PolicyKey],
) -> Result<Vec<String>> {
    let mut expired = Vec::new();
    let mut add = |count: u64, singular: &str, plural: &str| {
        if count > 0 {
            expired.push(counted(count, singular, plural));
        }
    };
    for key in keys
        .iter()
        .filter(|key| PolicyKey::RETENTIONS.contains(key))
    {
        let Some(before) = cutoff(policy, *key)? else {
            continue;
        };
        match key {
            PolicyKey::KeepEntries => {
                let (first, last) = entries_before(context, Some(before)).await?;
                add((last.0 - first.0 + 1).max(0) as u64, "entry", "entries");
            }
            PolicyKey::KeepRecordings => {
                let seals = recordings::seals_of_kept_recordings(context).await?;
                let old = seals.iter().filter(|seal| seal.sealed_at < before).count();
                add(old as u64, "recording", "recordings");
            }
            PolicyKey::KeepDeliveries => {
                let old = context
                    .store
                    .count_deliveries_before(&context.org, before.into())
                    .await?;
                add(old, "finished delivery", "finished deliveries");
            }
            _ => {
                let old = context
                    .store
                    .inbox_before(&context.org, before.into(), &[])
                    .await?;
                let notifications = old.notifications.len() as u64;
                add(notifications, "notification", "notifications");
                add(old.alerts.len() as u64, "resolved alert", "resolved alerts");
            }
        }
    }
    Ok(expired)
}

/// Whether the policy expires entries or recordings, and this machine can sign their purge.
pub async fn has_retention_to_do(context: &Context) -> Result<bool> {
    let policy = context.policy().await?;
    let entries = policy.retention(PolicyKey::KeepEntries)?;
    let recordings = policy.retention(PolicyKey::KeepRecordings)?;
    let is_on = entries.is_some() || recordings.is_some();
    if !is_on || !context.instance.signer_store.is_available() {
        return Ok(false);
    }
    match trust::load_trusted_state(context)? {
        Some(state) => integrity::can_sign(context, &state),
        None => Ok(true),
    }
}

/// A worker's job: purges the entries and recordings that have expired.
pub async fn apply_retention(context: &Context) -> Result<()> {
    let policy = context.policy().await?;
    let cutoffs = Cutoffs {
        entries: cutoff(&policy, PolicyKey::KeepEntries)?,
        recordings: cutoff(&policy, PolicyKey::KeepRecordings)?,
        news: None,
    };
    let plan = plan_purge(context, cutoffs).await?;
    purge(context, &plan).await?;
    Ok(())
}

/// A failed health check for each stored retention that is too short to be applied.
pub async fn check_retentions(context: &Context) -> Result<Vec<HealthCheck>> {
    let policy = context.policy().await?;
    let keys = PolicyKey::RETENTIONS
        .into_iter()
        .filter(|key| key.purges_evidence());
    let failed = |key: PolicyKey| {
        let error = policy.check_retention(key).err()?;
        let advice = format!(
            "Nothing is purged until `auditty policy set {}`.",
            key.name()
        );
        let check = HealthCheck::new("retention", error.to_string());
        Some(check.unless(false, CheckStatus::Failed, advice))
    };
    Ok(keys.filter_map(failed).collect())
}
