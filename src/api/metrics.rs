//! `/healthz` and `/metrics`. They need no token, and without one they name no organisation or host.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use tokio::time::timeout;

use super::Server;
use super::door::Credential;
use super::listen::{Connection, Peer};
use super::reply::{Refusal, Reply, json};
use crate::domain::access::Permission;
use crate::domain::error::Error;
use crate::domain::lock::Locked;
use crate::domain::source::Source;
use crate::service::ImportSummary;

const PATIENCE: Duration = Duration::from_secs(3);

/// Their number and their seconds, by route and status.
type Requests = BTreeMap<(&'static str, u16), (u64, f64)>;

#[derive(Default)]
pub struct Counters {
    requests: Mutex<Requests>,
    ingested: Mutex<ImportSummary>,
    failed_logins: AtomicU64,
    pub sockets: AtomicI64,
}

impl Counters {
    pub fn count_request(&self, route: &'static str, status: u16, duration: Duration) {
        let mut requests = self.requests.locked();
        let (count, seconds) = requests.entry((route, status)).or_default();
        (*count, *seconds) = (*count + 1, *seconds + duration.as_secs_f64());
    }

    pub fn count_ingested(&self, summary: ImportSummary) {
        *self.ingested.locked() += summary;
    }

    pub fn count_failed_login(&self) {
        self.failed_logins.fetch_add(1, Relaxed);
    }
}

pub async fn health(server: Arc<Server>) -> Reply {
    match timeout(PATIENCE, server.service.worker_count()).await {
        Ok(Ok(_)) => json(serde_json::json!({"status": "ok"})),
        _ => Err(Refusal::new(503, "unavailable", "the database is unreachable")),
    }
}

/// Each source with its labels: those of the organisations that the token may monitor. Without a
/// token, a scraper on this machine gets the names of the server's own organisation's.
async fn sources(server: &Server, request: &Parts) -> Result<Vec<(String, Source)>, Error> {
    let peer = request.extensions.get::<Connection>().map(|connection| connection.peer);
    let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
    let mut labelled = Vec::new();
    if let Some(credential) = Credential::of(&request.headers, peer) {
        for grant in server
            .identify(&credential, Duration::ZERO)
            .await?
            .grants
            .iter()
            .filter(|grant| grant.require([Permission::Monitor]).is_ok())
        {
            let label = |source: Source| {
                (
                    format!(
                        "{{org=\"{}\",source=\"{}\",origin=\"{}\"}}",
                        grant.org,
                        escaped(&source.name),
                        escaped(&source.origin)
                    ),
                    source,
                )
            };
            labelled.extend(
                server.service.in_org(&grant.org).await?.sources().await?.into_iter().map(label),
            );
        }
    } else if matches!(peer, Some(Peer::Network(address)) if address.to_canonical().is_loopback())
        && !["x-forwarded-for", "forwarded", "x-real-ip"]
            .iter()
            .any(|name| request.headers.contains_key(*name))
    {
        labelled.extend(
            server
                .service
                .sources()
                .await?
                .into_iter()
                .map(|source| (format!("{{source=\"{}\"}}", escaped(&source.name)), source)),
        );
    }
    Ok(labelled)
}

/// Its name, type and help; its value for a source; and how the values under one label combine.
type SourceMetric = ([&'static str; 3], fn(&Source) -> Option<f64>, fn(f64, f64) -> f64);

const SOURCE_METRICS: [SourceMetric; 4] = [
    (
        ["source_last_entry_timestamp_seconds", "gauge", "The time of a source's newest entry."],
        |source| Some(source.last_entry?.0 as f64 / 1e6),
        f64::max,
    ),
    (
        ["source_lag_seconds", "gauge", "How late that entry arrived."],
        |source| Some(source.lag()?.0.as_secs_f64()),
        f64::max,
    ),
    (
        ["source_rejected_total", "counter", "Its records that could not be read."],
        |source| Some(source.rejected as f64),
        |a, b| a + b,
    ),
    (
        ["source_up", "gauge", "Whether its follower sends heartbeats."],
        |source| Some(u8::from(source.follower?.1).into()),
        f64::min,
    ),
];

pub async fn metrics(server: Arc<Server>, request: Parts) -> Response {
    let sources = match timeout(PATIENCE, sources(&server, &request)).await {
        Ok(Err(Error::Unauthorized(why))) => {
            return Refusal::new(401, "unauthorized", why).into_response();
        }
        sources => sources.ok().and_then(Result::ok).unwrap_or_default(),
    };
    let load = timeout(PATIENCE, server.service.load()).await.ok().and_then(Result::ok);
    let (counters, mut text) = (&server.counters, String::new());
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(text, "# HELP auditty_{name} {help}\n# TYPE auditty_{name} {kind}");
        text.extend(
            samples.iter().map(|(labels, value)| format!("auditty_{name}{labels} {value}\n")),
        );
    };
    let one = |value: f64| vec![(String::new(), value)];
    let requests = counters.requests.locked().clone();
    let by_route = |part: fn(&(u64, f64)) -> f64| {
        Vec::from_iter(requests.iter().map(|((route, status), sums)| {
            (format!("{{route=\"{route}\",status=\"{status}\"}}"), part(sums))
        }))
    };
    family(
        "http_requests_total",
        "counter",
        "Requests that this instance has answered.",
        by_route(|sums| sums.0 as f64),
    );
    family(
        "http_request_seconds_total",
        "counter",
        "The time that they took.",
        by_route(|sums| sums.1),
    );
    let ImportSummary { imported, duplicates, rejected, .. } = *counters.ingested.locked();
    let results = [("imported", imported), ("duplicate", duplicates), ("rejected", rejected)];
    family(
        "events_total",
        "counter",
        "Records posted to this instance.",
        results.map(|(result, count)| (format!("{{result=\"{result}\"}}"), count as f64)).into(),
    );
    family(
        "failed_logins_total",
        "counter",
        "Requests without a good token.",
        one(counters.failed_logins.load(Relaxed) as f64),
    );
    family("sockets", "gauge", "Open WebSockets.", one(counters.sockets.load(Relaxed) as f64));
    family(
        "database_up",
        "gauge",
        "Whether the database answers.",
        one(f64::from(u8::from(load.is_some()))),
    );
    if let Some(load) = load {
        family("workers", "gauge", "Live workers, on all instances.", one(load.workers as f64));
        family(
            "deliveries_waiting",
            "gauge",
            "Unfinished deliveries.",
            one(load.deliveries as f64),
        );
        family(
            "deliveries_oldest_seconds",
            "gauge",
            "The age of the oldest of them.",
            one(load.oldest.0.as_secs_f64()),
        );
    }
    for ([name, kind, help], value_of, combine) in SOURCE_METRICS {
        let mut samples = BTreeMap::new();
        for (labels, value) in
            sources.iter().filter_map(|(labels, source)| Some((labels, value_of(source)?)))
        {
            samples
                .entry(labels.clone())
                .and_modify(|so_far| *so_far = combine(*so_far, value))
                .or_insert(value);
        }
        family(name, kind, help, samples.into_iter().collect());
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response()
}
