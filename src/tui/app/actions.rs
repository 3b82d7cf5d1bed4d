//! Sends each action to its command, or else to whatever has the focus.

use super::App;
use crate::model::choice::Choice;
use crate::operation::Operation;
use crate::tui::action::{Action, Scope};
use crate::tui::effect::{Effect, Slot};
use crate::tui::launch::PaneName;
use crate::tui::widgets::dialog::{Dialog, Intent, Notice};

impl App {
    pub(super) fn act(&mut self, action: Action) {
        // The palette offers the actions of other scopes, and goes there to run them.
        match action.home() {
            _ if action == Action::Verify => self.go_to(Scope::Integrity),
            Some(home) if !action.works_in(self.scope()) => self.go_to(home),
            _ => {}
        }
        if let Err(refusal) = self.check_allowed(action) {
            return self.out.show_error(refusal);
        }
        if let Some(refusal) = self.audit.refusal(action, self.scope()) {
            return self.out.show_error(refusal);
        }
        if let Some(command) = action.command(self.scope()) {
            self.audit.cancel_deferred_action();
            return (command.run)(self);
        }
        match action {
            Action::Quit => self.out.effects.push(Effect::Quit),
            Action::Suspend => self.out.effects.push(Effect::Suspend),
            Action::Redraw => self.out.effects.push(Effect::Redraw),
            Action::AuditPane => self.switch_to(PaneName::Audit),
            Action::IntegrityPane => self.switch_to(PaneName::Integrity),
            Action::SessionsPane => self.switch_to(PaneName::Sessions),
            Action::WebhooksPane => self.switch_to(PaneName::Webhooks),
            Action::InboxPane => self.switch_to(PaneName::Inbox),
            Action::CasesPane => self.switch_to(PaneName::Cases),
            Action::NextPane => {
                let panes = PaneName::all();
                self.switch_to(panes[(self.pane as usize + 1) % panes.len()]);
            }
            Action::AlertsTab => self.go_to(Scope::Alerts),
            Action::RulesTab => self.go_to(Scope::Rules),
            Action::FindingsTab => self.go_to(Scope::Findings),
            Action::ChannelsTab => self.go_to(Scope::Channels),
            Action::ReviewsTab => self.go_to(Scope::Reviews),
            Action::HealthTab => self.go_to(Scope::Health),

            Action::TimeZone => {
                self.zone = self.zone.toggled();
                self.audit.set_zone(self.zone, self.now);
            }
            Action::Back | Action::Close => self.go_back(action),
            Action::CancelJob => self.cancel_jobs(),
            _ => self.act_in_focus(action),
        }
    }

    fn act_in_focus(&mut self, action: Action) {
        if let Some(player) = &mut self.player {
            return player.act(action, self.now, &mut self.out);
        }
        // Where there is nothing to filter, the key goes to the Audit pane's filter.
        let has_no_filter = matches!(
            self.pane,
            PaneName::Integrity | PaneName::Inbox | PaneName::Cases
        ) && self.scope() != Scope::Notifications;
        if action == Action::Filter && has_no_filter {
            self.pane = PaneName::Audit;
        }
        match self.pane {
            PaneName::Audit => self.audit.act(action, self.now, &mut self.out),
            PaneName::Integrity => {
                if let Some(problem) = self.integrity.act(action, &mut self.out) {
                    self.pane = PaneName::Audit;
                    self.audit.show_break(&problem, self.now);
                    self.out.show_error(problem.in_words());
                }
            }
            PaneName::Sessions => {
                if let Some(cue) = self.sessions.act(action, &mut self.out) {
                    self.play(cue);
                }
            }
            PaneName::Webhooks => self.webhooks.act(action, &mut self.out),
            PaneName::Inbox
                if self.scope() == Scope::Findings
                    && !matches!(action, Action::NextTab | Action::PreviousTab) =>
            {
                self.findings.act(action)
            }
            PaneName::Inbox => self.inbox.act(action, &mut self.out),
            PaneName::Cases if matches!(action, Action::NextTab | Action::PreviousTab) => {
                self.cases.shows_reviews = !self.cases.shows_reviews;
            }
            PaneName::Cases if self.cases.shows_reviews => self.reviews.act(action, &mut self.out),
            PaneName::Cases => self.cases.act(action),
        }
    }

    /// `dialog` is the one that has just closed with this intent.
    pub(super) fn execute(&mut self, intent: Intent, dialog: Option<Dialog>) {
        match intent {
            Intent::Act(action) => self.act(action),
            Intent::Run(job) => self.start_job_from(job, dialog),
            Intent::Show { title, text } => {
                self.dialogs.extend(dialog);
                self.out.open(Notice::value(&title, &text));
            }
            Intent::Apply(change) => change(self),
        }
    }

    /// Runs an operation, and opens the dialog that `build` makes from its output.
    pub fn look_up<O: Operation, D: Into<Dialog>>(
        &mut self,
        operation: O,
        build: impl FnOnce(&mut App, O::Output) -> D + Send + 'static,
    ) {
        self.out.run(Slot::Lookup, operation, |app, result| {
            let dialog = result.map(|output| build(app, output));
            app.out.open_or_show_error(dialog);
        });
    }
}
