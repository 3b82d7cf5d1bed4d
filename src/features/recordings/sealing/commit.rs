//! Sealing a recording.

use crate::features::recordings::commands::NewCommands;
use crate::features::recordings::entries::SessionEntry;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::recording::RecordingState;
use crate::model::recording::seal::{IMPORTED, RECORDED};
use crate::operation::{Context, resource};
use crate::storage::Transaction;

/// Stores the finished recording, its commands and the entry that seals it, in one transaction. An
/// imported recording has a `source_digest`, and a live one has none.
pub async fn commit_sealed(
    context: &Context,
    mut transaction: Transaction,
    stored: &StoredRecording,
    source_digest: Option<&[u8]>,
    commands: &NewCommands,
) -> Result<()> {
    transaction.put_recording(stored, source_digest).await?;
    let recording = &stored.recording;
    let about = &stored.recording.about;
    let caches = transaction.caches_digest(&about.id, stored.salt).await?;
    let metadata = Json::object([
        ("format", Json::string(&about.format)),
        (
            "interrupted",
            Json::Bool(recording.state == RecordingState::Interrupted),
        ),
        ("bytes_in", Json::number(recording.totals.bytes_in)),
        ("bytes_out", Json::number(recording.totals.bytes_out)),
        (
            "exit_code",
            recording.totals.exit_code.map_or(Json::Null, Json::number),
        ),
        ("source_path", about.source_path.as_deref().into()),
        ("caches", caches.into()),
    ]);
    let details = vec![
        resource("recording", &about.id),
        ("session", Json::string(&about.id)),
        (
            "duration_ms",
            Json::number(recording.totals.duration.0 / 1000),
        ),
        (
            "outcome",
            (recording.state == RecordingState::Interrupted && source_digest.is_none())
                .then_some("unknown")
                .into(),
        ),
        ("metadata", metadata),
        ("seal", stored.seal().into()),
    ];
    let mut chain = transaction.lock_chain().await?;
    commands.append(context, &mut chain, about).await?;
    match source_digest {
        Some(_) => context.commit_with_entry(chain, IMPORTED, details).await,
        None => {
            let entry = SessionEntry {
                action: RECORDED,
                about,
                time: recording.ended_at(),
                details,
            };
            entry.commit(context, chain).await
        }
    }
}
