//! The alerts for a witnessed log that has forked, was rolled back, or is quiet.

use super::witnessed_log::{Conflict, ConflictKind, WitnessedLog};
use crate::features::alerts::{BuiltInAlert, replace_built_in_alerts};
use crate::features::webhooks::StoredEndpoint;
use crate::model::alerting::Severity;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::Result;
use crate::model::proof::cosignature::origin_hash;
use crate::model::text::{count_of_entries, thousands};
use crate::model::time::Micros;
use crate::operation::Context;
use crate::storage::Counter;

const KEY_PREFIX: &str = "witnessed:";

/// Makes the open alerts match what is stored about the logs.
pub async fn update_alerts(context: &Context) -> Result<()> {
    let mut transaction = context.store.begin(&context.org).await?;
    transaction.advance(Counter::Reacted, 0).await?;
    let logs = transaction.witnessed_logs().await?;
    let endpoints = transaction.endpoints().await?;
    let current = logs
        .iter()
        .flat_map(|log| alerts_of(log, &endpoints))
        .collect();
    let resolution = "the log is back, or was reset or removed";
    replace_built_in_alerts(context, transaction, KEY_PREFIX, current, resolution).await
}

/// The key of the alert about what began at `since`.
pub fn alert_key(origin: &str, since: Micros) -> String {
    format!("{KEY_PREFIX}{}:{}", origin_hash(origin), since.0)
}

fn alerts_of(log: &WitnessedLog, endpoints: &[StoredEndpoint]) -> Vec<BuiltInAlert> {
    let alert = |name, since, detail| BuiltInAlert {
        key: alert_key(&log.origin, since),
        name,
        group: log.origin.clone(),
        detail,
        severity: Severity::Critical,
        channels: channels_for(log, endpoints),
    };
    let mut alerts = Vec::new();
    for conflict in log.conflicts.iter().filter(|known| !known.is_resolved) {
        let name = match conflict.kind {
            ConflictKind::Fork => "Witnessed log forked",
            ConflictKind::Rollback => "Witnessed log rolled back",
        };
        let advice = conflict_advice(log, conflict);
        let detail = format!("{}. {advice}", describe_conflict(conflict));
        alerts.push(alert(name, conflict.at, detail));
    }
    if let Some(since) = log.quiet_since {
        let detail = format!("{}. {QUIET_ADVICE}", describe_quiet(log));
        alerts.push(alert("Witnessed log is quiet", since, detail));
    }
    alerts
}

pub fn describe_conflict(conflict: &Conflict) -> String {
    let offered = count_of_entries(conflict.offered_size);
    let held = thousands(conflict.held_size);
    match conflict.kind {
        ConflictKind::Fork => {
            format!("It signed a history of {offered} that differs from the {held} cosigned here")
        }
        ConflictKind::Rollback => format!("It has {offered}, after {held} were cosigned here"),
    }
}

pub fn conflict_advice(log: &WitnessedLog, conflict: &Conflict) -> String {
    format!(
        "For both checkpoints: auditty search action:witness.{} --json. Once it is explained: auditty witness reset {} --reason TEXT",
        conflict.kind,
        log.quoted_origin()
    )
}

pub fn describe_quiet(log: &WitnessedLog) -> String {
    format!(
        "It has not had a checkpoint cosigned for {}",
        log.quiet_after
    )
}

pub const QUIET_ADVICE: &str = "It is down, cut off, refused, or hiding a rollback. On its machine, `auditty checkpoint` says which.";

/// The log's channels that still exist, or else every channel.
fn channels_for(log: &WitnessedLog, endpoints: &[StoredEndpoint]) -> Vec<EndpointId> {
    let channels = endpoints
        .iter()
        .filter(|stored| stored.endpoint.channel().is_some())
        .map(|stored| stored.endpoint.id);
    let (chosen, others): (Vec<_>, Vec<_>) = channels.partition(|id| log.channels.contains(id));
    if chosen.is_empty() { others } else { chosen }
}
