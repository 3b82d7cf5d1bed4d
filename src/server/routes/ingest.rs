//! Routes that take events, and list where they come from.

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::client::views::SourceView;
use crate::features::ingest::{
    self, ImportSummary, ImportUpload, Ingested, ListSources, RecordError,
};
use crate::formats::{Note, Protocol, ReadOptions};
use crate::model::error::Error;
use crate::model::text::clip;
use crate::operation::{Operation, StreamingOperation};
use crate::server::error::{ApiError, ApiResult, ErrorBody};
use crate::server::rest::{
    Authenticated, BodyHandling, Json, MAX_EVENTS_BYTES, Query, Route, json_response, read_body,
};

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/events", ImportUpload::SPEC, post_events)
            .summary("Store records in any import format; answers after the commit")
            .traffic(BodyHandling::Events)
            .takes_file()
            .returns_json::<IngestReport>(),
        Route::get("/sources", ListSources::SPEC, list_sources)
            .summary("List sources, with their last entry, lag and rejected records"),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct EventsParameters {
    /// An import format. By default it is found from the body.
    format: Option<String>,
    /// Ignored. kube-apiserver adds it to its webhook's URL.
    #[serde(rename = "timeout")]
    _timeout: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct IngestReport {
    #[serde(flatten)]
    summary: ImportSummary,
    /// The first 100 bad records.
    errors: Vec<RecordError>,
    /// What was assumed about records in no known format, or a mapping for those that were not read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notes: Vec<Note>,
}

#[derive(Serialize)]
struct NoGoodRecord {
    #[serde(flatten)]
    report: IngestReport,
    #[serde(flatten)]
    error: ErrorBody,
}

async fn post_events(
    caller: Authenticated,
    Query(query): Query<EventsParameters>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    let ingested = store_events(&caller, Protocol::Http, query.format, &headers, body).await?;
    let summary = ingested.summary;
    let report = IngestReport {
        summary,
        errors: ingested.errors,
        notes: ingested.notes,
    };
    if !ingested.has_good_record
        && let Some(first) = report.errors.first()
    {
        let error = ErrorBody {
            error: "no_good_record",
            detail: first.to_string(),
        };
        let answer = NoGoodRecord { report, error };
        return Ok(json_response(StatusCode::UNPROCESSABLE_ENTITY, &answer));
    }
    caller.count_ingest(summary);
    Ok(json_response(StatusCode::OK, &report))
}

/// Stores a request's records, and logs what was rejected or refused.
pub async fn store_events(
    caller: &Authenticated,
    protocol: Protocol,
    format: Option<String>,
    headers: &HeaderMap,
    body: Body,
) -> ApiResult<Ingested> {
    let stored = try_store_events(caller, protocol, format, headers, body).await;
    if let Err(refusal) = &stored {
        log_refused_events(caller, refusal).await;
    }
    stored
}

async fn try_store_events(
    caller: &Authenticated,
    protocol: Protocol,
    format: Option<String>,
    headers: &HeaderMap,
    body: Body,
) -> ApiResult<Ingested> {
    let Authenticated {
        server,
        tenant,
        context,
        ..
    } = caller;
    check_encoding(headers)?;
    let options = ReadOptions {
        format,
        mappings: server.settings.formats.clone(),
        ..ReadOptions::default()
    };
    options.check().map_err(Error::input)?;
    let key = headers.get("idempotency-key");
    let key = key.map(|key| String::from_utf8_lossy(key.as_bytes()));
    let (body, _memory) = read_body(server, headers, body, MAX_EVENTS_BYTES).await?;
    let ingested = tenant
        .appender
        .ingest(context, body, protocol, options, key.as_deref())
        .await?;
    let summary = ingested.summary;
    server.metrics.count_events(summary);
    if !ingested.rejections.is_empty() {
        let logging = async {
            let _slot = server.database_slot().await?;
            ingest::log_rejected_records(context, &ingested.rejections).await
        };
        // The rest is stored, and a retry would double it. The answer still names the loss.
        if let Err(error) = logging.await {
            tracing::warn!(%error, summary.rejected, "rejected records could not be logged");
        }
    }
    Ok(ingested)
}

/// Logs a body of events that was refused, since its sender may never try again.
pub async fn log_refused_events(caller: &Authenticated, refusal: &ApiError) {
    // A 503 tells the sender to try again, and the database is unreachable or busy anyway.
    if refusal.status == StatusCode::SERVICE_UNAVAILABLE {
        return;
    }
    let cause = format!("{} {}", refusal.status.as_u16(), refusal.detail);
    let logging = async {
        let _slot = caller.server.database_slot().await?;
        ingest::log_refused_body(&caller.context, cause).await
    };
    if let Err(error) = logging.await {
        tracing::warn!(%error, refusal = %refusal.detail, "a refused body could not be logged");
    }
}

/// Compression is found from the content, so the header only has to name a supported kind.
fn check_encoding(headers: &HeaderMap) -> ApiResult<()> {
    let is_known = |name: &&str| matches!(*name, "" | "identity" | "gzip" | "x-gzip" | "zstd");
    for line in headers.get_all(header::CONTENT_ENCODING) {
        let line = String::from_utf8_lossy(line.as_bytes()).to_ascii_lowercase();
        if let Some(unknown) = line.split(',').map(str::trim).find(|name| !is_known(name)) {
            let detail = format!(
                "Content-Encoding \"{}\" is not supported; send gzip, zstd or plain text",
                clip(unknown, 40)
            );
            let status = StatusCode::UNSUPPORTED_MEDIA_TYPE;
            return Err(ApiError::new(status, "unsupported_encoding", detail));
        }
    }
    Ok(())
}

#[derive(Serialize, JsonSchema)]
struct SourceList {
    sources: Vec<SourceView>,
}

async fn list_sources(caller: Authenticated) -> ApiResult<Json<SourceList>> {
    let sources = caller.run(ListSources {}).await?;
    let sources = sources.iter().map(SourceView::from).collect();
    Ok(Json(SourceList { sources }))
}
