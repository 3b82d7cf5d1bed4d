//! Ending a live recording.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::start::open_own_recording;
use super::unrecorded::{StopReason, log_unrecorded};
use crate::features::recordings::commands::NewCommands;
use crate::features::recordings::sealing::commit::commit_sealed;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::recording::seal::{Salt, write_manifest};
use crate::model::recording::{Recording, RecordingInfo, RecordingState};
use crate::operation::{Context, Operation, Spec};
use crate::storage::Transaction;

/// Ends a recording, and seals it.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct EndRecording {
    pub about: RecordingInfo,
    /// Set if the recording stopped before its session did.
    pub stop: Option<StopReason>,
}

impl Operation for EndRecording {
    type Output = ();
    const SPEC: Spec = Spec::ingest("end_recording", &[Permission::Record]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let stored = open_own_recording(context, &self.about).await?;
        let recording = seal_recorded(context, stored).await?;
        match &self.stop {
            Some(stop) => {
                log_unrecorded(context, &recording.about, recording.ended_at(), stop).await
            }
            None => Ok(()),
        }
    }
}

/// Seals the chunks that have arrived. Does nothing if the recording is already sealed.
pub async fn seal_recorded(context: &Context, known: StoredRecording) -> Result<Recording> {
    let mut transaction = context.store.begin(&context.org).await?;
    let locked = transaction
        .lock_recording(&known.recording.about.id)
        .await?;
    let Some(StoredRecording {
        mut recording,
        salt,
        manifest: None,
        ..
    }) = locked
    else {
        return transaction.commit().await.map(|()| known.recording);
    };
    recording.state = if recording.totals.exit_code.is_some() {
        RecordingState::Finished
    } else {
        RecordingState::Interrupted
    };
    seal_locked(context, transaction, recording, salt).await
}

/// Seals a live recording in the transaction that has locked it.
pub async fn seal_locked(
    context: &Context,
    mut transaction: Transaction,
    recording: Recording,
    salt: Salt,
) -> Result<Recording> {
    let manifest = transaction.manifest_of_events(&recording.about.id).await?;
    let stored = StoredRecording::new(recording, salt, Some(write_manifest(&manifest)));
    commit_sealed(context, transaction, &stored, None, &NewCommands::default())
        .await
        .map(|()| stored.recording)
}
