//! Adding frames to a followed recording, and ending it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::chunks::append_output;
use super::known::is_own;
use crate::features::recordings::live::end::{seal_locked, seal_recorded};
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::formats::recordings::frames::{Ending, FileDigest, Prefix, split_frames};
use crate::formats::recordings::growing::Batch;
use crate::model::access::Permission;
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::recording::{Moment, RecordingState};
use crate::operation::{Context, Operation, Spec};

/// Why a followed recording ends.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DesktopEnd {
    /// The file is complete.
    Closed,
    /// The rest of the file is lost.
    Lost,
}

impl DesktopEnd {
    /// For a file that will not grow: None unless this is its last batch. What follows the last
    /// frame is added to the batch, unless it is damaged.
    pub fn after(batch: &mut Batch) -> Option<Self> {
        let (rest, ending) = batch.rest.as_ref()?;
        if *ending == Ending::Damaged {
            return Some(Self::Lost);
        }
        batch.frames.extend_from_slice(rest);
        Some(Self::Closed)
    }
}

/// Adds the next bytes of a file to its recording. With no bytes, it is a heartbeat. Returns the
/// recording's state; or null, having stored nothing, if it is sealed or does not end at `after`.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct AppendDesktop {
    pub id: String,
    pub opening: FileDigest,
    pub after: Prefix,
    /// Whole frames. Only the last call may have more.
    pub bytes: Blob,
    pub is_locked: bool,
    /// Set to seal the recording.
    pub end: Option<DesktopEnd>,
}

impl Operation for AppendDesktop {
    type Output = Option<RecordingState>;
    const SPEC: Spec = Spec::ingest("append_desktop", &[Permission::Record]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        context.refuse_import_over_socket()?;
        let frames = split_frames(&self.bytes.0);
        if frames.ending == Ending::Damaged || (self.end.is_none() && !frames.rest.is_empty()) {
            return Err(Error::input("these are not whole Guacamole frames"));
        }
        let mut transaction = context.store.begin(&context.org).await?;
        let stored = transaction
            .lock_recording(&self.id.replace('\0', ""))
            .await?;
        let files = transaction.desktop_files(self.opening).await?;
        let file = files.into_iter().find(|file| file.recording == self.id);
        if file.as_ref().is_some_and(|file| !is_own(context, file)) {
            return Err(Error::Denied("that recording is somebody else's".into()));
        }
        let stored = stored.filter(|stored| stored.manifest.is_none());
        let Some((stored, mut file)) = stored.zip(file.filter(|file| file.stored == self.after))
        else {
            return transaction.commit().await.map(|()| None);
        };

        let mut recording = stored.recording.clone();
        let totals = &mut recording.totals;
        let mut output = Vec::new();
        for frame in &frames.whole {
            if let Some(sync) = frame.sync {
                let milliseconds = sync.saturating_sub(*file.first_sync.get_or_insert(sync));
                let at = Moment(milliseconds.saturating_mul(1000));
                // As in a plain import, time runs neither backwards nor on for years.
                if at <= Moment::END {
                    totals.duration = totals.duration.max(at);
                }
                totals.frames += 1;
            }
            output.push((totals.duration, frame.bytes));
        }
        if !frames.rest.is_empty() {
            output.push((totals.duration, frames.rest));
        }
        totals.bytes_out += self.bytes.0.len() as u64;
        match append_output(&mut transaction, &self.id, stored.salt, &output).await {
            // Once it is sealed, `verify` shows the damage, and the follower stores the file anew.
            Err(Error::Tampered(fault)) => {
                tracing::warn!("{fault}, so it is sealed");
                transaction.commit().await?;
                return seal_recorded(context, stored).await.map(|_| None);
            }
            appended => appended?,
        }

        if !output.is_empty() || self.is_locked && !file.was_locked {
            file.was_locked |= self.is_locked;
            for (_, bytes) in output {
                file.stored = file.stored.extended(bytes);
            }
            transaction.put_desktop_file(&file).await?;
        }
        recording.state = match (self.end, frames.ending) {
            (None, _) => RecordingState::Active,
            (Some(DesktopEnd::Closed), Ending::Clean) => RecordingState::Finished,
            (Some(_), _) => RecordingState::Interrupted,
        };
        let state = recording.state;
        if state.is_sealed() {
            seal_locked(context, transaction, recording, stored.salt).await?;
        } else {
            let stored = StoredRecording::new(recording, stored.salt, None);
            transaction.put_recording(&stored, None).await?;
            transaction.commit().await?;
        }
        Ok(Some(state))
    }
}
