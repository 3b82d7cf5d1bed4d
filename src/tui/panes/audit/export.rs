//! Exporting what the filter matches, or the answer to a question.

use crate::client::{Destination, ExportRequest};
use crate::features::search::{ExportEntries, ExportSpec};
use crate::formats::export::ExportFormat;
use crate::model::choice::Choice;
use crate::model::text::{count_of_entries, counted};
use crate::model::time::Time;
use crate::operation::{Progress, StreamingOperation};
use crate::tui::action::{Command, Scope};
use crate::tui::job::Job;
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, file_path, new_file};

pub const EXPORT: Command = Command {
    needs: &[ExportEntries::SPEC],
    run: |app| {
        let form = match app
            .audit
            .question()
            .filter(|_| app.scope() != Scope::Facets)
        {
            Some(question) => answer_form(question, app.now),
            None => form(
                app.audit.query().to_owned(),
                app.audit.list.total(),
                app.now,
            ),
        };
        app.out.open(form);
    },
};

fn answer_form(query: String, now: Time) -> Form {
    let name = now.format("answer-%Y%m%d-%H%M%S").to_string();
    let fields = [
        Field::text("File", &name, "the extension is added"),
        Field::choice("Format", &["csv", "json", "jsonl", "markdown"]),
    ];
    let introduction = format!("Every row of: {query}\nThe export is itself logged.");
    Form::new(
        "Export the answer",
        introduction,
        fields,
        move |[file, choice], _| {
            let (destination, format) = file_and_format(file, choice)?;
            let spec = ExportSpec {
                query: query.clone(),
                format,
                full: false,
            };
            let describe = |rows| counted(rows, "row", "rows");
            Ok(Intent::Run(export_job(
                ExportRequest { spec, destination },
                describe,
            )))
        },
    )
}

fn file_and_format(file: &str, choice: &str) -> Result<(Destination, ExportFormat), FieldError> {
    let mut path = file_path(file)?;
    let chosen = ExportFormat::named(choice.rsplit(' ').next().unwrap_or(choice))
        .ok_or_else(|| FieldError::new(1, format!("choose from {}", ExportFormat::names())))?;
    // If the format was left at its default, a typed extension decides it.
    let typed = path
        .extension()
        .and_then(|extension| match extension.to_str()? {
            "md" => Some(ExportFormat::Markdown),
            name => ExportFormat::named(name),
        });
    let format = typed.filter(|_| choice == "csv").unwrap_or(chosen);
    if path.extension().is_none() {
        path.set_extension(format.extension());
    }
    Ok((new_file(path), format))
}

/// `total` is None while the matches are still being counted.
fn form(query: String, total: Option<u64>, now: Time) -> Form {
    let name = now.format("audit-%Y%m%d-%H%M%S").to_string();
    let fields = [
        Field::text("File", &name, "the extension is added"),
        Field::choice(
            "Format",
            &[
                "csv",
                "full csv",
                "json",
                "jsonl",
                "markdown",
                "whole chain",
            ],
        ),
    ];
    let count = total.map_or("Entries".into(), count_of_entries);
    let matching = if query.is_empty() {
        "everything"
    } else {
        &query
    };
    let introduction = format!(
        "{count}: {matching}\nFull CSV adds before, after and metadata. The export is itself logged."
    );
    Form::new("Export", introduction, fields, move |[file, choice], _| {
        let (destination, format) = file_and_format(file, choice)?;
        let query = if format == ExportFormat::Chain {
            String::new()
        } else {
            query.clone()
        };
        let spec = ExportSpec {
            query,
            format,
            full: choice == "full csv",
        };
        Ok(Intent::Run(export_job(
            ExportRequest { spec, destination },
            count_of_entries,
        )))
    })
}

/// `describe` words the number that was written.
fn export_job(request: ExportRequest, describe: fn(u64) -> String) -> Job {
    let job = Job::new(move |backend, report| async move {
        let report_count = |done| report(Progress { done, total: None });
        let written = backend.client()?.export_to(&request, &report_count).await?;
        let count = describe(written);
        Ok(format!("Exported {count} to {}", request.destination).into())
    });
    job.long("Exporting")
}
