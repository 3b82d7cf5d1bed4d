//! What each action and each dialog's answer does.

use super::App;
use crate::domain::error::Result;
use crate::service::{DEFAULT_ORG, Reply, Request};
use crate::tui::action::{Action, Scope};
use crate::tui::dialog::{Dialog, Intent, Notice, forms, menus};
use crate::tui::effect::{Effect, Slot};
use crate::tui::look::Zone;
use crate::tui::{Origin, PaneName};

impl App {
    pub(super) fn act(&mut self, action: Action) {
        // The palette offers actions of other places, and goes there for them.
        if !action.works_in(self.scope()) && action.works_in(Scope::List) {
            self.pane = PaneName::Audit;
            self.audit.show_list();
        } else if !action.works_in(self.scope()) || action == Action::Verify {
            self.pane = PaneName::Integrity;
        }
        match action {
            Action::Quit => self.out.effects.push(Effect::Quit),
            Action::Suspend => self.out.effects.push(Effect::Suspend),
            Action::Redraw => self.out.effects.push(Effect::Redraw),
            Action::AuditPane => self.pane = PaneName::Audit,
            Action::IntegrityPane => self.pane = PaneName::Integrity,
            Action::NextPane if self.pane == PaneName::Audit => self.pane = PaneName::Integrity,
            Action::NextPane => self.pane = PaneName::Audit,
            Action::TimeZone => {
                self.zone = if self.zone == Zone::Utc { Zone::Local } else { Zone::Utc }
            }
            Action::Help => self.out.open(Notice::help(self.scope(), &self.keymap)),
            Action::Palette => self.out.open(menus::palette(self.scope(), &self.keymap)),
            Action::Back | Action::Close => self.go_back(action),
            Action::CopyCommand => {
                Notice::copy("The command for this view", self.reopening_command(), &mut self.out)
            }
            Action::Log => self.out.open(forms::log()),
            Action::Import => self.out.open(forms::import()),
            Action::AddOrg => self.out.open(forms::add_org()),
            Action::Reindex => self.start_job(Request::Reindex, None),
            Action::CancelJob => self.cancel_job(),
            Action::Organisations | Action::RemoveOrg => self.look_up(action, Request::Orgs),
            Action::SavedQueries | Action::RemoveQuery => {
                self.look_up(action, Request::SavedQueries)
            }
            Action::Policy => self.look_up(action, Request::Policy),
            Action::Database => self.look_up(action, Request::DatabaseStatus),
            Action::Filter => {
                self.pane = PaneName::Audit;
                self.audit.act(action, self.now, &mut self.out);
            }
            _ if self.pane == PaneName::Audit => self.audit.act(action, self.now, &mut self.out),
            _ => {
                if let Some(problem) = self.integrity.act(action, &mut self.out) {
                    self.pane = PaneName::Audit;
                    self.audit.show_break(&problem, self.now);
                    self.out.complain(format!(
                        "{} {}: {}",
                        problem.label(),
                        problem.kind(),
                        problem.detail()
                    ));
                }
            }
        }
    }

    fn go_back(&mut self, action: Action) {
        let went_back = match self.pane {
            PaneName::Audit => self.audit.go_back(self.now),
            PaneName::Integrity => self.integrity.cancel(&mut self.out),
        };
        match (went_back, action, self.pane) {
            (true, ..) => {}
            (_, Action::Close, _) => self.out.effects.push(Effect::Quit),
            (_, _, PaneName::Audit) => self.audit.set_filter(String::new(), self.now),
            (_, _, PaneName::Integrity) => self.pane = PaneName::Audit,
        }
    }

    pub(super) fn carry_out(&mut self, intent: Intent, from: Option<Dialog>) {
        match intent {
            Intent::Act(action) => self.act(action),
            Intent::Run(request) => self.start_job(request, from),
            Intent::Confirm { question, request } => {
                self.out.open(Notice::confirm(&question, request))
            }
            Intent::VerifyFile(path) => {
                self.integrity.start(Request::VerifyFile(path), &mut self.out)
            }
            Intent::SwitchOrg(slug) => self.out.effects.push(Effect::SwitchOrg(slug)),
            Intent::AskWindow(current) => self.out.open(forms::window(&current)),
            Intent::SetWindow(window) => self.audit.set_window(window, self.now),
            Intent::SetFilter(filter) => self.audit.set_filter(filter, self.now),
            Intent::DrillDown(view) => self.audit.drill_down(view, self.now),
        }
    }

    fn look_up(&mut self, action: Action, request: Request) {
        self.looking_up = Some(action);
        self.out.ask(Slot::Lookup, request);
    }

    pub(super) fn on_lookup(&mut self, reply: Result<Reply>) {
        let removes =
            matches!(self.looking_up.take(), Some(Action::RemoveOrg | Action::RemoveQuery));
        match reply {
            Ok(Reply::Orgs(orgs)) if removes => self.out.open(menus::remove_org(&orgs, &self.org)),
            Ok(Reply::Orgs(orgs)) => self.out.open(menus::switch_org(&orgs, &self.org)),
            Ok(Reply::SavedQueries(saved)) => {
                self.out.open(if removes {
                    menus::remove_query(&saved)
                } else {
                    menus::saved_queries(&saved)
                });
                self.audit.know_saved_queries(saved);
            }
            Ok(Reply::Policy(policy)) => self.out.open(forms::policy(&policy)),
            Ok(Reply::DatabaseStatus(status)) => self.out.open(Notice::database(&status)),
            Ok(_) => {}
            Err(error) => self.out.complain(error),
        }
    }

    fn reopening_command(&self) -> String {
        let mut words = vec!["auditty".to_owned()];
        words.extend(self.command.iter().cloned());
        if self.origin == Origin::Log && self.org != DEFAULT_ORG {
            words.extend(["--org".into(), self.org.clone()]);
        }
        words.extend(self.audit.view_arguments());
        let quoted = words.iter().map(|word| shlex::try_quote(word).unwrap_or_default());
        quoted.collect::<Vec<_>>().join(" ")
    }
}
