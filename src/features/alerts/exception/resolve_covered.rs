//! Resolving the alerts that a new exception would have prevented.

use chrono::Utc;

use crate::features::alerts::effects::AlertEffects;
use crate::features::search;
use crate::model::alerting::alert::{Alert, AlertTransition};
use crate::model::alerting::exception::any_of;
use crate::model::alerting::rule::Rule;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::{Query, SavedQueries};
use crate::operation::{Context, continue_if};
use crate::storage::Counter;

/// Resolves the rule's alerts whose entries are all excepted, and returns their ids. The entries
/// are read without the rules' lock, so that evaluation goes on meanwhile.
pub(super) async fn resolve_covered_alerts(
    context: &Context,
    rule: &Rule,
    exception_id: i64,
) -> Result<Vec<i64>> {
    let excepted = any_of(&rule.exceptions);
    let saved = context.saved_queries().await?;
    let mut covered = Vec::new();
    for alert in context.store.alerts(&context.org, true, usize::MAX).await? {
        if alert.rule_id == rule.id && is_covered(context, &alert, &excepted, &saved).await? {
            covered.push(alert);
        }
    }
    if covered.is_empty() {
        return Ok(Vec::new());
    }

    let mut transaction = context.store.begin(&context.org).await?;
    transaction.advance(Counter::Reacted, 0).await?;
    let (_, now) = transaction.head_and_time().await?;
    let mut alerts = transaction.current_alerts(now).await?;
    // One that has occurred again since has an entry that is not excepted.
    alerts.retain(|alert| {
        let is_same = |read: &Alert| (read.id, read.entries) == (alert.id, alert.entries);
        alert.is_open() && covered.iter().any(is_same)
    });
    let user = &context.caller.user;
    let mut effects = AlertEffects::new(context, now);
    for alert in &mut alerts {
        alert.resolve(now, format!("by {user}, with exception {exception_id}"));
        effects.add_transition(alert, AlertTransition::Resolved, None, Some(user));
    }
    transaction.save_alerts(alerts.iter_mut().collect()).await?;
    effects.commit(context, transaction).await?;
    Ok(alerts.iter().map(|alert| alert.id).collect())
}

/// An alert whose entries cannot be found is not covered, and is left for a person to resolve.
async fn is_covered(
    context: &Context,
    alert: &Alert,
    excepted: &Query,
    saved: &SavedQueries,
) -> Result<bool> {
    let text = alert.matches_query();
    let Some(Ok(query)) = text.map(|text| Query::parse(&text, saved, Utc::now())) else {
        return Ok(false);
    };
    let mut is_covered = false;
    let mut check = |document: &Document<'_>| {
        is_covered = excepted.matches(document);
        continue_if(is_covered)
    };
    search::visit_matches(context, query, &mut check).await?;
    Ok(is_covered)
}
