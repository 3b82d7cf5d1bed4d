//! Keeps a file from being stored twice when it is both followed and imported.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::append::{AppendDesktop, DesktopEnd};
use super::known::{is_own, owner, salted_digest, visible_files};
use super::start::erasure_key;
use crate::features::recordings::blocking::run_blocking;
use crate::features::recordings::import::file::{ImportedRecording, refuse_erased};
use crate::features::recordings::sql::desktop_files::DesktopFile;
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::frames::FileDigest;
use crate::formats::recordings::growing::{
    Opening, begins_with, is_locked, read_batch, read_opening, survey,
};
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::recording::RecordingState;
use crate::operation::{Context, Operation};

/// A file that is being imported, and that a follower could have met.
pub struct GuacdFile {
    file: Arc<File>,
    path: PathBuf,
    opening: FileDigest,
    length: u64,
}

impl GuacdFile {
    /// None for any other kind of file. If it cannot be read, the import itself says so.
    pub async fn open(file: &RecordingFile) -> Result<Option<Self>> {
        let path = file.path.clone();
        run_blocking(move || {
            let (true, Ok(file)) = (path.is_file(), File::open(&path)) else {
                return Ok(None);
            };
            let fail = |error| Error::unreadable(&path, &error);
            let length = file.metadata().map_err(fail)?.len();
            let opening = match read_opening(&file).map_err(fail)? {
                Opening::Frame(digest) => digest,
                // A file that has only keys is known by all of its content.
                Opening::Unfinished => survey(&file, length).map_err(fail)?.prefix.digest,
                Opening::Foreign => return Ok(None),
            };
            Ok(Some(Self {
                length,
                file: Arc::new(file),
                path,
                opening,
            }))
        })
        .await
    }

    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&File) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let file = Arc::clone(&self.file);
        let result = run_blocking(move || Ok(read(&file))).await?;
        result.map_err(|error| Error::unreadable(&self.path, &error))
    }

    /// The recording that a follower has made of this file. What it lacks is added to it.
    pub async fn followed_recording(&self, context: &Context) -> Result<Option<ImportedRecording>> {
        for (known, recording) in visible_files(context, self.opening).await? {
            let state = recording.map(|recording| recording.state);
            let is_active = state == Some(RecordingState::Active);
            let stored = known.stored;
            // The follower may have read on since this copy was made.
            let is_ahead = is_active && stored.length > self.length;
            let is_this_file = known.folder.is_some()
                && (is_ahead || self.read(move |file| begins_with(file, stored)).await?);
            if !is_this_file {
                continue;
            }
            refuse_erased(context, &erasure_key(context, &known.recording)).await?;
            match state {
                None => continue,
                Some(state) if !state.is_sealed() && is_own(context, &known) && !is_ahead => {
                    self.add_the_rest(context, &known, state).await?
                }
                Some(_) if is_active || stored.length == self.length => {}
                Some(_) => continue,
            }
            let stored = context.store.recording(&context.org, &known.recording);
            let Some(recording) = stored.await?.map(|stored| stored.recording) else {
                continue;
            };
            let warning = (!recording.state.is_sealed())
                .then(|| "it is being followed, and its follower seals it at its end".into());
            return Ok(Some(ImportedRecording {
                recording,
                warnings: warning.into_iter().collect(),
                duplicate: true,
            }));
        }
        Ok(None)
    }

    /// Also seals the recording, if both its follower and guacd have gone.
    async fn add_the_rest(
        &self,
        context: &Context,
        known: &DesktopFile,
        state: RecordingState,
    ) -> Result<()> {
        let is_locked = is_locked(&self.file);
        let has_ended = state == RecordingState::Silent && !is_locked;
        let limit = self.length;
        let mut after = known.stored;
        loop {
            let mut batch = self
                .read(move |file| read_batch(file, after, limit))
                .await?;
            let end = has_ended.then(|| DesktopEnd::after(&mut batch)).flatten();
            // An empty call would count as the follower's heartbeat.
            if batch.frames.is_empty() && end.is_none() {
                return Ok(());
            }
            let append = AppendDesktop {
                id: known.recording.clone(),
                opening: self.opening,
                after,
                bytes: Blob(batch.frames),
                is_locked,
                end,
            };
            if append.run(context).await?.is_none() || batch.rest.is_some() {
                return Ok(());
            }
            after = batch.end;
        }
    }

    /// Notes that the recording `id` holds this file, so that a follower skips it. `name` is the
    /// file's path on its own machine.
    pub async fn note_imported(&self, context: &Context, id: &str, name: &str) -> Result<()> {
        let limit = self.length;
        let file = DesktopFile {
            recording: id.into(),
            owner: owner(context),
            opening: self.opening,
            path: salted_digest(context, name),
            folder: None,
            was_locked: false,
            first_sync: None,
            stored: self.read(move |file| survey(file, limit)).await?.prefix,
        };
        let mut transaction = context.store.begin(&context.org).await?;
        transaction.put_desktop_file(&file).await?;
        transaction.commit().await
    }
}
