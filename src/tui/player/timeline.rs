//! The bar under the player: activity, marks, hits, pins, and how far it has played.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use crate::features::recordings::RecordingTimeline;
use crate::model::recording::Moment;
use crate::replay::caches::MarkKind;

use crate::tui::widgets::style::{ACCENT, GOOD, LEVELS, MUTED, STRONG, WARNING};

/// With one row, marks are drawn over the activity; with two, above it.
pub fn draw(
    frame: &mut Frame<'_>,
    area: Rect,
    timeline: &RecordingTimeline,
    hits_and_pins: impl Iterator<Item = (Moment, &'static str)>,
    position: Moment,
    duration: Moment,
) {
    let (Some(marks_row), Some(activity_row)) = (area.rows().next(), area.rows().next_back())
    else {
        return;
    };
    let width = usize::from(area.width);
    if width == 0 {
        return;
    }
    let column = |at: Moment| {
        ((at.seconds() / duration.seconds().max(1e-6) * width as f64) as usize).min(width - 1)
    };
    let mut bytes = vec![0.0_f64; width];
    for (at, count) in &timeline.activity {
        bytes[column(*at)] += *count as f64;
    }
    // On a logarithmic scale, or one `cat` would flatten all the typing.
    let highest = bytes.iter().copied().fold(1.0, f64::max).ln_1p();
    let bar = |(index, bytes): (usize, &f64)| {
        let level = if *bytes == 0.0 {
            "─"
        } else {
            LEVELS[(bytes.ln_1p() / highest * 8.0).ceil().clamp(1.0, 8.0) as usize]
        };
        Span::styled(
            level,
            if index <= column(position) {
                ACCENT
            } else {
                MUTED
            },
        )
    };
    frame.render_widget(
        bytes.iter().enumerate().map(bar).collect::<Line<'_>>(),
        activity_row,
    );

    let mut marks: Vec<_> = timeline
        .marks
        .iter()
        .map(|mark| (mark.kind, mark.at))
        .collect();
    marks.sort_unstable();
    let signs = marks.into_iter().map(|(kind, at)| match kind {
        MarkKind::Command => (at, "$", GOOD),
        MarkKind::Marker => (at, "◆", WARNING),
        MarkKind::Entry => (at, "#", WARNING.bold()),
    });
    let mut put = |row: Rect, (at, sign, style): (Moment, &str, ratatui::style::Style)| {
        frame.buffer_mut()[(row.x + column(at) as u16, row.y)]
            .set_symbol(sign)
            .set_style(style.not_dim());
    };
    for sign in signs.chain(hits_and_pins.map(|(at, sign)| (at, sign, WARNING.bold()))) {
        put(marks_row, sign);
    }
    put(
        activity_row,
        (position, "●", STRONG.fg(ratatui::style::Color::Reset)),
    );
}
