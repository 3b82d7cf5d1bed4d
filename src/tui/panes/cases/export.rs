//! Saving a case as a report or a bundle, and copying its report.

use crate::client::Destination;
use crate::features::cases::{CaseFormat, ExportCase};
use crate::features::search::ExportTarget;
use crate::model::blob::Blob;
use crate::model::choice::Choice;
use crate::operation::{CONTINUE, StreamingOperation};
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, Form, Intent, file_path, new_file};

pub const EXPORT: Command = Command {
    needs: &[ExportCase::SPEC],
    run: |app| {
        if let Some(case) = app.cases.selected() {
            app.out.open(export_form(case.name.clone()));
        }
    },
};

pub const COPY: Command = Command {
    needs: &[ExportCase::SPEC],
    run: |app| {
        if let Some(case) = app.cases.selected() {
            app.start_job(copy_job(case.name.clone()));
        }
    },
};

fn export_form(name: String) -> Form {
    let placeholder = format!("{}, or .tar.gz", CaseFormat::Markdown.file_name(&name));
    let fields = [
        Field::text("File", "", &placeholder),
        Field::choice("Format", &["markdown", "evidence"]),
    ];
    let introduction = "Markdown is the report alone. Evidence adds clips, the entries and their proofs, which an auditor checks with no database.";
    Form::new(
        "Export the case",
        introduction,
        fields,
        move |[file, format], _| {
            let format = CaseFormat::named(format).unwrap_or(CaseFormat::Markdown);
            let path = match file {
                "" => format.file_name(&name).into(),
                typed => file_path(typed)?,
            };
            let destination = new_file(path);
            // If the format was left at its default, a typed extension decides it.
            let format = match format {
                CaseFormat::Markdown => destination.report_format().unwrap_or(format),
                chosen => chosen,
            };
            Ok(Intent::Run(export_job(name.clone(), format, destination)))
        },
    )
}

fn export_job(name: String, format: CaseFormat, destination: Destination) -> Job {
    let job = Job::new(move |backend, _| async move {
        let client = backend.client()?;
        let exported = client.export_case_to(&name, format, &destination).await?;
        Ok(Outcome::report("Exported", exported.in_words(destination)))
    });
    job.long("Exporting")
}

fn copy_job(name: String) -> Job {
    let job = Job::new(|backend, _| async move {
        let title = format!("The report of {name}");
        let export = ExportCase {
            name,
            format: CaseFormat::Markdown,
            target: ExportTarget {
                name: "clipboard".into(),
                is_terminal: false,
            },
        };
        let mut report = Vec::new();
        let mut keep = |Blob(bytes)| {
            report.extend(bytes);
            CONTINUE
        };
        backend.client()?.stream(export, &mut keep).await?;
        let text = String::from_utf8_lossy(&report).into_owned();
        Ok(Outcome::Copy { title, text })
    });
    job.long("Writing the report")
}
