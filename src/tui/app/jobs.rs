//! Work that the user started. It runs aside, and its form comes back if it fails.

use super::App;
use crate::domain::error::Result;
use crate::service::recordings::RecordingRequest;
use crate::service::{Progress, Reply, Request};
use crate::tui::dialog::{Dialog, Notice};
use crate::tui::effect::Slot;

pub struct Job {
    verb: &'static str,
    progress: Progress,
    form: Option<Dialog>,
}

impl Job {
    pub fn describe(&self) -> String {
        format!("{}… {}", self.verb, self.progress)
    }
}

impl App {
    pub(super) fn start_job(&mut self, request: Request, form: Option<Dialog>) {
        if let Some(running) = &self.job {
            return self.fail_job(
                format!("{} is still under way; wait, or use :cancel-job", running.verb),
                form,
            );
        }
        let verb = match request {
            Request::Import { .. } | Request::Recordings(RecordingRequest::Import(_)) => "Loading",
            Request::Export(_) | Request::Recordings(RecordingRequest::Export(_)) => "Exporting",
            Request::Reindex => "Indexing",
            _ => "Saving",
        };
        self.job = Some(Job { verb, progress: Progress::default(), form });
        self.out.ask(Slot::Job, request);
    }

    pub(super) fn cancel_job(&mut self) {
        self.out.cancel(Slot::Job);
        self.out.say(
            self.job
                .take()
                .map_or("Nothing is running".into(), |job| format!("{} was stopped", job.verb)),
        );
    }

    pub(super) fn on_job_reply(&mut self, reply: Result<Reply>) {
        let Some(mut job) = self.job.take() else { return };
        match reply {
            Ok(Reply::Progress(progress)) => {
                job.progress = progress;
                self.job = Some(job);
            }
            Ok(Reply::Imported { summary, complaints }) => {
                if !complaints.is_empty() {
                    self.out.open(Notice::complaints(summary, &complaints));
                }
                self.out.say(summary.to_string());
            }
            Ok(Reply::Done(words)) => {
                self.out.say(words);
                self.out.ask(Slot::SavedQueries, Request::SavedQueries);
            }
            Ok(_) => {}
            Err(error) => self.fail_job(error.to_string(), job.form),
        }
    }

    fn fail_job(&mut self, reason: String, form: Option<Dialog>) {
        match form {
            Some(Dialog::Form(mut form)) => {
                form.error = Some(reason);
                self.out.open(form);
            }
            _ => self.out.open(Notice::failure(&reason)),
        }
    }
}
