//! An answer as a time chart: its bars at the screen's width, and the cursor among them.

use std::ops::Range;

use crate::model::question::{Bins, Chart, Role, Series, Table, Value};
use crate::model::time::Micros;
use crate::tui::action::Action;

/// The steps of PgUp and PgDn.
const BARS_PER_PAGE: usize = 10;

pub struct ChartView {
    pub(super) chart: Chart,
    pub(super) bins: Bins,
    /// Whether the values of bins and of series may be summed.
    pub(super) adds_up: bool,
    /// Such as `count by outcome`.
    pub(super) title: String,
    /// A time rather than a bar, so that new entries do not move it. None is the tallest bar.
    cursor: Option<Micros>,
    /// The one series that is shown. None is all of them, stacked.
    pub(super) series: Option<usize>,
    /// How many bins make one bar, as last drawn.
    pub(super) bins_per_bar: usize,
    pub(super) legend_offset: usize,
}

impl ChartView {
    /// `previous` is an earlier chart of the same question. Its cursor carries over.
    pub fn new(
        chart: Chart,
        bins: Bins,
        table: &Table,
        adds_up: bool,
        previous: Option<Self>,
    ) -> Self {
        let names = |role: Role| {
            let columns = table.columns.iter().filter(|column| column.role == role);
            columns
                .map(|column| column.name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let title = match names(Role::Key) {
            keys if keys.is_empty() => names(Role::Measure),
            keys => format!("{} by {keys}", names(Role::Measure)),
        };
        let label = previous
            .as_ref()
            .and_then(|previous| Some(&previous.only_series()?.label));
        let series = chart
            .series
            .iter()
            .position(|series| Some(&series.label) == label);
        let mut view = Self {
            chart,
            bins,
            adds_up,
            title,
            cursor: previous.as_ref().and_then(|previous| previous.cursor),
            series,
            bins_per_bar: previous
                .as_ref()
                .map_or(1, |previous| previous.bins_per_bar),
            legend_offset: previous.map_or(0, |previous| previous.legend_offset),
        };
        if !view.can_stack() {
            view.series.get_or_insert(0);
        }
        view
    }

    /// Averages and distinct counts do not add up, so their series are shown one at a time.
    pub(super) fn can_stack(&self) -> bool {
        self.adds_up && self.chart.series.len() > 1
    }

    pub fn only_series(&self) -> Option<&Series> {
        self.chart.series.get(self.series?)
    }

    pub(super) fn bar_count(&self) -> usize {
        self.chart.starts.len().div_ceil(self.bins_per_bar)
    }

    fn bins_of(&self, bar: usize) -> Range<usize> {
        let first = bar * self.bins_per_bar;
        first..(first + self.bins_per_bar).min(self.chart.starts.len())
    }

    pub(super) fn times_of(&self, bar: usize) -> Range<Micros> {
        let bins = self.bins_of(bar);
        self.chart.starts[bins.start]..self.bins.end(self.chart.starts[bins.end - 1])
    }

    /// The sum of a bar's bins, or their highest if they do not add up.
    pub(super) fn value(&self, series: &Series, bar: usize) -> Option<f64> {
        let values = series.values[self.bins_of(bar)].iter().flatten().copied();
        values.reduce(|a, b| if self.adds_up { a + b } else { a.max(b) })
    }

    pub(super) fn sum(&self, bar: usize) -> f64 {
        let series = self.chart.series.iter();
        series.filter_map(|series| self.value(series, bar)).sum()
    }

    /// The height of a bar of what is shown.
    pub(super) fn height(&self, bar: usize) -> f64 {
        match self.only_series() {
            Some(series) => self.value(series, bar).unwrap_or_default(),
            None => self.sum(bar),
        }
    }

    pub(super) fn selected_bar(&self) -> usize {
        match self.cursor {
            Some(time) => {
                let later = self.chart.starts.partition_point(|start| *start <= time);
                later.saturating_sub(1) / self.bins_per_bar
            }
            None => {
                let heights = (0..self.bar_count()).map(|bar| (bar, self.height(bar)));
                heights
                    .max_by(|a, b| a.1.total_cmp(&b.1))
                    .map_or(0, |(bar, _)| bar)
            }
        }
    }

    pub fn selected_times(&self) -> Range<Micros> {
        self.times_of(self.selected_bar())
    }

    /// The values that the chosen series is grouped by.
    pub fn selected_key(&self) -> Option<&[Value<'static>]> {
        Some(&self.only_series()?.key)
    }

    pub fn act(&mut self, action: Action) {
        let movement = match action {
            Action::Up | Action::Down => {
                self.cursor = Some(self.selected_times().start);
                let first = usize::from(!self.can_stack());
                let row = self.series.map_or(0, |series| series + 1);
                let row = action
                    .moved(row, self.chart.series.len() + 1, 1)
                    .unwrap_or(row);
                self.series = row.max(first).checked_sub(1);
                return;
            }
            Action::Left => Action::Up,
            Action::Right => Action::Down,
            other => other,
        };
        if let Some(bar) = movement.moved(self.selected_bar(), self.bar_count(), BARS_PER_PAGE) {
            self.cursor = Some(self.times_of(bar).start);
        }
    }
}
