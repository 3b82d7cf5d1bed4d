//! The events that one group keeps, and what adding one does.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::tally::{Tally, kind_of};
use super::{ALLOWED_LATENESS, Bound, Firing, MAX_COUNT, Measure, WindowEvent, WindowTest};
use crate::model::access::HostSet;
use crate::model::alerting::alert::CountedFrom;
use crate::model::alerting::reason::{MAX_LISTED_ENTRIES, MAX_LISTED_VALUES};
use crate::model::chain::Seq;
use crate::model::time::{Micros, Period};

/// How many events a group keeps beyond what its test needs. They are for late arrivals.
const SPARE_EVENTS: usize = 256;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WindowState {
    /// In the order of position, and then of input.
    events: Vec<WindowEvent>,
    /// The time of the last event that was dropped for lack of room.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dropped: Option<Micros>,
}

/// A window that passes, as a range of the group's events, with its measure.
type Passing = (Range<usize>, f64);

impl WindowState {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    /// The entries that it remembers.
    pub fn seqs(&self) -> impl Iterator<Item = Seq> {
        self.events.iter().map(|event| event.position.seq)
    }

    /// Adds an event, and returns the windows that pass for the first time, the oldest first.
    pub fn add(&mut self, test: &WindowTest, span: Period, event: WindowEvent) -> Vec<Firing> {
        let expiry = event.seen - span - ALLOWED_LATENESS;
        self.events.retain(|kept| kept.seen > expiry);
        let time = event.position.time;
        let Some(index) = self.insert(test, event) else {
            return Vec::new();
        };

        let windows = self.untested_windows(index, time + span, span);
        let passing = match test {
            WindowTest::Threshold { measure, bounds } => {
                self.within_bounds(&windows, *measure, bounds)
            }
            WindowTest::Sequence { counts } => self.with_sequence(windows, counts),
        };
        let firings = passing.into_iter().map(|passing| self.fire(passing, span));
        let firings = firings.collect();

        if let Some(measure) = test.measure() {
            self.drop_repeats(index, measure, span);
        }
        if self.events.len() > capacity(test) {
            self.drop_one(test);
        }
        firings
    }

    /// Returns the event's index, or None if its entry has been counted already.
    fn insert(&mut self, test: &WindowTest, mut event: WindowEvent) -> Option<usize> {
        let start = self
            .events
            .partition_point(|kept| kept.position < event.position);
        let mut index = start;
        for twin in &self.events[start..] {
            if twin.position != event.position {
                break;
            }
            let is_repeat = match test.measure() {
                Some(measure) => kind_of(measure, twin) == kind_of(measure, &event),
                None => twin.input == event.input,
            };
            if is_repeat {
                return None;
            }
            event.has_fired = twin.has_fired;
            index += usize::from(twin.input <= event.input);
        }
        self.events.insert(index, event);
        Some(index)
    }

    /// The windows that end from the event at `first` until `end`, and have not fired yet.
    fn untested_windows(&self, first: usize, end: Micros, span: Period) -> Vec<Range<usize>> {
        let mut windows = Vec::new();
        for (index, last) in self.events.iter().enumerate().skip(first) {
            if last.position.time >= end {
                break;
            }
            let next = self.events.get(index + 1);
            if last.has_fired || next.is_some_and(|next| next.position == last.position) {
                continue;
            }
            let opens_after = last.position.time - span;
            let start =
                self.events[..index].partition_point(|event| event.position.time <= opens_after);
            windows.push(start..index + 1);
        }
        windows
    }

    fn within_bounds(
        &self,
        windows: &[Range<usize>],
        measure: Measure,
        bounds: &[Bound],
    ) -> Vec<Passing> {
        let Some(mut current) = windows.first() else {
            return Vec::new();
        };
        let mut tally = Tally::of(measure, &self.events[current.clone()]);
        let mut passing = Vec::new();
        for window in windows {
            for event in &self.events[current.end..window.end] {
                tally.add(event);
            }
            for event in &self.events[current.start..window.start] {
                tally.remove(event);
            }
            current = window;
            let measured = tally.value();
            if bounds.iter().all(|bound| bound.admits(measured)) {
                passing.push((window.clone(), measured));
            }
        }
        passing
    }

    fn with_sequence(&self, windows: Vec<Range<usize>>, counts: &[u32]) -> Vec<Passing> {
        let passing = windows
            .into_iter()
            .filter(|window| ends_a_sequence(&self.events[window.clone()], counts));
        passing
            .map(|window| (window.clone(), window.len() as f64))
            .collect()
    }

    fn fire(&mut self, (window, measured): Passing, span: Period) -> Firing {
        let events = &mut self.events[window];
        let end = events[events.len() - 1].position;
        let mut firing = Firing {
            end,
            from: CountedFrom::at(end),
            measured,
            is_partial: self
                .dropped
                .is_some_and(|time| end.time - span < time && time <= end.time),
            values: Vec::new(),
            entries: Vec::new(),
            hosts: HostSet::default(),
        };
        let mut last_hosts = &HostSet::default();
        for event in events.iter().rev() {
            let from = event.from.unwrap_or(CountedFrom::at(event.position));
            firing.from = firing.from.min(from);
            if event.hosts != *last_hosts {
                firing.hosts.add(&event.hosts);
                last_hosts = &event.hosts;
            }
            let seq = event.position.seq;
            if firing.entries.len() < MAX_LISTED_ENTRIES && firing.entries.last() != Some(&seq) {
                firing.entries.push(seq);
            }
            if firing.values.len() < MAX_LISTED_VALUES
                && !event.value.is_empty()
                && !firing.values.contains(&event.value)
            {
                firing.values.push(event.value.clone());
            }
        }
        firing.values.reverse();
        firing.entries.reverse();
        for event in events.iter_mut().filter(|event| event.position == end) {
            event.has_fired = true;
        }
        firing
    }

    /// Drops each event of the same kind as the one at `index` that lies between two more, less
    /// than a window apart. Any window that holds it also holds one of those, so no measure changes.
    fn drop_repeats(&mut self, index: usize, measure: Measure, span: Period) {
        let Some(kind) = kind_of(measure, &self.events[index]) else {
            return;
        };
        let alike: Vec<usize> = (0..self.events.len())
            .filter(|other| kind_of(measure, &self.events[*other]) == Some(kind))
            .collect();
        let time = |index: usize| self.events[index].position.time;
        let mut last_kept = alike[0];
        let mut repeats = Vec::new();
        for pair in alike[1..].windows(2) {
            if time(pair[1]) - time(last_kept) < span {
                repeats.push(pair[0]);
            } else {
                last_kept = pair[0];
            }
        }
        for repeat in repeats.into_iter().rev() {
            self.events.remove(repeat);
        }
    }

    /// Drops the event that arrived first. Going by arrival, entries that are dated far ahead
    /// cannot push out the real ones. A flood of one step of a sequence pushes out only itself.
    fn drop_one(&mut self, test: &WindowTest) {
        let arrival = |index: &usize| (self.events[*index].seen, self.events[*index].position.seq);
        let mut surplus = Vec::new();
        if let WindowTest::Sequence { counts } = test {
            let mut start = 0;
            for run in self.events.chunk_by(|a, b| a.input == b.input) {
                let needed = counts.get(run[0].input).copied().unwrap_or_default();
                if run.len() > needed as usize {
                    surplus.extend(start..start + run.len());
                }
                start += run.len();
            }
        }
        let first = surplus.into_iter().min_by_key(arrival);
        if let Some(first) = first.or_else(|| (0..self.events.len()).min_by_key(arrival)) {
            self.dropped = Some(self.events.remove(first).position.time);
        }
    }
}

/// Whether the window's last event completes the sequence. No entry serves as two steps.
fn ends_a_sequence(window: &[WindowEvent], counts: &[u32]) -> bool {
    if window.last().map(|last| last.input + 1) != Some(counts.len()) {
        return false;
    }
    let mut events = window.iter().rev();
    let mut taken = None;
    let mut take = |input: usize| {
        let found = events.find(|event| event.input == input && Some(event.position) != taken);
        taken = found.map(|event| event.position);
        found.is_some()
    };
    let mut steps = counts.iter().enumerate().rev();
    steps.all(|(input, count)| (0..*count).all(|_| take(input)))
}

/// The most events that a group keeps.
fn capacity(test: &WindowTest) -> usize {
    let needed = match test {
        WindowTest::Threshold { measure, .. } if measure.takes_numbers() => {
            return MAX_COUNT as usize;
        }
        WindowTest::Threshold { bounds, .. } => {
            let values = bounds.iter().map(|bound| bound.value as usize);
            values.max().unwrap_or_default()
        }
        WindowTest::Sequence { counts } => counts.iter().map(|count| *count as usize).sum(),
    };
    // A window keeps at most two events of each different value.
    2 * needed.min(MAX_COUNT as usize) + SPARE_EVENTS
}
