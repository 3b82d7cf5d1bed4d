//! Storing the chunks of a live session.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::masking::{OPEN_CHUNKS, mask_update};
use super::start::open_own_recording;
use crate::features::recordings::blocking::run_blocking;
use crate::features::recordings::commands::NewCommands;
use crate::features::recordings::redaction::secret_finder;
use crate::features::recordings::sql::chunks::CompressedChunk;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::recording::chunk::events;
use crate::model::recording::{Recording, RecordingInfo, RecordingKind, RecordingState};
use crate::operation::{Context, Operation, Spec};
use crate::replay::caches::Indexer;

/// Masks and stores consecutive chunks of a live session, and logs the commands in them. With no
/// chunks, it is a heartbeat.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct StoreChunks {
    pub about: RecordingInfo,
    /// The number of the first chunk.
    pub first: usize,
    pub chunks: Vec<Blob>,
}

impl Operation for StoreChunks {
    type Output = ();
    const SPEC: Spec = Spec::ingest("put_chunks", &[Permission::Record]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self {
            about,
            first,
            chunks,
        } = self;
        open_own_recording(context, &about).await?;
        let find = secret_finder(context).await?;
        let mut transaction = context.store.begin(&context.org).await?;
        let locked = transaction.lock_recording(&about.id).await?;
        let Some(stored) = locked.filter(|stored| stored.manifest.is_none()) else {
            return transaction.commit().await;
        };
        let last = transaction.last_chunks(&about.id, OPEN_CHUNKS).await?;
        let next = last.last().map_or(0, |chunk| chunk.number + 1);
        if first > next && !chunks.is_empty() && stored.owner.is_some() {
            return Err(Error::input(format!("chunk {first} comes too soon")));
        }
        let mut recording = Recording {
            state: RecordingState::Active,
            ..stored.recording
        };
        let salt = stored.salt;
        let mut commands = NewCommands::default();
        if let Some(update) = run_blocking(move || mask_update(last, first, &chunks, find)).await? {
            let mut indexer = run_blocking(move || {
                let mut indexer = Indexer::resume(update.emulator, RecordingKind::Terminal);
                indexer.emulator.watch_commands();
                update
                    .unchanged
                    .iter()
                    .for_each(|chunk| indexer.play(chunk));
                Ok(indexer)
            })
            .await?;
            for (number, chunk) in update.chunks {
                let Some((start, _)) = events(&chunk).next() else {
                    continue;
                };
                let compressed;
                (compressed, indexer) = run_blocking(move || {
                    let caches = indexer.index(&chunk);
                    let compressed = CompressedChunk::events(salt, number, start, &chunk, &caches);
                    Ok((compressed, indexer))
                })
                .await?;
                transaction.put_chunk(&about.id, compressed).await?;
            }
            recording.totals = indexer.emulator.totals;
            // The others were logged with the output that they were found in.
            commands.found = indexer.commands;
            commands
                .found
                .retain(|found| found.output_offset > update.stored_output);
        }
        let stored = StoredRecording::new(recording, salt, None);
        transaction.put_recording(&stored, None).await?;
        if commands.found.is_empty() {
            return transaction.commit().await;
        }
        let mut chain = transaction.lock_chain().await?;
        commands
            .append(context, &mut chain, &stored.recording.about)
            .await?;
        chain.commit().await
    }
}
