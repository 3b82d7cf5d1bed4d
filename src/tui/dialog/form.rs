//! A few labelled fields. What was typed stays when saving fails.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::{Answer, Intent, draw_box, inner_width};
use crate::domain::time::Time;
use crate::tui::chrome::Hints;
use crate::tui::look::{ACCENT, BAD, MUTED, PLAIN, SELECTED, wrapped};
use crate::tui::text_input::TextInput;

const WIDTH: usize = 72;

pub struct Field {
    label: &'static str,
    input: Input,
}

enum Input {
    Text(TextInput),
    Choice { options: &'static [&'static str], chosen: usize },
}

impl Field {
    pub fn text(label: &'static str, value: &str, placeholder: &str) -> Self {
        Self { label, input: Input::Text(TextInput::new(value, placeholder)) }
    }

    pub fn choice(label: &'static str, options: &'static [&'static str]) -> Self {
        Self { label, input: Input::Choice { options, chosen: 0 } }
    }

    fn value(&self) -> &str {
        match &self.input {
            Input::Text(input) => input.text().trim(),
            Input::Choice { options, chosen } => options[*chosen],
        }
    }
}

/// What is wrong with the field of that number.
pub type Objection = (usize, String);
type Submit = dyn Fn(&[&str], Time) -> Result<Intent, Objection>;

pub struct Form {
    title: &'static str,
    introduction: String,
    fields: Vec<Field>,
    focus: usize,
    submit: Box<Submit>,
    pub error: Option<String>,
}

impl Form {
    pub fn new<const N: usize>(
        title: &'static str,
        introduction: impl Into<String>,
        fields: [Field; N],
        submit: impl Fn([&str; N], Time) -> Result<Intent, Objection> + 'static,
    ) -> Self {
        Self {
            title,
            introduction: introduction.into(),
            fields: fields.into(),
            focus: 0,
            submit: Box::new(move |values, now| {
                submit(std::array::from_fn(|place| values[place]), now)
            }),
            error: None,
        }
    }

    pub fn hints(&self) -> Hints {
        match self.fields[self.focus].input {
            _ if self.fields.len() == 1 => &[("enter", "confirm"), ("esc", "cancel")],
            Input::Text(_) => &[("enter", "confirm"), ("tab", "next field"), ("esc", "cancel")],
            Input::Choice { .. } => &[
                ("enter", "confirm"),
                ("space", "change"),
                ("tab", "next field"),
                ("esc", "cancel"),
            ],
        }
    }

    pub fn on_key(&mut self, key: KeyEvent, now: Time) -> Answer {
        let count = self.fields.len();
        match (key.code, &mut self.fields[self.focus].input) {
            (KeyCode::Esc, _) => return Answer::Dismissed,
            (KeyCode::Enter, _) => {
                match (self.submit)(&self.fields.iter().map(Field::value).collect::<Vec<_>>(), now)
                {
                    Ok(intent) => return Answer::Chosen(intent.into()),
                    Err((field, reason)) => (self.focus, self.error) = (field, Some(reason)),
                }
            }
            (KeyCode::Tab | KeyCode::Down, _) => self.focus = (self.focus + 1) % count,
            (KeyCode::BackTab | KeyCode::Up, _) => self.focus = (self.focus + count - 1) % count,
            (_, Input::Text(input)) => input.key(key),
            (KeyCode::Right | KeyCode::Char(' ' | 'l'), Input::Choice { options, chosen }) => {
                *chosen = (*chosen + 1) % options.len()
            }
            (KeyCode::Left | KeyCode::Char('h'), Input::Choice { options, chosen }) => {
                *chosen = (*chosen + options.len() - 1) % options.len()
            }
            _ => {}
        }
        Answer::Undecided
    }

    pub fn on_paste(&mut self, text: &str) {
        if let Input::Text(input) = &mut self.fields[self.focus].input {
            input.paste(text);
        }
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect) {
        let width = inner_width(area, WIDTH);
        let mut above = wrapped(&self.introduction, width, MUTED);
        above.truncate(5);
        above.push(Line::default());
        let below = self
            .error
            .as_ref()
            .map(|error| wrapped(&format!("\n✗ {error}"), width, BAD))
            .unwrap_or_default();
        let inner =
            draw_box(frame, area, self.title, width, above.len() + self.fields.len() + below.len());
        let heights = [
            Constraint::Max(above.len() as u16),
            Constraint::Min(self.fields.len() as u16),
            Constraint::Max(below.len() as u16),
        ];
        let [top, middle, bottom] = Layout::vertical(heights).areas(inner);
        frame.render_widget(Paragraph::new(above), top);
        frame.render_widget(Paragraph::new(below), bottom);
        let label_width =
            self.fields.iter().map(|field| field.label.len()).max().unwrap_or(0) as u16 + 4;
        for (place, (field, row)) in self.fields.iter_mut().zip(middle.rows()).enumerate() {
            let focused = place == self.focus;
            let [label, value] =
                Layout::horizontal([Constraint::Length(label_width), Constraint::Fill(1)])
                    .areas(row);
            let (mark, style) = if focused { ("› ", ACCENT.bold()) } else { ("  ", PLAIN) };
            frame.render_widget(Span::styled(format!("{mark}{}", field.label), style), label);
            match &mut field.input {
                Input::Text(input) => input.draw(frame, value, focused),
                Input::Choice { options, chosen } => {
                    let spans =
                        options.iter().enumerate().map(|(place, option)| match place == *chosen {
                            true => Span::styled(
                                format!("[{option}]"),
                                if focused { SELECTED } else { PLAIN.bold() },
                            ),
                            false => Span::styled(format!(" {option} "), MUTED),
                        });
                    frame.render_widget(Line::from_iter(spans), value);
                }
            }
        }
    }
}
