//! Acknowledging, silencing and resolving an alert.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::visibility::{as_shown, visible_alert};
use crate::features::alerts::effects::AlertEffects;
use crate::model::access::{HostScope, HostSet, Permission};
use crate::model::alerting::alert::{Alert, AlertNote, AlertTransition};
use crate::model::error::{Error, Result};
use crate::model::time::Period;
use crate::model::validation::check_length;
use crate::operation::{Context, Operation, Spec};
use crate::storage::Counter;

const MAX_NOTE_CHARS: usize = 2000;
const MAX_NOTES: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum AlertAction {
    Acknowledge,
    Resolve,
    /// Zero ends a silence.
    Silence(Period),
}

impl AlertAction {
    /// What was done, in words.
    pub fn describe(self, alert: &Alert) -> String {
        let title = alert.title();
        match self {
            Self::Acknowledge => format!("Acknowledged {title}"),
            Self::Resolve => format!("Resolved {title}"),
            Self::Silence(period) if period.0.is_zero() => format!("Ended the silence of {title}"),
            Self::Silence(period) => format!("Silenced {title} for {period}"),
        }
    }
}

/// Acknowledges, silences or resolves an alert. Acknowledging or resolving twice changes nothing,
/// except that it adds the note.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct HandleAlert {
    pub id: i64,
    pub handling: AlertAction,
    /// It stays with the alert, and in the log.
    #[serde(default)]
    pub note: Option<String>,
}

impl Operation for HandleAlert {
    type Output = Alert;
    const SPEC: Spec = Spec::change("handle_alert", &[Permission::Operate]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { id, handling, note } = self;
        let mut transaction = context.store.begin(&context.org).await?;
        transaction.advance(Counter::Reacted, 0).await?;
        let (_, now) = transaction.head_and_time().await?;
        let mut alert = visible_alert(context, transaction.alert(id).await?, id)?;
        let user = &context.caller.user;
        let mut text = check_length("note", &note.unwrap_or_default(), MAX_NOTE_CHARS)?;
        let has_note = !text.is_empty();
        if has_note {
            if alert.notes.len() >= MAX_NOTES {
                let message = format!("an alert can have {MAX_NOTES} notes");
                return Err(Error::field("note", message));
            }
            let redactor = transaction.policy().await?.redactor()?;
            redactor.redact_text(&mut text);
            alert.notes.push(AlertNote {
                text,
                by: user.clone(),
                at: now,
            });
        }
        let transition = match handling {
            AlertAction::Silence(period) => {
                // Unless its group is one host, a silence would hide what other hosts do next.
                if alert.hosts != HostSet::of(Some(&alert.group)) {
                    context.permit(&[], HostScope::AllHosts)?;
                }
                alert.silenced_until = Some(now + period);
                // The group's next alert inherits the silence from any earlier one, so update all.
                let mut earlier = transaction.current_alerts(now).await?;
                earlier.retain(|other| {
                    other.id != id && (other.rule_id, &other.group) == (alert.rule_id, &alert.group)
                });
                for other in &mut earlier {
                    other.silenced_until = alert.silenced_until;
                }
                transaction
                    .save_alerts(earlier.iter_mut().collect())
                    .await?;
                AlertTransition::Silenced
            }
            AlertAction::Acknowledge if !alert.is_open() => {
                return Err(Error::input(format!("alert {id} is resolved already")));
            }
            AlertAction::Acknowledge if alert.acknowledged_by.is_none() => {
                alert.acknowledge(user, now);
                AlertTransition::Acknowledged
            }
            AlertAction::Resolve if alert.is_open() => {
                alert.resolve(now, format!("by {user}"));
                // A host that is gone for good must not fire again. A rule without groups goes on.
                if !alert.group.is_empty() {
                    transaction
                        .replace_groups(&[(alert.rule_id, &alert.group)], &[])
                        .await?;
                }
                AlertTransition::Resolved
            }
            AlertAction::Acknowledge | AlertAction::Resolve if has_note => AlertTransition::Noted,
            AlertAction::Acknowledge | AlertAction::Resolve => {
                transaction.commit().await?;
                return Ok(as_shown(context, alert));
            }
        };
        transaction.save_alerts(vec![&mut alert]).await?;
        let mut effects = AlertEffects::new(context, now);
        effects.add_transition(&alert, transition, None, Some(user));
        effects.commit(context, transaction).await?;
        Ok(as_shown(context, alert))
    }
}
