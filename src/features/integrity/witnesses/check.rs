//! The part of a verification that compares the log with what its witnesses have cosigned.
//!
//! Whoever controls the database chooses a witness's stored URL, and can answer there with an old
//! cosignature. They cannot make a new one. So an answer from a stored URL must be fresh.

use futures_util::future::join_all;

use super::ask::{latest_checkpoint, lock_witness, own_listed_key, save};
use super::failures;
use super::request::{Answer, Submission, fetch_held};
use super::witness::{Witness, check_url};
use crate::features::trust::{RequiredWitness, TrustAnchors};
use crate::model::access::Permission;
use crate::model::chain::{LogId, Seq};
use crate::model::error::Result;
use crate::model::proof::checkpoint::origin_of;
use crate::model::proof::cosignature::WitnessKey;
use crate::model::time::{Micros, Period};
use crate::model::verify::{
    Cause, Comparison, CosignedCheckpoint, ProofVerifier, VerifiedFacts, VerifyReport, Vouched,
    WitnessFailure, WitnessFailureKind, WitnessStatus,
};
use crate::operation::Context;

/// How far a witness's clock may be from ours.
const MAX_CLOCK_DIFFERENCE: Period = Period::minutes(2);
const MAY_BE_A_REPLAY: &str = "may be a replay; give --witness-url, or check both clocks";

/// What the witnesses have cosigned. Read it before the snapshot, or it could be ahead of the log.
pub struct WitnessViews {
    stored: Vec<Witness>,
    required: Vec<LiveView>,
}

/// What a required witness has just answered.
struct LiveView {
    key: WitnessKey,
    is_url_given: bool,
    asked_at: Micros,
    cosigned: Vec<CosignedCheckpoint>,
    failure: Option<WitnessFailure>,
}

impl WitnessViews {
    pub async fn read(context: &Context, required: &[RequiredWitness]) -> Result<Self> {
        let asks = required.iter().map(|witness| ask_now(context, witness));
        let required = join_all(asks).await.into_iter().collect::<Result<_>>()?;
        let stored = context.store.witnesses(&context.org).await?;
        Ok(Self { stored, required })
    }

    /// Makes the verifier keep the tree at each size that was cosigned.
    pub fn add_to(&self, verifier: &mut ProofVerifier) {
        let stored = self.stored.iter().filter_map(Witness::cosigned_checkpoint);
        let live = self.required.iter().flat_map(|view| view.cosigned.clone());
        for cosigned in stored.chain(live) {
            verifier.mark(cosigned.checkpoint.size);
        }
    }

    /// Puts each witness's status in the report. Returns the problems of the required ones.
    pub fn compare(
        &self,
        log: &LogId,
        report: &mut VerifyReport,
        facts: &VerifiedFacts,
    ) -> Vec<Cause> {
        let last = report.last;
        let compare = |cosigned: &CosignedCheckpoint| cosigned.compare(log, last, &facts.marks);
        for witness in &self.stored {
            let mut status = witness.status(log, last);
            let comparison = witness.cosigned_checkpoint().as_ref().map(compare);
            if let Some(Comparison::Differs(how)) = comparison {
                status.vouched = None;
                status.failure = Some(failures::conflict(log, how));
            }
            report.witnesses.push(status);
        }
        let mut problems = Vec::new();
        for view in &self.required {
            let vouched = view
                .vouched(compare)
                .and_then(|vouched| require_unaltered(vouched, report));
            let key = view.key.to_string();
            let status = report.witnesses.iter_mut().find(|status| status.key == key);
            let fault = match (vouched, status) {
                (Ok(vouched), Some(status)) => {
                    status.vouched = Some(vouched);
                    status.failure = view.failure.clone();
                    continue;
                }
                (Err(fault), Some(_)) => fault,
                (Err(fault), None) if view.is_url_given => fault,
                (Ok(_), None) => "the log agrees with it, but no longer lists it as a witness".into(),
                (Err(_), None) => "it is not one of this log's witnesses; give --witness-url to compare the log with what it holds".into(),
            };
            problems.push(problem_of(&view.key, &fault));
        }
        // A witness may cosign several logs of one owner, who could pass one off as another.
        if !self.required.is_empty() {
            let origin = origin_of(log);
            report.notes.push(format!("The log's origin is {origin}."));
        }
        problems
    }
}

impl LiveView {
    /// How far the witness vouches for the log, or why it does not.
    fn vouched(
        &self,
        compare: impl Fn(&CosignedCheckpoint) -> Comparison,
    ) -> Result<Vouched, String> {
        let mut extended = Vec::new();
        for cosigned in &self.cosigned {
            match compare(cosigned) {
                Comparison::Extends => extended.push(cosigned.vouched()),
                Comparison::Purged => {}
                Comparison::Differs(how) => return Err(how),
            }
        }
        let newest = extended.into_iter().max_by_key(|vouched| vouched.at);
        let is_old = |vouched: &Vouched| self.asked_at - vouched.at > MAX_CLOCK_DIFFERENCE;
        // This one would pass for fresh until its time has come.
        let is_ahead = |vouched: &Vouched| vouched.at - Micros::now() > MAX_CLOCK_DIFFERENCE;
        match (newest, &self.failure) {
            (_, Some(failure)) if failure.kind == WitnessFailureKind::Conflict => {
                Err(failure.detail.clone())
            }
            (Some(vouched), _) if self.is_url_given => Ok(vouched),
            (Some(vouched), _) if is_old(&vouched) => Err(format!(
                "its newest cosignature is {}, and {MAY_BE_A_REPLAY}",
                vouched.in_words(self.asked_at)
            )),
            (Some(vouched), _) if is_ahead(&vouched) => Err(format!(
                "its newest cosignature is dated in the future, and {MAY_BE_A_REPLAY}"
            )),
            (Some(vouched), _) => Ok(vouched),
            (None, Some(failure)) => Err(failure.detail.clone()),
            (None, None) => {
                Err("it has cosigned nothing that can be compared; run `auditty checkpoint`".into())
            }
        }
    }
}

/// Gives the witness the latest checkpoint, and then asks which one it holds.
async fn ask_now(context: &Context, required: &RequiredWitness) -> Result<LiveView> {
    let mut view = LiveView {
        key: required.key.clone(),
        is_url_given: required.url.is_some(),
        asked_at: Micros::now(),
        cosigned: Vec::new(),
        failure: None,
    };
    let key = required.key.to_string();
    let mut stored = context.store.witnesses(&context.org).await?.into_iter();
    let mut witness = stored.find(|witness| witness.key == key);
    // Only a machine that signs stores the answer. Another may not even reach the witness.
    let log_key = own_listed_key(context)?;
    let mut lock = None;
    if let Some(name) = witness.as_ref().map(|witness| witness.name.clone())
        && log_key.is_some()
    {
        (witness, lock) = lock_witness(context, &name).await?.unzip();
    }
    let witness = match (&required.url, witness.filter(|witness| witness.key == key)) {
        (Some(url), stored) => {
            // Through a server, this makes the server connect to a place of the caller's choice.
            context.require(&[Permission::Administer])?;
            Witness {
                url: check_url(context, url)?,
                key,
                ..stored.unwrap_or_default()
            }
        }
        (None, Some(stored)) => stored,
        (None, None) => return Ok(view),
    };

    if let Some((mut note, _)) = latest_checkpoint(context).await? {
        let mut submission = Submission::new(context, &witness, &note, log_key.as_ref())?;
        let answer = submission.send().await?;
        if lock.is_some()
            && let Err(error) = save(context, &witness, &note, &answer, submission.tree).await
        {
            tracing::debug!(%error, "the witness's answer is not stored");
        }
        match answer {
            Answer::Cosigned(cosignature) => {
                cosignature.add_to(&mut note);
                view.cosigned
                    .extend(CosignedCheckpoint::of(&note, &view.key));
            }
            Answer::Overtaken => {}
            Answer::Failed(failure) => view.failure = Some(failure),
        }
    }
    drop(lock);
    match fetch_held(context, &witness.url, &view.key).await {
        Ok(held) => view.cosigned.push(held),
        Err(why) => tracing::debug!(%why, "the witness does not give the checkpoint that it holds"),
    }
    Ok(view)
}

/// For a file, with no network: each required witness must have cosigned a given checkpoint.
pub fn check_given_checkpoints(trusted: &TrustAnchors, report: &mut VerifyReport) {
    // The verifier has compared every given checkpoint in this range with the entries.
    let compared = report.purged..=report.last;
    for RequiredWitness { key, .. } in &trusted.witnesses {
        let cosigned = trusted.checkpoints.iter();
        let newest = cosigned
            .filter_map(|note| Some(CosignedCheckpoint::of(note, key)?.vouched()))
            .filter(|vouched| compared.contains(&vouched.through))
            .max_by_key(|vouched| vouched.through);
        let vouched = match newest {
            Some(vouched) => require_unaltered(vouched, report),
            None => Err("it has cosigned no --checkpoint that this file reaches".into()),
        };
        match vouched {
            Ok(_) if !report.is_ok() => {}
            Ok(vouched) => report.witnesses.push(WitnessStatus {
                name: key.name().into(),
                url: String::new(),
                key: key.to_string(),
                vouched: Some(vouched),
                asked_at: None,
                failure: None,
            }),
            Err(fault) => report.add(Seq(0), Seq(0), problem_of(key, &fault)),
        }
    }
}

/// An edited line keeps its old hash in the tree, so the root is still the cosigned one. A recorded
/// break must not excuse that here, since whoever has the log's key can record one.
fn require_unaltered(vouched: Vouched, report: &VerifyReport) -> Result<Vouched, String> {
    let mut altered = report.altered_on_record.range(..=vouched.through);
    let Some(first) = altered.next() else {
        return Ok(vouched);
    };
    let others = match altered.count() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    Err(format!(
        "it cosigned other content for #{first}{others}, and a recorded break does not change that; put back the original from a backup"
    ))
}

fn problem_of(key: &WitnessKey, fault: &str) -> Cause {
    Cause::Witness(format!("{fault} ({})", key.label()))
}
