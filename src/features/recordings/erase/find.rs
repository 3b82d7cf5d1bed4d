//! Finding the recordings that hold a text.

use std::sync::Arc;

use super::mask::{info_without_text, original_without_text, search_events};
use crate::features::recordings::chunks::reader::ChunkReader;
use crate::features::recordings::sealing::seal::seals_by_recording;
use crate::features::search;
use crate::model::error::{Error, Result};
use crate::model::recording::command::all_commands;
use crate::model::recording::{RangeFinder, Recording};
use crate::model::time::Micros;
use crate::operation::Context;
use crate::replay::caches::Caches;

/// The ids of the recordings, sealed or live, that hold the text anywhere. Reads all of them.
pub async fn recordings_holding(context: &Context, find: &Arc<RangeFinder>) -> Result<Vec<String>> {
    let mut all = Vec::new();
    let mut keep = |recording: Recording| all.push(recording.about.id);
    context
        .store
        .recordings(&context.org, Micros::MIN, Micros::MAX, &mut keep)
        .await?;
    let seals = seals_by_recording(context).await?;
    let mut holding = Vec::new();
    for id in all {
        if let Some(reader) = ChunkReader::with_loaded_seals(context, &id, &seals).await?
            && holds_text(context, &reader, find).await?
        {
            holding.push(id);
        }
    }
    Ok(holding)
}

/// Whether there is any recording, or any command that one has left.
pub async fn has_recorded_text(context: &Context) -> Result<bool> {
    Ok(context.store.has_recordings(&context.org).await?
        || search::count_matches(&context.with_commands(), all_commands()).await? > 0)
}

async fn holds_text(
    context: &Context,
    reader: &ChunkReader,
    find: &Arc<RangeFinder>,
) -> Result<bool> {
    let about = &reader.recording.about;
    if info_without_text(about, &**find) != *about {
        return Ok(true);
    }
    let found = search_events(reader, find).await?;
    if !found.masks.is_empty() {
        return Ok(true);
    }
    for number in 0..reader.contents.len() {
        let caches = context
            .store
            .caches(&context.org, &about.id, number)
            .await?;
        if caches_hold(&caches, &**find) {
            return Ok(true);
        }
    }
    match original_without_text(context, reader, found.size, find).await {
        Ok(original) => Ok(original.is_some_and(|original| original.held_the_text)),
        // A damaged original cannot be exported either, and must not block every erasure.
        Err(Error::Tampered(fault)) => {
            tracing::warn!("its original file was not searched: {fault}");
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

fn caches_hold(caches: &Caches, find: &RangeFinder) -> bool {
    // A desktop's pixels follow the first line.
    let screen = caches
        .keyframe
        .iter()
        .filter_map(|bytes| bytes.split(|byte| *byte == b'\n').next());
    let labels = caches
        .outline
        .marks
        .iter()
        .map(|mark| mark.label.as_bytes());
    // Only the grids are searched. The keyframe's JSON keys are in every recording.
    let strings = screen.filter_map(|json| serde_json::from_slice::<serde_json::Value>(json).ok());
    let grids: Vec<String> = strings
        .map(|json| json["terminal"]["grids"].to_string())
        .collect();
    let mut texts = labels.chain(grids.iter().map(String::as_bytes));
    texts.any(|text| !find(&String::from_utf8_lossy(text)).is_empty())
}
