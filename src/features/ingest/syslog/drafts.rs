//! Turns a batch of messages into drafts. It remembers what each sender has left unfinished.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;

use super::queue::{Queued, SyslogSender};
use crate::formats::messages::{Arrivals, MessageReader, Received, Then, Unfinished};
use crate::formats::{Flow, ReadOptions};
use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::duplicate::Keys;
use crate::model::entry::Entry;
use crate::model::redact::Redactor;
use crate::model::secondary::{MarkingQueue, SecondaryMarker};
use crate::model::source::HostCounts;
use crate::operation::Context;

/// Past this, unfinished records are stored as they are.
const MAX_UNFINISHED_WEIGHT: usize = 16 << 20;
/// How long a sender that was in the middle of writing may wait for its turn among the others.
const MAX_TURN_WAIT: Duration = Duration::from_secs(15);

/// How much larger than its messages a sender's drafts may be. Usual ones are 4 to 10 times, but a
/// compressed payload can hold millions of records.
const MAX_EXPANSION: usize = 24;
/// Beyond that, all senders of a batch share this much.
const SPARE_WEIGHT: usize = 16 << 20;

/// The drafts of one batch.
#[derive(Default)]
pub struct Drafted {
    pub parts: Vec<(Vec<Draft>, Via)>,
    pub hosts: HostCounts,
    /// Why some messages gave no entry.
    pub rejected: Vec<String>,
    spare_weight_used: usize,
}

/// What has arrived in one batch.
pub struct Arrived {
    pub chunks: Vec<Queued>,
    /// It stands still while the database is away, since nothing can be read meanwhile.
    pub clock: Duration,
    pub is_last: bool,
}

pub struct Drafter {
    reader: MessageReader,
    marker: Arc<SecondaryMarker>,
    org: String,
    senders: IndexMap<Arc<SyslogSender>, SenderState>,
}

#[derive(Default)]
struct SenderState {
    chunks: Vec<Queued>,
    unfinished: Unfinished,
    /// Until then, its silence does not end a record.
    is_expected_until: Duration,
}

impl Drafter {
    pub fn new(context: &Context, options: ReadOptions) -> Self {
        Self {
            reader: MessageReader::new(options, context.org.dup_salt),
            marker: Arc::clone(&context.instance.secondary_marker),
            org: context.org().into(),
            senders: IndexMap::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.senders.is_empty()
    }

    /// This blocks.
    pub fn draft(&mut self, arrived: Arrived, redactor: &Redactor) -> Drafted {
        let mut senders = std::mem::take(&mut self.senders);
        for queued in arrived.chunks {
            let state = senders.entry(Arc::clone(&queued.chunk.sender)).or_default();
            state.is_expected_until = if queued.chunk.has_more {
                arrived.clock + MAX_TURN_WAIT
            } else {
                arrived.clock
            };
            state.chunks.push(queued);
        }
        let mut drafted = Drafted::default();
        let mut unfinished_weight = 0;
        senders.retain(|sender, state| {
            let then = if arrived.is_last || unfinished_weight > MAX_UNFINISHED_WEIGHT {
                Then::Finish
            } else if arrived.clock < state.is_expected_until {
                Then::Wait
            } else {
                Then::Pause(arrived.clock)
            };
            self.draft_one_sender(sender, state, then, redactor, &mut drafted);
            unfinished_weight += state.unfinished.weight();
            !state.unfinished.is_empty()
        });
        self.senders = senders;
        drafted
    }

    fn draft_one_sender(
        &mut self,
        sender: &SyslogSender,
        state: &mut SenderState,
        then: Then,
        redactor: &Redactor,
        drafted: &mut Drafted,
    ) {
        let chunks = std::mem::take(&mut state.chunks);
        let messages = chunks.iter().flat_map(|queued| {
            let frames = queued.chunk.frames.iter();
            frames.map(|message| (message, queued.arrived_at))
        });
        let arrivals = Arrivals {
            address: sender.peer.address,
            messages,
            then,
        };
        let received = chunks.iter().map(Queued::weight).sum::<usize>() + state.unfinished.weight();
        let own_room = received * MAX_EXPANSION;
        let room = own_room + SPARE_WEIGHT.saturating_sub(drafted.spare_weight_used);
        let weight = Cell::new(0);
        let mut drafts = Vec::new();
        let mut add_draft = |entry: Entry<'_>, keys: Keys| {
            let draft = Draft {
                former_dup: keys.former.filter(|_| keys.had_id),
                ..Draft::new(entry, keys.dup, redactor)
            };
            weight.set(weight.get() + draft.weight());
            drafts.push(draft);
            Flow::Continue(())
        };
        let name = format!("{} syslog {}", self.org, sender.peer.address);
        let mut marking = MarkingQueue::new(&self.marker, &name);
        let mut take = |received: Received<'_>| match received {
            Received::Entry { .. } if weight.get() > room => {
                let address = sender.peer.address;
                drafted
                    .rejected
                    .push(format!("what {address} sent expands too far"));
                Flow::Break(())
            }
            Received::Entry { entry, keys, host } => {
                drafted.hosts.add("syslog", host, &entry);
                marking.push(entry, keys, &mut add_draft)
            }
            Received::Rejected(reason) => {
                let address = sender.peer.address;
                drafted.rejected.push(format!("{reason}, from {address}"));
                Flow::Continue(())
            }
        };
        let unfinished = std::mem::take(&mut state.unfinished);
        state.unfinished = self.reader.read(unfinished, arrivals, &mut take);
        let _never_stops = marking.flush(&mut add_draft);
        drafted.spare_weight_used += weight.get().saturating_sub(own_room);
        if !drafts.is_empty() {
            drafted.parts.push((drafts, sender.via()));
        }
    }
}
