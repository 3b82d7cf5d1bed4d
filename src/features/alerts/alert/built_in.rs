//! Alerts that auditty raises with no rule, such as that a review is overdue.

use crate::features::alerts::effects::AlertEffects;
use crate::model::alerting::Severity;
use crate::model::alerting::alert::{Alert, AlertTransition};
use crate::model::alerting::rule::Rule;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::Result;
use crate::model::time::Micros;
use crate::operation::Context;
use crate::storage::{Transaction, from_json};

/// Something that is wrong now.
pub struct BuiltInAlert {
    /// An alert fires once for each key. It has no space, which sets it apart from Alertmanager's.
    pub key: String,
    /// Stands where a rule's name would.
    pub name: &'static str,
    pub group: String,
    pub detail: String,
    pub severity: Severity,
    pub channels: Vec<EndpointId>,
}

/// Fires those of `current` that are new, resolves the other open alerts whose key starts with
/// `prefix`, and commits. Lock `Counter::Reacted` before working out `current`.
pub async fn replace_built_in_alerts(
    context: &Context,
    mut transaction: Transaction,
    prefix: &str,
    current: Vec<BuiltInAlert>,
    resolution: &str,
) -> Result<()> {
    let (_, now) = transaction.head_and_time().await?;
    let mut effects = AlertEffects::new(context, now);
    for mut alert in open_alerts(&mut transaction, prefix, now).await? {
        let is_current = |other: &BuiltInAlert| alert.external.as_ref() == Some(&other.key);
        if !current.iter().any(is_current) {
            alert.resolve(now, resolution);
            transaction.save_alerts(vec![&mut alert]).await?;
            effects.add_transition(&alert, AlertTransition::Resolved, None, None);
        }
    }
    for wanted in current {
        if transaction.external_alert(&wanted.key).await?.is_some() {
            continue;
        }
        let rule = Rule {
            name: wanted.name.into(),
            severity: wanted.severity,
            channels: wanted.channels,
            ..Rule::default()
        };
        let mut alert = Alert {
            external: Some(wanted.key),
            occurrences: 1,
            detail: wanted.detail,
            ..Alert::new(&rule, wanted.group, now)
        };
        let mut transitions = vec![AlertTransition::Fired];
        transitions.extend(alert.announce(&rule, now));
        transaction.save_alerts(vec![&mut alert]).await?;
        for transition in transitions {
            effects.add_transition(&alert, transition, Some(&rule), None);
        }
    }
    effects.commit(context, transaction).await
}

async fn open_alerts(
    transaction: &mut Transaction,
    prefix: &str,
    now: Micros,
) -> Result<Vec<Alert>> {
    let rows: Vec<String> = sqlx::query_scalar(
        "SELECT content FROM auditty.alerts
         WHERE org_id = $1 AND matters_until > $2 AND starts_with(external, $3) AND strpos(external, ' ') = 0",
    )
    .bind(transaction.org.id)
    .bind(now)
    .bind(prefix)
    .fetch_all(transaction.guard.connection())
    .await?;
    let alerts = rows.iter().map(|content| from_json(content));
    let mut alerts: Vec<Alert> = alerts.collect::<Result<_>>()?;
    alerts.retain(Alert::is_open);
    Ok(alerts)
}
