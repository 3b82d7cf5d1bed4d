//! Adding output to the chunks of a live desktop. They and their caches come out as if the whole
//! file had been read at once, which `verify --full` checks. Drawing is slow, so the desktop is
//! drawn only when a keyframe is due.

use crate::features::recordings::blocking::run_blocking;
use crate::features::recordings::sql::chunks::CompressedChunk;
use crate::model::error::Result;
use crate::model::recording::chunk::{Encoder, events, pieces};
use crate::model::recording::seal::Salt;
use crate::model::recording::{Event, Moment, RecordingKind};
use crate::replay::Emulator;
use crate::replay::caches::{BYTES_PER_DESKTOP_KEYFRAME, Caches, Indexer, desktop_caches};
use crate::storage::Transaction;

pub async fn append_output(
    transaction: &mut Transaction,
    id: &str,
    salt: Salt,
    output: &[(Moment, &[u8])],
) -> Result<()> {
    if output.is_empty() {
        return Ok(());
    }
    let last = transaction.last_chunk(id).await?;
    let first = last.as_ref().map_or(0, |(number, _)| *number);
    let mut is_stored = last.is_some();
    for (number, chunk) in (first..).zip(encode(last.map(|(_, chunk)| chunk), output)) {
        let keyframe = if is_stored {
            None
        } else {
            keyframe_if_due(transaction, id, number).await?
        };
        let compressed = run_blocking(move || {
            let (start, _) = events(&chunk).next().unwrap_or((Moment(0), Event::Tick));
            let caches = Caches {
                keyframe,
                ..desktop_caches(&chunk)
            };
            Ok(CompressedChunk::events(
                salt, number, start, &chunk, &caches,
            ))
        })
        .await?;
        if is_stored {
            transaction.grow_chunk(id, compressed).await?;
        } else {
            transaction.put_chunk(id, compressed).await?;
        }
        is_stored = false;
    }
    Ok(())
}

/// The last stored chunk with what now fits in it, then the new chunks.
fn encode(last: Option<Vec<u8>>, output: &[(Moment, &[u8])]) -> Vec<Vec<u8>> {
    let last = last.unwrap_or_default();
    let new = output
        .iter()
        .flat_map(|&(at, bytes)| pieces(Event::Output(bytes)).map(move |piece| (at, piece)));
    let mut encoder = Encoder::default();
    let mut chunks = Vec::new();
    let mut chunk = Vec::new();
    let mut write = |at: Moment, event: Event<'_>| {
        if encoder.write(at, event, &mut chunk) {
            chunks.push(std::mem::take(&mut chunk));
        }
    };
    events(&last).for_each(|(at, event)| write(at, event));
    new.for_each(|(at, event)| write(at, event));
    if !chunk.is_empty() {
        chunks.push(chunk);
    }
    chunks
}

/// The keyframe for a new chunk, which follows all the stored ones.
async fn keyframe_if_due(
    transaction: &mut Transaction,
    id: &str,
    number: usize,
) -> Result<Option<Vec<u8>>> {
    let since_keyframe = transaction.chunks_since_keyframe(id).await?;
    let bytes: usize = since_keyframe.iter().map(Vec::len).sum();
    if number > 0 && bytes < BYTES_PER_DESKTOP_KEYFRAME {
        return Ok(None);
    }
    let earlier = transaction.last_keyframe(id).await?;
    run_blocking(move || {
        let kind = RecordingKind::Desktop;
        let emulator = earlier.as_deref().and_then(Emulator::restore);
        let mut indexer = Indexer::resume(emulator.unwrap_or_else(|| Emulator::new(kind)), kind);
        since_keyframe.iter().for_each(|chunk| indexer.play(chunk));
        Ok(Some(indexer.emulator.keyframe()))
    })
    .await
}
