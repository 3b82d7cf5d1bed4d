//! Verifying the log in the database, with its index and its recordings.

use std::collections::HashSet;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::chain::verify_chain;
use super::index::verify_segments;
use crate::features::integrity::review_steps::verify_review_steps;
use crate::features::integrity::trusted_state::save_trusted_state_unless_changed;
use crate::features::integrity::verdict::{VerdictScope, save_verdict};
use crate::features::integrity::witnesses::WitnessViews;
use crate::features::recordings;
use crate::features::search::{self, ProgressTimer};
use crate::features::trust::{self, TrustAnchors};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::proof::statement::HOW;
use crate::model::verify::{Cause, Problem, VerifiedFacts, VerifyReport};
use crate::operation::{Context, Progress, Spec, Stream, StreamingOperation};
use crate::storage::{Snapshot, TrustedState};

/// How long to wait for the lock on the trusted state. A signer that holds it saves the state
/// itself.
const SAVE_STATE_TIMEOUT: Duration = Duration::from_millis(200);
/// How long to wait for the standby. Without its answer, the state is not saved.
const STANDBY_TIMEOUT: Duration = Duration::from_secs(5);

/// Verifies the log and its index, and that every sealed recording is there.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Verify {
    /// Also rebuild the index segments that were verified before, and read every recording.
    pub full: bool,
    pub trusted: TrustAnchors,
}

impl StreamingOperation for Verify {
    type Item = Progress;
    type Output = VerifyReport;
    const SPEC: Spec = Spec::change("verify", &[Permission::View]);

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let progress = &stream.reporter();
        verify(context, self.full, &self.trusted, progress).await
    }
}

/// The work of `Verify`, for a restore and the worker, with no check of permissions.
pub async fn verify(
    context: &Context,
    full: bool,
    trusted: &TrustAnchors,
    progress: &(impl Fn(Progress) + Sync),
) -> Result<VerifyReport> {
    let witnesses = WitnessViews::read(context, &trusted.witnesses).await?;
    let mut verification = verify_once(context, full, trusted, &witnesses, progress).await?;
    if may_have_raced(context, &verification.report).await? {
        verification = verify_once(context, full, trusted, &witnesses, progress).await?;
    }
    let Verification {
        known,
        mut report,
        facts,
        is_replicated,
    } = verification;
    let of_witnesses = witnesses.compare(&context.org.log, &mut report, &facts);
    if report.is_ok() && of_witnesses.is_empty() && is_replicated && trusted.keys.is_empty() {
        let save = save_trusted_state_unless_changed(context, known, &report, &facts);
        match tokio::time::timeout(SAVE_STATE_TIMEOUT, save).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => tracing::debug!(%error, "this machine cannot remember the log"),
            Err(_) => tracing::debug!("a signer is at work, and will remember the log"),
        }
    }
    // A problem that the caller's own keys or checkpoints could cause must not raise the alarm.
    let may_be_from_anchors = |problem: &Problem| match problem.cause {
        Cause::Forged(_) | Cause::Missing => !trusted.keys.is_empty(),
        _ => problem.cause.is_about_whole_log() && !trusted.checkpoints.is_empty(),
    };
    if !report.problems.iter().any(may_be_from_anchors) {
        save_verdict(context, &report, VerdictScope::Everything).await;
    }
    // These come after the verdict, since a witness must not be able to stop the signing.
    for cause in of_witnesses {
        report.add(Seq(0), Seq(0), cause);
    }
    Ok(report)
}

/// The result of one pass over the log.
struct Verification {
    /// This machine's trusted state before the pass.
    known: Option<TrustedState>,
    report: VerifyReport,
    facts: VerifiedFacts,
    /// False if a failover could still lose some of the entries.
    is_replicated: bool,
}

async fn verify_once(
    context: &Context,
    full: bool,
    trusted: &TrustAnchors,
    witnesses: &WitnessViews,
    progress: &(impl Fn(Progress) + Sync),
) -> Result<Verification> {
    let has_alarm = context.store.verdict(&context.org).await?.alarm.is_some();
    let known = trust::load_trusted_state(context)?;
    let mut proof_verifier = trust::proof_verifier(context, known.as_ref(), &trusted.keys).await?;
    trusted.add_to(&mut proof_verifier);
    witnesses.add_to(&mut proof_verifier);
    let mut snapshot = context.store.snapshot(&context.org).await?;

    let purged = snapshot.first_seq().await?.previous();
    let length = snapshot.head.seq.0.saturating_sub(purged.0).max(0) as u64;
    // The index is a second pass.
    let total = Some(length * 2);
    progress(Progress { done: 0, total });
    let mut done = 0;
    let mut timer = ProgressTimer::start();
    let mut count = |_: &[u8], _| {
        done += 1;
        if done % 64 == 0 && timer.is_due() {
            progress(Progress { done, total });
        }
        Ok(())
    };
    let (mut report, facts) = verify_chain(&mut snapshot, proof_verifier, &mut count).await?;
    // In a broken chain, the index and the recordings would only repeat the same problems.
    let checks_rest = full || report.is_ok();
    if checks_rest {
        let known_segments = if full {
            HashSet::new()
        } else {
            context
                .instance
                .signer_store
                .verified_segments(&context.org.log)?
        };
        let mut advance = |seq: Seq| {
            progress(Progress {
                done: length.saturating_add_signed(seq.0 - purged.0),
                total,
            })
        };
        verify_segments(
            context,
            &mut snapshot,
            &known_segments,
            &mut report,
            &mut advance,
        )
        .await?;
    }
    // In a broken chain, steps could be missing from the log, or lack a trusted key.
    if report.is_ok() {
        verify_review_steps(context, &mut snapshot, &facts, &mut report).await?;
    }
    let is_replicated = is_replicated_soon(context, &mut snapshot).await;
    snapshot.close().await?;

    // Success ends an alarm. Its cause may be in a recording, so then those are read in full.
    let checked = if full || (checks_rest && has_alarm) {
        recordings::verify_recordings(context, &mut report, &facts).await
    } else if checks_rest {
        recordings::quick_check_recordings(context, &mut report, &facts).await
    } else {
        Ok(())
    };
    match checked {
        // Their seals are found through the index.
        Err(error) if report.has_wrong_index() => {
            let note = format!("The recordings were not checked: {error}.");
            report.notes.push(note);
        }
        checked => checked?,
    }
    report.excuse_recorded(&facts.statements);
    recordings::note_unsealed_recordings(context, &mut report).await?;
    Ok(Verification {
        known,
        report,
        facts,
        is_replicated,
    })
}

/// A lost standby must not keep `verify` from giving its report.
async fn is_replicated_soon(context: &Context, snapshot: &mut Snapshot) -> bool {
    let waiting = context.store.wait_until_replicated(snapshot);
    match tokio::time::timeout(STANDBY_TIMEOUT, waiting).await {
        Ok(Ok(())) => return true,
        Ok(Err(error)) => tracing::debug!(%error, "cannot tell what the standby has"),
        Err(_) => tracing::debug!("the standby has not confirmed the log"),
    }
    false
}

/// Recordings are read after the log, so a purge or an erasure in between looks like damage.
async fn may_have_raced(context: &Context, report: &VerifyReport) -> Result<bool> {
    let is_in_recording = |problem: &Problem| matches!(problem.cause, Cause::Recording(_));
    if !report.problems.iter().any(is_in_recording) {
        return Ok(false);
    }
    let signed_since = context
        .parse_query(&format!("via.how:{HOW} seq:>{}", report.last))
        .await?;
    Ok(search::count_matches(context, signed_since).await? > 0)
}
