//! Writing a recording into the archive of a purge.

use std::io::Write;

use serde_json::json;

use crate::features::recordings::chunks::reader::ChunkReader;
use crate::features::search::write_error;
use crate::formats::recordings::write::{RecordingFormat, Writer};
use crate::formats::signed_tar::{Part, TarWriter};
use crate::model::chain::hex;
use crate::model::error::Result;
use crate::model::recording::RecordingKind;
use crate::model::recording::chunk::events;
use crate::operation::Context;

/// Adds every sealed byte of the recording, and an asciicast to play. Damaged chunks are left out,
/// and returned as faults.
pub async fn archive_recording(
    context: &Context,
    id: &str,
    tar: &mut TarWriter<impl Write>,
) -> Result<Vec<String>> {
    let reader = ChunkReader::stored(context, id).await?;
    let is_terminal = reader.recording.about.kind == RecordingKind::Terminal;
    let name = |extension: &str| format!("recordings/{id}.{extension}");
    let mut faults: Vec<String> = reader.alarm.iter().cloned().collect();
    let mut lengths = Vec::new();

    let mut chunks = Part::new().map_err(write_error)?;
    let mut cast = Part::new().map_err(write_error)?;
    let mut writer = Writer::new(RecordingFormat::Asciicast2, &reader.recording, &mut cast);
    for number in 0..reader.contents.len() {
        let chunk = bytes_or_empty(reader.chunk(number).await?, &mut faults);
        lengths.push(chunk.len());
        chunks.write_all(&chunk).map_err(write_error)?;
        if is_terminal {
            events(&chunk)
                .try_for_each(|(at, event)| writer.event(at, event))
                .map_err(write_error)?;
        }
    }
    writer.finish().map_err(write_error)?;
    tar.add(&name("events"), chunks).map_err(write_error)?;
    if is_terminal {
        tar.add(&name("cast"), cast).map_err(write_error)?;
    }

    if reader.file_pieces() > 0 {
        let mut original = Part::new().map_err(write_error)?;
        for number in 0..reader.file_pieces() {
            let piece = bytes_or_empty(reader.file_piece(number).await?, &mut faults);
            // There is a length for each line of the manifest.
            if !reader.original.is_empty() {
                lengths.push(piece.len());
            }
            original.write_all(&piece).map_err(write_error)?;
        }
        tar.add(&name("original"), original).map_err(write_error)?;
    }

    let row = context
        .store
        .recording(&context.org, id)
        .await?
        .map(|stored| {
            json!({
                "description": stored.description,
                "salt": hex(&stored.salt.0),
                "manifest": stored.manifest.as_deref().map(hex),
                "lengths": lengths,
                "faults": faults,
            })
        });
    tar.add_bytes(
        &name("json"),
        format!("{}\n", row.unwrap_or_default()).as_bytes(),
    )
    .map_err(write_error)?;
    Ok(faults)
}

/// The chunk, or no bytes if it is damaged. The damage is added to `faults`.
fn bytes_or_empty(chunk: Result<Vec<u8>, String>, faults: &mut Vec<String>) -> Vec<u8> {
    chunk.unwrap_or_else(|fault| {
        faults.push(fault);
        Vec::new()
    })
}
