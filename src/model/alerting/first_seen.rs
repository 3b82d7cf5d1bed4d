//! Telling whether a value is new: not seen in the time that a rule remembers.

use super::group::GroupState;
use super::window::ALLOWED_LATENESS;
use crate::model::document::Position;
use crate::model::time::{Micros, Period};

/// The key of the state that a rule has while it is still reading the log's history.
pub const LEARNING_KEY: &str = "\t";

/// The key of a value's state. It differs from the name of the value's alert, because resolving an
/// alert deletes the state of that name.
pub fn key_of(value: &str) -> String {
    format!("\t{value}")
}

/// Records that an entry had the value whose state this is. Returns whether the value was new.
pub fn sight(state: &mut GroupState, position: Position, seen: Micros, learn: Period) -> bool {
    // An entry that is dated far ahead must not keep its value known for ever.
    let time = position.time.min(seen);
    let last = state.times.first().copied();
    if last.is_none_or(|last| last <= time) {
        state.times = vec![time];
        state.seqs = vec![position.seq];
    }
    state.due = state.due.max(Some(seen + learn + ALLOWED_LATENESS));
    last.is_none_or(|last| last + learn < time)
}
