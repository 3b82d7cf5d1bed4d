//! Importing files, or following them while the dashboard is open.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::client::Following;
use crate::features::ingest::{
    ImportOutcome, ImportPlan, ImportProgress, ImportUpload, InputFiles, RecordError,
};
use crate::formats::{Mappings, ReadOptions};
use crate::model::choice::Choice;
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::model::text::{clip, visible};
use crate::model::time::{DateOrder, TimeHints};
use crate::operation::{Progress, StreamingOperation};
use crate::tui::action::{Action, Command, Scope};
use crate::tui::backend::Backend;
use crate::tui::job::{Job, Outcome, ReportProgress};
use crate::tui::launch::Origin;
use crate::tui::task::Updates;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, Notice, file_path, optional};
use crate::tui::widgets::style::{PLAIN, STRONG};

/// An import lists at most this many of the records that it could not read.
const MAX_RECORD_ERRORS: usize = 200;
const IMPORT_PROGRESS_INTERVAL: Duration = Duration::from_millis(250);
const FOLLOW_PROGRESS_INTERVAL: Duration = Duration::from_millis(500);

pub const IMPORT: Command = Command {
    needs: &[ImportUpload::SPEC],
    run: |app| app.out.open(form(app.mappings.clone())),
};

fn form(mappings: Mappings) -> Form {
    let fields = [
        Field::text("File", "", "a file or a directory"),
        Field::choice(
            "Import",
            &["as history", "as news", "and follow", "nothing: dry run"],
        ),
        Field::text("Filter", "", "keep only what matches, such as @humans"),
        Field::text("Format", "", "found from the content"),
        Field::text("Time zone", "", "UTC"),
        Field::text("Year", "", "for syslog; the latest that fits"),
        Field::choice("Dates", &["as written", "dmy", "mdy"]),
    ];
    let introduction = "Records that are in the log already are skipped. History sets off no webhook or rule. Following lasts while this dashboard is open.";
    Form::new(
        "Import",
        introduction,
        fields,
        move |[file, mode, filter, format, zone, year, order], _| {
            let zone = optional(zone).map(|zone| zone.parse()).transpose();
            let year = optional(year).map(|year| year.parse()).transpose();
            let hints = TimeHints {
                zone: zone.map_err(|_| FieldError::new(4, "write a zone like Europe/Berlin"))?,
                year: year.map_err(|_| FieldError::new(5, "write a year like 2026"))?,
                order: DateOrder::named(order),
            };
            let options = ReadOptions {
                format: optional(format),
                hints,
                mappings: mappings.clone(),
                released_year: None,
            };
            let plan = ImportPlan {
                options,
                delivers: mode != "as history",
                filter: filter.into(),
                dry_run: mode.ends_with("dry run"),
                ..ImportPlan::default()
            };
            let files = vec![file_path(file)?];
            Ok(Intent::Run(if mode == "and follow" {
                follow_job(files, plan)
            } else {
                import_job(files, plan)
            }))
        },
    )
}

pub fn import_job(files: Vec<PathBuf>, plan: ImportPlan) -> Job {
    Job::new(|backend, report| import(backend, files, plan, report)).long("Loading")
}

async fn import(
    backend: Backend,
    files: Vec<PathBuf>,
    plan: ImportPlan,
    report: ReportProgress,
) -> Result<Outcome> {
    let client = backend.client()?;
    let inputs = tokio::task::block_in_place(|| InputFiles::find(&files))?;
    let total = inputs.total_bytes;
    let progress = Arc::new(ImportProgress::default());
    let errors = Arc::new(Mutex::new(Vec::new()));
    let shared_errors = Arc::clone(&errors);
    let keep_error = move |error| {
        let mut errors = shared_errors.locked();
        if errors.len() < MAX_RECORD_ERRORS {
            errors.push(error);
        }
    };
    let mut import = Box::pin(client.import(inputs, &plan, Arc::clone(&progress), keep_error));
    let outcome = loop {
        let done = match total {
            Some(_) => progress.bytes_read(),
            None => progress.summary().imported,
        };
        report(Progress { done, total });
        if let Ok(outcome) = tokio::time::timeout(IMPORT_PROGRESS_INTERVAL, &mut import).await {
            break outcome?;
        }
    };
    let errors = std::mem::take(&mut *errors.locked());
    let is_dry_run = plan.dry_run;
    Ok(Outcome::Apply(Box::new(move |app| {
        let mut summary = outcome.in_words(is_dry_run);
        // Assumptions alone are no reason to cover the entries.
        let has_errors = errors.iter().any(|error| error.note.is_none());
        if is_dry_run || outcome.bypassed > 0 || has_errors {
            app.out.open(details(&summary, &outcome, &errors));
        } else if !errors.is_empty() {
            let notes: Vec<_> = errors.iter().map(brief).collect();
            summary = format!("{summary}; {}", notes.join("; "));
        }
        if app.origin == Origin::Files && app.scope() != Scope::Findings {
            let key = app.keymap.key(Action::FindingsTab);
            summary += &format!("; {key} for findings");
        }
        app.out.show_message(summary);
    })))
}

/// A note without the name of its file, for the status line.
fn brief(note: &RecordError) -> String {
    let text = note.note.as_ref().map(ToString::to_string);
    visible(&text.unwrap_or_default()).into()
}

fn details(summary: &str, outcome: &ImportOutcome, errors: &[RecordError]) -> Notice {
    let mut paragraphs = vec![(format!("{summary}.\n"), STRONG)];
    paragraphs.extend(outcome.remark().map(|remark| (remark, PLAIN)));
    paragraphs.extend(errors.iter().map(|error| (error.to_string(), PLAIN)));
    for entry in &outcome.preview {
        paragraphs.push((format!("{}\n", clip(entry, 2000)), PLAIN));
    }
    let title = if errors.iter().all(|error| error.note.is_some()) {
        "Import"
    } else {
        "Some records could not be read"
    };
    Notice::of_paragraphs(title, paragraphs)
}

/// It runs until it is cancelled, so it must not keep long jobs from starting.
fn follow_job(files: Vec<PathBuf>, plan: ImportPlan) -> Job {
    Job::updating(|backend, report, updates| follow(backend, files, plan, report, updates))
        .named("Following")
}

async fn follow(
    backend: Backend,
    files: Vec<PathBuf>,
    plan: ImportPlan,
    report: ReportProgress,
    updates: Updates,
) -> Result<Outcome> {
    if files.iter().any(|file| file.as_os_str() == "-") {
        return Err(Error::input(
            "the dashboard cannot follow its own standard input",
        ));
    }
    let progress = Arc::new(ImportProgress::default());
    let reporting = async {
        let mut reported = 0;
        loop {
            tokio::time::sleep(FOLLOW_PROGRESS_INTERVAL).await;
            let done = progress.summary().imported;
            if done != reported {
                reported = done;
                report(Progress { done, total: None });
            }
        }
    };
    // Bad records and outages show in the Health view, and losses in the inbox.
    let log = |message: String| tracing::info!("{message}");
    let show = move |note: RecordError| updates.send(move |app| app.out.show_message(brief(&note)));
    Following::new(backend.client()?, &files, &plan, &progress, &log)?
        .with_notes(&show)
        .run(reporting)
        .await?;
    Ok(Outcome::Done(progress.summary().to_string()))
}
