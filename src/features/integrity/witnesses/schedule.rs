//! When a worker asks a witness: after each checkpoint, and regularly in between.

use super::ask::{ask, latest_checkpoint, lock_witness, own_listed_key};
use super::witness::Witness;
use crate::features::integrity::checkpoint::is_due;
use crate::features::integrity::health::is_being_signed;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::time::{Micros, Period};
use crate::operation::Context;

const MAX_INTERVAL: Period = Period::minutes(5);

/// How often a witness is asked while nothing is new. It raises an alert if the log goes quiet.
pub fn witness_interval(context: &Context) -> Period {
    context.instance.proof.interval.min(MAX_INTERVAL)
}

/// The names of the witnesses to ask now. Only a machine that signs asks, since a witness takes
/// only a signed request as a sign of life.
pub async fn due_witnesses(context: &Context) -> Result<Vec<String>> {
    let witnesses = context.store.witnesses(&context.org).await?;
    if witnesses.is_empty() || own_listed_key(context)?.is_none() {
        return Ok(Vec::new());
    }
    let Some((_, size)) = latest_checkpoint(context).await? else {
        return Ok(Vec::new());
    };
    let mut due = Vec::new();
    for witness in witnesses {
        if is_ask_due(context, &witness, size).await? {
            due.push(witness.name);
        }
    }
    Ok(due)
}

/// Asks the witness, unless another process has just done so.
pub async fn ask_witness_if_due(context: &Context, name: &str) -> Result<()> {
    if let Some((witness, _lock)) = lock_witness(context, name).await?
        && let Some(key) = own_listed_key(context)?
        && let Some((note, size)) = latest_checkpoint(context).await?
        && is_ask_due(context, &witness, size).await?
    {
        ask(context, &witness, &note, &key).await?;
    }
    Ok(())
}

/// `size` is that of the latest checkpoint.
async fn is_ask_due(context: &Context, witness: &Witness, size: Seq) -> Result<bool> {
    let Some(asked_at) = witness
        .asked_at
        .filter(|_| witness.asked_size == Some(size))
    else {
        return Ok(true);
    };
    if !is_due(asked_at, Micros::now(), witness_interval(context)) {
        return Ok(false);
    }
    if witness.failure.is_some() {
        return Ok(true);
    }
    // Repeating a checkpoint tells the witness that all is well. If signing has stopped, the log
    // must go quiet instead.
    let has_alarm = context.store.verdict(&context.org).await?.alarm.is_some();
    Ok(!has_alarm && is_being_signed(context, size).await?)
}
