//! Answering `add-checkpoint`: comparing and storing in one transaction, before the reply.

use super::alerts::{describe_conflict, update_alerts};
use super::judge::{Offer, Refusal};
use super::key::open_cosigner;
use super::witnessed_log::{Conflict, ConflictKind, WitnessedLog};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::proof::add_checkpoint::AddCheckpoint;
use crate::model::proof::checkpoint::TreeHead;
use crate::model::proof::consistency::Tree;
use crate::model::proof::cosignature::{Cosignature, origin_hash};
use crate::model::proof::note::Note;
use crate::model::time::Micros;
use crate::operation::{Context, RequestInfo};
use crate::storage::Transaction;

/// Cosigns the request's checkpoint, if it extends the one held.
pub async fn add_checkpoint(
    context: &Context,
    request: &AddCheckpoint,
    sender: &RequestInfo,
) -> Result<Result<Cosignature, Refusal>> {
    let Some(TreeHead { origin, size, root }) = TreeHead::of(&request.checkpoint) else {
        let why = "a checkpoint's first lines are its origin, its size and its root in base64";
        return Ok(Err(Refusal::Malformed(why.into())));
    };
    // Strangers are refused before the lock is taken.
    let hash = origin_hash(&origin);
    let unlocked = context.store.witnessed_log(&context.org, &hash).await?;
    if let Err(refusal) = authenticate(unlocked, request) {
        return Ok(Err(refusal));
    }
    let mut transaction = context.store.begin(&context.org).await?;
    let witness = transaction.lock_cosigner().await?;
    let locked = transaction.witnessed_log(&hash).await?;
    let (mut log, mut checkpoint) = match authenticate(locked, request) {
        Ok(found) => found,
        Err(refusal) => return transaction.commit().await.map(|()| Err(refusal)),
    };
    let offer = Offer {
        request,
        tree: Tree { size, root },
        signed_at: log.keys.iter().find_map(|key| request.signed_at(key)),
    };
    let (_, now) = transaction.head_and_time().await?;

    if let Some(refusal) = offer.refusal(&log) {
        let Some(kind) = offer.new_conflict(&log) else {
            return transaction.commit().await.map(|()| Err(refusal));
        };
        let entry = record_conflict(&mut transaction, &mut log, &offer, kind, now, sender).await?;
        let entries = vec![entry];
        context.commit_with_entries(transaction, entries).await?;
        update_alerts_soon(context).await;
        return Ok(Err(refusal));
    }

    let time = seconds(now).max(witness.last_time);
    let cosignature = open_cosigner(context, &witness)?.cosign(&checkpoint, time);
    cosignature.add_to(&mut checkpoint);
    let mut is_back = false;
    if offer.is_sign_of_life(&log, seconds(now)) {
        log.heard_at = Some(now);
        log.heard_at_uptime = witness.uptime;
        is_back = log.quiet_since.take().is_some();
    }
    note_request_time(&mut log, &offer, now);
    log.held = Some(checkpoint);
    transaction.save_witnessed_log(&log).await?;
    transaction.save_cosigning_time(time).await?;
    transaction.commit().await?;
    if is_back {
        update_alerts_soon(context).await;
    }
    Ok(Ok(cosignature))
}

/// The latest cosigned checkpoint of the log whose origin has this SHA-256.
pub async fn latest_cosigned(context: &Context, hash: &str) -> Result<Option<Note>> {
    if !hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(None);
    }
    let hash = hash.to_ascii_lowercase();
    let log = context.store.witnessed_log(&context.org, &hash).await?;
    Ok(log.and_then(|log| log.held))
}

/// The log, and the checkpoint with only that log's signatures.
fn authenticate(
    log: Option<WitnessedLog>,
    request: &AddCheckpoint,
) -> Result<(WitnessedLog, Note), Refusal> {
    let log = log.ok_or_else(Refusal::unknown_log)?;
    let Some(checkpoint) = request.checkpoint_signed_by(&log.keys) else {
        return Err(Refusal::Untrusted(format!(
            "no allowed key signed this checkpoint; if the log has a new key, run on the witness: auditty witness allow {} VKEY",
            log.quoted_origin()
        )));
    };
    Ok((log, checkpoint))
}

impl Refusal {
    /// It repeats nothing from the request, since an operator may paste the command.
    pub fn unknown_log() -> Self {
        let why = "this log is not allowed; run on the witness: auditty witness allow ORIGIN VKEY";
        Self::UnknownLog(why.into())
    }
}

/// Stores the conflict, and returns the entry that keeps the evidence.
async fn record_conflict<'a>(
    transaction: &mut Transaction,
    log: &'a mut WitnessedLog,
    offer: &Offer<'_>,
    kind: ConflictKind,
    now: Micros,
    sender: &'a RequestInfo,
) -> Result<Entry<'a>> {
    let conflict = Conflict {
        kind,
        at: now,
        held_size: log.held_size(),
        offered_size: offer.tree.size,
        offered: offer.request.checkpoint.text.clone(),
        is_resolved: false,
    };
    let message = describe_conflict(&conflict);
    log.conflicts.retain(|earlier| earlier.kind != kind);
    log.conflicts.push(conflict);
    note_request_time(log, offer, now);
    transaction.save_witnessed_log(log).await?;

    let offered = offer.request.checkpoint_signed_by(&log.keys);
    let evidence = vec![
        ("offered", offered.as_ref().map(Note::to_string).into()),
        ("request", Json::string(offer.request.to_string())),
    ];
    let mut details = log.entry_details(message, evidence);
    details.push(("outcome", Json::string("failure")));
    details.extend(sender.fields());
    let action = match kind {
        ConflictKind::Fork => "witness.fork",
        ConflictKind::Rollback => "witness.rollback",
    };
    Ok(Entry::automatic(action, details))
}

/// A time in the future is not kept, or one wrong clock would outdate every later request.
fn note_request_time(log: &mut WitnessedLog, offer: &Offer<'_>, now: Micros) {
    let time = offer.signed_at.map(|time| time.min(seconds(now)));
    log.request_time = log.request_time.max(time);
}

fn seconds(time: Micros) -> u64 {
    (time.0 / 1_000_000).max(0) as u64
}

/// The answer does not depend on this, and `watch_for_quiet_logs` does it again in a few seconds.
async fn update_alerts_soon(context: &Context) {
    if let Err(error) = update_alerts(context).await {
        tracing::warn!(%error, "the alerts of witnessed logs will be updated later");
    }
}
