//! A time chart on the terminal: a strip for each series, over one axis. It needs no colour.

use crate::model::question::{Bins, Chart, Series, readable_number};
use crate::model::text::{counted, cut};
use crate::model::time::Micros;

const LEVELS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const MAX_SERIES: usize = 8;
const MAX_COLUMNS_PER_BIN: usize = 6;

pub fn lines(chart: &Chart, bins: Bins, width: usize) -> Vec<String> {
    let shown = &chart.series[..chart.series.len().min(MAX_SERIES)];
    let peak_label = |series: &Series| readable_number(&series.peak.to_string());
    let margin = shown
        .iter()
        .map(|series| peak_label(series).len())
        .max()
        .unwrap_or(0);
    let room = width.saturating_sub(margin + 3).max(1);
    let scale = Scale {
        bins_per_bar: chart.starts.len().div_ceil(room),
        columns_per_bar: (room / chart.starts.len()).clamp(1, MAX_COLUMNS_PER_BIN),
    };
    let height = match shown.len() {
        1 => 8,
        2..=4 => 3,
        _ => 2,
    };

    let mut lines = Vec::new();
    for series in shown {
        let peak_bin = series
            .values
            .iter()
            .position(|value| *value == Some(series.peak));
        let when = time_label(chart.starts[peak_bin.unwrap_or(0)], bins, true);
        let peak = format!(" · highest at {when}");
        let label = cut(
            &series.label,
            room.saturating_sub(peak.chars().count()).max(12),
        );
        lines.push(format!("{:margin$}  {label}{peak}", ""));
        for level in (0..height).rev() {
            let (label, axis) = if level == height - 1 {
                (peak_label(series), '┤')
            } else {
                (String::new(), '│')
            };
            let strip = scale.strip(series, level, height);
            lines.push(format!("{label:>margin$} {axis}{}", strip.trim_end()));
        }
    }
    let (ticks, labels) = scale.axis(&chart.starts, bins, room);
    lines.push(format!("{:margin$} └{ticks}", ""));
    lines.push(format!("{:margin$}  {}", "", labels.trim_end()));

    let mut caption = format!("Bins of {}, in {}.", bins.span, bins.zone);
    if scale.bins_per_bar > 1 {
        caption += &format!(" Each bar is the highest of {} bins.", scale.bins_per_bar);
    }
    if shown.len() > 1 {
        caption += " Each strip has its own scale.";
    }
    lines.extend([String::new(), caption]);
    if let hidden @ 1.. = chart.series.len() - shown.len() {
        let hidden = counted(hidden as u64, "smaller series is", "smaller series are");
        lines.push(format!(
            "{hidden} not drawn; --json or a pipe lists every row."
        ));
    }
    lines
}

/// How bins become columns of the terminal. One of the two is 1.
struct Scale {
    bins_per_bar: usize,
    columns_per_bar: usize,
}

impl Scale {
    /// Line `level` of `height`, from the bottom.
    fn strip(&self, series: &Series, level: usize, height: usize) -> String {
        let mut strip = String::new();
        for values in series.values.chunks(self.bins_per_bar) {
            let value = values.iter().flatten().copied().fold(0.0, f64::max);
            let eighths = (value / series.peak * (height * 8) as f64).ceil() as usize;
            let block = LEVELS[eighths.saturating_sub(level * 8).min(8)];
            let gap = usize::from(self.columns_per_bar > 2);
            strip.extend(std::iter::repeat_n(block, self.columns_per_bar - gap));
            strip.extend(std::iter::repeat_n(' ', gap));
        }
        strip
    }

    /// The axis, and the times under its ticks.
    fn axis(&self, starts: &[Micros], bins: Bins, room: usize) -> (String, String) {
        let mut ticks = String::new();
        let mut labels = String::new();
        let mut labelled_day = String::new();
        for (bar, start) in starts.iter().step_by(self.bins_per_bar).enumerate() {
            let column = bar * self.columns_per_bar;
            let full = time_label(*start, bins, true);
            let day = full.split(' ').next().unwrap_or_default().to_owned();
            let label = if day == labelled_day {
                time_label(*start, bins, false)
            } else {
                full
            };
            let has_room =
                column == 0 || (column >= labels.len() + 3 && column + label.len() <= room);
            if has_room {
                labels = format!("{labels:column$}{label}");
                labelled_day = day;
            }
            ticks.push(if has_room { '┬' } else { '─' });
            ticks.extend(std::iter::repeat_n('─', self.columns_per_bar - 1));
        }
        (ticks, labels)
    }
}

fn time_label(time: Micros, bins: Bins, with_day: bool) -> String {
    let has_seconds = bins.span.about() % 60_000_000 != 0;
    let format = match (with_day, has_seconds) {
        _ if bins.span.is_whole_days() => "%F",
        (true, true) => "%F %T",
        (true, false) => "%F %R",
        (false, true) => "%T",
        (false, false) => "%R",
    };
    let local = time.to_time().unwrap_or_default().with_timezone(&bins.zone);
    local.format(format).to_string()
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;
    use unicode_width::UnicodeWidthStr;

    use super::*;
    use crate::model::question::Span;

    #[test]
    fn a_lone_small_bin_is_seen_and_no_line_is_too_wide() {
        let bins = Bins {
            span: Span::Days(1),
            zone: Tz::UTC,
        };
        let mut values = vec![None; 500];
        values[0] = Some(5000.0);
        values[499] = Some(1.0);
        let chart = Chart {
            starts: (0..500)
                .map(|day| Micros(day * bins.span.about()))
                .collect(),
            series: vec![Series {
                label: "x\u{1b}".repeat(90),
                key: Vec::new(),
                values,
                total: 5001.0,
                peak: 5000.0,
            }],
        };
        let lines = lines(&chart, bins, 80);
        assert!(
            lines
                .iter()
                .all(|line| line.width() <= 80 && !line.contains('\u{1b}'))
        );
        assert_eq!(lines[1], "5,000 ┤█");
        assert!(lines[8].ends_with('▁'), "{lines:#?}");
        assert!(lines[12].contains("highest of 7 bins"), "{lines:#?}");
    }
}
