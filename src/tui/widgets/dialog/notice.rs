//! Text to read: help, a question, a failure, or something to copy.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::{Clear, Paragraph};

use super::{Intent, Response, draw_box, inner_width};
use crate::model::text::clip;
use crate::tui::action::Action;
use crate::tui::effect::{Effect, Outbox};
use crate::tui::job::Job;
use crate::tui::widgets::chrome::Hints;
use crate::tui::widgets::lines::{labelled, rule, span, wrapped};
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, PLAIN};

/// Terminals drop a longer OSC 52 sequence.
const MAX_COPY_BYTES: usize = 74_000;
const MAX_TEXT_CHARS: usize = 200_000;

enum Paragraphs {
    /// Lines that are short enough as they are.
    Fixed(Vec<Line<'static>>),
    Wrapped(Vec<(String, Style)>),
    /// Labels, each beside its text.
    Facts(Vec<(&'static str, String)>),
}

pub struct Notice {
    title: String,
    content: Paragraphs,
    /// Drawn across the whole width with no sides, so that a mouse selects the text alone.
    selectable: bool,
    if_confirmed: Option<Job>,
    offset: usize,
    /// From the last draw: the rows on screen, and the number of scroll positions.
    page: usize,
    scroll_positions: usize,
}

impl Notice {
    fn new(title: &str, content: Paragraphs) -> Self {
        Self {
            title: title.into(),
            content,
            selectable: false,
            if_confirmed: None,
            offset: 0,
            page: 0,
            scroll_positions: 1,
        }
    }

    /// Lines that are shown as they are, without wrapping.
    pub fn of_lines(title: &str, lines: Vec<Line<'static>>) -> Self {
        Self::new(title, Paragraphs::Fixed(lines))
    }

    pub fn of_paragraphs(title: &str, paragraphs: Vec<(String, Style)>) -> Self {
        Self::new(title, Paragraphs::Wrapped(paragraphs))
    }

    pub fn of_facts(title: &str, facts: Vec<(&'static str, String)>) -> Self {
        Self::new(title, Paragraphs::Facts(facts))
    }

    fn of_text(title: &str, text: &str, style: Style) -> Self {
        Self::new(
            title,
            Paragraphs::Wrapped(vec![(clip(text, MAX_TEXT_CHARS).into(), style)]),
        )
    }

    pub fn failure(reason: &str) -> Self {
        Self::of_text("That failed", reason, BAD)
    }

    /// Text that the user may want to select with the mouse.
    pub fn value(title: &str, text: &str) -> Self {
        Self {
            selectable: true,
            ..Self::of_text(&clip(title, 60), text, PLAIN)
        }
    }

    pub fn confirm(question: &str, job: Job) -> Self {
        Self::of_text("Are you sure?", question, PLAIN).if_confirmed(job)
    }

    /// Makes it a question, which runs the job if the user agrees.
    pub fn if_confirmed(self, job: Job) -> Self {
        Self {
            if_confirmed: Some(job),
            ..self
        }
    }

    /// Sends `text` to the clipboard, and shows it too, since tmux ignores that by default.
    pub fn copy(title: &str, text: String, out: &mut Outbox) {
        let remark = match text.len() {
            ..=MAX_COPY_BYTES => {
                "\nSent to the clipboard. If your terminal ignores that, select it above."
            }
            _ => "\nToo large for the clipboard: the command line prints it whole.",
        };
        let content = Paragraphs::Wrapped(vec![
            (clip(&text, MAX_TEXT_CHARS).into(), PLAIN),
            (remark.into(), MUTED),
        ]);
        out.open(Self {
            selectable: true,
            ..Self::new(title, content)
        });
        if text.len() <= MAX_COPY_BYTES {
            out.effects.push(Effect::Copy(text));
        }
    }

    pub fn hints(&self) -> Hints {
        if self.if_confirmed.is_some() {
            &[("y", "yes"), ("n", "no")]
        } else {
            &[("↑↓", "scroll"), ("esc", "close")]
        }
    }

    pub fn on_key(&mut self, key: KeyEvent, action: Option<Action>) -> Response {
        if let Some(job) = self
            .if_confirmed
            .take_if(|_| key.code == KeyCode::Char('y'))
        {
            return Response::Chosen(Intent::Run(job));
        }
        match (key.code, action) {
            (KeyCode::Esc | KeyCode::Enter | KeyCode::Char('n'), _)
            | (_, Some(Action::Close | Action::Help)) => Response::Dismissed,
            (_, action) => {
                self.offset = action
                    .and_then(|action| action.moved(self.offset, self.scroll_positions, self.page))
                    .unwrap_or(self.offset);
                Response::Undecided
            }
        }
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect) {
        let width = if self.selectable {
            area.width.into()
        } else {
            inner_width(area, 74)
        };
        let lines = match &self.content {
            Paragraphs::Fixed(lines) => lines.clone(),
            Paragraphs::Wrapped(paragraphs) => paragraphs
                .iter()
                .flat_map(|(text, style)| wrapped(text, width, *style))
                .collect(),
            Paragraphs::Facts(facts) => labelled(facts, width),
        };
        let inner = match self.selectable {
            true => self.draw_band(frame, area, lines.len()),
            false => draw_box(frame, area, &self.title, width, lines.len()),
        };
        self.page = inner.height.into();
        self.scroll_positions = lines.len().saturating_sub(self.page) + 1;
        self.offset = self.offset.min(self.scroll_positions - 1);
        if self.offset + 1 < self.scroll_positions && inner.bottom() < area.bottom() {
            frame.render_widget(
                Line::styled(" more ↓ ", ACCENT).right_aligned(),
                Rect {
                    y: inner.bottom(),
                    height: 1,
                    ..inner
                },
            );
        }
        frame.render_widget(
            Paragraph::new(
                lines
                    .into_iter()
                    .skip(self.offset)
                    .take(self.page)
                    .collect::<Vec<_>>(),
            ),
            inner,
        );
    }

    fn draw_band(&self, frame: &mut Frame<'_>, area: Rect, rows: usize) -> Rect {
        let height = (rows + 2).min(area.height.into()) as u16;
        let band = Rect {
            y: area.y + (area.height - height) / 2,
            height,
            ..area
        };
        frame.render_widget(Clear, band);
        let edges = [
            rule(span(&self.title, ACCENT.bold()), area.width.into()),
            Line::styled("─".repeat(area.width.into()), MUTED),
        ];
        for (edge, row) in edges
            .into_iter()
            .zip([band.rows().next(), band.rows().next_back()])
        {
            frame.render_widget(edge, row.unwrap_or_default());
        }
        band.inner(Margin::new(0, 1))
    }
}
