//! Puts the messages of one tlog recording in order, and drops only exact copies.

use std::collections::{BTreeMap, HashSet, VecDeque};

use super::tlog::Message;

/// Up to this many messages that come out of order are held until the earlier ones arrive.
const MAX_OUT_OF_ORDER: usize = 10_000;

/// A message whose turn has come.
pub struct Ordered {
    pub message: Message,
    /// The highest id before it. It is 0 at the start, and where the ids start again.
    pub previous_id: u64,
}

#[derive(Default)]
pub struct Sequencer {
    digests: HashSet<u64>,
    /// The ids since they last started again.
    ids: HashSet<u64>,
    last_id: u64,
    waiting: BTreeMap<u64, Message>,
    ready: VecDeque<Ordered>,
}

impl Sequencer {
    pub fn add(&mut self, message: Message) {
        if !self.digests.insert(message.digest()) {
            return;
        }
        // Another message under a known id means that tlog has started to count again.
        if self.ids.contains(&message.id) {
            self.finish();
            self.ids.clear();
            self.last_id = 0;
        }
        self.ids.insert(message.id);
        self.waiting.insert(message.id, message);
        while let Some(first_id) = self.waiting.keys().next()
            && (*first_id <= self.last_id.saturating_add(1)
                || self.waiting.len() > MAX_OUT_OF_ORDER)
        {
            self.release_first();
        }
    }

    /// Stops waiting for the messages that are missing.
    pub fn finish(&mut self) {
        while !self.waiting.is_empty() {
            self.release_first();
        }
    }

    pub fn take_ready(&mut self) -> impl Iterator<Item = Ordered> {
        self.ready.drain(..)
    }

    fn release_first(&mut self) {
        if let Some((id, message)) = self.waiting.pop_first() {
            self.ready.push_back(Ordered {
                message,
                previous_id: self.last_id,
            });
            self.last_id = self.last_id.max(id);
        }
    }
}
