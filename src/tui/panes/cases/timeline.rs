//! One case's timeline, kept up to date, and the cursor in it.

use crate::features::cases::{ShowCase, Timeline, TimelineItem};
use crate::model::error::Result;
use crate::model::time::Time;
use crate::tui::action::Action;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::refresh::Refresh;

#[derive(Default)]
pub struct TimelineView {
    name: String,
    /// None until it arrives.
    pub timeline: Option<Timeline>,
    pub error: Option<String>,
    pub refresh: Refresh,
    pub cursor: usize,
    /// The first row on screen, and how many there are.
    pub offset: usize,
    pub height: usize,
}

impl TimelineView {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    fn items(&self) -> &[TimelineItem] {
        self.timeline.as_ref().map_or(&[], |it| &it.items)
    }

    pub fn selected(&self) -> Option<&TimelineItem> {
        self.items().get(self.cursor)
    }

    pub fn act(&mut self, action: Action) {
        let moved = action.moved(self.cursor, self.items().len(), self.height);
        self.cursor = moved.unwrap_or(self.cursor);
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if self.refresh.take_due(now) {
            let name = self.name.clone();
            out.run(Slot::Case, ShowCase { name }, |app, result| {
                if let Some(view) = &mut app.cases.timeline {
                    view.on_timeline(result, app.now);
                }
            });
        }
    }

    /// The cursor stays on its item, wherever a colleague has added one.
    fn on_timeline(&mut self, result: Result<Timeline>, now: Time) {
        self.refresh.on_response(now);
        let selected = self.selected().map(|item| item.item);
        self.error = result.as_ref().err().map(ToString::to_string);
        self.timeline = result.ok();
        let items = self.items();
        let found = items.iter().position(|item| Some(item.item) == selected);
        self.cursor = found.unwrap_or(self.cursor.min(items.len().saturating_sub(1)));
    }
}
