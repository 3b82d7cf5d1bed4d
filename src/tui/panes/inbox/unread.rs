//! The unread count and the toast, which every pane shows.

use chrono::TimeDelta;
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::draw::severity_style;
use crate::features::alerts::{Inbox, InboxFilter, ReadInbox};
use crate::model::alerting::notification::Notification;
use crate::model::error::Result;
use crate::model::text::cut;
use crate::model::time::Time;
use crate::tui::effect::{Effect, Outbox, Slot};
use crate::tui::refresh::Refresh;
use crate::tui::widgets::lines::span;
use crate::tui::widgets::style::STRONG;

const TOAST_DURATION: TimeDelta = TimeDelta::seconds(5);

#[derive(Default)]
pub struct UnreadIndicator {
    pub count: u64,
    /// The latest revision seen. None until the first result, which shows no toast.
    seen: Option<i64>,
    refresh: Refresh,
    toast: Option<(Notification, Time)>,
}

impl UnreadIndicator {
    pub fn reload(&mut self) {
        self.refresh.mark_stale();
        self.refresh.skip_pause();
    }

    pub fn wakes_at(&self) -> Option<Time> {
        self.toast
            .iter()
            .map(|(_, until)| *until)
            .chain(self.refresh.wakes_at())
            .min()
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if self.refresh.take_due(now) {
            let filter = InboxFilter {
                unread: true,
                category: None,
                after: self.seen.unwrap_or_default(),
            };
            out.run(
                Slot::Unread,
                ReadInbox { filter, limit: 1 },
                |app, result| app.unread.on_inbox(result, app.now, &mut app.out),
            );
        }
    }

    /// Removes a toast whose time is up. Returns whether it did.
    pub fn expire(&mut self, now: Time) -> bool {
        self.toast.take_if(|(_, until)| *until <= now).is_some()
    }

    fn on_inbox(&mut self, result: Result<Inbox>, now: Time, out: &mut Outbox) {
        self.refresh.on_response(now);
        let mut inbox = match result {
            Ok(inbox) => inbox,
            Err(error) => {
                tracing::debug!(%error, "cannot read the inbox; trying again");
                return self.refresh.mark_stale();
            }
        };
        self.count = inbox.unread;
        let latest = inbox.lines.pop().map(|(notification, _)| notification);
        let was_watching = self.seen.is_some();
        self.seen = latest
            .as_ref()
            .map(|notification| notification.revision)
            .or(self.seen)
            .or(Some(0));
        if let Some(notification) = latest.filter(|_| was_watching) {
            // A burst of notifications rings once.
            if self.toast.is_none() {
                out.effects.push(Effect::Ring(notification.title.clone()));
            }
            self.toast = Some((notification, now + TOAST_DURATION));
        }
    }

    /// What is left of `area` for the pane. A toast takes the last row, so that it covers nothing.
    pub fn room_beside_toast(&self, area: Rect) -> Rect {
        let takes_a_row = self.toast_in(area).is_some();
        Rect {
            height: area.height - u16::from(takes_a_row),
            ..area
        }
    }

    fn toast_in(&self, area: Rect) -> Option<&Notification> {
        let (notification, _) = self.toast.as_ref()?;
        (area.height >= 6 && area.width >= 24).then_some(notification)
    }

    /// In the last row of `area`.
    pub fn draw_toast(&self, frame: &mut Frame<'_>, area: Rect) {
        let Some(notification) = self.toast_in(area) else {
            return;
        };
        let title = format!(" {} · {} ", notification.severity, notification.category);
        let room = usize::from(area.width).saturating_sub(title.width() + 1);
        let line = Line::from(vec![
            span(&title, severity_style(notification.severity).reversed()),
            span(&format!(" {}", cut(&notification.headline(), room)), STRONG),
        ]);
        frame.render_widget(line, area.rows().next_back().unwrap_or_default());
    }
}
