//! Holds entries back until it is known what became of a password that a PAM module refused.
//!
//! The next module may accept the password, or the program may report the failure itself. Only if
//! neither happens does the module's line count as the attempt.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use chrono::TimeDelta;

use super::{SecondaryMarker, Step, set_secondary, step_of};
use crate::model::duplicate::Keys;
use crate::model::entry::Entry;
use crate::model::json::Json;
use crate::model::time::Time;

/// How long after the module's line, in the log's own time, the program reports a failure.
const MAX_REPORT_DELAY: TimeDelta = TimeDelta::seconds(30);
/// A success that comes later than this needed another password, since PAM pauses after a wrong one.
const MAX_OVERRULE_DELAY: TimeDelta = TimeDelta::seconds(2);
const MAX_HELD_ENTRIES: usize = 1000;
const MAX_HELD_BYTES: usize = 8 << 20;

type Flow = ControlFlow<()>;
type Take<'t> = &'t mut dyn FnMut(Entry<'_>, Keys) -> Flow;

/// Passes entries on in their order, with `metadata.secondary` set.
pub struct MarkingQueue<'m> {
    marker: &'m SecondaryMarker,
    /// Keeps apart the entries of those who must not affect each other's.
    sender: &'m str,
    held: VecDeque<Held>,
    held_bytes: usize,
    /// The number of entries that have left `held`.
    released: usize,
    /// The refusals that nothing has followed yet, the oldest first.
    open: Vec<Refusal>,
}

struct Held {
    entry: Entry<'static>,
    keys: Keys,
    bytes: usize,
}

struct Refusal {
    /// Its entry's number, counted from the first that was held.
    number: usize,
    time: Option<Time>,
    process: u64,
    user: u64,
}

impl<'m> MarkingQueue<'m> {
    pub fn new(marker: &'m SecondaryMarker, sender: &'m str) -> Self {
        Self {
            marker,
            sender,
            held: VecDeque::new(),
            held_bytes: 0,
            released: 0,
            open: Vec::new(),
        }
    }

    pub fn push(&mut self, mut entry: Entry<'_>, keys: Keys, take: Take<'_>) -> Flow {
        let step = step_of(&entry.fields);
        if self.held.is_empty() && step != Some(Step::PamModule) {
            self.marker.mark(self.sender, &mut entry);
            return take(entry, keys);
        }
        if step == Some(Step::PamModule) {
            self.open.push(Refusal {
                number: self.released + self.held.len(),
                time: entry.time,
                process: self.marker.process_key(self.sender, &entry.fields),
                user: self.user_key(&entry.fields),
            });
        } else {
            self.settle_by(&entry, step);
        }
        let now = entry.time;
        self.hold(entry, keys);
        while let Some(oldest) = self.open.first()
            && (delay(oldest.time, now) > MAX_REPORT_DELAY
                || self.released + self.held.len() - oldest.number > MAX_HELD_ENTRIES
                || self.held_bytes > MAX_HELD_BYTES)
        {
            let oldest = self.open.remove(0);
            set_secondary(
                &mut self.held[oldest.number - self.released].entry.fields,
                false,
            );
            self.release(take)?;
        }
        self.release(take)
    }

    /// Passes on the rest, at the end of the log.
    pub fn end(&mut self, take: Take<'_>) -> Flow {
        for refusal in self.open.drain(..) {
            set_secondary(
                &mut self.held[refusal.number - self.released].entry.fields,
                false,
            );
        }
        self.release(take)
    }

    /// Passes on the rest, though more lines may come. The importer's guess then stands: a refusal
    /// is secondary if its program is one that reports failures.
    pub fn flush(&mut self, take: Take<'_>) -> Flow {
        self.open.clear();
        self.release(take)
    }

    fn user_key(&self, fields: &Json<'_>) -> u64 {
        self.marker.hash((
            fields.text_at(&["host"]),
            fields.text_at(&["actor", "name"]),
        ))
    }

    /// Makes secondary the refusals that `entry` reports again, or overrules.
    fn settle_by(&mut self, entry: &Entry<'_>, step: Option<Step>) {
        let fields = &entry.fields;
        let process = step.map(|_| self.marker.process_key(self.sender, fields));
        let is_success = fields.text_at(&["outcome"]) == Some("success");
        let user = is_success.then(|| self.user_key(fields));
        let is_settled = |refusal: &mut Refusal| {
            process == Some(refusal.process)
                || (user == Some(refusal.user)
                    && delay(refusal.time, entry.time) <= MAX_OVERRULE_DELAY)
        };
        for refusal in self.open.extract_if(.., is_settled) {
            set_secondary(
                &mut self.held[refusal.number - self.released].entry.fields,
                true,
            );
        }
    }

    fn hold(&mut self, entry: Entry<'_>, keys: Keys) {
        let mut bytes = 0;
        entry.fields.any_text(&mut |text| {
            bytes += text.len() + size_of::<Json<'_>>();
            false
        });
        self.held_bytes += bytes;
        let entry = Entry {
            fields: entry.fields.into_owned(),
            time: entry.time,
        };
        self.held.push_back(Held { entry, keys, bytes });
    }

    /// Passes on the entries before the oldest open refusal.
    fn release(&mut self, take: Take<'_>) -> Flow {
        while self
            .open
            .first()
            .is_none_or(|oldest| oldest.number > self.released)
            && let Some(mut held) = self.held.pop_front()
        {
            self.released += 1;
            self.held_bytes -= held.bytes;
            self.marker.mark(self.sender, &mut held.entry);
            take(held.entry, held.keys)?;
        }
        Flow::Continue(())
    }
}

fn delay(from: Option<Time>, to: Option<Time>) -> TimeDelta {
    from.zip(to)
        .map_or(TimeDelta::zero(), |(from, to)| (to - from).abs())
}
