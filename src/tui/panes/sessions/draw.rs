//! Draws the Sessions pane.

use bytesize::ByteSize;
use chrono::SubsecRound;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::{MAX_LISTED, SessionsPane};
use crate::features::recordings::TextMatch;
use crate::model::recording::{Recording, RecordingKind, RecordingState};
use crate::model::text::{counted, cut, thousands};
use crate::replay::caches::folded;
use crate::tui::action::Action;
use crate::tui::panes::audit::view::Window;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, rule, span, with_cursor};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, PLAIN, STRONG, WARNING};
use crate::tui::widgets::table::{Cell, draw_table};

impl SessionsPane {
    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, context: DrawContext<'_>) {
        let has_preview = area.height >= 14 && self.search.is_none() && !self.rows().is_empty();
        let heights = [
            Constraint::Length((area.height > 3).into()),
            Constraint::Fill(1),
            Constraint::Length(if has_preview { 4 } else { 0 }),
        ];
        let [top, main, preview] = Layout::vertical(heights).areas(area);
        draw_ends(frame, top, self.filter_line(), self.count_line(context));
        let is_wide = area.width >= 110;
        let zone = context.zone.name(context.now);
        let time = |time| {
            context
                .zone
                .format(time, if is_wide { "%F %T" } else { "%b %d %R" })
        };
        if let Some(reason) = self.empty_reason(context) {
            draw_placeholder(
                frame,
                main,
                &reason,
                if self.error.is_some() { BAD } else { PLAIN },
            );
        } else if let Some(search) = &mut self.search {
            let row = |TextMatch { about, at, line }: &TextMatch| {
                vec![
                    (time(about.time_at(*at)), MUTED),
                    (about.who(), PLAIN),
                    (at.to_string(), MUTED),
                    (trim_before_hit(line, &search.text), STRONG),
                ]
            };
            let header = [&format!("TIME ({zone})"), "WHO", "AT", "LINE"];
            draw_table(frame, main, &header, &search.hits, row, &mut search.table);
        } else {
            let size = |bytes| (ByteSize(bytes).display().si_short().to_string(), MUTED);
            let row = |Recording {
                           about,
                           totals,
                           state,
                       }: &Recording| {
                let mut cells = vec![
                    state_cell(*state, about.kind),
                    (time(about.started_at), MUTED),
                    (about.who(), STRONG),
                    (totals.duration.to_string(), PLAIN),
                    size(totals.bytes_out),
                ];
                cells.extend(
                    is_wide
                        .then(|| [size(totals.bytes_in), (about.id.clone(), MUTED)])
                        .into_iter()
                        .flatten(),
                );
                cells.push((self.watchers.names(&about.id), MUTED));
                cells.push((context.recording_title(about), PLAIN));
                cells
            };
            let is_watched = |one: &Recording| !self.watchers.of(&one.about.id).is_empty();
            let is_any_watched = self.rows().iter().any(is_watched);
            let start = format!("START ({zone})");
            let header = [
                &["", &start, "WHO", "LENGTH", "OUT"][..],
                if is_wide { &["IN", "ID"] } else { &[] },
                &[if is_any_watched { "WATCHED BY" } else { "" }, "WHAT"],
            ]
            .concat();
            draw_table(
                frame,
                main,
                &header,
                self.recordings.as_deref().unwrap_or_default(),
                row,
                &mut self.list,
            );
            if let Some(recording) = self.rows().get(self.list.cursor) {
                draw_preview(frame, preview, recording, context);
            }
        }
    }

    fn filter_line(&self) -> Line<'static> {
        let terms = [("host", &self.host), ("user", &self.user)]
            .into_iter()
            .filter_map(|(name, value)| Some(format!("{name}:{}", value.as_ref()?)));
        let terms: Vec<String> = terms
            .chain(
                self.search
                    .iter()
                    .map(|search| format!("\"{}\"", cut(&search.text, 30))),
            )
            .collect();
        let filter = if terms.is_empty() {
            Span::styled("every host and user", MUTED)
        } else {
            span(&terms.join(" "), PLAIN)
        };
        Line::from(vec![Span::styled(" / ", ACCENT.bold()), filter])
    }

    fn count_line(&self, context: DrawContext<'_>) -> Line<'static> {
        let active = self
            .rows()
            .iter()
            .filter(|recording| recording.state == RecordingState::Active)
            .count();
        let count = match (&self.search, self.rows().len() - active) {
            (Some(search), _) if !search.is_final => {
                format!("searching… {}", thousands(search.hits.len() as u64))
            }
            (Some(search), _) if search.hits.len() == MAX_LISTED => {
                format!("the first {} hits", thousands(MAX_LISTED as u64))
            }
            (Some(search), _) => counted(search.hits.len() as u64, "hit", "hits"),
            (None, MAX_LISTED) => {
                format!(
                    "{active} active · the latest {}",
                    thousands(MAX_LISTED as u64)
                )
            }
            (None, ended) => {
                format!(
                    "{active} active · {}",
                    counted(ended as u64, "recording", "recordings")
                )
            }
        };
        Line::from(vec![
            Span::raw(self.window.describe(context.zone)),
            Span::styled(" · ", MUTED),
            Span::styled(count + " ", STRONG),
        ])
    }

    fn empty_reason(&self, context: DrawContext<'_>) -> Option<String> {
        let key = |action| context.keymap.key(action);
        let is_narrowed = self.host.is_some() || self.user.is_some() || self.window != Window::All;
        Some(match (&self.search, &self.recordings) {
            (Some(search), _) if !search.hits.is_empty() => return None,
            (Some(search), _) if search.is_final => {
                format!("\"{}\" appeared in none of these recordings.", search.text)
            }
            (Some(_), _) => "Searching…".into(),
            (_, Some(recordings)) if !recordings.is_empty() => return None,
            _ if self.error.is_some() => self.error.clone()?,
            (_, None) => "Reading…".into(),
            _ if is_narrowed => format!(
                "No recording matches.\nPress {} to change the filter, or {} for the time.",
                key(Action::Filter),
                key(Action::Window)
            ),
            _ => format!(
                "No sessions yet.\nRecord one with `auditty record`, or press {} to import one.",
                key(Action::ImportRecording)
            ),
        })
    }
}

fn state_cell(state: RecordingState, kind: RecordingKind) -> Cell {
    match (state, kind) {
        (RecordingState::Active, _) => ("● live".into(), GOOD.bold()),
        (RecordingState::Silent, _) => ("silent".into(), WARNING),
        (RecordingState::Interrupted, _) => ("cut".into(), WARNING),
        (RecordingState::Finished, RecordingKind::Desktop) => ("desktop".into(), MUTED),
        (RecordingState::Finished, RecordingKind::Terminal) => (String::new(), MUTED),
    }
}

/// Cuts the start of the line, if it would push the hit out of sight.
fn trim_before_hit(line: &str, text: &str) -> String {
    let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
    let lowered = folded(&line);
    match lowered
        .find(&folded(text.trim()))
        .map_or(0, |at| lowered[..at].chars().count())
    {
        ..30 => line,
        before => ['…']
            .into_iter()
            .chain(line.chars().skip(before - 15))
            .collect(),
    }
}

fn draw_preview(
    frame: &mut Frame<'_>,
    area: Rect,
    recording: &Recording,
    context: DrawContext<'_>,
) {
    let width = usize::from(area.width);
    let Recording {
        about,
        totals,
        state,
    } = recording;
    let joined =
        |parts: Vec<Option<String>>| parts.into_iter().flatten().collect::<Vec<_>>().join(" · ");
    let facts = [
        joined(vec![
            Some(match state {
                RecordingState::Active => {
                    format!("since {}", context.zone.format(about.started_at, "%F %T"))
                }
                _ => context.zone.format_span(
                    about.started_at.trunc_subsecs(0).into(),
                    recording.ended_at().trunc_subsecs(0).into(),
                ),
            }),
            about.shell.clone(),
            about.ip.as_ref().map(|ip| format!("from {ip}")),
            totals.exit_code.map(|code| format!("exit {code}")),
        ]),
        joined(vec![
            Some(format!(
                "{} bytes out, {} in",
                thousands(totals.bytes_out),
                thousands(totals.bytes_in)
            )),
            Some(counted(totals.frames, "frame", "frames")),
            Some(about.format.clone()),
        ]),
        joined(vec![about.source_path.clone(), about.command.clone()]),
    ];
    let mut lines = vec![rule(
        span(&format!("{} {}", about.id, state.name()), STRONG),
        width,
    )];
    lines.extend(facts.map(|fact| {
        with_cursor(
            span(&cut(&fact, width.saturating_sub(1)), PLAIN).into(),
            false,
            width,
        )
    }));
    frame.render_widget(Paragraph::new(lines), area);
}
