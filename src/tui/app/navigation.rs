//! Moving between panes, and finding the way back.

use super::App;
use crate::model::alerting::notification::NotificationTarget;
use crate::model::delivery::DeliveryFilter;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::Effect;
use crate::tui::launch::{Origin, PaneName};
use crate::tui::panes::audit::view::View;
use crate::tui::player::{Player, PlayerStart};

impl App {
    pub(super) fn switch_to(&mut self, pane: PaneName) {
        self.pane = pane;
        self.came_from = None;
    }

    /// As `switch_to`, but going back returns here.
    pub(super) fn jump_to(&mut self, pane: PaneName) {
        if pane != self.pane {
            let origin = std::mem::replace(&mut self.pane, pane);
            self.came_from = Some((origin, self.depth()));
        }
    }

    /// How many steps back lead to the top of the pane.
    fn depth(&self) -> usize {
        match self.scope() {
            Scope::List | Scope::Table | Scope::Chart => self.audit.back_stack_depth(),
            Scope::Detail | Scope::Facets | Scope::Zoom => self.audit.back_stack_depth() + 1,
            Scope::Deliveries | Scope::Case => 1,
            Scope::Delivery => 2,
            _ if self.pane == PaneName::Cases && self.cases.shows_reviews => self.reviews.depth(),
            _ => 0,
        }
    }

    pub(super) fn go_to(&mut self, scope: Scope) {
        match scope {
            Scope::Integrity => self.switch_to(PaneName::Integrity),
            Scope::Sessions => self.switch_to(PaneName::Sessions),
            Scope::List => {
                self.switch_to(PaneName::Audit);
                self.audit.show_list();
            }
            Scope::Endpoints => {
                self.switch_to(PaneName::Webhooks);
                self.webhooks.show_endpoints();
            }
            Scope::Cases => {
                self.switch_to(PaneName::Cases);
                self.cases.show_list();
            }
            Scope::Reviews => {
                self.switch_to(PaneName::Cases);
                self.cases.shows_reviews = true;
                self.reviews.go_back();
            }
            tab => {
                self.switch_to(PaneName::Inbox);
                self.inbox.show(tab);
            }
        }
    }

    pub fn play(&mut self, cue: PlayerStart) {
        self.player = Some(Player::open(cue, self.now, &mut self.out));
    }

    /// Shows a view in the Audit pane, from which Esc comes back.
    pub fn drill_down(&mut self, view: View) {
        if self.pane != PaneName::Audit {
            self.audit.show_list();
        }
        self.audit.drill_down(view, self.now);
        self.jump_to(PaneName::Audit);
    }

    pub fn show_deliveries(&mut self, filter: DeliveryFilter) {
        self.webhooks.set_filter(filter);
        self.jump_to(PaneName::Webhooks);
    }

    pub fn follow_link(&mut self, link: NotificationTarget) {
        match link {
            NotificationTarget::Entry(seq) => {
                self.audit.show_entry(seq, self.now);
                self.jump_to(PaneName::Audit);
            }
            NotificationTarget::Alert(id) => {
                self.inbox.show_alert(id);
                self.jump_to(PaneName::Inbox);
            }
            NotificationTarget::Delivery(id) => {
                self.webhooks.show_delivery(id);
                self.jump_to(PaneName::Webhooks);
            }
            NotificationTarget::Recording(id) => self.play(PlayerStart {
                id: Some(id),
                ..PlayerStart::default()
            }),
        }
    }

    pub(super) fn go_back(&mut self, action: Action) {
        if let Some(player) = self.player.take() {
            player.close(&mut self.out);
            if self.origin == Origin::Player {
                self.out.effects.push(Effect::Quit);
            }
            return;
        }
        if self.scope() == Scope::List && self.audit.clear_range() {
            return;
        }
        let depth = self.depth();
        let went_back = match self.pane {
            PaneName::Sessions => self.sessions.go_back(&mut self.out),
            PaneName::Audit => self.audit.go_back(self.now, &mut self.out),
            PaneName::Integrity => self.integrity.cancel(&mut self.out),
            PaneName::Webhooks => self.webhooks.go_back(),
            PaneName::Inbox => {
                self.scope() == Scope::Findings && self.findings.stop(&mut self.out)
                    || self.inbox.go_back()
            }
            PaneName::Cases if self.cases.shows_reviews => self.reviews.go_back(),
            PaneName::Cases => self.cases.go_back(&mut self.out),
        };
        if let Some((pane, _)) = self.came_from.take_if(|(_, landed_at)| depth <= *landed_at) {
            self.pane = pane;
            return;
        }
        match (went_back, action, self.pane) {
            (true, ..) => {}
            (_, Action::Close, _) => self.out.effects.push(Effect::Quit),
            (_, _, PaneName::Audit) => self.audit.set_filter(String::new(), self.now),
            (_, _, PaneName::Sessions) => self.sessions.set_filter(None, None),
            (_, _, PaneName::Integrity) => self.pane = PaneName::Audit,
            (_, _, PaneName::Webhooks | PaneName::Inbox | PaneName::Cases) => {}
        }
    }
}
