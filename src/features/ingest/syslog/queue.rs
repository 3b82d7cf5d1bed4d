//! The bounded queue between a listener's connections and its receiver.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use chrono::Utc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::losses::{Loss, Losses};
use crate::formats::messages::Frames;
use crate::model::chain::{Via, ViaPeer};
use crate::model::lock::Locked;
use crate::model::time::Time;

const MAX_QUEUED_WEIGHT: usize = 16 << 20;
/// Added to a message's length, since even an empty one makes an entry.
const MESSAGE_WEIGHT: usize = 150;

/// Who sent a message, as far as the network shows.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct SyslogSender {
    pub peer: ViaPeer,
    /// The subject of its verified certificate.
    pub certificate: Option<String>,
}

impl SyslogSender {
    pub fn via(&self) -> Via {
        let named = |subject| format!("certificate:{subject}");
        Via {
            how: "syslog".into(),
            user: self.certificate.as_ref().map_or("anonymous".into(), named),
            sudo_user: None,
            token: None,
            token_makers: Vec::new(),
            peer: Some(self.peer),
            quiet: false,
        }
    }
}

/// Messages that arrived together.
pub struct Chunk {
    pub sender: Arc<SyslogSender>,
    pub frames: Frames,
    /// The sender was in the middle of writing.
    pub has_more: bool,
}

impl Chunk {
    fn weight(&self) -> u32 {
        let weight = self.frames.bytes() + self.frames.len() * MESSAGE_WEIGHT;
        weight.min(MAX_QUEUED_WEIGHT) as u32
    }
}

pub struct Queued {
    pub chunk: Chunk,
    pub arrived_at: Time,
    room: OwnedSemaphorePermit,
}

impl Queued {
    pub fn weight(&self) -> usize {
        self.room.num_permits()
    }
}

/// What outlives the queue's senders.
#[derive(Default)]
pub struct Backlog {
    pub losses: Mutex<Losses>,
    /// Messages that have been read, and are not committed yet.
    pub messages: AtomicU64,
}

/// The receiver ends once every clone is dropped.
#[derive(Clone)]
pub struct SyslogQueue {
    chunks: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
    backlog: Arc<Backlog>,
}

impl SyslogQueue {
    pub(super) fn new(backlog: Arc<Backlog>) -> (Self, mpsc::UnboundedReceiver<Queued>) {
        let (chunks, receiver) = mpsc::unbounded_channel();
        let queue = Self {
            chunks,
            room: Arc::new(Semaphore::new(MAX_QUEUED_WEIGHT)),
            backlog,
        };
        (queue, receiver)
    }

    /// Waits for room, which holds a TCP sender back.
    pub async fn send(&self, chunk: Chunk) {
        let arrived_at = Utc::now();
        if chunk.frames.truncated > 0 {
            let example = format!("one came from {}", chunk.sender.peer.address);
            self.count_loss(Loss::Truncated, chunk.frames.truncated, &example);
        }
        if chunk.frames.is_empty() {
            return;
        }
        self.backlog
            .messages
            .fetch_add(chunk.frames.len() as u64, Relaxed);
        let room = Arc::clone(&self.room).acquire_many_owned(chunk.weight());
        let room = room.await.expect("it is never closed");
        self.push(Queued {
            chunk,
            arrived_at,
            room,
        });
    }

    /// Drops and counts what there is no room for, since UDP cannot be held back.
    pub fn send_or_drop(&self, chunk: Chunk) {
        let count = chunk.frames.len() as u64;
        let Ok(room) = Arc::clone(&self.room).try_acquire_many_owned(chunk.weight()) else {
            return self.count_loss(Loss::Dropped, count, "the database was away, or too slow");
        };
        self.backlog.messages.fetch_add(count, Relaxed);
        self.push(Queued {
            chunk,
            arrived_at: Utc::now(),
            room,
        });
    }

    fn push(&self, queued: Queued) {
        if self.chunks.send(queued).is_err() {
            tracing::debug!("syslog arrived after its receiver had stopped");
        }
    }

    /// `detail` is logged if this is the first such loss since the last entry about them.
    pub fn count_loss(&self, loss: Loss, count: u64, detail: &str) {
        self.backlog.losses.locked().add(loss, count, detail);
    }
}
