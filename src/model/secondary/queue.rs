//! Holds entries back until it is known what became of a password that a PAM module refused.
//!
//! The next module may accept the password, or the program may report the failure itself. Only if
//! neither happens does the module's line count as the attempt.
//!
//! A statement that PostgreSQL logged before running it is held likewise, until its session goes
//! on. If an error reports it again, only the error counts.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use chrono::TimeDelta;

use super::statements::{Statement, is_error};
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
    /// The entries that nothing has followed yet, the oldest first.
    open: Vec<Undecided>,
}

struct Held {
    entry: Entry<'static>,
    keys: Keys,
    bytes: usize,
}

struct Undecided {
    /// Its entry's number, counted from the first that was held.
    number: usize,
    time: Option<Time>,
    kind: Kind,
}

enum Kind {
    Refusal { process: u64, user: u64 },
    Statement { session: u64, statement: Statement },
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
        let undecided = if step == Some(Step::PamModule) {
            Some(Kind::Refusal {
                process: self.marker.process_key(self.sender, &entry.fields),
                user: self.user_key(&entry.fields),
            })
        } else if entry.fields.text_at(&["source"]) == Some("postgres") {
            self.follow_session(&mut entry.fields)
        } else {
            self.settle_by(&entry, step);
            None
        };
        if self.held.is_empty() && undecided.is_none() {
            self.marker.mark(self.sender, &mut entry);
            return take(entry, keys);
        }
        self.open.extend(undecided.map(|kind| Undecided {
            number: self.released + self.held.len(),
            time: entry.time,
            kind,
        }));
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
        for open in self.open.drain(..) {
            set_secondary(
                &mut self.held[open.number - self.released].entry.fields,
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
        if self.open.is_empty() {
            return;
        }
        let fields = &entry.fields;
        let process = step.map(|_| self.marker.process_key(self.sender, fields));
        let is_success = fields.text_at(&["outcome"]) == Some("success");
        let user = is_success.then(|| self.user_key(fields));
        let is_settled = |open: &mut Undecided| match open.kind {
            Kind::Refusal {
                process: its_process,
                user: its_user,
            } => {
                process == Some(its_process)
                    || (user == Some(its_user)
                        && delay(open.time, entry.time) <= MAX_OVERRULE_DELAY)
            }
            Kind::Statement { .. } => false,
        };
        for refusal in self.open.extract_if(.., is_settled) {
            set_secondary(
                &mut self.held[refusal.number - self.released].entry.fields,
                true,
            );
        }
    }

    /// Takes a line of PostgreSQL's log. Returns its statement, if that may yet fail.
    fn follow_session(&mut self, fields: &mut Json<'_>) -> Option<Kind> {
        let statement = Statement::of(fields);
        if statement.is_none() && !is_error(fields) {
            return None;
        }
        let session = self.marker.session_key(self.sender, fields);
        let is_repeat = |statement| self.marker.repeats_statement(session, statement);
        if statement.as_ref().is_some_and(is_repeat) {
            set_secondary(fields, true);
            return None;
        }
        let is_earlier = |open: &mut Undecided| matches!(open.kind, Kind::Statement { session: its, .. } if its == session);
        for earlier in self.open.extract_if(.., is_earlier) {
            if let Kind::Statement { statement, .. } = earlier.kind
                && is_error(fields)
                && statement.failed_with(fields)
            {
                let held = &mut self.held[earlier.number - self.released];
                set_secondary(&mut held.entry.fields, true);
            }
        }
        let statement = statement.filter(|statement| statement.may_fail)?;
        Some(Kind::Statement { session, statement })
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

    /// Passes on the entries before the oldest undecided one.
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
