//! The routes of Splunk's HTTP Event Collector.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::Response;
use axum::routing::{get, options};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::health::HealthChecks;
use super::ingest::store_events;
use crate::features::ingest::ImportUpload;
use crate::formats::{HecDefaults, Protocol};
use crate::model::error::Error;
use crate::model::text::clip;
use crate::model::time::Micros;
use crate::operation::StreamingOperation;
use crate::server::error::{ApiError, ApiResult};
use crate::server::rest::{
    Authenticated, BodyHandling, HecReply, Json, Query, Route, json_response, read_body,
};

const EVENT_PATHS: [&str; 3] = [
    "/services/collector",
    "/services/collector/event",
    "/services/collector/event/1.0",
];
const RAW_PATHS: [&str; 2] = ["/services/collector/raw", "/services/collector/raw/1.0"];
pub const HEALTH_PATHS: [&str; 2] = [
    "/services/collector/health",
    "/services/collector/health/1.0",
];
const CHANNEL_HEADER: &str = "x-splunk-request-channel";
/// Each entry repeats the parameters.
const MAX_PARAMETER_LENGTH: usize = 255;
const MAX_ACKS_BYTES: usize = 1 << 20;

/// It starts at the time, so that a channel gets no id twice, across restarts and instances.
static NEXT_ACK_ID: LazyLock<AtomicU64> =
    LazyLock::new(|| AtomicU64::new(Micros::now().0.unsigned_abs()));

pub fn routes() -> Vec<Route> {
    let events = EVENT_PATHS.map(|path| {
        Route::post(path, ImportUpload::SPEC, post_events)
            .summary("Store Splunk HEC events; answers after the commit")
            .takes_file()
    });
    let raw = RAW_PATHS.map(|path| {
        Route::post(path, ImportUpload::SPEC, post_raw)
            .summary("Store lines as Splunk HEC does; answers after the commit")
            .takes_file()
    });
    let acks = Route::post("/services/collector/ack", ImportUpload::SPEC, post_ack)
        .summary("Confirm Splunk HEC's ackIds, which are given only after a commit")
        .takes("application/json", |it| it.subschema_for::<AckRequest>());
    let all = events.into_iter().chain(raw).chain([acks]);
    all.map(|route| route.traffic(BodyHandling::Events))
        .collect()
}

/// What senders ask before they send. It needs no token, and ignores any parameter.
pub fn probes(checks: &Arc<HealthChecks>) -> Router {
    let mut router = Router::new();
    for path in HEALTH_PATHS {
        router = router.route(path, get(health).with_state(Arc::clone(checks)));
    }
    // Docker starts no container unless this is a 200.
    for path in EVENT_PATHS.into_iter().chain(RAW_PATHS) {
        router = router.route(path, options(async || [(header::ALLOW, "POST,OPTIONS")]));
    }
    router
}

async fn health(State(checks): State<Arc<HealthChecks>>) -> Response {
    if checks.unready().await.is_empty() {
        json_response(StatusCode::OK, &HecReply::HEALTHY)
    } else {
        json_response(StatusCode::SERVICE_UNAVAILABLE, &HecReply::BUSY)
    }
}

#[derive(Deserialize, JsonSchema)]
struct HecParameters {
    /// Any text. With a channel, here or in `X-Splunk-Request-Channel`, the answer has an `ackId`.
    channel: Option<String>,
    /// For events that have none.
    time: Option<String>,
    /// For events that have none.
    host: Option<String>,
    /// For events that have none.
    source: Option<String>,
    /// For events that have none.
    sourcetype: Option<String>,
    /// For events that have none.
    index: Option<String>,
    /// Ignored. A record's own time always comes first.
    #[serde(rename = "auto_extract_timestamp")]
    _auto_extract_timestamp: Option<String>,
}

impl HecParameters {
    fn defaults(&self) -> HecDefaults {
        let clipped = |value: &Option<String>| {
            Some(clip(value.as_deref()?, MAX_PARAMETER_LENGTH).into_owned())
        };
        HecDefaults {
            time: clipped(&self.time),
            host: clipped(&self.host),
            source: clipped(&self.source),
            sourcetype: clipped(&self.sourcetype),
            index: clipped(&self.index),
        }
    }
}

async fn post_events(
    caller: Authenticated,
    Query(query): Query<HecParameters>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<HecReply>> {
    let protocol = Protocol::HecEvents(query.defaults());
    store(&caller, protocol, &query, &headers, body).await
}

async fn post_raw(
    caller: Authenticated,
    Query(query): Query<HecParameters>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<HecReply>> {
    let protocol = Protocol::HecRaw(query.defaults());
    store(&caller, protocol, &query, &headers, body).await
}

/// HEC has no partial success, so a body succeeds unless all of it was lost.
async fn store(
    caller: &Authenticated,
    protocol: Protocol,
    query: &HecParameters,
    headers: &HeaderMap,
    body: Body,
) -> ApiResult<Json<HecReply>> {
    let ingested = store_events(caller, protocol, None, headers, body).await?;
    let summary = ingested.summary;
    if summary.imported + summary.duplicates == 0 {
        if let Some(lost) = ingested.errors.first() {
            return Err(ApiError::bad_request("no_good_record", lost));
        } else if ingested.is_blank {
            return Err(ApiError::bad_request("no_data", "the body is empty"));
        }
    }
    caller.count_ingest(summary);
    let has_channel = query.channel.is_some() || headers.contains_key(CHANNEL_HEADER);
    let mut reply = HecReply::SUCCESS;
    reply.ack_id = has_channel.then(|| NEXT_ACK_ID.fetch_add(1, Ordering::Relaxed));
    Ok(Json(reply))
}

#[derive(Deserialize, JsonSchema)]
struct AckParameters {
    /// Ignored.
    #[serde(rename = "channel")]
    _channel: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct AckRequest {
    acks: Vec<u64>,
}

#[derive(Serialize, JsonSchema)]
struct AckReply {
    acks: BTreeMap<String, bool>,
}

/// An id is given out only after its commit, so there is nothing to look up.
async fn post_ack(
    caller: Authenticated,
    _: Query<AckParameters>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<AckReply>> {
    let (body, _memory) = read_body(&caller.server, &headers, body, MAX_ACKS_BYTES).await?;
    let request: AckRequest = serde_json::from_slice(&body)
        .map_err(|error| Error::input(format!("the body is not a list of acks: {error}")))?;
    let acks = request.acks.iter().map(|id| (id.to_string(), true));
    Ok(Json(AckReply {
        acks: acks.collect(),
    }))
}
