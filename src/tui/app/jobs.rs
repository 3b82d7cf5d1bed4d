//! Starts, tracks and ends the user's jobs.

use super::App;
use crate::model::error::{Error, Result};
use crate::operation::Progress;
use crate::tui::effect::Slot;
use crate::tui::job::{Job, Outcome};
use crate::tui::launch::Origin;
use crate::tui::panes::audit::saved_queries::fetch_saved_queries;
use crate::tui::widgets::dialog::{Dialog, Notice};

pub struct RunningJob {
    slot: Slot,
    verb: &'static str,
    progress: Progress,
    /// The dialog that started it. A form comes back if the job fails.
    dialog: Option<Dialog>,
}

impl RunningJob {
    pub fn describe(&self) -> String {
        format!("{}… {}", self.verb, self.progress)
    }
}

impl App {
    pub fn start_job(&mut self, job: Job) {
        self.start_job_from(job, None);
    }

    /// Asks first, and starts the job if the user agrees.
    pub fn confirm_job(&mut self, question: &str, job: Job) {
        self.out.open(Notice::confirm(question, job));
    }

    pub(super) fn start_job_from(&mut self, job: Job, dialog: Option<Dialog>) {
        let slot = if job.is_long {
            Slot::Job
        } else {
            self.short_jobs_started += 1;
            Slot::Change(self.short_jobs_started)
        };
        if let Some(running) = self.jobs.iter().find(|running| running.slot == slot) {
            let reason = format!(
                "{} is still under way; wait, or use :cancel-job",
                running.verb
            );
            return self.show_failure(Error::Input(reason), dialog);
        }
        self.jobs.push(RunningJob {
            slot,
            verb: job.verb,
            progress: Progress::default(),
            dialog,
        });
        self.out.start(slot, job.into_task(slot));
    }

    /// Whether the files that `open` was given are still being read.
    pub(super) fn is_loading_files(&self) -> bool {
        self.origin == Origin::Files && self.jobs.iter().any(|job| job.slot == Slot::Job)
    }

    pub(super) fn cancel_jobs(&mut self) {
        match self.jobs.first() {
            Some(job) => self.out.show_message(format!("{} was stopped", job.verb)),
            None => self.out.show_message("Nothing is running"),
        }
        for job in self.jobs.drain(..) {
            self.out.cancel(job.slot);
        }
    }

    pub fn on_job_progress(&mut self, slot: Slot, progress: Progress) {
        if let Some(job) = self.jobs.iter_mut().find(|job| job.slot == slot) {
            job.progress = progress;
        }
    }

    pub fn on_job_end(&mut self, slot: Slot, result: Result<Outcome>) {
        let Some(index) = self.jobs.iter().position(|job| job.slot == slot) else {
            return;
        };
        let job = self.jobs.remove(index);
        self.out.cancel(slot);
        match result {
            Ok(outcome) => self.show_outcome(outcome),
            Err(error) => self.show_failure(error, job.dialog),
        }
    }

    fn show_outcome(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Done(message) => {
                self.out.show_message(message);
                fetch_saved_queries(&mut self.out);
            }
            Outcome::Report { title, text } => {
                self.out.open(Notice::value(&title, text.trim_end()));
                // Entries may be gone, and a break may have been put on record.
                self.audit.reload(self.now);
                self.integrity.forget_verifications();
            }
            Outcome::Copy { title, text } => Notice::copy(&title, text, &mut self.out),
            Outcome::Confirm { question, job } => self.confirm_job(&question, job),
            Outcome::Apply(update) => update(self),
        }
    }

    fn show_failure(&mut self, error: Error, dialog: Option<Dialog>) {
        match dialog {
            Some(Dialog::Form(mut form)) => {
                form.show_error(error);
                self.out.open(form);
            }
            _ => self.out.open(Notice::failure(&error.to_string())),
        }
    }
}
