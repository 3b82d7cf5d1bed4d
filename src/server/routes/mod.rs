//! The REST API's handlers, with a file for each feature. Each file lists its routes in `routes()`.
//!
//! Bodies and answers have the keys of the commands' flags and JSON. A new operation needs nothing
//! here: `operations` gives each one a route.

mod access;
mod alerts;
mod cases;
mod channels;
mod cosigning;
mod deliveries;
mod detections;
mod endpoints;
mod exceptions;
mod health;
mod hec;
mod holds;
mod inbox;
mod ingest;
mod integrity;
mod lists;
mod metrics;
mod operations;
mod otlp;
mod policy;
mod questions;
mod recordings;
mod retention;
mod reviews;
mod rules;
mod rules_file;
mod search;
mod silences;
mod stream;
mod tlog_witness;
mod webhooks;
mod window;
mod witness_metrics;
mod witnesses;

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::middleware::from_fn;
use axum::routing::get;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::Server;
use super::rest::openapi::{self, PublicRoute};
use super::rest::{Json, Route, refuse_parameters};

pub use ingest::log_refused_events;

/// Every route that needs a token.
pub static ROUTES: LazyLock<Vec<Route>> = LazyLock::new(|| {
    let by_feature = [
        access::routes(),
        alerts::routes(),
        cases::routes(),
        channels::routes(),
        cosigning::routes(),
        deliveries::routes(),
        detections::routes(),
        exceptions::routes(),
        hec::routes(),
        holds::routes(),
        inbox::routes(),
        ingest::routes(),
        integrity::routes(),
        lists::routes(),
        operations::routes(),
        otlp::routes(),
        policy::routes(),
        recordings::routes(),
        retention::routes(),
        reviews::routes(),
        rules::routes(),
        rules_file::routes(),
        search::routes(),
        silences::routes(),
        questions::routes(),
        stream::routes(),
        webhooks::routes(),
        witnesses::routes(),
    ];
    by_feature.into_iter().flatten().collect()
});

/// The routes that need no token.
pub fn public(server: &Arc<Server>) -> Router {
    let checks = Arc::new(health::HealthChecks::new(Arc::clone(server)));
    Router::new()
        .route(
            "/healthz",
            get(health::healthz).with_state(Arc::clone(&checks)),
        )
        .route(
            "/readyz",
            get(health::readyz).with_state(Arc::clone(&checks)),
        )
        .route(
            "/metrics",
            get(metrics::metrics).with_state(Arc::clone(server)),
        )
        .route("/openapi.json", get(async || Json(&*OPENAPI)))
        .merge(tlog_witness::router(server))
        .route_layer(from_fn(refuse_parameters))
        .merge(hec::probes(&checks))
}

static OPENAPI: LazyLock<Value> = LazyLock::new(|| {
    let public_routes = [
        PublicRoute {
            path: "/healthz",
            summary: "Whether writing, signing, verifying and every background task work",
            media_type: "application/json",
        },
        PublicRoute {
            path: "/readyz",
            summary: "Whether requests can be answered",
            media_type: "application/json",
        },
        PublicRoute {
            path: hec::HEALTH_PATHS[0],
            summary: "Whether requests can be answered, as Splunk HEC says it",
            media_type: "application/json",
        },
        PublicRoute {
            path: "/metrics",
            summary: "Metrics for Prometheus",
            media_type: "text/plain",
        },
        PublicRoute {
            path: "/openapi.json",
            summary: "This document",
            media_type: "application/json",
        },
    ];
    let mut document = openapi::document(&ROUTES, &public_routes);
    tlog_witness::describe(&mut document["paths"]);
    document
});

/// The answer to a deletion.
#[derive(Serialize, JsonSchema)]
pub struct Removed {
    name: String,
    removed: bool,
}

impl Removed {
    fn new(name: String) -> Self {
        Self {
            name,
            removed: true,
        }
    }
}

/// As `Removed`, for something that has a number and no name.
#[derive(Serialize, JsonSchema)]
pub struct RemovedId {
    id: i64,
    removed: bool,
}

impl RemovedId {
    fn new(id: i64) -> Self {
        Self { id, removed: true }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_route_has_a_summary_and_its_own_id() {
        let mut ids = BTreeSet::new();
        for (path, methods) in OPENAPI["paths"].as_object().unwrap() {
            for operation in methods.as_object().unwrap().values() {
                assert_ne!(operation["summary"], "", "{path}");
                assert!(ids.insert(operation["operationId"].to_string()), "{path}");
            }
        }
    }

    #[test]
    fn a_route_is_described_by_its_operation_and_its_handler() {
        let add_hold = &OPENAPI["paths"]["/v1/orgs/{org}/holds"]["post"];
        assert_eq!(add_hold["x-permissions"][0], "audit_logs.purge");
        assert_eq!(
            add_hold["responses"]["201"]["content"]["application/json"]["schema"]["$ref"],
            "#/components/schemas/HoldView"
        );
    }
}
