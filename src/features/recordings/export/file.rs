//! Exporting a recording as a file. The export is logged before its first byte is sent.

use std::io::Write;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::clip::Clip;
use crate::features::recordings::chunks::reader::ChunkReader;
use crate::features::recordings::entries::log_access;
use crate::features::search::{ChunkWriter, ExportTarget, write_error};
use crate::formats::recordings::write::{RecordingFormat, Writer};
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::choice::Choice;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::recording::chunk::events;
use crate::model::recording::{Moment, RecordingKind};
use crate::model::text::clip;
use crate::operation::{Context, Emit, Spec, Stream, StreamingOperation};

/// Streams a recording as a file.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ExportRecording {
    pub id: String,
    /// By default asciicast v2 for a terminal, and the original file for a desktop.
    pub format: Option<RecordingFormat>,
    /// With either of these, only that part of a terminal's recording is exported.
    #[serde(default)]
    pub from: Option<Moment>,
    #[serde(default)]
    pub to: Option<Moment>,
    /// Where the export goes, for the log.
    pub target: ExportTarget,
}

impl StreamingOperation for ExportRecording {
    type Item = Blob;
    type Output = ();
    const SPEC: Spec = Spec::change("export_recording", &[Permission::Watch])
        .within_host_limit()
        .transfer();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        export_recording(context, &self, &mut stream.emitter()).await
    }
}

/// The work of `ExportRecording`, for other features.
pub async fn export_recording(
    context: &Context,
    export: &ExportRecording,
    emit: &mut impl Emit<Blob>,
) -> Result<()> {
    let ExportRecording { id, target, .. } = export;
    let reader = ChunkReader::stored(context, id).await?;
    let part = Clip::of(&reader.recording, export.from, export.to)?;
    let is_desktop = reader.recording.about.kind == RecordingKind::Desktop;
    let format = export.format.unwrap_or(if is_desktop {
        RecordingFormat::Original
    } else {
        RecordingFormat::Asciicast2
    });
    match (format, &reader.alarm) {
        (_, Some(alarm)) => return Err(reader.tampered_error(alarm)),
        _ if is_desktop && part.is_some() => {
            return Err(Error::input(
                "a desktop recording cannot be cut; `auditty recording screen --at` saves one moment",
            ));
        }
        (RecordingFormat::Original, _) if part.is_some() => {
            return Err(Error::input(
                "the original cannot be cut; export a part as asciicast2, asciicast3 or text",
            ));
        }
        (RecordingFormat::Original, _) if reader.original.is_empty() && !is_desktop => {
            return Err(Error::input(
                "auditty made this recording itself, so it has no original file; export it as asciicast2",
            ));
        }
        (RecordingFormat::Original, _) if target.is_terminal => {
            return Err(Error::input(
                "the original holds raw escape sequences; give --output FILE, or a pipe",
            ));
        }
        (RecordingFormat::Original, _) => {}
        _ if is_desktop => {
            return Err(Error::input(
                "a desktop recording can be exported only as its original",
            ));
        }
        _ => {}
    }
    let seconds = |at: Option<Moment>| at.map_or(Json::Null, |at| Json::number(at.seconds()));
    let name = Json::string(format.name());
    let metadata = Json::object([
        ("format", name),
        ("from", seconds(part.map(|part| part.from))),
        ("to", seconds(part.map(|part| part.to))),
        ("output", Json::string(clip(&target.name, 4096))),
    ]);
    log_access(context, "recording.exported", Some(id), metadata).await?;

    let mut out = ChunkWriter::buffered(|bytes| emit(bytes).map(drop));
    if format == RecordingFormat::Original {
        for number in 0..reader.file_pieces() {
            let piece = reader
                .file_piece(number)
                .await?
                .map_err(|fault| reader.tampered_error(&fault))?;
            out.write_all(&piece).map_err(write_error)?;
        }
    } else if let Some(part) = part {
        part.write(&reader, format, &mut out).await?;
    } else {
        let mut writer = Writer::new(format, &reader.recording, &mut out);
        for number in 0..reader.contents.len() {
            let chunk = reader
                .chunk(number)
                .await?
                .map_err(|fault| reader.tampered_error(&fault))?;
            writer.begin_chunk();
            events(&chunk)
                .try_for_each(|(at, event)| writer.event(at, event))
                .map_err(write_error)?;
        }
        writer.finish().map_err(write_error)?;
    }
    out.flush().map_err(write_error)
}
