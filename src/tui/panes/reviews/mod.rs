//! The Reviews tab of the Cases pane.

use ratatui::Frame;
use ratatui::layout::Rect;

use crate::model::time::Time;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::Outbox;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::lines::draw_placeholder;
use crate::tui::widgets::style::PLAIN;

#[derive(Default)]
pub struct ReviewsTab {}

impl ReviewsTab {
    pub fn scope(&self) -> Scope {
        Scope::Reviews
    }

    pub fn depth(&self) -> usize {
        0
    }

    pub fn reload(&mut self) {}

    pub fn fetch_missing(&mut self, _: Time, _: &mut Outbox) {}

    pub fn wakes_at(&self) -> Option<Time> {
        None
    }

    pub fn act(&mut self, _: Action, _: &mut Outbox) {}

    pub fn go_back(&mut self) -> bool {
        false
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>, area: Rect, _: DrawContext<'_>) {
        draw_placeholder(frame, area, "There is no review.", PLAIN);
    }
}
