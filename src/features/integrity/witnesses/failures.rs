//! The ways in which a witness can fail to cosign, each with what to do.

use crate::model::chain::LogId;
use crate::model::proof::checkpoint::origin_of;
use crate::model::verify::{WitnessFailure, WitnessFailureKind};

pub fn unreachable(detail: String) -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Unreachable,
        detail,
        advice: "Check its URL, and that it runs. A worker tries again.".into(),
    }
}

/// `log_key` is the verifier key that signed the checkpoint, if that is known.
pub fn not_allowed(log: &LogId, log_key: Option<String>, detail: String) -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Refused,
        detail,
        advice: format!(
            "If its URL is right (for auditty it ends in /witness), run this on the witness: auditty witness allow {} {}",
            origin_of(log),
            log_key.as_deref().unwrap_or("VKEY")
        ),
    }
}

pub fn wrong_answer(detail: String) -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Refused,
        detail,
        advice: "Check its URL, which for auditty ends in /witness, and its key. To change either, remove the witness and add it again.".into(),
    }
}

pub fn purged(log: &LogId, held: u64) -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Refused,
        detail: format!(
            "it holds the log through #{held}, and the entries that would prove the rest are purged"
        ),
        advice: format!("To start again, {}", reset_advice(log)),
    }
}

pub fn unprovable(size: u64) -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Refused,
        detail: format!(
            "there is no proof to give it, since the stored entries are not those of the checkpoint of #{size}"
        ),
        advice: "See `auditty verify`.".into(),
    }
}

pub fn damaged_key() -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Damaged,
        detail: "its key was edited in the database".into(),
        advice: "Remove the witness, and add it again.".into(),
    }
}

pub fn damaged_note() -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Damaged,
        detail: "its stored cosignature is not valid, so the database was edited".into(),
        advice: "Run `auditty verify --witness KEY`, with a key that you got from the witness."
            .into(),
    }
}

pub fn conflict(log: &LogId, detail: String) -> WitnessFailure {
    WitnessFailure {
        kind: WitnessFailureKind::Conflict,
        detail,
        advice: format!(
            "The log was rolled back or rewritten. Find out why, and put that on record with `auditty break record`, unless that is done. Then {}",
            reset_advice(log)
        ),
    }
}

fn reset_advice(log: &LogId) -> String {
    let origin = origin_of(log);
    format!("run this on the witness: auditty witness reset {origin} --reason TEXT")
}
