//! The alert for a review that is overdue.

use chrono::Utc;

use super::stored::verify_rows;
use crate::features::alerts::{BuiltInAlert, replace_built_in_alerts};
use crate::features::integrity::{Steps, read_step_rows};
use crate::features::trust;
use crate::features::webhooks::StoredEndpoint;
use crate::model::alerting::Severity;
use crate::model::delivery::channel::Channel;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::Result;
use crate::model::review::{Review, ReviewState, utc};
use crate::operation::Context;
use crate::storage::Counter;

const KEY_PREFIX: &str = "review:";

/// Fires one alert for each review that has become overdue, and resolves those of the others.
pub async fn update_overdue_alerts(context: &Context) -> Result<()> {
    let mut transaction = context.store.begin(&context.org).await?;
    let org = context.org.id;
    let rows = read_step_rows(transaction.guard.connection(), org, Steps::LastOfEach).await?;
    if rows.is_empty() {
        return transaction.commit().await;
    }
    // Read again under the lock, or an alert could fire just after its sign-off.
    transaction.advance(Counter::Reacted, 0).await?;
    let rows = read_step_rows(transaction.guard.connection(), org, Steps::LastOfEach).await?;
    let steps = verify_rows(context, rows, &trust::keys_trusted_in_log(context).await?)?;
    let endpoints = transaction.endpoints().await?;
    let now = Utc::now();
    let overdue = steps
        .iter()
        .map(|stored| &stored.step)
        .filter(|step| !step.is_removal() && step.review.state(now) == ReviewState::Overdue)
        .map(|step| alert_for(&step.review, &endpoints))
        .collect();
    let resolution = "the review was signed off, changed or removed";
    replace_built_in_alerts(context, transaction, KEY_PREFIX, overdue, resolution).await
}

fn alert_for(review: &Review, endpoints: &[StoredEndpoint]) -> BuiltInAlert {
    BuiltInAlert {
        key: format!(
            "{KEY_PREFIX}{}:{}",
            review.id,
            review.due().timestamp_millis()
        ),
        name: "Review overdue",
        group: review.name.clone(),
        detail: format!(
            "It was due {}, from {}. To start: auditty review show {}",
            utc(review.due()),
            review.reviewers_in_words(),
            shlex::try_quote(&review.name).unwrap_or_default()
        ),
        severity: Severity::Medium,
        channels: channels_for(review, endpoints),
    }
}

/// The review's channels that still exist, or else every email channel.
fn channels_for(review: &Review, endpoints: &[StoredEndpoint]) -> Vec<EndpointId> {
    let endpoints = endpoints.iter().map(|stored| &stored.endpoint);
    let ids = endpoints.clone().map(|endpoint| endpoint.id);
    let chosen: Vec<_> = ids.filter(|id| review.channels.contains(id)).collect();
    if !chosen.is_empty() {
        return chosen;
    }
    let by_mail =
        endpoints.filter(|endpoint| matches!(endpoint.channel(), Some(Channel::Email(_))));
    by_mail.map(|endpoint| endpoint.id).collect()
}
