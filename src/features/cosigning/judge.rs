//! Decides what to answer to `add-checkpoint`, and whether the request shows a conflict. No I/O.
//!
//! Anyone can send an old checkpoint with any proof. So a conflict needs one of two things: hashes
//! that no honest log could have signed, or the log's own signature on the whole request.

use super::witnessed_log::{ConflictKind, WitnessedLog};
use crate::model::proof::add_checkpoint::AddCheckpoint;
use crate::model::proof::consistency::{Consistency, Tree, check};
use crate::model::proof::merkle::Range;

/// A request that is dated further ahead is no sign of life, or it could be replayed until then.
const MAX_SECONDS_AHEAD: u64 = 3600;

/// Why a checkpoint is not cosigned. Each text is for the log's operator.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    Malformed(String),
    UnknownLog(String),
    Untrusted(String),
    /// The request must start from this size.
    WrongOldSize(u64),
    Inconsistent(String),
}

/// A request whose checkpoint has a good signature.
pub struct Offer<'a> {
    pub request: &'a AddCheckpoint,
    pub tree: Tree,
    /// When the log signed the request itself, if it did.
    pub signed_at: Option<u64>,
}

impl Offer<'_> {
    /// Whether the log signed it, and is not known to have signed a later one.
    fn is_current(&self, log: &WitnessedLog) -> bool {
        self.signed_at.is_some() && self.signed_at >= log.request_time
    }

    fn consistency(&self, log: &WitnessedLog) -> Consistency {
        let empty = Tree {
            size: 0,
            root: Range::default().root(),
        };
        let held = log.held_tree().unwrap_or(empty);
        check(held, self.tree, &self.request.proof)
    }

    /// None if it may be cosigned.
    pub fn refusal(&self, log: &WitnessedLog) -> Option<Refusal> {
        let old = self.request.old;
        let size = self.tree.size;
        let held = log.held_size();
        let way_on = format!(
            "after a recorded break, run on the witness: auditty witness reset {} --reason TEXT",
            log.quoted_origin()
        );
        if old > size {
            return Some(Refusal::Malformed(format!(
                "the old size {old} exceeds the checkpoint's size {size}; {way_on}"
            )));
        }
        if old != held {
            return Some(Refusal::WrongOldSize(held));
        }
        // Or anyone could put the lost history back before the log asks.
        if log.held.is_none() && log.request_time.is_some() && !self.is_current(log) {
            return Some(Refusal::Untrusted(
                "after a reset only the log itself can start again; check its clock, and run there: auditty checkpoint".into(),
            ));
        }
        (self.consistency(log) != Consistency::Extends).then(|| {
            Refusal::Inconsistent(format!(
                "the checkpoint of size {size} is not proved to extend the cosigned one of size {held}; {way_on}"
            ))
        })
    }

    /// Whether cosigning it shows that the log is alive. Nobody can replay either sign for long.
    pub fn is_sign_of_life(&self, log: &WitnessedLog, now: u64) -> bool {
        let is_newly_signed =
            self.signed_at > log.request_time && self.signed_at <= Some(now + MAX_SECONDS_AHEAD);
        self.tree.size > log.held_size() || is_newly_signed
    }

    /// The conflict that it shows, unless that is known already.
    pub fn new_conflict(&self, log: &WitnessedLog) -> Option<ConflictKind> {
        let kind = self.conflict(log)?;
        if log.ongoing_conflicts().any(|known| known.kind == kind) {
            return None;
        }
        // What is left of a fork that has been dealt with must not page anyone again.
        let has_forked_before = log.was_reset || !log.conflicts.is_empty();
        let text = &self.request.checkpoint.text;
        let may_be_left_over = match log.request_time {
            Some(_) => has_forked_before && !self.is_current(log),
            None => log.conflicts.iter().any(|known| known.offered == *text),
        };
        (!may_be_left_over).then_some(kind)
    }

    fn conflict(&self, log: &WitnessedLog) -> Option<ConflictKind> {
        let held = log.held_tree().filter(|held| held.size > 0)?;
        let old = self.request.old;
        if self.tree.size < held.size {
            // A worker that lost a race is only behind. This one knows what was cosigned, and has less.
            let admits_it = self.is_current(log) && self.tree.size < old && old <= held.size;
            return admits_it.then_some(ConflictKind::Rollback);
        }
        let is_fork = match self.consistency(log) {
            Consistency::Extends => false,
            Consistency::Forks => true,
            Consistency::Unproven => {
                self.is_current(log) && old == held.size && self.tree.size > held.size
            }
        };
        is_fork.then_some(ConflictKind::Fork)
    }
}
