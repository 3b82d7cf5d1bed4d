//! Routes for session recordings.

use std::io::Write;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::search::http_target;
use super::window::WindowParameters;
use crate::client::views::{ImportedRecordingView, WatchedRecordingView};
use crate::features::recordings::{
    self, ExportRecording, ListRecordings, ListWatchers, MAX_RECORDING_UPLOAD_BYTES,
    RecordingFilter, UploadRecording,
};
use crate::formats::recordings::RecordingFile;
use crate::formats::recordings::write::RecordingFormat;
use crate::model::error::{Error, Result};
use crate::model::recording::Moment;
use crate::operation::{Operation, StreamingOperation};
use crate::server::error::ApiResult;
use crate::server::rest::{
    Authenticated, BodyHandling, Created, Json, Limit, Path, Query, Route, attachment,
    body_timed_out, download_output,
};

const ASCIICAST: &str = "application/x-asciicast";
const DEFAULT_LIMIT: usize = 50;

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/sessions", ListRecordings::SPEC, list_sessions)
            .summary("List active sessions"),
        Route::get("/recordings", ListRecordings::SPEC, list).summary("List recordings"),
        Route::get("/recordings/{id}", ExportRecording::SPEC, show_or_download)
            .summary("Describe a recording; with .cast after its id, download it")
            .traffic(BodyHandling::Streaming)
            .returns_json::<WatchedRecordingView>()
            .returns_text(ASCIICAST),
        Route::post("/recordings", UploadRecording::SPEC, upload)
            .summary("Import a recording that is one file")
            .traffic(BodyHandling::Upload)
            .takes_file(),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct HostAndUser {
    host: Option<String>,
    user: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct UploadParameters {
    host: Option<String>,
    user: Option<String>,
    /// Treat its commands as news, for webhooks and rules.
    #[serde(default)]
    deliver: bool,
}

async fn find(
    caller: &Authenticated,
    filter: RecordingFilter,
    limit: usize,
) -> Result<Vec<WatchedRecordingView>> {
    let found = caller.run(ListRecordings { filter, limit }).await?;
    let watchers = caller.run(ListWatchers::of(&found)).await?;
    let view = |recording| WatchedRecordingView::new(recording, &watchers);
    Ok(found.iter().map(view).collect())
}

#[derive(Serialize, JsonSchema)]
struct SessionList {
    sessions: Vec<WatchedRecordingView>,
}

async fn list_sessions(
    caller: Authenticated,
    Query(query): Query<HostAndUser>,
) -> ApiResult<Json<SessionList>> {
    let filter = RecordingFilter {
        active: true,
        host: query.host,
        user: query.user,
        from: None,
        to: None,
    };
    let sessions = find(&caller, filter, DEFAULT_LIMIT).await?;
    Ok(Json(SessionList { sessions }))
}

#[derive(Deserialize, JsonSchema)]
struct ListParameters {
    host: Option<String>,
    user: Option<String>,
    #[serde(flatten)]
    window: WindowParameters,
    /// 50 by default, and 1,000 at most.
    #[serde(default)]
    limit: Limit,
}

#[derive(Serialize, JsonSchema)]
struct RecordingList {
    recordings: Vec<WatchedRecordingView>,
}

async fn list(
    caller: Authenticated,
    Query(query): Query<ListParameters>,
) -> ApiResult<Json<RecordingList>> {
    let window = query.window.strict()?;
    let filter = RecordingFilter {
        active: false,
        host: query.host,
        user: query.user,
        from: window.from,
        to: window.to,
    };
    let recordings = find(&caller, filter, query.limit.or(DEFAULT_LIMIT, 1000)).await?;
    Ok(Json(RecordingList { recordings }))
}

#[derive(Deserialize, JsonSchema)]
struct ClipParameters {
    /// For a download: start here, in seconds or as `1:30`.
    from: Option<String>,
    /// For a download: end here.
    to: Option<String>,
}

fn parse_moment(name: &str, text: Option<String>) -> Result<Option<Moment>> {
    let moment = text.as_deref().map(Moment::parse).transpose();
    moment.map_err(|advice| Error::field(name, advice))
}

async fn show_or_download(
    caller: Authenticated,
    Path(name): Path<String>,
    Query(clip): Query<ClipParameters>,
) -> ApiResult<Response> {
    let id_to_download = name.strip_suffix(".cast");
    let recording = {
        let _slot = caller.server.database_slot().await?;
        recordings::find_recording(&caller.context, id_to_download.unwrap_or(&name)).await?
    };
    if id_to_download.is_none() {
        let watchers = caller.run(ListWatchers::of([&recording])).await?;
        return Ok(Json(WatchedRecordingView::new(&recording, &watchers)).into_response());
    }
    let file_name = format!("{}.cast", recording.about.id);
    let export = ExportRecording {
        id: recording.about.id,
        format: Some(RecordingFormat::Asciicast2),
        from: parse_moment("from", clip.from)?,
        to: parse_moment("to", clip.to)?,
        target: http_target(),
    };
    let body = download_output(caller, export).await?;
    Ok(attachment(ASCIICAST, &file_name, body))
}

async fn upload(
    caller: Authenticated,
    Query(query): Query<UploadParameters>,
    body: Body,
) -> ApiResult<Created<ImportedRecordingView>> {
    caller.context.refuse_import_over_socket()?;
    let _slot = caller.server.transfer_slot().await?;
    let copy = save_to_disk(&caller, body).await?;
    let file = RecordingFile {
        path: copy.path().into(),
        host: query.host,
        user: query.user,
        delivers: query.deliver,
        ..RecordingFile::default()
    };
    let imported = recordings::import_copy(&caller.context, file, "upload").await?;
    Ok(Created(ImportedRecordingView::from(&imported)))
}

/// The time limit is for each chunk, since a recording can be large.
async fn save_to_disk(caller: &Authenticated, body: Body) -> ApiResult<NamedTempFile> {
    let chunk_timeout = caller.server.settings.body_timeout.0;
    let mut file = NamedTempFile::new().map_err(Error::unavailable)?;
    let mut chunks = body.into_data_stream();
    let mut length = 0;
    while let Some(chunk) = timeout(chunk_timeout, chunks.next())
        .await
        .map_err(|_| body_timed_out())?
    {
        let chunk = chunk.map_err(|error| Error::input(format!("the body broke off: {error}")))?;
        length += chunk.len() as u64;
        if length > MAX_RECORDING_UPLOAD_BYTES {
            return Err(Error::TooLarge("a recording can be 4 GiB".into()).into());
        }
        block_in_place(|| file.write_all(&chunk)).map_err(Error::unavailable)?;
    }
    Ok(file)
}
