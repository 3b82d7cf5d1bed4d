//! Things that open over a pane. There are three kinds: a menu, a form and a notice.

mod form;
mod input;
mod intent;
mod menu;
mod notice;

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::{Constraint, Margin, Rect};
use ratatui::widgets::{Block, BorderType, Clear};

use super::chrome::Hints;
use super::lines::span;
use super::style::{ACCENT, STRONG};
use crate::model::time::Time;
use crate::tui::action::Action;

pub use form::{Field, FieldError, Form, Values, Variant};
pub use input::{file_path, new_file, optional, required};
pub use intent::Intent;
pub use menu::{Item, Menu};
pub use notice::Notice;

/// What a key did to a dialog.
pub enum Response {
    Undecided,
    Dismissed,
    Chosen(Intent),
}

pub enum Dialog {
    Menu(Menu),
    Form(Form),
    Notice(Notice),
}

impl Dialog {
    /// `action` is what the key means outside a text box.
    pub fn on_key(&mut self, key: KeyEvent, action: Option<Action>, now: Time) -> Response {
        match self {
            Self::Menu(menu) => menu.on_key(key, action),
            Self::Form(form) => form.on_key(key, now),
            Self::Notice(notice) => notice.on_key(key, action),
        }
    }

    pub fn on_paste(&mut self, text: &str) {
        match self {
            Self::Menu(menu) => menu.on_paste(text),
            Self::Form(form) => form.on_paste(text),
            Self::Notice(_) => {}
        }
    }

    pub fn hints(&self) -> Hints {
        match self {
            Self::Menu(_) => &[("enter", "choose"), ("↑↓", "move"), ("esc", "cancel")],
            Self::Form(form) => form.hints(),
            Self::Notice(notice) => notice.hints(),
        }
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect) {
        match self {
            Self::Menu(menu) => menu.draw(frame, area),
            Self::Form(form) => form.draw(frame, area),
            Self::Notice(notice) => notice.draw(frame, area),
        }
    }
}

impl From<Menu> for Dialog {
    fn from(menu: Menu) -> Self {
        Self::Menu(menu)
    }
}

impl From<Form> for Dialog {
    fn from(form: Form) -> Self {
        Self::Form(form)
    }
}

impl From<Notice> for Dialog {
    fn from(notice: Notice) -> Self {
        Self::Notice(notice)
    }
}

/// The width that a box in `area` has for its content, if it wants `wanted`.
fn inner_width(area: Rect, wanted: usize) -> usize {
    let max_width = usize::from(area.width.saturating_sub(4));
    // A narrow strip of the pane on each side would only be clutter, so fill it.
    if wanted + 8 > max_width {
        max_width
    } else {
        wanted
    }
}

/// Draws a titled box in the middle of `area`, and returns the room inside it.
fn draw_box(frame: &mut Frame<'_>, area: Rect, title: &str, width: usize, height: usize) -> Rect {
    let length = |cells: usize| Constraint::Length(cells.try_into().unwrap_or(u16::MAX));
    let outer = area.centered(length(width + 4), length(height + 2));
    let block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(ACCENT)
        .title(span(&format!(" {title} "), STRONG));
    frame.render_widget(Clear, outer);
    frame.render_widget(block, outer);
    outer.inner(Margin::new(2, 1))
}
