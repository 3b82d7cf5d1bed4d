//! The Integrity pane: verifying in the background, and what was found.

mod draw;
mod map;

use std::path::PathBuf;

use ratatui::text::Span;

use super::Keymap;
use super::action::Action;
use super::dialog::forms;
use super::effect::{Outbox, Slot};
use super::look::{BAD, GOOD, MUTED, WARNING};
use crate::client::{Reply, Request};
use crate::domain::chain::Seq;
use crate::domain::error::Result;
use crate::domain::text::counted;
use crate::domain::time::Time;
use crate::domain::verify::{Problem, Report};
use crate::service::Progress;

#[derive(Default)]
pub struct IntegrityPane {
    /// Where the log ends now.
    pub head: Seq,
    running: Option<Running>,
    /// The last verification of the log.
    of_log: Option<Finding>,
    /// A verification of a file, shown until the log is verified again.
    of_file: Option<Finding>,
    /// Why the last attempt gave no result.
    setback: Option<String>,
    cursor: usize,
    offset: usize,
    page: usize,
}

struct Running {
    subject: Subject,
    progress: Progress,
}

#[derive(Clone, PartialEq)]
enum Subject {
    Log,
    LogAndIndex,
    File(PathBuf),
}

struct Finding {
    subject: Subject,
    report: Report,
    at: Time,
}

impl IntegrityPane {
    fn shown(&self) -> Option<&Finding> {
        self.of_file.as_ref().or(self.of_log.as_ref()).filter(|_| self.running.is_none())
    }

    fn problems(&self) -> &[Problem] {
        self.shown().map_or(&[], |finding| &finding.report.problems)
    }

    pub fn problems_of_log(&self) -> &[Problem] {
        self.of_log.as_ref().map_or(&[], |finding| &finding.report.problems)
    }

    /// Returns the break to jump to, if that is what was asked.
    pub fn act(&mut self, action: Action, out: &mut Outbox) -> Option<Problem> {
        match action {
            Action::Verify | Action::VerifyFull => {
                self.start(Request::Verify { full: action == Action::VerifyFull }, out)
            }
            Action::VerifyFile => out.open(forms::verify_file()),
            Action::CancelVerify => drop(self.cancel(out)),
            Action::Open if self.of_file.is_none() => {
                return self.problems().get(self.cursor).cloned();
            }
            _ => {
                self.cursor = action
                    .moved(self.cursor, self.problems().len(), self.page)
                    .unwrap_or(self.cursor)
            }
        }
        None
    }

    pub fn start(&mut self, request: Request, out: &mut Outbox) {
        let subject = match &request {
            Request::VerifyFile(path) => Subject::File(path.clone()),
            Request::Verify { full: true } => Subject::LogAndIndex,
            _ => Subject::Log,
        };
        (self.running, self.of_file, self.setback) =
            (Some(Running { subject, progress: Progress::default() }), None, None);
        out.ask(Slot::Verify, request);
    }

    /// False when nothing was running.
    pub fn cancel(&mut self, out: &mut Outbox) -> bool {
        let was_running = self.running.take().is_some();
        if was_running {
            self.setback = Some("Verification was cancelled.".into());
            out.cancel(Slot::Verify);
        }
        was_running
    }

    pub fn on_reply(&mut self, reply: Result<Reply>, now: Time) {
        let Some(Running { subject, .. }) = self.running.take() else { return };
        match reply {
            Ok(Reply::Progress(progress)) => self.running = Some(Running { subject, progress }),
            Ok(Reply::Report(report)) => {
                let place = if matches!(subject, Subject::File(_)) {
                    &mut self.of_file
                } else {
                    &mut self.of_log
                };
                (*place, self.cursor) = (Some(Finding { subject, report, at: now }), 0);
            }
            Ok(_) => {}
            Err(error) => self.setback = Some(format!("Could not verify: {error}")),
        }
    }

    pub fn idle_actions(&self) -> Vec<Action> {
        let cannot_jump = self.problems().is_empty() || self.of_file.is_some();
        let idle = [(Action::CancelVerify, self.running.is_none()), (Action::Open, cannot_jump)];
        idle.into_iter().filter(|(_, is_idle)| *is_idle).map(|(action, _)| action).collect()
    }

    /// For the status line.
    pub fn summary(&self, keymap: &Keymap) -> Span<'static> {
        match (&self.running, self.of_log.as_ref().map(|finding| &finding.report)) {
            (Some(running), _) => Span::styled(format!("verifying… {}", running.progress), WARNING),
            (_, Some(report)) if report.is_ok() => {
                Span::styled(format!("✓ verified to #{}", report.last), GOOD)
            }
            (_, Some(report)) => Span::styled(
                format!("✗ {}", counted(report.breaks(), "break", "breaks")),
                BAD.bold(),
            ),
            (_, None) => Span::styled(format!("unchecked ({})", keymap.key(Action::Verify)), MUTED),
        }
    }
}
