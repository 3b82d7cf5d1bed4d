//! Views of verifications, checkpoints, witnesses and legal holds.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::features::holds::Hold;
use crate::model::chain::Seq;
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::note::Note;
use crate::model::verify::{Cause, Problem, RecordedBreak, VerifyReport, WitnessStatus};

/// A run of damaged entries is listed entry by entry, until this many problems are listed.
const MAX_LISTED_SINGLY: u64 = 10_000;

#[derive(Serialize, JsonSchema)]
pub struct VerificationView {
    ok: bool,
    entries: u64,
    head: String,
    first_seq: Option<Seq>,
    last_seq: Seq,
    problems: Vec<ProblemView>,
    unlisted: u64,
    checkpoint: Option<Seq>,
    unsigned: u64,
    purged_through: Seq,
    erased: u64,
    recorded_breaks: Vec<RecordedBreak>,
    witnesses: Vec<WitnessView>,
    notes: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
struct ProblemView {
    seq: Seq,
    kind: &'static str,
    detail: String,
    /// The end of a run that is too long to list entry by entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    through: Option<Seq>,
}

impl From<&Problem> for ProblemView {
    fn from(problem: &Problem) -> Self {
        Self {
            seq: problem.first,
            kind: problem.kind(),
            detail: problem.detail(),
            through: Some(problem.last).filter(|last| *last != problem.first),
        }
    }
}

pub fn verification(report: &VerifyReport) -> VerificationView {
    let mut problems = Vec::new();
    for run in &report.problems {
        let is_too_long = run.entries().saturating_add(problems.len() as u64) > MAX_LISTED_SINGLY;
        if run.cause == Cause::Index || run.cause.is_about_whole_log() || is_too_long {
            problems.push(ProblemView::from(run));
            continue;
        }
        for seq in run.first.0..=run.last.0 {
            problems.push(ProblemView::from(&Problem {
                first: Seq(seq),
                last: Seq(seq),
                cause: run.cause.clone(),
            }));
        }
    }
    VerificationView {
        ok: report.is_ok(),
        entries: report.entries,
        head: report.head.clone(),
        first_seq: report.first,
        last_seq: report.last,
        problems,
        unlisted: report.unlisted,
        checkpoint: report.checkpoint,
        unsigned: report.unsigned(),
        purged_through: report.purged,
        erased: report.erased,
        recorded_breaks: report.recorded.clone(),
        witnesses: report.witnesses.iter().map(WitnessView::from).collect(),
        notes: report.notes.clone(),
    }
}

pub fn checkpoint(note: &Note) -> Value {
    json!({
        "origin": note.text.lines().next(),
        "size": Checkpoint::of(note).map(|checkpoint| checkpoint.size),
        "root": note.text.lines().nth(2),
        "note": note,
    })
}

#[derive(Serialize, JsonSchema)]
pub struct WitnessView {
    /// Always `witness`. `auditty witness list` also lists the logs that this server witnesses.
    role: &'static str,
    name: String,
    url: String,
    key: String,
    /// `ok`, `waiting`, `unreachable`, `refused`, `damaged` or `conflict`.
    state: String,
    /// The size of the last checkpoint that it cosigned.
    size: Option<Seq>,
    cosigned_at: Option<String>,
    asked_at: Option<String>,
    error: Option<String>,
    advice: Option<String>,
}

impl From<&WitnessStatus> for WitnessView {
    fn from(status: &WitnessStatus) -> Self {
        let failure = status.failure.as_ref();
        Self {
            role: "witness",
            name: status.name.clone(),
            url: status.url.clone(),
            key: status.key.clone(),
            state: status.state(),
            size: status.vouched.map(|vouched| vouched.through),
            cosigned_at: status.vouched.map(|vouched| vouched.at.rfc3339()),
            asked_at: status.asked_at.map(|at| at.rfc3339()),
            error: failure.map(|failure| failure.detail.clone()),
            advice: failure.map(|failure| failure.advice.clone()),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct HoldView {
    name: String,
    /// The first entry that it keeps.
    from: Seq,
    reason: String,
    by: String,
    created_at: String,
}

impl From<&Hold> for HoldView {
    fn from(hold: &Hold) -> Self {
        Self {
            name: hold.name.clone(),
            from: hold.from,
            reason: hold.reason.clone(),
            by: hold.by.clone(),
            created_at: hold.at.rfc3339(),
        }
    }
}

pub fn hold(hold: &Hold) -> Value {
    json!(HoldView::from(hold))
}
