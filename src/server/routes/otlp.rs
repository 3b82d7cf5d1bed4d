//! The route of OpenTelemetry's logs, OTLP over HTTP.

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use prost::Message;
use schemars::{JsonSchema, json_schema};
use serde::Serialize;

use super::ingest::store_events;
use crate::features::ingest::ImportUpload;
use crate::formats::Protocol;
use crate::operation::StreamingOperation;
use crate::server::error::ApiResult;
use crate::server::rest::{Authenticated, BodyHandling, Route, otlp_encoding, otlp_response};

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/v1/logs", ImportUpload::SPEC, post_logs)
            .summary("Store OTLP logs, as JSON or application/x-protobuf; answers after the commit")
            .traffic(BodyHandling::Events)
            .takes("application/json", |_| json_schema!({"type": "object"}))
            .returns_json::<ExportLogsResponse>(),
    ]
}

#[derive(Clone, Message, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ExportLogsResponse {
    /// Only if a record was bad.
    #[prost(message, optional, tag = "1")]
    #[serde(skip_serializing_if = "Option::is_none")]
    partial_success: Option<PartialSuccess>,
}

#[derive(Clone, Message, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct PartialSuccess {
    /// Records that were not stored. With 0, the message is a warning.
    #[prost(uint64, tag = "1")]
    rejected_log_records: u64,
    #[prost(string, tag = "2")]
    error_message: String,
}

async fn post_logs(caller: Authenticated, headers: HeaderMap, body: Body) -> ApiResult<Response> {
    let encoding = otlp_encoding(&headers);
    let ingested = store_events(&caller, Protocol::Otlp(encoding), None, &headers, body).await?;
    caller.count_ingest(ingested.summary);
    let worst = ingested.errors.iter().min_by_key(|error| error.kept);
    let partial_success = worst.map(|error| PartialSuccess {
        rejected_log_records: ingested.summary.rejected,
        error_message: error.to_string(),
    });
    let response = ExportLogsResponse { partial_success };
    Ok(otlp_response(StatusCode::OK, encoding, &response))
}
