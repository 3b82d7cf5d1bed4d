//! Recording damage to the log in a signed entry, so that signing can resume without hiding it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::checkpoint::sign_checkpoint;
use super::keys::{KeyChange, append_key_change, is_key_list, own_key};
use super::reindex::reindex;
use super::review_steps::verify_review_steps;
use super::signed_entry::{SignedEntryDraft, append_signed_entry};
use super::verify::{verify_chain, verify_index};
use super::witnesses::list_witnesses;
use crate::features::{recordings, trust};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::proof::merkle::Prover;
use crate::model::proof::statement::{Break, StatementKind};
use crate::model::text::counted;
use crate::model::validation::check_reason;
use crate::model::verify::{Problem, VerifiedFacts, VerifyReport};
use crate::operation::{Context, Operation, Spec, resource};
use crate::storage::TrustedState;

/// How many problems are described in words. The rest are only counted.
const MAX_DESCRIBED_PROBLEMS: usize = 20;
/// The signed entry lists every problem and altered line, so this bounds its size.
const MAX_RECORDED_PROBLEMS: usize = 5000;

/// Puts damage to the log on record, so that signing can go on.
/// Returns the number of the entry that records it, and descriptions of what was found.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RecordBreak {
    /// What caused the damage. It stays in the log.
    pub reason: String,
}

impl Operation for RecordBreak {
    type Output = (Seq, Vec<String>);
    const SPEC: Spec = Spec::change("record_break", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let reason = check_reason(&self.reason)?;
        // `lock_for_signing` would refuse a damaged log.
        let lock = context.instance.signer_store.lock(&context.org.log).await?;
        let known = trust::load_trusted_state(context)?;
        let (mut report, mut facts) = find_damage(context, known.as_ref()).await?;
        // A wrong index is not a break, since it can be rebuilt.
        let is_in_index = |problem: &Problem| problem.kind() == "index";
        let has_stale_index = report.problems.iter().any(is_in_index);
        report.problems.retain(|problem| !is_in_index(problem));

        let key = own_key(context, &facts.keys)?;
        let is_listed = facts.keys.active.contains(&key.public());
        let mut found = describe_problems(&report.problems);
        if !is_listed && !facts.keys.active.is_empty() {
            context.require_database("signing with a key that the log does not list")?;
            found.push(format!(
                "the key {} took over, and no listed key vouches for it",
                key.public().label()
            ));
        }
        // After a restore of the data directory too, only a witness still knows the lost history.
        for witness in list_witnesses(context).await? {
            if let Some(failure) = witness.failure.as_ref().filter(|_| witness.has_conflict()) {
                found.push(format!(
                    "the witness {}: {}",
                    witness.key_label(),
                    failure.detail
                ));
            }
        }
        if found.is_empty() {
            return Err(nothing_to_record(has_stale_index));
        }
        check_recordable(&report)?;

        let mut chain = context.store.lock_chain(&context.org).await?;
        // The signed root must cover the entries that were appended during the verification.
        for leaf in chain.hashes_after(report.last).await? {
            facts.tree.push(leaf, &mut Prover::default());
        }
        let (in_recordings, in_entries): (Vec<&Problem>, Vec<&Problem>) = report
            .problems
            .iter()
            .filter(|problem| !problem.cause.is_about_whole_log())
            .partition(|problem| problem.kind() == "recording");
        let carried = known.map(|known| known.key_notes).unwrap_or_default();
        let seq = chain.next_seq();
        let kind = StatementKind::Break(Break {
            root: facts.tree.root(),
            damaged: in_entries
                .iter()
                .map(|problem| (problem.first, problem.last))
                .collect(),
            lines: report.altered.into_iter().collect(),
            recordings: in_recordings.iter().map(|problem| problem.first).collect(),
            found: found.clone(),
            carried,
        });
        let draft = SignedEntryDraft {
            action: "break.recorded",
            kind,
            reason: &reason,
            details: vec![resource("log", context.org())],
        };
        append_signed_entry(context, &mut chain, &[&key], draft).await?;
        let has_key_list = facts.statements.iter().any(is_key_list);
        if !is_listed || !has_key_list {
            let change = KeyChange::Add(key.public());
            append_key_change(context, &mut chain, &mut facts.keys, &[&key], change).await?;
        }
        chain.commit().await?;
        drop(lock);

        // The index still describes the entries as they were before the damage.
        if has_stale_index {
            reindex(context).await?;
        }
        sign_checkpoint(context).await?;
        context
            .store
            .change_verdict(&context.org, |verdict| verdict.alarm = None)
            .await?;
        Ok((seq, found))
    }
}

/// Verifies the chain, the reviews, the index and the recordings. Breaks that are on record already
/// are left out.
async fn find_damage(
    context: &Context,
    known: Option<&TrustedState>,
) -> Result<(VerifyReport, VerifiedFacts)> {
    let proof_verifier = trust::proof_verifier(context, known, &[]).await?;
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let (mut report, facts) =
        verify_chain(&mut snapshot, proof_verifier, &mut |_, _| Ok(())).await?;
    if report.is_ok() {
        verify_review_steps(context, &mut snapshot, &facts, &mut report).await?;
    }
    verify_index(context, &mut snapshot, &mut report).await?;
    snapshot.close().await?;
    recordings::verify_recordings(context, &mut report, &facts).await?;
    report.excuse_recorded(&facts.statements);
    Ok((report, facts))
}

fn describe_problems(problems: &[Problem]) -> Vec<String> {
    let described = problems.iter().take(MAX_DESCRIBED_PROBLEMS);
    let mut lines: Vec<String> = described.map(Problem::in_words).collect();
    let others = (problems.len() - lines.len()) as u64;
    if others > 0 {
        lines.push(format!("and {}", counted(others, "other", "others")));
    }
    lines
}

fn nothing_to_record(has_stale_index: bool) -> Error {
    Error::input(if has_stale_index {
        "only the search index is wrong, so there is no break to record; run `auditty db reindex`"
    } else {
        "the log verifies, so there is no break to record"
    })
}

/// Refuses damage that is too much for one entry, or that lies past the end of the log.
fn check_recordable(report: &VerifyReport) -> Result<()> {
    let count = report.problems.len() + report.altered.len();
    if report.unlisted > 0 || count > MAX_RECORDED_PROBLEMS {
        return Err(Error::TooLarge(
            "the log has too many separate breaks to record; restore a backup first".into(),
        ));
    }
    for problem in &report.problems {
        let last_row = problem.last.max(problem.stored_at());
        if !problem.cause.is_about_whole_log() && last_row > report.last {
            return Err(Error::input(format!(
                "a row is stored as #{last_row}, where the log has yet to grow; keep a copy of it, delete it in the database, and try again"
            )));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::verify::Cause;

    fn log_of_ten_with_damage_at(seq: Seq) -> VerifyReport {
        let mut report = VerifyReport::default();
        report.add(seq, seq, Cause::HashMismatch);
        report.last = Seq(10);
        report
    }

    #[test]
    fn damage_inside_the_log_can_be_recorded() {
        assert_eq!(
            check_recordable(&log_of_ten_with_damage_at(Seq(10))),
            Ok(())
        );
    }

    #[test]
    fn a_row_past_the_end_of_the_log_must_be_deleted_first() {
        let error = check_recordable(&log_of_ten_with_damage_at(Seq(11))).unwrap_err();
        assert!(error.to_string().starts_with("a row is stored as #11"));
    }
}
