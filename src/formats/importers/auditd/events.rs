//! Groups the lines of Linux's audit log into events: those that share a stamp are one.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use crate::formats::importers::Take;
use crate::formats::logs::input::Input;
use crate::formats::logs::lines::{self, Line};
use crate::formats::logs::{Flow, Record};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::Json;
use crate::model::kernel_audit::AuditLine;
use crate::model::time::TimeHints;

/// Events interleave, and a file seldom marks their ends. So the oldest event is ended once this
/// many are open.
const MAX_OPEN_EVENTS: usize = 1024;
/// In a growing log, an event also ends when no line of it has come for this long.
const END_AFTER: Duration = Duration::from_secs(1);
/// The same, for the newest event if it lacks the lines that close a system call. Older kernels
/// never write those, which the first event shows.
const END_FIRST_PARTIAL_AFTER: Duration = Duration::from_secs(4);
/// The same, once an earlier event has shown that this kernel does write them.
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

struct Event {
    first_line: u64,
    /// None for a line that belongs to no event.
    key: Option<String>,
    /// Each ends in a line break. None for one that is too large.
    lines: Option<String>,
    stage: Stage,
    /// The first pause after its latest line.
    quiet_since: Option<Duration>,
}

/// The events that may get more lines. They end in the order in which they began.
#[derive(Default)]
pub struct OpenEvents {
    events: VecDeque<Event>,
    /// The number of each, counted from the first in the file.
    numbers: HashMap<String, usize>,
    ended: usize,
    bytes: usize,
    /// How far the last system call's event got.
    usual_stage: Option<Stage>,
}

impl OpenEvents {
    /// `text` is None for a line that is too large.
    pub fn add(&mut self, first_line: u64, text: Option<&str>) {
        let line = text.and_then(AuditLine::read);
        let key = line
            .as_ref()
            .map(|line| [line.stamp, " ", line.node.unwrap_or_default()].concat());
        let index = match key.as_ref().and_then(|key| self.numbers.get(key)) {
            Some(number) => number - self.ended,
            None => {
                self.numbers
                    .extend(key.clone().map(|key| (key, self.ended + self.events.len())));
                self.events.push_back(Event {
                    first_line,
                    key,
                    lines: text.map(|_| String::new()),
                    stage: Stage::NoSyscall,
                    quiet_since: None,
                });
                self.events.len() - 1
            }
        };
        let event = &mut self.events[index];
        event.quiet_since = None;
        if let Some(line) = line {
            event.stage = event.stage.max(Stage::after(line.kind));
        }
        if let Some((lines, text)) = event.lines.as_mut().zip(text) {
            lines.extend([text, "\n"]);
            self.bytes += text.len() + 1;
        }
    }

    /// How long the oldest event may stay quiet before it is taken as whole.
    fn timeout_of_oldest(&self, stage: Stage) -> Duration {
        let is_newest = self.events.len() == 1;
        match (stage, self.usual_stage) {
            (Stage::EndOfEvent, _) => Duration::ZERO,
            (Stage::Syscall, None) if is_newest => END_FIRST_PARTIAL_AFTER,
            (Stage::Syscall | Stage::Proctitle, Some(usual)) if is_newest && stage < usual => {
                END_PARTIAL_AFTER
            }
            _ => END_AFTER,
        }
    }

    pub fn end_quiet(&mut self, now: Duration, take: Take<'_>) -> Flow {
        for event in &mut self.events {
            event.quiet_since.get_or_insert(now);
        }
        while let Some(oldest) = self.events.front()
            && now - oldest.quiet_since.unwrap_or(now) >= self.timeout_of_oldest(oldest.stage)
        {
            self.end_all_but(self.events.len() - 1, take)?;
        }
        Flow::Continue(())
    }

    /// Ends the oldest events if too many are open.
    pub fn end_overflow(&mut self, take: Take<'_>) -> Flow {
        self.end_all_but(MAX_OPEN_EVENTS, take)
    }

    pub fn end_all(&mut self, take: Take<'_>) -> Flow {
        self.end_all_but(0, take)
    }

    fn end_all_but(&mut self, kept: usize, take: Take<'_>) -> Flow {
        while (self.events.len() > kept || self.bytes > MAX_ENTRY_BYTES)
            && let Some(event) = self.events.pop_front()
        {
            self.ended += 1;
            self.bytes -= event.lines.as_ref().map_or(0, String::len);
            if event.stage != Stage::NoSyscall {
                self.usual_stage = Some(event.stage);
            }
            event.key.and_then(|key| self.numbers.remove(&key));
            let lines = event
                .lines
                .as_ref()
                .filter(|lines| lines.len() <= MAX_ENTRY_BYTES);
            let whole = lines
                .map(|lines| Record::Whole(Json::Array(lines.lines().map(Json::string).collect())));
            take(event.first_line, whole.unwrap_or_else(Record::too_large))?;
        }
        Flow::Continue(())
    }
}

pub fn cut(input: &mut Input, _: &TimeHints, take: Take<'_>) -> Flow {
    let mut open = OpenEvents::default();
    lines::read(input, &mut |number, line| {
        match line {
            // ausearch puts these between events.
            Line::Text(text) if text == "----" || text.starts_with("time->") => {}
            Line::Text(text) => open.add(number, Some(text)),
            Line::TooLarge => open.add(number, None),
            Line::Pause { waited } => return open.end_quiet(waited, take),
        }
        open.end_overflow(take)
    })?;
    open.end_all(take)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a time in milliseconds, and the lines that arrive then, as `TYPE:SERIAL`.
    /// Gives the time at which each event ended, and its number of lines.
    fn endings(steps: &[(u64, &str)]) -> Vec<(u64, usize)> {
        let mut open = OpenEvents::default();
        let mut ended = Vec::new();
        for now in (0..20_000).step_by(100) {
            let arrivals = steps.iter().filter(|(time, _)| *time == now);
            for word in arrivals.flat_map(|(_, words)| words.split(' ')) {
                let (kind, serial) = word.split_once(':').unwrap();
                open.add(1, Some(&format!("type={kind} msg=audit(1.000:{serial}):")));
            }
            let flow = open.end_quiet(Duration::from_millis(now), &mut |_, record| {
                let Record::Whole(lines) = record else {
                    panic!("a broken event")
                };
                ended.push((now, lines.items().len()));
                Flow::Continue(())
            });
            assert!(flow.is_continue());
        }
        ended
    }

    #[test]
    fn an_event_ends_at_its_eoe_or_after_a_quiet_second_however_busy_the_log_is() {
        assert_eq!(endings(&[(0, "SYSCALL:1 PROCTITLE:1 EOE:1")]), [(0, 3)]);
        let busy = [
            (0, "SYSCALL:1"),
            (100, "SYSCALL:2 PROCTITLE:2"),
            (200, "USER_CMD:3"),
        ];
        assert_eq!(endings(&busy), [(1000, 1), (1100, 2), (1200, 1)]);
    }

    #[test]
    fn slow_lines_stay_one_event_and_a_visibly_unfinished_one_is_waited_for() {
        let slow = [
            (0, "AVC:1"),
            (500, "SYSCALL:1"),
            (1000, "PROCTITLE:1"),
            (1500, "EOE:1"),
        ];
        assert_eq!(endings(&slow), [(1500, 4)]);
        let stalled = [
            (0, "SYSCALL:1 PROCTITLE:1"),
            (100, "SYSCALL:2"),
            (8000, "EXECVE:2 PROCTITLE:2"),
        ];
        assert_eq!(endings(&stalled), [(1000, 2), (9000, 3)]);
        let old_kernel = [(0, "SYSCALL:1"), (5000, "SYSCALL:2")];
        assert_eq!(endings(&old_kernel), [(4000, 1), (6000, 1)]);
    }
}
