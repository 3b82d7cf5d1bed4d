//! The filter box: editing, completion and history.

use crossterm::event::{KeyCode, KeyEvent};

use super::completion::{Completion, complete};
use crate::features::search::Vocabulary;
use crate::model::query::{QueryError, SavedQueries};
use crate::model::question::Question;
use crate::model::time::Time;
use crate::tui::widgets::text_input::TextInput;

pub enum FilterEvent {
    Editing,
    Applied(String),
}

pub struct FilterBox {
    pub vocabulary: Vocabulary,
    /// The oldest first.
    history: Vec<String>,
    pub(super) editor: Option<Editor>,
}

pub(super) struct Editor {
    pub input: TextInput,
    pub error: Option<QueryError>,
    /// While Tab steps through suggestions: the suggestions, and the index of the one in the text.
    pub cycle: Option<(Completion, usize)>,
    /// While the arrows step through history: how far back, and what was typed before.
    pub recall: Option<(usize, String)>,
}

impl FilterBox {
    pub fn new(history: Vec<String>) -> Self {
        Self {
            vocabulary: Vocabulary::default(),
            history,
            editor: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.editor.is_some()
    }

    pub fn open(&mut self, filter: &str, suffix: &str) {
        let text = format!("{filter} {suffix}");
        let placeholder = "words or field:value, then | to count or chart; Tab completes";
        let input = TextInput::new(text.trim_start(), placeholder);
        self.editor = Some(Editor {
            input,
            error: None,
            cycle: None,
            recall: None,
        });
    }

    pub fn paste(&mut self, text: &str) {
        if let Some(editor) = &mut self.editor {
            editor.input.paste(text);
            editor.error = None;
            editor.cycle = None;
        }
    }

    /// Adds the filter to the history. Returns whether it is new, and so belongs in the history file.
    pub fn remember(&mut self, filter: &str) -> bool {
        let is_new = !filter.is_empty() && self.history.last().is_none_or(|last| last != filter);
        if is_new {
            self.history.retain(|earlier| earlier != filter);
            self.history.push(filter.into());
        }
        is_new
    }

    pub fn on_key(&mut self, key: KeyEvent, saved: &SavedQueries, now: Time) -> FilterEvent {
        let Some(mut editor) = self.editor.take() else {
            return FilterEvent::Editing;
        };
        let cycle = editor.cycle.take();
        let recall = editor.recall.take();
        editor.error = None;
        match key.code {
            KeyCode::Esc => return FilterEvent::Editing,
            KeyCode::Enter => match Question::parse(editor.input.text(), saved, now) {
                Ok(_) => return FilterEvent::Applied(editor.input.text().trim().into()),
                Err(error) => {
                    editor.input.set(&error.query, error.place.end);
                    editor.error = Some(error);
                }
            },
            KeyCode::Tab | KeyCode::BackTab => {
                let (completion, current) = match cycle {
                    Some((completion, current)) => (completion, Some(current)),
                    None => (
                        complete(
                            &editor.input.text()[..editor.input.cursor()],
                            &self.vocabulary,
                            saved,
                        ),
                        None,
                    ),
                };
                editor.step_through(completion, current, key.code == KeyCode::Tab);
            }
            KeyCode::Up | KeyCode::Down => {
                editor.recall(&self.history, recall, key.code == KeyCode::Up)
            }
            _ => editor.input.key(key),
        }
        self.editor = Some(editor);
        FilterEvent::Editing
    }
}

impl Editor {
    fn step_through(&mut self, completion: Completion, current: Option<usize>, forward: bool) {
        let count = completion.choices.len();
        let next = match (current, forward) {
            _ if count == 0 => return,
            (None, true) => 0,
            (Some(current), true) => (current + 1) % count,
            (current, false) => (current.unwrap_or(0) + count - 1) % count,
        };
        let text = self.input.text();
        let start = [&text[..completion.start], &completion.choices[next].text].concat();
        let whole = [&start, &text[self.input.cursor()..]].concat();
        self.input.set(&whole, start.len());
        // After the only choice, the next Tab goes on to that field's values.
        self.cycle = (count > 1).then_some((completion, next));
    }

    fn recall(&mut self, history: &[String], recall: Option<(usize, String)>, further: bool) {
        let (back, typed) = recall.unwrap_or_else(|| (0, self.input.text().into()));
        let back = if further {
            (back + 1).min(history.len())
        } else {
            back.saturating_sub(1)
        };
        let text = if back == 0 {
            &typed
        } else {
            &history[history.len() - back]
        };
        self.input.set(text, text.len());
        self.recall = Some((back, typed));
    }
}
