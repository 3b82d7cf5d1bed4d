//! A few labelled fields. What was typed stays when saving fails.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::{Intent, Response, draw_box, inner_width};
use crate::model::choice::Choice;
use crate::model::error::Error;
use crate::model::time::Time;
use crate::tui::widgets::chrome::Hints;
use crate::tui::widgets::lines::wrapped;
use crate::tui::widgets::style::{ACCENT, BAD, MUTED, PLAIN, SELECTED};
use crate::tui::widgets::text_input::TextInput;

const WIDTH: usize = 72;

pub struct Field {
    label: &'static str,
    input: Input,
}

enum Input {
    Text(TextInput),
    Choice {
        options: &'static [&'static str],
        chosen: usize,
    },
}

impl Field {
    pub fn text(label: &'static str, value: &str, placeholder: &str) -> Self {
        Self {
            label,
            input: Input::Text(TextInput::new(value, placeholder)),
        }
    }

    pub fn choice(label: &'static str, options: &'static [&'static str]) -> Self {
        Self {
            label,
            input: Input::Choice { options, chosen: 0 },
        }
    }

    pub fn secret(label: &'static str, placeholder: &str) -> Self {
        Self {
            label,
            input: Input::Text(TextInput::new("", placeholder).masked()),
        }
    }

    /// Preselects this option of a choice.
    pub fn chosen(mut self, option: impl ToString) -> Self {
        if let Input::Choice { options, chosen } = &mut self.input {
            *chosen = options
                .iter()
                .position(|own| **own == option.to_string())
                .unwrap_or_default();
        }
        self
    }

    pub fn label(&self) -> &'static str {
        self.label
    }

    fn value(&self) -> &str {
        match &self.input {
            Input::Text(input) => input.text().trim(),
            Input::Choice { options, chosen } => options[*chosen],
        }
    }
}

/// What is wrong with one field. Fields are numbered from 0.
#[derive(Debug)]
pub struct FieldError {
    pub field: usize,
    pub message: String,
}

impl FieldError {
    pub fn new(field: usize, message: impl Into<String>) -> Self {
        Self {
            field,
            message: message.into(),
        }
    }
}

type Submit = dyn Fn(&Values<'_>, Time) -> Result<Intent, FieldError>;

/// The values of a form's fields, by label. Labels match in any letter case.
pub struct Values<'a>(&'a [Field]);

impl Values<'_> {
    fn index_of(&self, label: &str) -> Option<usize> {
        self.0
            .iter()
            .position(|field| field.label.eq_ignore_ascii_case(label))
    }

    /// None when the form has no such field.
    pub fn text(&self, label: &str) -> Option<String> {
        Some(self.0[self.index_of(label)?].value().into())
    }

    /// None when the field is missing or empty.
    pub fn optional(&self, label: &str) -> Option<String> {
        self.text(label).filter(|text| !text.is_empty())
    }

    pub fn choice<T: Choice>(&self, label: &str) -> Option<T> {
        T::named(&self.text(label)?)
    }

    pub fn error(&self, label: &str, reason: &str) -> FieldError {
        FieldError::new(self.index_of(label).unwrap_or_default(), reason)
    }
}

/// What a form shows for one option of its first field.
pub struct Variant {
    pub introduction: &'static str,
    /// Its own fields. A field that no variant lists is always shown.
    pub labels: &'static [&'static str],
}

#[derive(Default)]
struct Variants {
    all: &'static [Variant],
    /// Every field's label, in order.
    order: Vec<&'static str>,
    /// The fields of the other variants, with what was typed in them.
    hidden: Vec<Field>,
}

pub struct Form {
    title: &'static str,
    introduction: String,
    fields: Vec<Field>,
    focus: usize,
    submit: Box<Submit>,
    /// The message is shown under the field of that number, or else under the last.
    error: Option<(Option<usize>, String)>,
    variants: Variants,
}

impl Form {
    pub fn new<const N: usize>(
        title: &'static str,
        introduction: impl Into<String>,
        fields: [Field; N],
        submit: impl Fn([&str; N], Time) -> Result<Intent, FieldError> + 'static,
    ) -> Self {
        let submit = move |values: &Values<'_>, now| {
            submit(std::array::from_fn(|index| values.0[index].value()), now)
        };
        Self {
            title,
            introduction: introduction.into(),
            fields: fields.into(),
            focus: 0,
            submit: Box::new(submit),
            error: None,
            variants: Variants::default(),
        }
    }

    /// For a form whose fields vary. `submit` reads them by label.
    pub fn by_label(
        title: &'static str,
        introduction: &str,
        fields: Vec<Field>,
        submit: impl Fn(&Values<'_>) -> Result<Intent, FieldError> + 'static,
    ) -> Self {
        Self {
            title,
            introduction: introduction.into(),
            fields,
            focus: 0,
            submit: Box::new(move |values, _| submit(values)),
            error: None,
            variants: Variants::default(),
        }
    }

    /// Puts `choice` first, and lets it decide which other fields are shown. It must have an option
    /// for each variant. The focus starts on the field after it.
    pub fn with_variants(mut self, choice: Field, variants: &'static [Variant]) -> Self {
        self.fields.insert(0, choice);
        self.variants.all = variants;
        self.variants.order = self.fields.iter().map(Field::label).collect();
        self.show_variant();
        self.focus = 1;
        self
    }

    fn show_variant(&mut self) {
        let Variants { all, order, hidden } = &mut self.variants;
        let Input::Choice { chosen, .. } = self.fields[0].input else {
            return;
        };
        let Some(variant) = all.get(chosen) else {
            return;
        };
        let is_shown = |field: &Field| {
            let has_it = |variant: &Variant| variant.labels.contains(&field.label);
            has_it(variant) || !all.iter().any(has_it)
        };
        hidden.append(&mut self.fields);
        hidden.sort_by_key(|field| order.iter().position(|label| *label == field.label));
        self.fields = hidden.extract_if(.., |field| is_shown(field)).collect();
        self.introduction = variant.introduction.into();
        self.error = None;
    }

    /// Shows why saving failed, at the field that is at fault if there is one.
    pub fn show_error(&mut self, error: Error) {
        self.error = Some(match error {
            Error::Field { field, message } | Error::Taken { field, message }
                if let Some(index) = Values(&self.fields).index_of(&field) =>
            {
                self.focus = index;
                (Some(index), message)
            }
            other => (None, other.to_string()),
        });
    }

    pub fn hints(&self) -> Hints {
        match self.fields[self.focus].input {
            _ if self.fields.len() == 1 => &[("enter", "confirm"), ("esc", "cancel")],
            Input::Text(_) => &[
                ("enter", "confirm"),
                ("tab", "next field"),
                ("esc", "cancel"),
            ],
            Input::Choice { .. } => &[
                ("enter", "confirm"),
                ("space", "change"),
                ("tab", "next field"),
                ("esc", "cancel"),
            ],
        }
    }

    pub fn on_key(&mut self, key: KeyEvent, now: Time) -> Response {
        let count = self.fields.len();
        match (key.code, &mut self.fields[self.focus].input) {
            (KeyCode::Esc, _) => return Response::Dismissed,
            (KeyCode::Enter, _) => match (self.submit)(&Values(&self.fields), now) {
                Ok(intent) => return Response::Chosen(intent),
                Err(FieldError { field, message }) => {
                    self.focus = field;
                    self.error = Some((Some(field), message));
                }
            },
            (KeyCode::Tab | KeyCode::Down, _) => self.focus = (self.focus + 1) % count,
            (KeyCode::BackTab | KeyCode::Up, _) => self.focus = (self.focus + count - 1) % count,
            (_, Input::Text(input)) => input.key(key),
            (KeyCode::Right | KeyCode::Char(' ' | 'l'), Input::Choice { options, chosen }) => {
                *chosen = (*chosen + 1) % options.len();
                self.on_choice();
            }
            (KeyCode::Left | KeyCode::Char('h'), Input::Choice { options, chosen }) => {
                *chosen = (*chosen + options.len() - 1) % options.len();
                self.on_choice();
            }
            _ => {}
        }
        Response::Undecided
    }

    fn on_choice(&mut self) {
        if self.focus == 0 {
            self.show_variant();
        }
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
        let label_width = self
            .fields
            .iter()
            .map(|field| field.label.len())
            .max()
            .unwrap_or(0) as u16
            + 4;
        let (failed_field, reason) = self.error.clone().unwrap_or_default();
        let indent = if failed_field.is_some() {
            label_width
        } else {
            0
        };
        let error_lines = if reason.is_empty() {
            Vec::new()
        } else {
            let text = format!("✗ {}", reason.replace('\n', "\n  "));
            wrapped(&text, width.saturating_sub(indent.into()), BAD)
        };
        let count = self.fields.len();
        let error_height = error_lines.len();
        let inner = draw_box(
            frame,
            area,
            self.title,
            width,
            above.len() + count + error_height,
        );
        let [top, rest] = Layout::vertical([
            Constraint::Max(above.len() as u16),
            Constraint::Min((count + error_height) as u16),
        ])
        .areas(inner);
        frame.render_widget(Paragraph::new(above), top);
        // The error's rows follow its field. On a short screen, the focus stays in view.
        let gap = failed_field.map_or(count, |index| index + 1);
        let row_of = |index: usize| {
            if index < gap {
                index
            } else {
                index + error_height
            }
        };
        let last_needed = row_of(self.focus)
            + if self.focus + 1 == gap {
                error_height
            } else {
                0
            };
        let offset = (last_needed + 1)
            .saturating_sub(rest.height.into())
            .min(row_of(self.focus));
        let area_of = |row: usize| rest.rows().nth(row.checked_sub(offset)?);
        for (line, row) in error_lines
            .into_iter()
            .zip(gap..)
            .filter_map(|(line, row)| Some((line, area_of(row)?)))
        {
            frame.render_widget(
                line,
                Rect {
                    x: row.x + indent.min(row.width),
                    width: row.width.saturating_sub(indent),
                    ..row
                },
            );
        }
        for (index, field) in self.fields.iter_mut().enumerate() {
            let Some(row) = area_of(row_of(index)) else {
                continue;
            };
            let focused = index == self.focus;
            let [label, value] =
                Layout::horizontal([Constraint::Length(label_width), Constraint::Fill(1)])
                    .areas(row);
            let (mark, style) = if focused {
                ("› ", ACCENT.bold())
            } else {
                ("  ", PLAIN)
            };
            frame.render_widget(Span::styled(format!("{mark}{}", field.label), style), label);
            match &mut field.input {
                Input::Text(input) => input.draw(frame, value, focused),
                Input::Choice { options, chosen } => {
                    let spans =
                        options
                            .iter()
                            .enumerate()
                            .map(|(index, option)| match index == *chosen {
                                true => Span::styled(
                                    format!("[{option}]"),
                                    if focused { SELECTED } else { PLAIN.bold() },
                                ),
                                false => Span::styled(format!(" {option} "), MUTED),
                            });
                    frame.render_widget(spans.collect::<Line<'_>>(), value);
                }
            }
        }
    }
}
