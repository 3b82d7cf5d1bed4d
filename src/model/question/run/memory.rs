//! The limit on the memory that questions hold. It is for the whole process, so that neither
//! threads nor a server's many callers multiply it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::model::error::{Error, Result};

const MAX_BYTES: usize = 160 << 20;
/// Memory is taken in pieces of this size. The first is free, so a large question does not make
/// a small one fail.
const PIECE_BYTES: usize = 1 << 20;

static TAKEN_BYTES: AtomicUsize = AtomicUsize::new(0);

/// What one part of a question holds. Dropping it gives that back.
#[derive(Debug, Default)]
pub struct Memory {
    used: usize,
    taken: usize,
}

impl Memory {
    pub fn used(&self) -> usize {
        self.used
    }

    /// Counts the bytes, unless they would pass the limit.
    pub fn try_add(&mut self, bytes: usize) -> bool {
        let missing = (self.used + bytes).saturating_sub(self.taken + PIECE_BYTES);
        if missing > 0 {
            let wanted = missing.next_multiple_of(PIECE_BYTES);
            if TAKEN_BYTES.fetch_add(wanted, Relaxed) + wanted > MAX_BYTES {
                TAKEN_BYTES.fetch_sub(wanted, Relaxed);
                return false;
            }
            self.taken += wanted;
        }
        self.used += bytes;
        true
    }

    /// As `try_add`. The error names what there is too much of, and says what to do about it.
    pub fn add(&mut self, bytes: usize, problem: &str) -> Result<()> {
        if self.try_add(bytes) {
            return Ok(());
        }
        Err(Error::input(format!(
            "questions may use {} MB of memory at a time, and this one has too many {problem}",
            MAX_BYTES >> 20
        )))
    }

    pub fn remove(&mut self, bytes: usize) {
        self.used = self.used.saturating_sub(bytes);
        let spare = self
            .taken
            .saturating_sub(self.used.next_multiple_of(PIECE_BYTES));
        if spare > 0 {
            TAKEN_BYTES.fetch_sub(spare, Relaxed);
            self.taken -= spare;
        }
    }
}

/// A copy takes its share only once it grows. Only small things are copied, for a moment.
impl Clone for Memory {
    fn clone(&self) -> Self {
        Self {
            used: self.used,
            taken: 0,
        }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        TAKEN_BYTES.fetch_sub(self.taken, Relaxed);
    }
}
