//! A list to choose from, by a key for each item or by typing a part of its name.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;
use unicode_width::UnicodeWidthStr;

use super::{Intent, Response, draw_box, inner_width};
use crate::model::text::{clip, cut, pad, visible};
use crate::tui::action::Action;
use crate::tui::widgets::lines::{keep_in_view, span, with_cursor};
use crate::tui::widgets::style::{ACCENT, MUTED, PLAIN};
use crate::tui::widgets::text_input::TextInput;

pub struct Item {
    /// Chooses the item in a keyed menu; in a searchable one it is only shown.
    key: String,
    label: String,
    detail: String,
    intent: Intent,
}

impl Item {
    pub fn new(key: &str, label: &str, detail: &str, intent: Intent) -> Self {
        Self {
            key: key.into(),
            label: clip(label, 200).into(),
            detail: clip(detail, 200).into(),
            intent,
        }
    }

    /// An item with only a label, which does what the action's key would.
    pub fn action(label: &str, action: Action) -> Self {
        Self::new("", label, "", Intent::Act(action))
    }
}

pub struct Menu {
    title: String,
    items: Vec<Item>,
    search: Option<TextInput>,
    pub cursor: usize,
    offset: usize,
}

impl Menu {
    pub fn keyed(title: &str, items: Vec<Item>) -> Self {
        Self {
            title: title.into(),
            items,
            search: None,
            cursor: 0,
            offset: 0,
        }
    }

    pub fn searchable(title: &str, items: Vec<Item>) -> Self {
        Self {
            search: Some(TextInput::new("", "type to narrow")),
            ..Self::keyed(title, items)
        }
    }

    /// The indexes of the items that match, best first: the whole name, its start, a part of it,
    /// then words in the detail.
    fn shown(&self) -> Vec<usize> {
        let typed = self
            .search
            .as_ref()
            .map(|search| search.text().trim().to_lowercase())
            .unwrap_or_default();
        let rank = |item: &Item| {
            let label = item.label.to_lowercase();
            let wanted = typed.replace(' ', "-");
            let all = format!("{label} {}", item.detail.to_lowercase());
            let tests = [
                label == wanted,
                label.starts_with(&wanted),
                label.contains(&wanted),
                typed.split(' ').all(|word| all.contains(word)),
            ];
            tests.iter().position(|passed| *passed)
        };
        let mut shown: Vec<usize> = (0..self.items.len())
            .filter(|index| rank(&self.items[*index]).is_some())
            .collect();
        shown.sort_by_key(|index| rank(&self.items[*index]));
        shown
    }

    fn choose(&mut self, index: Option<usize>) -> Response {
        let Some(index) = index else {
            return Response::Undecided;
        };
        Response::Chosen(match &self.items[index].intent {
            // The menu stays open beneath the text, so it keeps the item.
            Intent::Show { title, text } => Intent::Show {
                title: title.clone(),
                text: text.clone(),
            },
            _ => self.items.remove(index).intent,
        })
    }

    pub fn on_key(&mut self, key: KeyEvent, action: Option<Action>) -> Response {
        let is_typing = self.search.is_some()
            && !matches!(
                key.code,
                KeyCode::Up | KeyCode::Down | KeyCode::PageUp | KeyCode::PageDown
            );
        let keyed = self.items.iter().position(|item| {
            item.key
                .parse()
                .is_ok_and(|own| key.code == KeyCode::Char(own))
        });
        match (key.code, action) {
            (KeyCode::Esc, _) => return Response::Dismissed,
            (KeyCode::Enter, _) => return self.choose(self.shown().get(self.cursor).copied()),
            _ if is_typing => {
                if let Some(search) = &mut self.search {
                    search.key(key);
                }
                self.cursor = 0;
            }
            _ if keyed.is_some() => return self.choose(keyed),
            (_, Some(Action::Close)) => return Response::Dismissed,
            (_, action) => {
                let moved =
                    action.and_then(|action| action.moved(self.cursor, self.shown().len(), 10));
                self.cursor = moved.unwrap_or(self.cursor);
            }
        }
        Response::Undecided
    }

    pub fn on_paste(&mut self, text: &str) {
        if let Some(search) = &mut self.search {
            search.paste(text);
            self.cursor = 0;
        }
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect) {
        let widest = |part: fn(&Item) -> &String| {
            self.items
                .iter()
                .map(|item| visible(part(item)).width())
                .max()
                .unwrap_or(0)
        };
        let keys = widest(|item| &item.key);
        let labels = widest(|item| &item.label).min(if self.search.is_some() { 44 } else { 32 });
        let width = inner_width(
            area,
            (keys + labels + widest(|item| &item.detail) + 5).clamp(36, 110),
        );
        let search_rows = if self.search.is_some() { 2 } else { 0 };
        let inner = draw_box(
            frame,
            area,
            &self.title,
            width,
            self.items.len().clamp(1, 24) + usize::from(search_rows),
        );
        let [top, list] =
            Layout::vertical([Constraint::Length(search_rows), Constraint::Fill(1)]).areas(inner);
        if let Some(search) = &mut self.search {
            search.draw(
                frame,
                Rect {
                    height: top.height.min(1),
                    ..top
                },
                true,
            );
        }
        let length = self.shown().len();
        keep_in_view(&mut self.offset, self.cursor, list.height.into(), length);
        let row = |(index, item): (usize, &Item)| {
            let key = if keys == 0 {
                String::new()
            } else {
                pad(&item.key, keys + 2)
            };
            let detail = cut(&item.detail, width.saturating_sub(key.width() + labels + 3));
            let line = Line::from(vec![
                span(&key, ACCENT),
                span(&(pad(&item.label, labels) + "  "), PLAIN),
                span(&detail, MUTED),
            ]);
            with_cursor(line, index == self.cursor, width)
        };
        let mut lines: Vec<Line<'_>> = self
            .shown()
            .into_iter()
            .map(|index| &self.items[index])
            .enumerate()
            .skip(self.offset)
            .take(list.height.into())
            .map(row)
            .collect();
        if lines.is_empty() {
            lines.push(Line::styled(" nothing to choose", MUTED));
        }
        frame.render_widget(Paragraph::new(lines), list);
    }
}
