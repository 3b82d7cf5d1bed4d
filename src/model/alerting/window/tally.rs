//! A measure of a window, kept up to date as the window slides.

use foldhash::HashMap;

use super::{Measure, WindowEvent};

pub(super) struct Tally<'a> {
    measure: Measure,
    count: usize,
    sum: f64,
    /// How many events have each value, or each input.
    kinds: HashMap<(usize, &'a str), usize>,
    /// Only for a percentile.
    sorted: Vec<f64>,
}

/// What tells two events apart, for a measure that counts different things.
pub(super) fn kind_of(measure: Measure, event: &WindowEvent) -> Option<(usize, &str)> {
    match measure {
        Measure::Distinct => Some((0, &event.value)),
        Measure::Inputs => Some((event.input, "")),
        _ => None,
    }
}

impl<'a> Tally<'a> {
    pub fn of(measure: Measure, events: &'a [WindowEvent]) -> Self {
        let mut tally = Self {
            measure,
            count: 0,
            sum: 0.0,
            kinds: HashMap::default(),
            sorted: Vec::new(),
        };
        events.iter().for_each(|event| tally.count_in(event));
        if let Measure::Percentile(_) = measure {
            tally.sorted = events.iter().map(|event| event.number).collect();
            tally.sorted.sort_unstable_by(f64::total_cmp);
        }
        tally
    }

    fn count_in(&mut self, event: &'a WindowEvent) {
        self.count += 1;
        self.sum += event.number;
        if let Some(kind) = kind_of(self.measure, event) {
            *self.kinds.entry(kind).or_default() += 1;
        }
    }

    pub fn add(&mut self, event: &'a WindowEvent) {
        self.count_in(event);
        if let Measure::Percentile(_) = self.measure {
            self.sorted.insert(self.rank_of(event), event.number);
        }
    }

    /// Takes out an event that was added.
    pub fn remove(&mut self, event: &'a WindowEvent) {
        self.count -= 1;
        self.sum -= event.number;
        if let Some(kind) = kind_of(self.measure, event)
            && let Some(count) = self.kinds.remove(&kind)
            && count > 1
        {
            self.kinds.insert(kind, count - 1);
        }
        if let Measure::Percentile(_) = self.measure {
            self.sorted.remove(self.rank_of(event));
        }
    }

    fn rank_of(&self, event: &WindowEvent) -> usize {
        self.sorted.partition_point(|number| *number < event.number)
    }

    /// The measure. The window must hold an event.
    pub fn value(&self) -> f64 {
        match self.measure {
            Measure::Count => self.count as f64,
            Measure::Distinct | Measure::Inputs => self.kinds.len() as f64,
            Measure::Sum => self.sum,
            Measure::Average => self.sum / self.count as f64,
            Measure::Percentile(percent) => {
                let rank = (self.sorted.len() - 1) as f64 * f64::from(percent.min(100)) / 100.0;
                let below = self.sorted[rank.floor() as usize];
                let above = self.sorted[rank.ceil() as usize];
                below + (above - below) * rank.fract()
            }
        }
    }
}
