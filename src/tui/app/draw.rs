//! Draws the whole screen: the header, the pane or the player, the status line and any dialog.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};

use super::App;
use super::jobs::RunningJob;
use crate::features::cases::PinToCase;
use crate::operation::Operation;
use crate::tui::action::{Scope, bindings_in};
use crate::tui::launch::PaneName;
use crate::tui::panes::audit::AuditPane;
use crate::tui::widgets::chrome::{Header, StatusLine};
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::dialog::Dialog;

impl App {
    pub fn draw(&mut self, frame: &mut Frame<'_>) {
        let [top, middle, bottom] = Layout::vertical([
            Constraint::Length(1),
            Constraint::Fill(1),
            Constraint::Length(1),
        ])
        .areas(frame.area());
        let shows_toast = self.scope() != Scope::Notifications;
        let body = if shows_toast {
            self.unread.room_beside_toast(middle)
        } else {
            middle
        };
        let pinned = self.cases.pinned();
        let context = DrawContext {
            zone: self.zone,
            now: self.now,
            keymap: &self.keymap,
            problems: &[],
            pinned: &pinned,
        };
        let org_label = self.org_label();
        let header = Header {
            pane: self.pane,
            org: &org_label,
            origin: self.origin,
            online: self.offline.is_none(),
            unread: self.unread.count,
        };
        match &mut self.player {
            Some(player) => player.draw(frame, top.union(body), context, self.graphics.as_ref()),
            None => header.draw(frame, top, &self.keymap),
        }
        match self.pane {
            _ if self.player.is_some() => {}
            PaneName::Sessions => self.sessions.draw(frame, body, context),
            PaneName::Webhooks => self.webhooks.draw(frame, body, context),
            PaneName::Inbox if self.scope() == Scope::Findings => {
                let area = self.inbox.draw_tabs(frame, body, context);
                self.findings.draw(frame, area, context);
            }
            PaneName::Inbox => self.inbox.draw(frame, body, context),
            PaneName::Audit => self.audit.draw(
                frame,
                body,
                DrawContext {
                    problems: self.integrity.problems_of_log(),
                    ..context
                },
            ),
            PaneName::Cases => {
                let grant = self.grant.as_ref();
                let may_pin = grant.is_none_or(|grant| PinToCase::SPEC.check_grant(grant).is_ok());
                let tab = self.cases.draw_tabs(frame, body, may_pin);
                if self.cases.shows_reviews {
                    self.reviews.draw(frame, tab, context);
                } else {
                    self.cases.draw(frame, tab, context);
                }
            }
            PaneName::Integrity => self.integrity.draw(frame, body, context),
        }
        let typing_hints = self.audit.is_typing().then_some(AuditPane::FILTER_HINTS);
        let mut unavailable_actions: Vec<_> = bindings_in(self.scope())
            .map(|binding| binding.action)
            .filter(|action| self.check_allowed(*action).is_err())
            .collect();
        if self.scope() == Scope::Integrity {
            unavailable_actions.extend(self.integrity.unavailable_actions());
        }
        if matches!(self.scope(), Scope::Cases | Scope::Case) {
            unavailable_actions.extend(self.cases.unavailable_actions());
        }
        let status = StatusLine {
            message: self.message.as_ref(),
            offline: self.offline.as_deref(),
            waiting_for: self.waiting_for.as_deref(),
            job: self.jobs.last().map(RunningJob::describe),
            integrity: if self.player.is_some() {
                Default::default()
            } else {
                self.integrity.summary(context)
            },
            own_hints: self.dialogs.last().map(Dialog::hints).or(typing_hints),
            scope: self.scope(),
            unavailable_actions,
        };
        status.draw(frame, bottom, &self.keymap);
        if shows_toast {
            self.unread.draw_toast(frame, middle);
        }
        if let Some(dialog) = self.dialogs.last_mut() {
            dialog.draw(frame, middle);
        }
    }

    /// Includes any host limit, so that a short list is not mistaken for the whole log.
    fn org_label(&self) -> String {
        match self.grant.as_ref().filter(|grant| !grant.hosts.is_empty()) {
            Some(grant) => format!("{} ({})", self.org, grant.hosts.join(",")),
            None => self.org.clone(),
        }
    }
}
