//! Hands drafts from the thread that reads files to the task that stores them, in batches.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

use crate::domain::draft::Draft;
use crate::domain::lock::Locked;
use crate::formats::Flow;

/// In bytes of memory. One batch is being stored while the next fills.
const FULL: usize = 10 << 20;
/// Entries from a slow pipe are stored at least this often.
const LINGER: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Batcher {
    state: Mutex<State>,
    has_room: Condvar,
    is_ready: Notify,
}

#[derive(Default)]
struct State {
    drafts: Vec<Draft>,
    weight: usize,
    closed: bool,
}

/// Closes the batcher when either side goes, however it goes.
pub struct CloseOnDrop<'a>(pub &'a Batcher);

impl Drop for CloseOnDrop<'_> {
    fn drop(&mut self) {
        self.0.state().closed = true;
        self.0.has_room.notify_one();
        self.0.is_ready.notify_one();
    }
}

impl Batcher {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.locked()
    }

    /// Blocks while the batch is full. Says stop when nobody will take it.
    pub fn push(&self, draft: Draft) -> Flow {
        let waited =
            self.has_room.wait_while(self.state(), |state| state.weight >= FULL && !state.closed);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        state.weight += draft.weight();
        state.drafts.push(draft);
        if state.weight >= FULL {
            self.is_ready.notify_one();
        }
        if state.closed { Flow::Break(()) } else { Flow::Continue(()) }
    }

    /// None at the end.
    pub async fn next(&self) -> Option<Vec<Draft>> {
        loop {
            if !self.state().closed {
                let _ = tokio::time::timeout(LINGER, self.is_ready.notified()).await;
            }
            let mut state = self.state();
            if !state.drafts.is_empty() {
                state.weight = 0;
                self.has_room.notify_one();
                return Some(std::mem::take(&mut state.drafts));
            } else if state.closed {
                return None;
            }
        }
    }
}
