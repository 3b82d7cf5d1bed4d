//! Finding a recording by its id.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::recordings::chunks::reader::ChunkReader;
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::recording::Recording;
use crate::operation::{Context, Operation, Spec};

/// Fails unless the caller can see the recording.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CheckRecordingExists {
    pub id: String,
}

impl Operation for CheckRecordingExists {
    type Output = ();
    const SPEC: Spec =
        Spec::read("check_recording_exists", &[Permission::Watch]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        check_recording_exists(context, &self.id).await
    }
}

/// Describes one recording.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetRecording {
    pub id: String,
}

impl Operation for GetRecording {
    type Output = Recording;
    const SPEC: Spec = Spec::read("recording", &[Permission::Watch]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        find_recording(context, &self.id).await
    }
}

pub async fn find_recording(context: &Context, id: &str) -> Result<Recording> {
    Ok(ChunkReader::stored(context, id).await?.recording)
}

pub async fn check_recording_exists(context: &Context, id: &str) -> Result<()> {
    ChunkReader::stored(context, id).await.map(drop)
}
