//! Joins records that are parts of one: the fragments of a container's long line, and the lines of
//! an audit event.
//!
//! Parts interleave with other records. Those wait too, so that all leave in the order in which
//! they began. A follower's bookmark depends on that order.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::input::Input;
use super::{Flow, Format, Record, Years};
use crate::formats::carriers::{AuditPart, Continuation, FragmentPart, Part};
use crate::formats::importers::auditd;
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::Json;

/// A file seldom marks the end of an audit event. So the oldest record is ended once this many
/// wait, or once they hold `MAX_ENTRY_BYTES`.
const MAX_WAITING: usize = 1024;
/// In a growing log, a record also ends when no part of it has come for this long.
pub const END_AFTER: Duration = Duration::from_secs(1);
/// The same, for the newest event if it lacks the lines that close a system call. Older kernels
/// never write those, which the first event shows.
const END_FIRST_PARTIAL_AFTER: Duration = Duration::from_secs(4);
/// The same, for a record that is surely unfinished.
pub const END_PARTIAL_AFTER: Duration = Duration::from_secs(10);

/// How much of a system call's event has come, in the order in which the kernel writes it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    NoSyscall,
    Syscall,
    Proctitle,
    EndOfEvent,
}

impl Stage {
    fn after(kind: &str) -> Self {
        match kind {
            "SYSCALL" => Self::Syscall,
            "PROCTITLE" => Self::Proctitle,
            "EOE" => Self::EndOfEvent,
            _ => Self::NoSyscall,
        }
    }
}

enum Kind {
    /// A record that only waits for its turn.
    Single,
    Broken {
        reason: String,
        text: Option<String>,
    },
    Event(Stage),
    /// With the last fragment's word on whether another follows, and its time.
    Line(Continuation, String),
}

struct Waiting {
    first_line: u64,
    /// Set while it may get more parts.
    key: Option<String>,
    kind: Kind,
    parts: Vec<Json<'static>>,
    years: Option<Years>,
    bytes: usize,
    /// The first pause after its latest part.
    quiet_since: Option<Duration>,
}

/// The records that wait for their other parts, or for their turn.
#[derive(Default)]
pub struct Held {
    waiting: VecDeque<Waiting>,
    /// The number of each open record, counted from the first that waited.
    numbers: HashMap<String, usize>,
    ended: usize,
    bytes: usize,
    /// How far the last system call's event got.
    usual_stage: Option<Stage>,
    /// The streams whose current line was refused for its size.
    too_large: HashSet<String>,
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Roughly the memory that they take.
    pub fn weight(&self) -> usize {
        self.bytes + self.waiting.capacity() * size_of::<Waiting>()
    }
}

pub struct Joiner<'j> {
    /// In the audit log itself, every record is a list of lines.
    is_audit_log: bool,
    looks_for_parts: bool,
    held: Held,
    is_holding: &'j AtomicBool,
    take: &'j mut dyn FnMut(u64, Record<'_>) -> Flow,
}

impl<'j> Joiner<'j> {
    pub fn new(
        format: Format<'_>,
        is_holding: &'j AtomicBool,
        take: &'j mut dyn FnMut(u64, Record<'_>) -> Flow,
    ) -> Self {
        let is_own = matches!(format, Format::Native | Format::Csv | Format::Logfmt);
        Self {
            is_audit_log: format.is(&auditd::IMPORTER),
            looks_for_parts: !is_own,
            held: Held::default(),
            is_holding,
            take,
        }
    }

    /// Goes on from where `suspend` left another joiner.
    pub fn resume(self, held: Held) -> Self {
        Self { held, ..self }
    }

    pub fn suspend(self) -> Held {
        self.held
    }

    pub fn push(&mut self, line: u64, record: Record<'_>) -> Flow {
        let Part { fragment, audit } = self.part_of(&record);
        let fragment = match fragment {
            Some(fragment) if self.is_rest_of_too_large(&fragment) => return Flow::Continue(()),
            other => other.filter(|fragment| self.takes_part_in_a_line(fragment)),
        };
        let (key, kind) = match (fragment, audit) {
            (Some(part), _) => (Some(part.key), Kind::Line(part.continuation, part.time)),
            (None, Some(part)) if self.is_audit_log || !is_whole_event(&part.kind) => {
                (Some(part.key), Kind::Event(Stage::after(&part.kind)))
            }
            _ if self.held.waiting.is_empty() && !self.is_audit_log => {
                return (self.take)(line, record);
            }
            _ => (None, Kind::Single),
        };
        self.add(line, key, kind, record);
        while self.held.waiting.len() > MAX_WAITING
            || self.held.bytes > MAX_ENTRY_BYTES
            || self.is_oldest_complete()
        {
            self.end_oldest()?;
        }
        Flow::Continue(())
    }

    /// Says that every complete line has been pushed. `waited` is [`Input::waited`]. `holds_more`
    /// says that the caller holds a record back itself.
    pub fn pause(&mut self, waited: Duration, holds_more: bool) -> Flow {
        for record in &mut self.held.waiting {
            record.quiet_since.get_or_insert(waited);
        }
        while let Some(oldest) = self.held.waiting.front()
            && waited - oldest.quiet_since.unwrap_or(waited) >= self.timeout_of(oldest)
        {
            self.end_oldest()?;
        }
        let is_holding = holds_more || !self.held.waiting.is_empty();
        self.is_holding.store(is_holding, Relaxed);
        Flow::Continue(())
    }

    /// As [`Input::skip_while`], with a pause before each wait for more.
    pub fn skip_while(
        &mut self,
        input: &mut Input,
        skip: impl Fn(char) -> bool,
    ) -> ControlFlow<(), Option<char>> {
        loop {
            let start = input.rest().trim_start_matches(&skip);
            let next = start.chars().next();
            input.consume(input.rest().len() - start.len());
            if next.is_some() {
                return ControlFlow::Continue(next);
            }
            self.pause(input.waited(), false)?;
            if input.fill_or_pause() == Some(false) {
                return ControlFlow::Continue(None);
            }
        }
    }

    pub fn finish(mut self) -> Flow {
        while !self.held.waiting.is_empty() {
            self.end_oldest()?;
        }
        Flow::Continue(())
    }

    fn part_of(&self, record: &Record<'_>) -> Part {
        let (Record::Whole(value) | Record::InYear(value, _)) = record else {
            return Part::default();
        };
        let line = value.text().filter(|_| self.is_audit_log);
        match line.and_then(|line| AuditPart::of(line, "")) {
            None if self.looks_for_parts && Part::is_possible(value) => Part::of(value),
            audit => Part {
                audit,
                fragment: None,
            },
        }
    }

    fn is_rest_of_too_large(&mut self, fragment: &FragmentPart) -> bool {
        match fragment.continuation {
            _ if self.held.too_large.is_empty() => false,
            Continuation::Follows => self.held.too_large.contains(&fragment.key),
            _ => self.held.too_large.remove(&fragment.key),
        }
    }

    /// False for a line that came in one piece. An open line that this fragment does not continue
    /// is closed.
    fn takes_part_in_a_line(&mut self, fragment: &FragmentPart) -> bool {
        let index = self.index_of(&fragment.key);
        let continues = index.is_some_and(|index| match &self.held.waiting[index].kind {
            Kind::Line(Continuation::Possible, time) => *time == fragment.time,
            _ => true,
        });
        if let Some(index) = index.filter(|_| !continues) {
            self.close(index);
        }
        continues || fragment.continuation != Continuation::None
    }

    fn index_of(&self, key: &str) -> Option<usize> {
        Some(self.held.numbers.get(key)? - self.held.ended)
    }

    fn close(&mut self, index: usize) {
        if let Some(key) = self.held.waiting[index].key.take() {
            self.held.numbers.remove(&key);
        }
    }

    fn add(&mut self, first_line: u64, key: Option<String>, kind: Kind, record: Record<'_>) {
        let index = key.as_ref().and_then(|key| self.index_of(key));
        let index = index.unwrap_or_else(|| {
            let number = self.held.ended + self.held.waiting.len();
            self.held
                .numbers
                .extend(key.clone().map(|key| (key, number)));
            self.held.waiting.push_back(Waiting {
                first_line,
                key,
                kind: Kind::Single,
                parts: Vec::new(),
                years: record.years(),
                bytes: 0,
                quiet_since: None,
            });
            self.held.waiting.len() - 1
        });
        let waiting = &mut self.held.waiting[index];
        waiting.quiet_since = None;
        waiting.kind = match (&waiting.kind, kind) {
            (Kind::Event(reached), Kind::Event(stage)) => Kind::Event(stage.max(*reached)),
            // The rest of unfinished JSON does not look like JSON.
            (Kind::Line(Continuation::Follows, _), Kind::Line(Continuation::Possible, time)) => {
                Kind::Line(Continuation::Follows, time)
            }
            (_, kind) => kind,
        };
        let bytes = match record {
            Record::Whole(value) | Record::InYear(value, _) => {
                let bytes = weight(&value);
                waiting.parts.push(value.into_owned());
                bytes
            }
            Record::Broken { reason, text } => {
                let bytes = text.as_ref().map_or(0, String::len);
                waiting.kind = Kind::Broken { reason, text };
                bytes
            }
        };
        waiting.bytes += bytes;
        self.held.bytes += bytes;
        let is_complete = match waiting.kind {
            Kind::Line(continuation, _) => continuation == Continuation::None,
            Kind::Event(stage) => stage == Stage::EndOfEvent && !self.is_audit_log,
            _ => false,
        };
        if is_complete {
            self.close(index);
        }
    }

    fn is_oldest_complete(&self) -> bool {
        let oldest = self.held.waiting.front();
        oldest.is_some_and(|oldest| oldest.key.is_none())
    }

    /// How long the oldest record may stay quiet before it is taken as whole.
    fn timeout_of(&self, oldest: &Waiting) -> Duration {
        let is_newest = self.held.waiting.len() == 1;
        match (&oldest.kind, self.held.usual_stage) {
            _ if oldest.key.is_none() => Duration::ZERO,
            (Kind::Event(Stage::EndOfEvent), _) => Duration::ZERO,
            (Kind::Event(Stage::Syscall), None) if is_newest => END_FIRST_PARTIAL_AFTER,
            (Kind::Event(stage @ (Stage::Syscall | Stage::Proctitle)), Some(usual))
                if is_newest && *stage < usual =>
            {
                END_PARTIAL_AFTER
            }
            (Kind::Line(Continuation::Follows, _), _) => END_PARTIAL_AFTER,
            _ => END_AFTER,
        }
    }

    fn end_oldest(&mut self) -> Flow {
        let Some(mut oldest) = self.held.waiting.pop_front() else {
            return Flow::Continue(());
        };
        self.held.ended += 1;
        self.held.bytes -= oldest.bytes;
        if let Some(key) = &oldest.key {
            self.held.numbers.remove(key);
        }
        if let Kind::Event(stage) = oldest.kind
            && stage != Stage::NoSyscall
        {
            self.held.usual_stage = Some(stage);
        }
        let record = match oldest.kind {
            Kind::Broken { reason, text } => Record::Broken { reason, text },
            kind if oldest.bytes > MAX_ENTRY_BYTES => {
                let is_line = matches!(kind, Kind::Line(..));
                self.held.too_large.extend(oldest.key.filter(|_| is_line));
                Record::too_large()
            }
            _ if oldest.parts.len() == 1 && !self.is_audit_log => {
                Record::new(oldest.parts.remove(0), oldest.years)
            }
            _ => Record::new(Json::Array(oldest.parts), oldest.years),
        };
        (self.take)(oldest.first_line, record)
    }
}

/// Programs write these by themselves, outside any system call. Other lines need not wait for them.
fn is_whole_event(kind: &str) -> bool {
    ["USER_", "CRED_", "SERVICE_", "CRYPTO_", "ADD_", "DEL_"]
        .iter()
        .any(|start| kind.starts_with(start))
}

/// Roughly the bytes that a record took in its file.
fn weight(value: &Json<'_>) -> usize {
    let members = value.members().iter();
    value.text().map_or(0, str::len)
        + 1
        + value.items().iter().map(weight).sum::<usize>()
        + members
            .map(|(key, value)| key.len() + weight(value))
            .sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a time in milliseconds, and the lines that arrive then. Gives the time at which
    /// each record ended, and its number of lines.
    fn endings(format: Format<'_>, steps: &[(u64, Vec<String>)]) -> Vec<(u64, usize)> {
        let clock = std::cell::Cell::new(0);
        let mut ended = Vec::new();
        let mut take = |_, record: Record<'_>| {
            let Record::Whole(lines) = record else {
                panic!("a broken record")
            };
            ended.push((clock.get(), lines.items().len().max(1)));
            Flow::Continue(())
        };
        let is_holding = AtomicBool::default();
        let mut joiner = Joiner::new(format, &is_holding, &mut take);
        for now in (0..20_000).step_by(100) {
            clock.set(now);
            let arrivals = steps.iter().filter(|(time, _)| *time == now);
            for line in arrivals.flat_map(|(_, lines)| lines) {
                assert!(
                    joiner
                        .push(1, Record::Whole(Json::string(line)))
                        .is_continue()
                );
            }
            assert!(
                joiner
                    .pause(Duration::from_millis(now), false)
                    .is_continue()
            );
        }
        assert!(!is_holding.load(Relaxed));
        ended
    }

    /// The lines are written as `TYPE:SERIAL`.
    fn audit_endings(steps: &[(u64, &str)]) -> Vec<(u64, usize)> {
        let line = |word: &str| {
            let (kind, serial) = word.split_once(':').unwrap();
            format!("type={kind} msg=audit(1.000:{serial}):")
        };
        let steps: Vec<_> = steps
            .iter()
            .map(|(time, words)| (*time, words.split(' ').map(line).collect()))
            .collect();
        endings(Format::Foreign(&auditd::IMPORTER), &steps)
    }

    #[test]
    fn an_event_ends_at_its_eoe_or_after_a_quiet_second_however_busy_the_log_is() {
        assert_eq!(
            audit_endings(&[(0, "SYSCALL:1 PROCTITLE:1 EOE:1")]),
            [(0, 3)]
        );
        let busy = [
            (0, "SYSCALL:1"),
            (100, "SYSCALL:2 PROCTITLE:2"),
            (200, "USER_CMD:3"),
        ];
        assert_eq!(audit_endings(&busy), [(1000, 1), (1100, 2), (1200, 1)]);
    }

    #[test]
    fn slow_lines_stay_one_event_and_a_visibly_unfinished_one_is_waited_for() {
        let slow = [
            (0, "AVC:1"),
            (500, "SYSCALL:1"),
            (1000, "PROCTITLE:1"),
            (1500, "EOE:1"),
        ];
        assert_eq!(audit_endings(&slow), [(1500, 4)]);
        let stalled = [
            (0, "SYSCALL:1 PROCTITLE:1"),
            (100, "SYSCALL:2"),
            (8000, "EXECVE:2 PROCTITLE:2"),
        ];
        assert_eq!(audit_endings(&stalled), [(1000, 2), (9000, 3)]);
        let old_kernel = [(0, "SYSCALL:1"), (5000, "SYSCALL:2")];
        assert_eq!(audit_endings(&old_kernel), [(4000, 1), (6000, 1)]);
    }

    #[test]
    fn a_split_line_holds_later_ones_back_until_it_ends_or_is_given_up() {
        let line = |text: &str| vec![format!("2026-03-01T12:00:00Z {text}")];
        let steps = [
            (0, line("stdout P a")),
            (100, line("stderr F b")),
            (3000, line("stdout F c")),
            (4000, line("stdout P d")),
        ];
        assert_eq!(
            endings(Format::OtherText, &steps),
            [(3000, 2), (3000, 1), (14_000, 1)]
        );
    }
}
