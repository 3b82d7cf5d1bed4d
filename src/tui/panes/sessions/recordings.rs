//! Importing and exporting a recording.

use crate::client::{DESKTOP_IDLE_LIMIT, DesktopFollowing, RecordingExport};
use crate::features::recordings::{ExportRecording, UploadRecording};
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::write::RecordingFormat;
use crate::model::choice::Choice;
use crate::model::recording::{Moment, Recording, RecordingKind, Size};
use crate::model::text::visible;
use crate::model::time::Period;
use crate::operation::StreamingOperation;
use crate::tui::action::Command;
use crate::tui::job::{Job, Outcome};
use crate::tui::widgets::dialog::{
    Field, FieldError, Form, Intent, Values, Variant, file_path, new_file,
};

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

const ONCE: &str = "once";
/// One for each option of the form's first field.
const IMPORT_VARIANTS: &[Variant] = &[
    Variant {
        introduction: "asciicast, script, ttyrec, tlog or Guacamole, compressed or not, or the directory of a sudo I/O log. Host and User default to what it says.",
        labels: &["Timing", "Size", "Rec", "Commands"],
    },
    Variant {
        introduction: "Takes the recordings in guacd's directory as they grow, until you quit or run :cancel-job. Host and User apply to all of them. A file without guacd's lock has ended once it is unchanged for the idle limit.",
        labels: &["Idle limit"],
    },
];

fn import_form() -> Form {
    let fields = vec![
        Field::text("Path", "", "a file or a directory"),
        Field::text("Host", "", "where it was recorded"),
        Field::text("User", "", "whose session it was"),
        Field::text("Timing", "", "the timing file of a script log"),
        Field::text("Size", "", "80x24, for a format that stores none"),
        Field::text("Rec", "", "which one, in a tlog export of several"),
        Field::choice("Commands", &["as history", "as news"]),
        Field::text("Idle limit", "", &DESKTOP_IDLE_LIMIT.to_string()),
    ];
    let mode = Field::choice("Import", &[ONCE, "and follow guacd"]);
    Form::by_label("Import a recording", "", fields, start_import)
        .with_variants(mode, IMPORT_VARIANTS)
}

fn start_import(values: &Values<'_>) -> Result<Intent, FieldError> {
    let path_in = |label: &str| file_path(&values.optional(label)?).ok();
    let path = path_in("Path").ok_or_else(|| values.error("Path", "give a path"))?;
    let (host, user) = (values.optional("Host"), values.optional("User"));
    if values.text("Import").as_deref() != Some(ONCE) {
        let idle_limit = match values.optional("Idle limit") {
            Some(text) => text
                .parse::<Period>()
                .map_err(|reason| values.error("Idle limit", &reason))?,
            None => DESKTOP_IDLE_LIMIT,
        };
        return Ok(Intent::Run(follow_job(DesktopFollowing {
            folder: path,
            host,
            user,
            idle_limit,
        })));
    }
    let size = values.optional("Size").map(|size| Size::parse(&size));
    Ok(Intent::Run(import_job(RecordingFile {
        size: size
            .transpose()
            .map_err(|reason| values.error("Size", &reason))?,
        path,
        timing: path_in("Timing"),
        rec: values.optional("Rec"),
        host,
        user,
        delivers: values.text("Commands").as_deref() == Some("as news"),
    })))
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
