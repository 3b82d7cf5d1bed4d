//! Carrying an erasure out in one transaction, and signing what it did.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::copies::erase_with_copies;
use super::exceptions::erase_exceptions;
use super::find::{
    Findings, check_holds_and_seals, filter_history, find_text_in_entries, find_to_erase,
    other_places,
};
use super::summary::{Erased, describe_earlier_filters};
use super::target::{Erasure, ErasureTarget, parse_erasure};
use crate::features::integrity::{self, SignedEntryDraft, SigningLock};
use crate::features::retention::sql::Reimport;
use crate::features::{recordings, reviews, trust};
use crate::model::access::Permission;
use crate::model::alerting::notification::NotificationTarget;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::note::SecretKey;
use crate::model::proof::statement::{SignedStatement, Statement, StatementKind};
use crate::model::recording::seal::REWRITTEN;
use crate::model::text::counted;
use crate::model::time::rfc3339;
use crate::operation::{Context, Operation, Spec, resource};
use crate::storage::{Counter, LockedChain, Transaction};

const TOMBSTONES_PER_SIGNED_ENTRY: usize = 1000;

/// Erases a text, some entries or a recording, with every copy that auditty holds.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Erase {
    pub erasure: Erasure,
}

impl Operation for Erase {
    type Output = Erased;
    const SPEC: Spec = Spec::change("erase", &[Permission::Purge, Permission::View]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let erasure = &self.erasure;
        // The long search comes before any lock, and a bad request is refused before anything is
        // signed.
        let target = parse_erasure(context, erasure).await?;
        let mut findings = find_to_erase(context, &target, erasure.up_to).await?;
        let is_elsewhere = !other_places(context, &target).await?.is_empty();
        let is_nowhere =
            findings.entries.is_empty() && findings.recordings.is_empty() && !is_elsewhere;
        if target.text.is_some() && is_nowhere {
            return Err(nothing_to_erase(&findings));
        }

        let mut lock = integrity::lock_for_signing(context).await?;
        let key = integrity::signing_key(context, &mut lock).await?;
        let mut transaction = context.store.begin_with_removal_lock(&context.org).await?;
        // These locks pause rules and the logging of applications' changes, so no new copy appears.
        transaction.advance(Counter::Reacted, 0).await?;
        transaction.advance(Counter::Tracked, 0).await?;
        // A writer must not index an entry's old content while it is being erased.
        let head = context.store.index_to_head(&context.org).await?;
        // The text may be in entries that arrived during the search.
        if let Some(text) = &target.text {
            find_text_in_entries(context, text, findings.head.next(), head, &mut findings).await?;
        }
        check_holds_and_seals(context, &target, &mut findings).await?;
        check_signatures(context, &lock, &findings.to_sign_again)?;
        check_signatures(context, &lock, &findings.review_steps)?;

        let mut erased = Erased {
            recording: target.recording.clone(),
            ..Erased::default()
        };
        let replacement = format!("erased-{head}");
        let mut statements =
            erase_recordings(context, &mut transaction, &target, &findings, &mut erased).await?;
        if let Some(text) = &target.text {
            // Counted first, since some of these rows are removed with the entries that they
            // repeat.
            erased.places = transaction.places_of_text(text).await?;
        }
        let mut entries = findings.entries.clone();
        if target.query.is_some() {
            let exceptions = erase_exceptions(context, &mut transaction, &entries).await?;
            entries.extend(exceptions.entries);
            if exceptions.removed > 0 {
                erased
                    .places
                    .push(counted(exceptions.removed, "exception", "exceptions"));
            }
        }
        let removed = erase_with_copies(context, &mut transaction, &entries).await?;
        let tombstones = removed.tombstones;
        erased.erased = findings.entries.len() as u64;
        erased.copies = tombstones.len().saturating_sub(findings.entries.len()) as u64;
        erased.webhooks = removed.sent_to.into_iter().collect();
        for batch in tombstones.chunks(TOMBSTONES_PER_SIGNED_ENTRY) {
            statements.push(StatementKind::Erased(batch.into()));
        }
        let mut review_steps = Vec::new();
        if let Some(text) = &target.text {
            review_steps = reviews::steps_without_text(
                context,
                &mut transaction,
                text,
                &replacement,
                &findings.review_steps,
            )
            .await?;
            transaction.erase_text(text, &replacement).await?;
            for name in &mut erased.webhooks {
                *name = text.replace(name, &replacement).unwrap_or(name.clone());
            }
        }
        // Even a text that was in no entry leaves a record of who erased it.
        if statements.is_empty() {
            statements.push(StatementKind::Erased(Vec::new()));
        }
        erased
            .remains
            .extend(findings.must_stay.iter().map(describe_kept_entry));

        let mut chain = transaction.lock_chain().await?;
        let reason = erasure.reason.trim();
        for kind in statements {
            log_erasure(context, &mut chain, &key, kind, reason, &erased).await?;
        }
        for SignedStatement { statement, .. } in findings.to_sign_again {
            let reason = reason_for_signing_again(&statement, &target, &replacement);
            let nothing = Erased::default();
            log_erasure(
                context,
                &mut chain,
                &key,
                statement.payload,
                &reason,
                &nothing,
            )
            .await?;
        }
        reviews::sign_steps_again(context, &mut chain, &key, &review_steps).await?;
        chain.commit().await?;

        if let Some((history, text)) = filter_history(context).zip(target.text) {
            erased
                .places
                .extend(describe_earlier_filters(history.erase(&text)?));
        }
        integrity::catch_up_and_sign(context, &mut lock, &key).await?;
        Ok(erased)
    }
}

/// The statement's reason with who first signed it and when, and without the erased text.
fn reason_for_signing_again(
    statement: &Statement,
    target: &ErasureTarget,
    replacement: &str,
) -> String {
    let reason = format!(
        "{} (first signed by {} at {})",
        statement.reason,
        statement.by,
        rfc3339(statement.at)
    );
    let text = target.text.as_ref();
    let cleaned = text.and_then(|text| text.replace(&reason, replacement));
    cleaned.unwrap_or(reason)
}

/// Refuses forged statements, since signing one again would make it genuine.
fn check_signatures(
    context: &Context,
    lock: &SigningLock,
    statements: &[SignedStatement],
) -> Result<()> {
    let trust = trust::trusted_keys(context, Some(&lock.state), &[])?;
    let is_forged = |signed: &&SignedStatement| {
        signed.statement.log != context.org.log
            || !trust.accepts(&signed.note, signed.statement.seq)
    };
    match statements.iter().find(is_forged) {
        Some(forged) => Err(Error::Tampered(format!(
            "entry #{} has no valid signature, and erasing it would hide that; see `auditty verify`",
            forged.statement.seq
        ))),
        None => Ok(()),
    }
}

/// Removes a whole recording, or the text from each that holds it. Returns what is to be signed.
async fn erase_recordings(
    context: &Context,
    transaction: &mut Transaction,
    target: &ErasureTarget,
    findings: &Findings,
    erased: &mut Erased,
) -> Result<Vec<StatementKind>> {
    if let Some(id) = &target.recording {
        transaction
            .remove_recordings(std::slice::from_ref(id), Reimport::Refused)
            .await?;
        let link = Some(NotificationTarget::Recording(id.clone()));
        transaction
            .erase_notifications(|notification| notification.link == link)
            .await?;
        return Ok(vec![StatementKind::RecordingsRemoved(vec![id.clone()])]);
    }
    let Some(finder) = target.finder_for_recordings() else {
        return Ok(Vec::new());
    };
    let mut statements = Vec::new();
    for id in &findings.recordings {
        match recordings::erase_text_in_recording(context, transaction, id, &finder).await? {
            Some(reseal) => statements.push(StatementKind::RecordingRewritten(reseal)),
            // A session that is still running has no seal, and its recorder keeps its latest
            // output.
            None => erased
                .remains
                .push(format!("the spool of {id}, until that session ends")),
        }
        erased.recordings.push(id.clone());
    }
    Ok(statements)
}

/// Appends the signed entry for one statement of an erasure.
async fn log_erasure(
    context: &Context,
    chain: &mut LockedChain,
    key: &SecretKey,
    kind: StatementKind,
    reason: &str,
    erased: &Erased,
) -> Result<()> {
    let (action, details) = match &kind {
        StatementKind::Erased(entries) => {
            let seqs = entries
                .iter()
                .map(|entry| Json::number(entry.seq))
                .collect();
            let metadata = Json::object([
                ("seq", Json::Array(seqs)),
                ("webhooks", Json::of(&erased.webhooks)),
                ("places", Json::of(&erased.places)),
            ]);
            (
                "entry.erased",
                vec![resource("log", context.org()), ("metadata", metadata)],
            )
        }
        StatementKind::RecordingsRemoved(ids) => (
            "recording.erased",
            ids.iter()
                .take(1)
                .map(|id| resource("recording", id))
                .collect(),
        ),
        StatementKind::RecordingRewritten(reseal) => {
            let details = vec![
                resource("recording", &reseal.recording),
                ("session", Json::string(&reseal.recording)),
                ("seal", Json::string(&reseal.new)),
            ];
            (REWRITTEN, details)
        }
        _ => {
            return Err(Error::unavailable(
                "an erasure cannot sign that kind of statement",
            ));
        }
    };
    let draft = SignedEntryDraft {
        action,
        kind: kind.clone(),
        reason,
        details,
    };
    integrity::append_signed_entry(context, chain, &[key], draft).await?;
    Ok(())
}

fn describe_kept_entry(seq: &Seq) -> String {
    format!("the signed entry #{seq}, without which the log would not verify")
}

/// The error for a text that is in nothing that can be erased.
fn nothing_to_erase(findings: &Findings) -> Error {
    match findings.must_stay.first() {
        Some(seq) => Error::input(format!(
            "nothing was erased: the text is only in {}",
            describe_kept_entry(seq)
        )),
        None => Error::NotFound("no entry, recording or other place holds that text".into()),
    }
}
