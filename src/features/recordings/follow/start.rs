//! Starting the recording of a followed file.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::known::{is_own, owner, salted_digest};
use crate::features::recordings::live::start::{clip_texts, commit_started};
use crate::features::recordings::redaction::redact_info;
use crate::features::recordings::sql::desktop_files::DesktopFile;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::formats::recordings::frames::{FileDigest, Prefix};
use crate::model::access::Permission;
use crate::model::chain::hex;
use crate::model::error::Result;
use crate::model::recording::seal::Salt;
use crate::model::recording::{Recording, RecordingInfo, RecordingKind};
use crate::operation::{Context, Operation, Spec};

/// Starts an empty desktop recording, and returns its id. Until something is added to it, the same
/// call returns the same id.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct StartDesktop {
    /// Its id, kind and format are ignored.
    pub about: RecordingInfo,
    /// The followed folder, as `HOST:PATH`.
    pub folder: String,
    /// The SHA-256 of 32 zero bytes and the file's first frame.
    pub opening: FileDigest,
    pub is_locked: bool,
}

impl Operation for StartDesktop {
    type Output = String;
    const SPEC: Spec = Spec::ingest("start_desktop", &[Permission::Record]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        context.refuse_import_over_socket()?;
        let id = RecordingInfo::new_id();
        let path = self.about.source_path.as_deref().unwrap_or_default();
        let file = DesktopFile {
            recording: id.clone(),
            owner: owner(context),
            opening: self.opening,
            path: salted_digest(context, path),
            folder: Some(salted_digest(context, &self.folder)),
            was_locked: self.is_locked,
            first_sync: None,
            stored: Prefix::default(),
        };
        let mut about = RecordingInfo {
            id: id.clone(),
            kind: RecordingKind::Desktop,
            format: "guacamole".into(),
            ..self.about
        };
        clip_texts(&mut about);
        let recording = Recording {
            about: redact_info(context, about).await?,
            ..Recording::default()
        };

        let mut transaction = context.store.begin(&context.org).await?;
        // There is no id to lock yet, so the first frame stands in for it.
        transaction.lock_recording(&hex(&file.opening)).await?;
        for earlier in transaction.desktop_files(file.opening).await? {
            let is_unused = earlier.stored.length == 0 && earlier.path == file.path;
            if is_unused
                && is_own(context, &earlier)
                && let Some(stored) = transaction.lock_recording(&earlier.recording).await?
                && stored.manifest.is_none()
            {
                return transaction.commit().await.map(|()| earlier.recording);
            }
        }
        let stored = StoredRecording {
            owner: file.owner.clone(),
            ..StoredRecording::new(recording, Salt(rand::random()), None)
        };
        transaction
            .put_recording(&stored, Some(&erasure_key(context, &id)))
            .await?;
        transaction.put_desktop_file(&file).await?;
        commit_started(context, transaction, &stored.recording.about).await?;
        Ok(id)
    }
}

/// A followed recording's `source_digest`, which an erasure remembers. The file's own digest is not
/// known when the recording starts.
pub fn erasure_key(context: &Context, id: &str) -> FileDigest {
    salted_digest(context, id)
}
