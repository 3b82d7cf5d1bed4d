//! Work that the user starts from a key, a menu or a form, and what it can end in.

use super::app::App;
use super::backend::Backend;
use super::effect::Slot;
use super::task::{BoxFuture, Task, Update, Updates};
use super::widgets::dialog::Dialog;
use crate::model::error::Result;
use crate::operation::{Operation, Progress};

pub type ReportProgress = Box<dyn Fn(Progress) + Send + Sync>;
type Work = Box<dyn FnOnce(Backend, ReportProgress, Updates) -> BoxFuture<Result<Outcome>> + Send>;

/// It shows in the status line while it runs. If it fails, its form comes back with the error.
pub struct Job {
    /// What the status line calls it, such as "Exporting".
    pub(super) verb: &'static str,
    /// Long jobs run one at a time.
    pub(super) is_long: bool,
    work: Work,
}

/// What to show when a job has succeeded.
pub enum Outcome {
    /// A message for the status line.
    Done(String),
    /// Text to read. The entries are read again too, since the job may have removed some.
    Report {
        title: String,
        text: String,
    },
    /// Text to show and send to the clipboard.
    Copy {
        title: String,
        text: String,
    },
    /// A question, and the job to run if the user agrees.
    Confirm {
        question: String,
        job: Job,
    },
    Apply(Update),
}

impl Job {
    /// Runs one operation. `describe` turns its output into a message, or another `Outcome`.
    pub(super) fn run<O: Operation, R: Into<Outcome>>(
        operation: O,
        describe: impl FnOnce(O::Output) -> R + Send + 'static,
    ) -> Self {
        Self::new(|backend, _| async move {
            let output = backend.run(operation).await?;
            Ok(describe(output).into())
        })
    }

    /// For work that has several steps, uses the user's files, or reports progress.
    pub(super) fn new<F>(work: impl FnOnce(Backend, ReportProgress) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Result<Outcome>> + Send + 'static,
    {
        Self::updating(|backend, report, _| work(backend, report))
    }

    /// As `new`, for work that has something to show before it ends.
    pub(super) fn updating<F>(
        work: impl FnOnce(Backend, ReportProgress, Updates) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Outcome>> + Send + 'static,
    {
        Self {
            verb: "Saving",
            is_long: false,
            work: Box::new(|backend, report, updates| Box::pin(work(backend, report, updates))),
        }
    }

    /// Marks it as long: it is refused while another long job runs.
    pub(super) fn long(self, verb: &'static str) -> Self {
        Self {
            verb,
            is_long: true,
            ..self
        }
    }

    /// Names it in the status line, and still lets other jobs run beside it.
    pub(super) fn named(self, verb: &'static str) -> Self {
        Self { verb, ..self }
    }

    pub(super) fn into_task(self, slot: Slot) -> Task {
        let work = move |backend, updates: Updates| {
            let shared = updates.clone();
            let report =
                move |progress| shared.send(move |app| app.on_job_progress(slot, progress));
            (self.work)(backend, Box::new(report), updates)
        };
        Task::new(work, move |app, result| app.on_job_end(slot, result))
    }
}

impl Outcome {
    pub fn report(title: impl Into<String>, text: impl ToString) -> Self {
        Self::Report {
            title: title.into(),
            text: text.to_string(),
        }
    }

    /// Opens the dialog that `build` makes.
    pub fn open<D: Into<Dialog>>(build: impl FnOnce(&App) -> D + Send + 'static) -> Self {
        Self::Apply(Box::new(|app| {
            let dialog = build(app);
            app.out.open(dialog);
        }))
    }
}

impl From<String> for Outcome {
    fn from(message: String) -> Self {
        Self::Done(message)
    }
}
