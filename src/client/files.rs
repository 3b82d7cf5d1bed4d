//! Imports and exports. The files are the user's, wherever the log is.

use std::io::Write;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::output::{Destination, Output};
use super::{Client, Connection};
use crate::features::ingest::{
    self, ImportOutcome, ImportPlan, ImportProgress, ImportUpload, InputFiles, OpenedInput,
    RecordError, RecordErrorLimit,
};
use crate::features::recordings::{
    self, ExportRecording, ExportScreen, Frame, ImportedRecording, ScreenDestination,
    UploadRecording, archive_of,
};
use crate::features::search::{ExportEntries, ExportSpec, ProgressTimer};
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::write::RecordingFormat;
use crate::model::blob::Blob;
use crate::model::error::{Error, Result};
use crate::model::recording::Moment;
use crate::operation::CONTINUE;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ExportRequest {
    pub spec: ExportSpec,
    pub destination: Destination,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RecordingExport {
    pub id: String,
    /// None is asciicast v2 for a terminal, and the original for a desktop.
    pub format: Option<RecordingFormat>,
    /// With either of these, only that part is exported.
    pub from: Option<Moment>,
    pub to: Option<Moment>,
    pub destination: Destination,
}

/// Writes the bytes that `take_screen` makes of a screen.
pub async fn save_screen(
    destination: &Destination,
    take_screen: impl AsyncFnOnce(ScreenDestination) -> Result<(Frame, Option<Blob>)>,
) -> Result<Frame> {
    let wants_png = matches!(destination, Destination::File { path, .. } if path.extension().is_some_and(|extension| extension == "png"));
    let mut output = Output::open(destination)?;
    let (frame, bytes) = take_screen(ScreenDestination {
        destination: destination.to_string(),
        wants_png,
    })
    .await?;
    bytes
        .iter()
        .try_for_each(|Blob(bytes)| output.writer.write_all(bytes))
        .map_err(Error::output)?;
    output.finish().map(|()| frame)
}

impl Client {
    pub async fn import(
        &self,
        sources: InputFiles,
        plan: &ImportPlan,
        progress: Arc<ImportProgress>,
        mut on_error: impl FnMut(RecordError) + Send + 'static,
    ) -> Result<ImportOutcome> {
        if let Connection::Local(context) = &self.connection {
            return ingest::import(context, sources, plan, progress, on_error).await;
        }
        let mut outcome = ImportOutcome::default();
        let mut limit = RecordErrorLimit::default();
        for file in sources.open_each(&plan.options, Arc::clone(&progress)) {
            let OpenedInput {
                name,
                origin,
                options,
                content,
            } = file;
            let upload = content.map_err(|error| Error::unreadable(name.as_ref(), &error))?;
            let mut pass_on = |error| {
                limit.admit(error).into_iter().for_each(&mut on_error);
                CONTINUE
            };
            let plan = ImportPlan {
                options,
                origin,
                ..plan.clone()
            };
            let more = self
                .upload(ImportUpload { name, plan }, upload, &mut pass_on)
                .await?;
            progress.add(more.summary);
            outcome.add(more);
        }
        limit.finish().into_iter().for_each(on_error);
        Ok(outcome)
    }

    /// Returns how many entries were written, and tells `progress` the same now and then.
    pub async fn export_to(
        &self,
        request: &ExportRequest,
        progress: &(impl Fn(u64) + Sync),
    ) -> Result<u64> {
        let mut output = Output::open(&request.destination)?;
        let mut timer = ProgressTimer::start();
        let export = ExportEntries {
            spec: request.spec.clone(),
            target: output.target.clone(),
        };
        let mut write = |(Blob(bytes), written)| {
            if timer.is_due() {
                progress(written);
            }
            output
                .writer
                .write_all(&bytes)
                .map_err(Error::output)
                .and(CONTINUE)
        };
        let written = self.stream(export, &mut write).await?;
        output.finish().map(|()| written)
    }

    pub async fn import_recording(
        &self,
        file: RecordingFile,
        progress: &(impl Fn(Moment) + Sync),
    ) -> Result<ImportedRecording> {
        match &self.connection {
            Connection::Local(context) => {
                recordings::import_recording(context, file, progress).await
            }
            Connection::Remote(_) => {
                let packed = file.clone();
                let archive = tokio::task::spawn_blocking(move || archive_of(&packed));
                let archive = Box::new(archive.await.map_err(Error::unavailable)??);
                self.upload(UploadRecording { file }, archive, &mut |()| CONTINUE)
                    .await
            }
        }
    }

    pub async fn export_recording_to(&self, request: &RecordingExport) -> Result<()> {
        let mut output = Output::open(&request.destination)?;
        let export = ExportRecording {
            id: request.id.clone(),
            format: request.format,
            from: request.from,
            to: request.to,
            target: output.target.clone(),
        };
        let mut write = |Blob(bytes)| {
            output
                .writer
                .write_all(&bytes)
                .map_err(Error::output)
                .and(CONTINUE)
        };
        self.stream(export, &mut write).await?;
        output.finish()
    }

    /// Saves one moment: a desktop as PNG, a terminal as text.
    pub async fn save_screen(
        &self,
        id: &str,
        at: Moment,
        destination: &Destination,
    ) -> Result<Frame> {
        save_screen(destination, async |saving| {
            self.run(ExportScreen {
                id: id.to_owned(),
                at,
                saving: Some(saving),
            })
            .await
        })
        .await
    }
}
