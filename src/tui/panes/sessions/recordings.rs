//! Importing and exporting a recording.

use crate::client::{DESKTOP_IDLE_LIMIT, DesktopFollowing, RecordingExport};
use crate::features::recordings::{ExportRecording, UploadRecording};
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::write::RecordingFormat;
use crate::model::choice::Choice;
use crate::model::recording::{Moment, Recording, RecordingKind, Size};
use crate::model::text::visible;
use crate::operation::StreamingOperation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{Field, FieldError, Form, Intent, file_path, new_file, optional};

pub const IMPORT: Command = Command {
    needs: &[UploadRecording::SPEC],
    run: |app| app.out.open(import_form()),
};

pub const EXPORT: Command = Command {
    needs: &[ExportRecording::SPEC],
    run: |app| {
        if let Some(recording) = app.sessions.selected() {
            app.out.open(export_recording_form(recording));
        }
    },
};

fn import_form() -> Form {
    let fields = [
        Field::text("File", "", "a file, or the directory of a sudo I/O log"),
        Field::text("Host", "", "what the file says"),
        Field::text("User", "", "what the file says"),
        Field::text("Timing", "", "the timing file of a script log"),
        Field::text("Size", "", "80x24, for a format that stores none"),
        Field::text("Rec", "", "which one, in a tlog export of several"),
        Field::choice("Commands", &["as history", "as news"]),
        Field::choice("Import", &["once", "and follow"]),
    ];
    let introduction = "asciicast, script, ttyrec, sudo, tlog or Guacamole; compressed or not. Following takes guacd's directory, and lasts while this dashboard is open.";
    Form::new(
        "Import a recording",
        introduction,
        fields,
        |[file, host, user, timing, size, rec, commands, mode], _| {
            if mode == "and follow" {
                return Ok(Intent::Run(follow_job(DesktopFollowing {
                    folder: file_path(file)?,
                    host: optional(host),
                    user: optional(user),
                    idle_limit: DESKTOP_IDLE_LIMIT,
                })));
            }
            let size = optional(size).map(|size| Size::parse(&size)).transpose();
            Ok(Intent::Run(import_job(RecordingFile {
                size: size.map_err(|message| FieldError::new(4, message))?,
                path: file_path(file)?,
                timing: file_path(timing).ok(),
                rec: optional(rec),
                host: optional(host),
                user: optional(user),
                delivers: commands == "as news",
            })))
        },
    )
}

fn import_job(file: RecordingFile) -> Job {
    let job = Job::new(|backend, _| async move {
        let imported = backend.client()?.import_recording(file, &|_| {}).await?;
        let mut parts = vec![imported.headline()];
        parts.extend(imported.warnings);
        Ok(Outcome::Done(parts.join("; ")))
    });
    job.long("Loading")
}

/// It runs until it is cancelled, so it must not keep long jobs from starting.
fn follow_job(options: DesktopFollowing) -> Job {
    let job = Job::updating(|backend, _, updates| async move {
        let show = move |message: String| {
            tracing::info!("{message}");
            updates.send(move |app| app.out.show_message(visible(&message).into_owned()))
        };
        let client = backend.client()?;
        (client.follow_desktops(options, &show, std::future::pending())).await?;
        Ok(Outcome::Done("Stopped following".into()))
    });
    job.named("Following")
}

pub fn export_recording_form(recording: &Recording) -> Form {
    let about = recording.about.clone();
    let formats: &[&str] = match about.kind {
        RecordingKind::Desktop => &["original"],
        RecordingKind::Terminal if about.source_path.is_none() => {
            &["asciicast2", "asciicast3", "text"]
        }
        RecordingKind::Terminal => &["asciicast2", "asciicast3", "text", "original"],
    };
    let fields = [
        Field::text("File", &about.id, "the extension is added"),
        Field::choice("Format", formats),
        Field::text("From", "", "its start; or for a clip, a time like 1:30"),
        Field::text("To", "", "its end"),
    ];
    let introduction = "The export is itself logged.";
    Form::new(
        "Export the recording",
        introduction,
        fields,
        move |[file, format, from, to], _| {
            let moment = |field: usize, text: &str| match text.trim() {
                "" => Ok(None),
                text => Moment::parse(text)
                    .map(Some)
                    .map_err(|advice| FieldError::new(field, advice)),
            };
            let mut path = file_path(file)?;
            if path.extension().is_none() {
                path.set_extension(match format {
                    "text" => "txt",
                    "original" => &about.format,
                    _ => "cast",
                });
            }
            Ok(Intent::Run(export_job(RecordingExport {
                id: about.id.clone(),
                format: RecordingFormat::named(format),
                from: moment(2, from)?,
                to: moment(3, to)?,
                destination: new_file(path),
            })))
        },
    )
}

fn export_job(export: RecordingExport) -> Job {
    let job = Job::new(|backend, _| async move {
        backend.client()?.export_recording_to(&export).await?;
        Ok(format!("Exported {} to {}", export.id, export.destination).into())
    });
    job.long("Exporting")
}
