//! Verifying the log or a file in the background.

use std::path::PathBuf;

use super::keys::read_key;
use super::{IntegrityPane, Running, Subject, Verification};
use crate::features::integrity::{Verify, verify_file};
use crate::features::trust::{RequiredWitness, TrustAnchors};
use crate::model::error::{Error, Result};
use crate::model::time::Time;
use crate::model::verify::VerifyReport;
use crate::operation::{Progress, StreamingOperation};
use crate::tui::action::Command;
use crate::tui::app::App;
use crate::tui::effect::{Outbox, Slot};
use crate::tui::task::{Task, Updates};
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, file_path, optional};

pub const CHAIN: Command = Command {
    needs: &[Verify::SPEC],
    run: |app| start(app, Subject::Log, TrustAnchors::default()),
};

pub const FULL: Command = Command {
    needs: &[Verify::SPEC],
    run: |app| start(app, Subject::LogAndIndex, TrustAnchors::default()),
};

/// Anyone may verify a file, so this needs no permission.
pub const WITH_OPTIONS: Command = Command {
    needs: &[],
    run: |app| app.out.open(form()),
};

fn form() -> Form {
    let fields = [
        Field::text("File", "", "an archive or exported chain; else the log"),
        Field::text("Checkpoint", "", "a file with one that it must extend"),
        Field::text("Key", "", "the only verifier key to trust, or its file"),
        Field::text("Witness", "", "the key of one that must vouch, or its file"),
        Field::text("Its URL", "", "else the one in the database"),
    ];
    let introduction = "A file is checked by itself, apart from the database.";
    Form::new(
        "Verify",
        introduction,
        fields,
        |[file, checkpoint, key, witness, url], _| {
            let key = optional(key).map(|key| read_key(2, &key)).transpose()?;
            let checkpoints: Vec<_> = file_path(checkpoint).into_iter().collect();
            let mut trusted = TrustAnchors::read(&checkpoints, key.into_iter().collect())
                .map_err(|error| FieldError::new(1, error.to_string()))?;
            if let Some(witness) = optional(witness) {
                trusted.witnesses.push(RequiredWitness {
                    key: read_key(3, &witness)?,
                    url: optional(url),
                });
            } else if optional(url).is_some() {
                return Err(FieldError::new(
                    3,
                    "give the key of the witness at that URL",
                ));
            }
            let subject = file_path(file).map_or(Subject::Log, Subject::File);
            Ok(Intent::apply(|app| start(app, subject, trusted)))
        },
    )
}

fn start(app: &mut App, subject: Subject, trusted: TrustAnchors) {
    let asks_a_witness = !trusted.witnesses.is_empty();
    let on_result = |app: &mut App, result| app.integrity.on_verified(result, app.now);
    if let Subject::File(path) = subject.clone() {
        let work = |_, updates| verify_in_thread(path, trusted, updates);
        app.out.start(Slot::Verify, Task::new(work, on_result));
    } else {
        let full = subject == Subject::LogAndIndex;
        app.out.run_with_progress(
            Slot::Verify,
            Verify { full, trusted },
            on_progress,
            on_result,
        );
    }
    let pane = &mut app.integrity;
    pane.running = Some(Running {
        subject,
        progress: Progress::default(),
        asks_a_witness,
    });
    pane.of_file = None;
    pane.failure = None;
}

fn on_progress(app: &mut App, progress: Progress) {
    if let Some(running) = &mut app.integrity.running {
        running.progress = progress;
    }
}

/// The thread stops once this future is dropped, since its progress can no longer be sent.
async fn verify_in_thread(
    path: PathBuf,
    trusted: TrustAnchors,
    updates: Updates,
) -> Result<VerifyReport> {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    let work = tokio::task::spawn_blocking(move || {
        verify_file(&path, &trusted, &mut |progress| {
            sender.send(progress).is_ok()
        })
    });
    while let Some(progress) = receiver.recv().await {
        updates.send(move |app| on_progress(app, progress));
    }
    work.await.map_err(Error::unavailable)?
}

impl IntegrityPane {
    /// Returns false if nothing was running.
    pub fn cancel(&mut self, out: &mut Outbox) -> bool {
        let was_running = self.running.take().is_some();
        if was_running {
            self.failure = Some("Verification was cancelled.".into());
            out.cancel(Slot::Verify);
        }
        was_running
    }

    fn on_verified(&mut self, result: Result<VerifyReport>, now: Time) {
        let Some(Running {
            subject,
            asks_a_witness,
            ..
        }) = self.running.take()
        else {
            return;
        };
        match result {
            Ok(mut report) => {
                // The pane shows how each witness is now. This copy would go stale beside that.
                if !asks_a_witness {
                    report.witnesses.clear();
                }
                let latest = match subject {
                    Subject::File(_) => &mut self.of_file,
                    _ => &mut self.of_log,
                };
                *latest = Some(Verification {
                    subject,
                    report,
                    at: now,
                });
                self.cursor = 0;
            }
            Err(error) => self.failure = Some(format!("Could not verify: {error}")),
        }
    }
}
