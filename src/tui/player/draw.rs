//! Lays out the player: a title, the picture, and the timeline.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui_image::picker::Picker;

use super::{Player, screen, timeline};
use crate::model::recording::{Recording, RecordingState};
use crate::model::text::cut;
use crate::replay::picture::Picture;
use crate::tui::widgets::context::{DrawContext, PIN_MARK};
use crate::tui::widgets::lines::{draw_ends, draw_placeholder, span};
use crate::tui::widgets::style::{ACCENT, BAD, GOOD, MUTED, STRONG, WARNING};

impl Player {
    pub fn draw(
        &mut self,
        frame: &mut Frame<'_>,
        area: Rect,
        context: DrawContext<'_>,
        graphics: Option<&Picker>,
    ) {
        let Some(shown) = &self.frame else {
            return draw_placeholder(
                frame,
                area,
                self.error.as_deref().unwrap_or("Opening…"),
                if self.error.is_some() { BAD } else { MUTED },
            );
        };
        let alarm = shown
            .alarm
            .as_ref()
            .map(|alarm| format!(" ✗ TAMPERED: {alarm}"))
            .or(self.error.as_ref().map(|error| format!(" ✗ {error}")));
        let heights = [1, alarm.is_some().into()]
            .map(Constraint::Length)
            .into_iter();
        let timeline_height = Constraint::Length(if area.height >= 30 { 2 } else { 1 });
        let [title, banner, picture, bar] =
            Layout::vertical(heights.chain([Constraint::Fill(1), timeline_height])).areas(area);
        frame.render_widget(
            span(&alarm.unwrap_or_default(), BAD.bold().reversed()),
            banner,
        );

        let note = match &shown.picture {
            Picture::Text(text) => {
                let wanted = self.search.as_ref().map(|search| {
                    let current = search.current.and_then(|current| search.hits.get(current));
                    (
                        search.text.as_str(),
                        current.is_some_and(|hit| hit.at == self.position(context.now)),
                    )
                });
                self.shown_from = screen::draw(frame, picture, text, self.pan, wanted);
                screen::overflow_label(text, picture, self.shown_from)
            }
            Picture::Pixels(pixels) => self.desktop.draw(frame, picture, pixels, graphics),
        };
        let position = self.position(context.now);
        // A live session that is silent still shows the present.
        let time = if self.live {
            context.now
        } else {
            shown.recording.about.time_at(position)
        };
        let when = format!(
            "{} {} ",
            context.zone.format(
                time,
                if area.width < 100 {
                    "%b %d %T"
                } else {
                    "%F %T"
                }
            ),
            context.zone.name(time)
        );
        let mut pins = context.pinned.moments_of(&shown.recording.about.id);
        let note = if pins.any(|at| at == position) {
            format!("{PIN_MARK} pinned {note}")
        } else {
            note
        };
        let right = Line::from(vec![Span::styled(note + " ", WARNING), Span::raw(when)]);
        draw_ends(
            frame,
            title,
            self.title(
                &shown.recording,
                usize::from(area.width).saturating_sub(right.width() + 1),
            ),
            right,
        );

        let state = match () {
            () if self.live => Span::styled(" ● live ", GOOD.bold()),
            () if self.clock.is_running() => Span::styled(" ▶ ", GOOD.bold()),
            () => Span::styled(" paused ", WARNING.bold()),
        };
        let speed = format!(
            " {}×{} ",
            self.clock.speed(),
            if self.skip_idle { " skip idle" } else { "" }
        );
        let controls = Line::from(vec![
            state,
            Span::styled(format!("{position} / {}", self.duration()), STRONG),
            Span::styled(speed, MUTED),
        ]);
        let room = (self.duration().to_string().len() * 2 + 15).max(controls.width()) as u16;
        let [left, right] =
            Layout::horizontal([Constraint::Length(room), Constraint::Fill(1)]).areas(bar);
        frame.render_widget(controls, left.rows().next_back().unwrap_or_default());
        let hits = self
            .search
            .iter()
            .flat_map(|search| &search.hits)
            .map(|hit| (hit.at, "*"));
        let pins = context.pinned.moments_of(&shown.recording.about.id);
        timeline::draw(
            frame,
            Rect {
                width: right.width.saturating_sub(1),
                ..right
            },
            &self.timeline,
            hits.chain(pins.map(|at| (at, PIN_MARK))),
            position,
            self.duration(),
        );
    }

    fn title(&self, recording: &Recording, room: usize) -> Line<'static> {
        let state = match recording.state {
            RecordingState::Interrupted | RecordingState::Silent => recording.state.name(),
            RecordingState::Active | RecordingState::Finished => "",
        };
        let who = recording.about.who();
        let parts = [
            (who.as_str(), ACCENT.bold()),
            (if self.cue.inferred { "inferred" } else { "" }, WARNING),
            (state, WARNING),
            (recording.about.what(), STRONG),
            (&recording.about.id, MUTED),
        ];
        let mut line = Line::default();
        for (text, style) in parts.into_iter().filter(|(text, _)| !text.is_empty()) {
            line.push_span(span(
                &cut(
                    &format!(" {} ", cut(text, 40)),
                    room.saturating_sub(line.width()),
                ),
                style,
            ));
        }
        line
    }
}
