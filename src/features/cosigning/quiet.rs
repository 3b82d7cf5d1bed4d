//! Noticing a log that has stopped asking, which is how a rollback would be hidden.
//!
//! Silence is measured in the witness's uptime, so that its own outages do not count.

use super::alerts::{alert_key, describe_quiet, update_alerts};
use super::key::open_cosigner;
use super::witnessed_log::WitnessedLog;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::time::Period;
use crate::operation::Context;
use crate::storage::Transaction;

/// A server calls this every few seconds, with how long it has been up since its last call.
pub async fn watch_for_quiet_logs(context: &Context, up_for: Period) -> Result<()> {
    // One organisation's failure must not stop the others' alerts.
    let mut outcome = Ok(());
    for org in context.store.orgs_that_witness().await? {
        let watching = async { watch_org(&context.in_org(&org).await?, up_for).await };
        outcome = outcome.and(watching.await);
    }
    outcome
}

async fn watch_org(context: &Context, up_for: Period) -> Result<()> {
    let mut transaction = context.store.begin(&context.org).await?;
    let witness = transaction.lock_cosigner().await?;
    // A server that cannot cosign is as good as down.
    open_cosigner(context, &witness)?;
    let uptime = transaction.add_witness_uptime(up_for).await?;
    let (_, now) = transaction.head_and_time().await?;
    let mut newly_quiet = Vec::new();
    for stored in transaction.witnessed_logs().await? {
        let mut log = stored.clone();
        note_resolved_conflicts(&mut transaction, &mut log).await?;
        log.quiet_since = is_quiet(&log, uptime).then(|| log.quiet_since.unwrap_or(now));
        if log != stored {
            transaction.save_witnessed_log(&log).await?;
        }
        if log.quiet_since.is_some() && stored.quiet_since.is_none() {
            newly_quiet.push(log);
        }
    }
    let entries = newly_quiet.iter().map(quiet_entry).collect();
    context.commit_with_entries(transaction, entries).await?;
    update_alerts(context).await
}

fn quiet_entry(log: &WitnessedLog) -> Entry<'_> {
    let details = log.entry_details(describe_quiet(log), Vec::new());
    Entry::automatic("witness.quiet", details)
}

fn is_quiet(log: &WitnessedLog, uptime: Period) -> bool {
    let silence = uptime.0.saturating_sub(log.heard_at_uptime.0);
    // A log that has been refused since a conflict has an alert already.
    let has_alert = log
        .conflicts
        .iter()
        .any(|conflict| !conflict.is_resolved && log.heard_at < Some(conflict.at));
    let is_explained = has_alert && log.quiet_since.is_none();
    !log.quiet_after.0.is_zero() && silence >= log.quiet_after.0 && !is_explained
}

/// Remembered with the log, since resolved alerts are deleted in time.
async fn note_resolved_conflicts(
    transaction: &mut Transaction,
    log: &mut WitnessedLog,
) -> Result<()> {
    for conflict in &mut log.conflicts {
        if !conflict.is_resolved {
            let key = alert_key(&log.origin, conflict.at);
            let alert = transaction.external_alert(&key).await?;
            conflict.is_resolved = alert.is_some_and(|alert| !alert.is_open());
        }
    }
    Ok(())
}
