//! Importing a recording. It is one transaction, so a file that turns out damaged leaves nothing.

use std::io;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::chunking::{FileContents, compress_file};
use super::original;
use crate::features::recordings::blocking::run_blocking;
use crate::features::recordings::commands::NewCommands;
use crate::features::recordings::follow::plain_import::GuacdFile;
use crate::features::recordings::redaction::{redact_info, secret_finder};
use crate::features::recordings::sealing::commit::commit_sealed;
use crate::features::recordings::sql::recordings::StoredRecording;
use crate::formats::recordings::{RecordingFile, Secrets, find_secrets};
use crate::model::error::{Error, Result};
use crate::model::recording::seal::{ChunkPart, Salt, write_manifest};
use crate::model::recording::{Moment, Recording, RecordingInfo};
use crate::operation::Context;
use crate::replay::mask::Scope;

/// The result of importing a recording.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ImportedRecording {
    pub recording: Recording,
    pub warnings: Vec<String>,
    /// The same file was imported before, and this is that recording.
    pub duplicate: bool,
}

impl ImportedRecording {
    pub fn headline(&self) -> String {
        let Recording { about, totals, .. } = &self.recording;
        let verb = if self.duplicate {
            "Already imported as"
        } else {
            "Imported"
        };
        format!(
            "{verb} {} ({}, {})",
            about.id, about.format, totals.duration
        )
    }
}

/// Imports a local file. `progress` is called with the moment that it has reached.
pub async fn import_recording(
    context: &Context,
    file: RecordingFile,
    progress: &(impl Fn(Moment) + Sync),
) -> Result<ImportedRecording> {
    import_recording_as(context, file, None, progress).await
}

/// As `import_recording`, but with `name`, if given, as the source path.
pub async fn import_recording_as(
    context: &Context,
    file: RecordingFile,
    name: Option<&str>,
    progress: &(impl Fn(Moment) + Sync),
) -> Result<ImportedRecording> {
    // The file is read more than once: for its events, and for the original.
    if file.path.as_os_str() == "-"
        || file
            .path
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
    {
        return Err(Error::input(format!(
            "{} is a pipe or a device; save the recording to a file first",
            file.path.display()
        )));
    }
    let Some(guacd_file) = GuacdFile::open(&file).await? else {
        return store_file(context, file, name, progress).await;
    };
    if let Some(followed) = guacd_file.followed_recording(context).await? {
        return Ok(followed);
    }
    let path = name.map_or_else(|| file.path.display().to_string(), String::from);
    let imported = store_file(context, file, name, progress).await?;
    let id = &imported.recording.about.id;
    guacd_file.note_imported(context, id, &path).await?;
    Ok(imported)
}

/// Stores the file, unless it was imported before.
async fn store_file(
    context: &Context,
    file: RecordingFile,
    name: Option<&str>,
    progress: &(impl Fn(Moment) + Sync),
) -> Result<ImportedRecording> {
    let digest = source_digest(context, file.clone()).await?;
    if let Some(id) = context
        .store
        .recording_from_source(&context.org, &digest)
        .await?
        && let Some(stored) = context.store.recording(&context.org, &id).await?
    {
        return Ok(ImportedRecording {
            recording: stored.recording,
            warnings: Vec::new(),
            duplicate: true,
        });
    }
    let secrets = secrets_in(context, file.clone()).await?;
    let id = RecordingInfo::new_id();
    let salt = Salt(rand::random());
    let is_history = !file.delivers;
    let (sender, mut chunks) = tokio::sync::mpsc::channel(4);
    let reader = tokio::task::spawn_blocking(move || {
        compress_file(&file, &secrets, salt, &|compressed| {
            sender
                .blocking_send(compressed)
                .or(Err(io::ErrorKind::BrokenPipe.into()))
        })
    });
    let mut transaction = context.store.begin(&context.org).await?;
    let mut manifest = Vec::new();
    while let Some(chunk) = chunks.recv().await {
        manifest.push(chunk.manifest_line);
        if chunk.manifest_line.part == ChunkPart::Events {
            progress(Moment(chunk.manifest_line.start));
        }
        transaction.put_chunk(&id, chunk).await?;
    }
    let FileContents {
        mut recording,
        mut warnings,
        commands,
        commands_end_at,
    } = reader.await.map_err(Error::unavailable)??;
    warnings.extend(commands_end_at.map(|at| {
        format!("it has too many commands, so those from {at} on did not become entries")
    }));
    let commands = NewCommands {
        found: commands,
        is_history,
    };
    manifest.sort_by_key(|chunk| chunk.part);
    let source_path = name
        .map(String::from)
        .or(recording.about.source_path.take());
    recording.about = redact_info(
        context,
        RecordingInfo {
            id,
            source_path,
            ..recording.about
        },
    )
    .await?;
    let stored = StoredRecording::new(recording, salt, Some(write_manifest(&manifest)));
    commit_sealed(context, transaction, &stored, Some(&digest), &commands).await?;
    Ok(ImportedRecording {
        recording: stored.recording,
        warnings,
        duplicate: false,
    })
}

/// Identifies the file with its options, to detect a repeated import. Fails if it was erased.
async fn source_digest(context: &Context, file: RecordingFile) -> Result<Vec<u8>> {
    let options = serde_json::to_vec(&(&file.host, &file.user, file.size, &file.rec))
        .map_err(Error::unavailable)?;
    let with_options = Sha256::new()
        .chain_update(context.org.dup_salt.0)
        .chain_update(options);
    let content = original::content_digest(&context.org.dup_salt.0);
    let [with_options, content] =
        run_blocking(move || original::digests(&file, [with_options, content])).await?;
    refuse_erased(context, &with_options).await?;
    refuse_erased(context, &content).await?;
    Ok(with_options)
}

pub async fn refuse_erased(context: &Context, digest: &[u8]) -> Result<()> {
    if context.store.was_erased(&context.org, digest).await? {
        return Err(Error::input(
            "this very recording, or a text in it, was erased, and cannot be imported again",
        ));
    }
    Ok(())
}

/// Searches the whole file for secrets, before any of it is stored.
async fn secrets_in(context: &Context, file: RecordingFile) -> Result<Secrets> {
    let find = secret_finder(context).await?;
    let secrets = run_blocking(move || find_secrets(&file, &find, Scope::Lines)).await?;
    // An erasure remembers the file as it was stored, which is the masked copy.
    if let Some(copy) = secrets.copy.as_ref().map(|copy| copy.file.clone()) {
        let content = original::content_digest(&context.org.dup_salt.0);
        let [content] = run_blocking(move || original::digests(&copy, [content])).await?;
        refuse_erased(context, &content).await?;
    }
    Ok(secrets)
}
