//! Signing checkpoints, on request or on a worker's schedule.

use std::time::Duration;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::keys::{can_sign, signing_key};
use super::publish::publish_checkpoint;
use super::signing_lock::{SigningLock, lock_for_signing};
use super::witnesses::collect_cosignatures;
use crate::features::trust;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::note::{Note, SecretKey};
use crate::model::time::{Micros, Period};
use crate::operation::{Context, Operation, Spec};

/// Signs a checkpoint of the log as it is now, and adds the lines of the witnesses that cosign it.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SignCheckpoint {}

impl Operation for SignCheckpoint {
    type Output = Note;
    const SPEC: Spec = Spec::change("checkpoint", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        sign_checkpoint(&context.on_all_hosts()).await
    }
}

pub(super) async fn sign_checkpoint(context: &Context) -> Result<Note> {
    let mut lock = lock_for_signing(context).await?;
    let key = signing_key(context, &mut lock).await?;
    let note = sign(context, &mut lock, &key).await?;
    Ok(collect_cosignatures(context, &note, &key).await?.note)
}

/// Signs the log as far as it is verified, unless that is signed already, and publishes the result.
pub(super) async fn sign(
    context: &Context,
    lock: &mut SigningLock,
    key: &SecretKey,
) -> Result<Note> {
    let state = &mut lock.state;
    let note = trust::checkpoint_of(state).sign(key);
    if state.signed.as_ref().is_none_or(|(last, _)| *last != note) {
        state.signed = Some((note.clone(), Utc::now()));
        state.is_sent = false;
        // Saved before anyone can see it, so that this machine never signs one that contradicts it.
        let signer_store = &context.instance.signer_store;
        signer_store.remember(&context.place(), state)?;
        let size = state.tree.end();
        context
            .store
            .add_checkpoint(&context.org, size, &note)
            .await?;
    }
    publish_checkpoint(context, state).await?;
    Ok(note)
}

/// Verifies what is new and signs it. Call this after committing a signed entry.
pub async fn catch_up_and_sign(
    context: &Context,
    lock: &mut SigningLock,
    key: &SecretKey,
) -> Result<Note> {
    lock.catch_up(context).await?;
    sign(context, lock, key).await
}

/// A worker's job: verifies what is new, and signs it if that is due and this machine can sign.
pub async fn sign_if_due(context: &Context) -> Result<()> {
    let mut lock = lock_for_signing(context).await?;
    let waiting_since = match &lock.state.signed {
        Some((note, signed_at)) => {
            let signed_size = Checkpoint::of(note).map(|checkpoint| checkpoint.size);
            if signed_size == Some(lock.state.tree.end()) {
                // There is nothing new, but the last checkpoint may still be unpublished.
                return publish_checkpoint(context, &mut lock.state).await;
            }
            Some(Micros::from(*signed_at))
        }
        None => first_recorded_at(context).await?,
    };
    let interval = context.instance.proof.interval;
    if waiting_since.is_some_and(|since| is_due(since, Micros::now(), interval))
        && can_sign(context, &lock.state)?
    {
        let key = signing_key(context, &mut lock).await?;
        sign(context, &mut lock, &key).await?;
    }
    Ok(())
}

/// A time in the future means that the clock was set back, which must not stop signing.
pub(super) fn is_due(since: Micros, now: Micros, interval: Period) -> bool {
    now - since >= interval || since > now
}

async fn first_recorded_at(context: &Context) -> Result<Option<Micros>> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let first = snapshot.recorded_from(Seq(1)).await?;
    snapshot.close().await?;
    Ok(first.map(|(_, time)| time))
}

/// How often a worker signs. None if this machine has no data directory to keep a key in.
pub fn signing_interval(context: &Context) -> Option<Duration> {
    let instance = &context.instance;
    instance
        .signer_store
        .is_available()
        .then_some(instance.proof.interval.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: i64 = 1_000_000;

    #[test]
    fn a_checkpoint_is_due_once_the_interval_has_passed() {
        let minute = Period::minutes(1);
        assert!(!is_due(Micros(0), Micros(59 * SECOND), minute));
        assert!(is_due(Micros(0), Micros(60 * SECOND), minute));
    }

    #[test]
    fn a_clock_that_was_set_back_does_not_stop_signing() {
        assert!(is_due(Micros(SECOND), Micros(0), Period::minutes(1)));
    }
}
