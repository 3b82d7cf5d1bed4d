//! Hands drafts from the thread that reads files to the task that stores them, in batches.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

use crate::formats::Flow;
use crate::model::draft::Draft;
use crate::model::duplicate::stream::RecordStream;
use crate::model::lock::Locked;

/// A batch is full at this many bytes of memory. One is stored while the next fills.
const BATCH_BYTES: usize = 10 << 20;
/// Entries from a slow pipe are stored at least this often.
const LINGER: Duration = Duration::from_millis(250);

/// Consecutive drafts from one record stream.
#[derive(Default)]
pub struct Part {
    /// The stream that starts here. None continues the previous one.
    pub begins: Option<RecordStream>,
    pub drafts: Vec<Draft>,
}

pub struct Batch {
    /// Empty if nothing was read during `LINGER`.
    pub parts: Vec<Part>,
    pub is_full: bool,
    pub is_last: bool,
}

/// A bounded buffer between one blocking producer and one async consumer.
#[derive(Default)]
pub struct Batcher {
    state: Mutex<State>,
    has_room: Condvar,
    is_ready: Notify,
}

#[derive(Default)]
struct State {
    parts: Vec<Part>,
    weight: usize,
    closed: bool,
}

/// Closes the batcher when the reader or the consumer ends, even by an error or a panic.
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

    /// The drafts that follow belong to this stream.
    pub fn begin(&self, stream: RecordStream) {
        self.state().parts.push(Part {
            begins: Some(stream),
            drafts: Vec::new(),
        });
    }

    /// Blocks while the batch is full. Breaks once the batcher is closed.
    pub fn push(&self, draft: Draft) -> Flow {
        let waited = self.has_room.wait_while(self.state(), |state| {
            state.weight >= BATCH_BYTES && !state.closed
        });
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        state.weight += draft.weight();
        match state.parts.last_mut() {
            Some(part) => part.drafts.push(draft),
            None => state.parts.push(Part {
                begins: None,
                drafts: vec![draft],
            }),
        }
        if state.weight >= BATCH_BYTES {
            self.is_ready.notify_one();
        }
        if state.closed {
            Flow::Break(())
        } else {
            Flow::Continue(())
        }
    }

    /// Waits until the batch is full, the reader has ended, or `LINGER` has passed.
    pub async fn next(&self) -> Batch {
        if !self.state().closed {
            tokio::select! {
                () = self.is_ready.notified() => {}
                () = tokio::time::sleep(LINGER) => {}
            }
        }
        let mut state = self.state();
        let is_full = std::mem::take(&mut state.weight) >= BATCH_BYTES;
        self.has_room.notify_one();
        Batch {
            parts: std::mem::take(&mut state.parts),
            is_full,
            is_last: state.closed,
        }
    }
}
