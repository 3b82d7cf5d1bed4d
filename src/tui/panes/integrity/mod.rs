//! The Integrity pane: verifying in the background, what was found, and the checkpoints.

pub mod breaks;
mod draw;
pub mod erase;
pub mod evidence;
pub mod holds;
pub mod keys;
mod map;
pub mod purge;
pub mod verify;
pub mod witnesses;

use std::path::PathBuf;

use ratatui::text::Span;

use crate::features::integrity::{GetIntegrityStatus, IntegrityStatus};
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::text::counted;
use crate::model::time::Time;
use crate::model::verify::{Cause, Problem, VerifyReport, WitnessStatus};
use crate::operation::Progress;
use crate::tui::action::Action;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::refresh::Refresh;
use crate::tui::widgets::context::DrawContext;
use crate::tui::widgets::dialog::Notice;
use crate::tui::widgets::style::{BAD, GOOD, MUTED, WARNING};

#[derive(Default)]
pub struct IntegrityPane {
    /// Where the log ends now.
    pub head: Seq,
    status: IntegrityStatus,
    refresh: Refresh,
    running: Option<Running>,
    /// The last verification of the log.
    of_log: Option<Verification>,
    /// A verification of a file, shown until the log is verified again.
    of_file: Option<Verification>,
    /// Why the last attempt gave no result.
    failure: Option<String>,
    cursor: usize,
    offset: usize,
    page: usize,
}

struct Running {
    subject: Subject,
    progress: Progress,
    asks_a_witness: bool,
}

#[derive(Clone, PartialEq)]
enum Subject {
    Log,
    LogAndIndex,
    File(PathBuf),
}

struct Verification {
    subject: Subject,
    report: VerifyReport,
    at: Time,
}

impl IntegrityPane {
    fn shown(&self) -> Option<&Verification> {
        self.of_file
            .as_ref()
            .or(self.of_log.as_ref())
            .filter(|_| self.running.is_none())
    }

    fn problems(&self) -> &[Problem] {
        self.shown()
            .map_or(&[], |verification| &verification.report.problems)
    }

    pub fn problems_of_log(&self) -> &[Problem] {
        self.of_log
            .as_ref()
            .map_or(&[], |verification| &verification.report.problems)
    }

    /// Returns the break to jump to, if the user has opened one.
    pub fn act(&mut self, action: Action, out: &mut Outbox) -> Option<Problem> {
        match action {
            Action::Open if self.problems().is_empty() => {
                let checkpoint = self.status.checkpoints.get(self.cursor)?;
                Notice::copy("Checkpoint", checkpoint.note.clone(), out);
            }
            Action::Open if self.of_file.is_none() => {
                let problem = self.problems().get(self.cursor)?;
                // A witness's problem names no entry, and may be too long for its row.
                if !matches!(problem.cause, Cause::Witness(_)) {
                    return Some(problem.clone());
                }
                out.open(Notice::value("Witness", &problem.detail()));
            }
            Action::CancelVerify => drop(self.cancel(out)),
            _ => {
                let length = match self.problems().len() {
                    0 => self.status.checkpoints.len(),
                    problems => problems,
                };
                self.cursor = action.moved(self.cursor, length, self.page)?;
            }
        }
        None
    }

    pub fn reload(&mut self) {
        self.refresh.mark_stale();
    }

    pub fn forget_verifications(&mut self) {
        self.of_log = None;
        self.of_file = None;
        self.cursor = 0;
    }

    pub fn wakes_at(&self) -> Option<Time> {
        self.refresh.wakes_at()
    }

    pub fn fetch_missing(&mut self, now: Time, out: &mut Outbox) {
        if self.refresh.take_due(now) {
            out.run(
                Slot::IntegrityStatus,
                GetIntegrityStatus {},
                |app, result| app.integrity.on_status(result, app.now),
            );
        }
    }

    fn on_status(&mut self, result: Result<IntegrityStatus>, now: Time) {
        self.refresh.on_response(now);
        match result {
            Ok(status) => self.status = status,
            Err(error) => {
                tracing::debug!(%error, "cannot read the last verdict; trying again");
                self.refresh.mark_stale();
            }
        }
    }

    /// The actions that would do nothing now, and so get no hint.
    pub fn unavailable_actions(&self) -> Vec<Action> {
        let is_sound = self.problems().is_empty();
        let idle = [
            (Action::CancelVerify, self.running.is_none()),
            (
                Action::Open,
                if is_sound {
                    self.status.checkpoints.is_empty()
                } else {
                    self.of_file.is_some()
                },
            ),
            (
                Action::RecordBreak,
                self.problems_of_log().is_empty() && self.status.verdict.alarm.is_none(),
            ),
        ];
        idle.into_iter()
            .filter(|(_, is_inactive)| *is_inactive)
            .map(|(action, _)| action)
            .collect()
    }

    /// For the status line.
    pub fn summary(&self, context: DrawContext<'_>) -> Span<'static> {
        let own = self
            .of_log
            .as_ref()
            .map(|verification| &verification.report);
        let key = context.keymap.key(Action::Verify);
        let verified = own
            .map(|report| report.last)
            .max(Some(self.status.verdict.verified).filter(|seq| *seq > Seq(0)));
        let signed = self
            .status
            .checkpoints
            .first()
            .and_then(|latest| latest.signed_at.to_time())
            .map(|time| {
                format!(
                    ", signed {}",
                    context.zone.format(
                        time,
                        if context.now - time < chrono::TimeDelta::hours(12) {
                            "%R"
                        } else {
                            "%b %d"
                        }
                    )
                )
            });
        match (&self.running, own, verified) {
            (Some(running), ..) => {
                Span::styled(format!("verifying… {}", running.progress), WARNING)
            }
            (_, Some(report), _) if !report.is_ok() => Span::styled(
                format!("✗ {}", counted(report.breaks(), "break", "breaks")),
                BAD.bold(),
            ),
            _ if self.status.verdict.alarm.is_some() => {
                Span::styled(format!("✗ broken ({key})"), BAD.bold())
            }
            _ if self
                .status
                .witnesses
                .iter()
                .any(WitnessStatus::has_conflict) =>
            {
                Span::styled("✗ a witness disagrees", BAD.bold())
            }
            (.., Some(seq)) => Span::styled(
                format!("✓ verified to #{seq}{}", signed.unwrap_or_default()),
                if self.status.breaks.is_empty() {
                    GOOD
                } else {
                    WARNING
                },
            ),
            (.., None) => Span::styled(format!("unchecked ({key})"), MUTED),
        }
    }
}
