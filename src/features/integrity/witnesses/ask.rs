//! Asking witnesses to cosign, and storing their answers.

use futures_util::future::join_all;

use super::request::{Answer, Submission};
use super::witness::Witness;
use crate::features::integrity::checkpoint::sign;
use crate::features::integrity::keys::{listed_key, signing_key};
use crate::features::integrity::signing_lock::SigningLock;
use crate::features::trust;
use crate::model::chain::Seq;
use crate::model::delivery::event_types::{WITNESS_CONFLICT, WITNESS_REFUSED};
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::cosignature::Cosignature;
use crate::model::proof::note::{Note, SecretKey};
use crate::model::proof::split::SplitTree;
use crate::model::time::Micros;
use crate::model::verify::{WitnessFailure, WitnessFailureKind};
use crate::operation::Context;
use crate::storage::FileLock;

/// A checkpoint with the lines of the witnesses that cosigned it.
pub struct Cosigned {
    pub note: Note,
    /// For each witness whose line it lacks, a sentence that says why.
    pub missing: Vec<String>,
}

/// Asks every witness at once. Hold the signing lock meanwhile: a witness that has seen a later
/// checkpoint no longer cosigns this one.
pub async fn collect_cosignatures(
    context: &Context,
    note: &Note,
    log_key: &SecretKey,
) -> Result<Cosigned> {
    let context = &context.on_all_hosts();
    let witnesses = context.store.witnesses(&context.org).await?;
    let asks = witnesses
        .iter()
        .map(|witness| cosignature_of(context, &witness.name, note, log_key));
    let answers = join_all(asks).await;
    let mut cosigned = Cosigned {
        note: note.clone(),
        missing: Vec::new(),
    };
    for (witness, answer) in witnesses.iter().zip(answers) {
        match answer? {
            Ok(cosignature) => cosignature.add_to(&mut cosigned.note),
            Err(why) => {
                let sentence = format!("The witness {} has not cosigned it: {why}.", witness.name);
                cosigned.missing.push(sentence);
            }
        }
    }
    Ok(cosigned)
}

/// The witness's cosignature, or why there is none.
async fn cosignature_of(
    context: &Context,
    name: &str,
    note: &Note,
    log_key: &SecretKey,
) -> Result<Result<Cosignature, String>> {
    let Some((witness, _lock)) = lock_witness(context, name).await? else {
        return Ok(Err("it was removed meanwhile".into()));
    };
    Ok(match ask(context, &witness, note, log_key).await? {
        Answer::Cosigned(cosignature) => Ok(cosignature),
        Answer::Overtaken => Err("it holds a later checkpoint already".into()),
        Answer::Failed(failure) => Err(failure.detail),
    })
}

/// A proof needs the entries after the size that a witness holds, and a purge may remove them.
/// Asking now brings each witness past them. For one that is down, it stores the hashes instead.
pub async fn ask_witnesses_before_purge(context: &Context, lock: &mut SigningLock) -> Result<()> {
    if context.store.witnesses(&context.org).await?.is_empty() {
        return Ok(());
    }
    let key = signing_key(context, lock).await?;
    let note = sign(context, lock, &key).await?;
    collect_cosignatures(context, &note, &key).await.map(drop)
}

/// Waits until no other process of this machine asks the witness, and then reads it.
pub(super) async fn lock_witness(
    context: &Context,
    name: &str,
) -> Result<Option<(Witness, FileLock)>> {
    let signer_store = &context.instance.signer_store;
    let lock = signer_store.lock_witness(&context.org.log, name).await?;
    let mut witnesses = context.store.witnesses(&context.org).await?.into_iter();
    let witness = witnesses.find(|witness| witness.name == name);
    Ok(witness.map(|witness| (witness, lock)))
}

/// This machine's key, if the log lists it.
pub(super) fn own_listed_key(context: &Context) -> Result<Option<SecretKey>> {
    match trust::load_trusted_state(context)? {
        Some(state) if state.log == context.org.log => listed_key(context, &state),
        _ => Ok(None),
    }
}

/// The last checkpoint that this machine signed, unless the database has a larger one.
pub(super) async fn latest_checkpoint(context: &Context) -> Result<Option<(Note, Seq)>> {
    let stored = context.store.checkpoints(&context.org, 1).await?.pop();
    let mut stored = stored.and_then(|stored| stored.note.parse::<Note>().ok());
    let mut own = None;
    if let Some(state) = trust::load_trusted_state(context)?
        && let Some((note, _)) = state.signed
    {
        own = Some(note);
        // Or a made-up row could keep every later checkpoint from the witnesses.
        let keys = state.keys.active;
        stored = stored.filter(|note| keys.iter().any(|key| note.is_signed_by(key)));
    }
    let notes = stored.into_iter().chain(own);
    let with_size = |note: Note| {
        let checkpoint = Checkpoint::of(&note).filter(|own| own.log == context.org.log)?;
        Some((note, Seq(checkpoint.size as i64)))
    };
    Ok(notes.filter_map(with_size).max_by_key(|(_, size)| *size))
}

/// Asks one witness, and stores its answer. The caller holds the witness's lock.
pub(super) async fn ask(
    context: &Context,
    witness: &Witness,
    note: &Note,
    log_key: &SecretKey,
) -> Result<Answer> {
    let mut submission = Submission::new(context, witness, note, Some(log_key))?;
    let answer = submission.send().await?;
    save(context, witness, note, &answer, submission.tree).await?;
    Ok(answer)
}

pub(super) async fn save(
    context: &Context,
    asked: &Witness,
    note: &Note,
    answer: &Answer,
    tree: Option<SplitTree>,
) -> Result<()> {
    // The log may be damaged. A receipt would pin that history, and a repair would look like damage.
    let mut org = context.org.clone();
    org.receipts = None;
    let mut transaction = context.store.begin(&org).await?;
    let stored = transaction.lock_witness(&asked.name).await?;
    let is_same = |stored: &Witness| stored.key == asked.key && stored.url == asked.url;
    let Some(mut witness) = stored.filter(is_same) else {
        return transaction.commit().await;
    };
    witness.tree = tree;
    witness.asked_at = Some(Micros::now());
    witness.asked_size = Checkpoint::of(note).map(|checkpoint| Seq(checkpoint.size as i64));
    let earlier = witness.failure.as_ref().map(|failure| failure.kind);
    let mut to_log = None;
    match answer {
        Answer::Cosigned(cosignature) => {
            let mut note = note.clone();
            cosignature.add_to(&mut note);
            witness.cosigned = Some(note.to_string());
            witness.failure = None;
        }
        // A milder failure does not hide a worse one, and each kind is logged once until the next
        // success. Otherwise each entry would cause a checkpoint, and that another entry.
        Answer::Failed(failure) if earlier <= Some(failure.kind) => {
            witness.failure = Some(failure.clone());
            to_log = Some(failure).filter(|failure| earlier < Some(failure.kind));
        }
        Answer::Failed(_) | Answer::Overtaken => {}
    }
    transaction.update_witness(&witness).await?;
    let Some((action, failure)) = to_log.and_then(action_of).zip(to_log) else {
        return transaction.commit().await;
    };
    let mut details = witness.entry_details();
    let message = format!("{}. {}", failure.detail, failure.advice);
    details.push(("outcome", Json::string("failure")));
    details.push(("message", Json::string(message)));
    let chain = transaction.lock_chain().await?;
    context.commit_with_entry(chain, action, details).await
}

/// The entry that logs a failure. A short outage is too common to log.
fn action_of(failure: &WitnessFailure) -> Option<&'static str> {
    match failure.kind {
        WitnessFailureKind::Unreachable => None,
        WitnessFailureKind::Refused | WitnessFailureKind::Damaged => Some(WITNESS_REFUSED),
        WitnessFailureKind::Conflict => Some(WITNESS_CONFLICT),
    }
}
