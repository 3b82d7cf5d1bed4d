//! Listing the logs that this server witnesses.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::alerts::{QUIET_ADVICE, conflict_advice, describe_conflict, describe_quiet};
use super::sql::StoredCosigner;
use super::witnessed_log::{ConflictKind, WitnessedLog};
use crate::features::webhooks::StoredEndpoint;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::proof::cosignature::origin_hash;
use crate::model::proof::note::{Note, PublicKey};
use crate::model::text::{clip, count_of_entries};
use crate::model::time::{Micros, Period, Time};
use crate::model::validation::hint;
use crate::operation::{Context, Operation, Spec};
use crate::storage::Transaction;

/// Lists the logs that this server cosigns.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListWitnessedLogs {}

impl Operation for ListWitnessedLogs {
    type Output = Vec<WitnessedLogReport>;
    const SPEC: Spec = Spec::read("witnessed_logs", &[Permission::Monitor]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let logs = context.store.witnessed_logs(&context.org).await?;
        let endpoints = context.store.endpoints(&context.org).await?;
        let report = |log| WitnessedLogReport::of(log, &endpoints);
        Ok(logs.iter().map(report).collect())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Display, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "lowercase")]
pub enum WitnessedLogState {
    /// It has not asked since it was allowed or reset.
    Waiting,
    Ok,
    Quiet,
    Forked,
    #[strum(serialize = "rolled back")]
    RolledBack,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct WitnessedLogReport {
    pub origin: String,
    pub state: WitnessedLogState,
    /// What is wrong, if anything is.
    pub problem: Option<String>,
    pub advice: Option<String>,
    /// How many entries are cosigned.
    pub size: u64,
    /// The log's last sign of life.
    pub heard_at: Option<Time>,
    pub quiet_after: Period,
    pub keys: Vec<PublicKey>,
    /// Empty for every channel.
    pub channels: Vec<String>,
    /// The latest cosigned checkpoint.
    pub checkpoint: Option<Note>,
}

impl WitnessedLogReport {
    pub(super) fn of(log: &WitnessedLog, endpoints: &[StoredEndpoint]) -> Self {
        let (state, trouble) = match log.ongoing_conflicts().last() {
            Some(conflict) => {
                let state = match conflict.kind {
                    ConflictKind::Fork => WitnessedLogState::Forked,
                    ConflictKind::Rollback => WitnessedLogState::RolledBack,
                };
                let advice = conflict_advice(log, conflict);
                (state, Some((describe_conflict(conflict), advice)))
            }
            None if log.quiet_since.is_some() => {
                let trouble = (describe_quiet(log), QUIET_ADVICE.to_owned());
                (WitnessedLogState::Quiet, Some(trouble))
            }
            None if log.held.is_none() => (WitnessedLogState::Waiting, None),
            None => (WitnessedLogState::Ok, None),
        };
        let (problem, advice) = trouble.unzip();
        let channels = endpoints
            .iter()
            .filter(|stored| log.channels.contains(&stored.endpoint.id))
            .map(|stored| stored.endpoint.name.clone());
        Self {
            origin: log.origin.clone(),
            state,
            problem,
            advice,
            size: log.held_size(),
            heard_at: log.heard_at.and_then(Micros::to_time),
            quiet_after: log.quiet_after,
            keys: log.keys.clone(),
            channels: channels.collect(),
            checkpoint: log.held.clone(),
        }
    }

    /// Such as `1,204 entries cosigned; heard 12s ago`.
    pub fn summary(&self) -> String {
        let Some(heard_at) = self.heard_at.filter(|_| self.checkpoint.is_some()) else {
            return "nothing cosigned yet".into();
        };
        let silence = (Micros::now() - Micros::from(heard_at)).roughly();
        format!(
            "{} cosigned; heard {silence} ago",
            count_of_entries(self.size)
        )
    }

    pub fn quiet_after_in_words(&self) -> String {
        if self.quiet_after.0.is_zero() {
            "never".into()
        } else {
            self.quiet_after.to_string()
        }
    }
}

/// Begins a change to a log that must be allowed already.
pub async fn lock_log(
    context: &Context,
    origin: &str,
) -> Result<(Transaction, StoredCosigner, WitnessedLog)> {
    let logs = context.store.witnessed_logs(&context.org).await?;
    let not_found = || {
        let known = logs.iter().map(|log| log.origin.as_str());
        Error::NotFound(format!(
            "this server witnesses no log \"{}\"{}",
            clip(origin, 100),
            hint(origin, known)
        ))
    };
    if logs.is_empty() {
        return Err(not_found());
    }
    let mut transaction = context.store.begin(&context.org).await?;
    let witness = transaction.lock_cosigner().await?;
    let log = transaction.witnessed_log(&origin_hash(origin)).await?;
    Ok((transaction, witness, log.ok_or_else(not_found)?))
}
