//! `/healthz` and `/readyz`. They need no token, so they name no organisation, host or cause.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::future::join_all;
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::features::health::{self, in_time};
use crate::model::error::Result;
use crate::model::time::Period;
use crate::server::rest::json_response;
use crate::server::{Server, Tenant};

const DATABASE: &str = "database";
const WRITING: &str = "writing";
const READ_TIMEOUT: Period = Period::seconds(3);
/// Anyone can ask, and each check takes the chain's lock.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(200);

/// Runs one check at a time. Requests that arrive during one share the next.
pub struct HealthChecks {
    server: Arc<Server>,
    latest: Mutex<Option<Check>>,
}

struct Check {
    began: Instant,
    failing: Vec<String>,
}

/// Whether everything works.
pub async fn healthz(State(checks): State<Arc<HealthChecks>>) -> Response {
    respond(checks.failing().await)
}

/// Whether requests can be answered, for a load balancer.
pub async fn readyz(State(checks): State<Arc<HealthChecks>>) -> Response {
    respond(checks.unready().await)
}

fn respond(failing: Vec<String>) -> Response {
    if failing.is_empty() {
        return json_response(StatusCode::OK, &json!({"status": "ok"}));
    }
    let detail = format!("not working: {}", failing.join(", "));
    let body = json!({"error": "unavailable", "detail": detail, "failing": failing});
    let response = json_response(StatusCode::SERVICE_UNAVAILABLE, &body);
    ([(header::RETRY_AFTER, "1")], response).into_response()
}

impl HealthChecks {
    pub fn new(server: Arc<Server>) -> Self {
        Self {
            server,
            latest: Mutex::default(),
        }
    }

    /// What keeps requests from being answered.
    pub async fn unready(&self) -> Vec<String> {
        let mut failing = self.failing().await;
        failing.retain(|name| name == DATABASE || name == WRITING);
        failing
    }

    /// What does not work, by a check that began after this was called.
    async fn failing(&self) -> Vec<String> {
        let called_at = Instant::now();
        let mut latest = self.latest.lock().await;
        match latest.as_ref() {
            Some(check) if check.began >= called_at => return check.failing.clone(),
            Some(check) => sleep_until(check.began + MIN_CHECK_INTERVAL).await,
            None => {}
        }
        let began = Instant::now();
        let failing = check(&self.server).await;
        latest.insert(Check { began, failing }).failing.clone()
    }
}

async fn check(server: &Server) -> Vec<String> {
    let supervisor = server.context.supervisor();
    let warn = |error| supervisor.warn_once(format!("/healthz is red: {error}"));
    let mut failing = match in_time(READ_TIMEOUT, health::stopped_work(&server.context)).await {
        Ok(failing) => failing,
        Err(error) => {
            warn(error);
            return vec![DATABASE.into()];
        }
    };
    if let Err(error) = probe_logs(server).await {
        warn(error);
        failing.retain(|name| name != WRITING);
        failing.insert(0, WRITING.into());
    }
    failing
}

/// Tries a write to the server's own log, and to each other whose latest write failed.
async fn probe_logs(server: &Server) -> Result<()> {
    let own_org = server.context.org();
    server.tenant(own_org).await?;
    let mut tenants: Vec<Arc<Tenant>> = server.tenants.lock().await.values().cloned().collect();
    tenants.retain(|tenant| tenant.context.org() == own_org || tenant.appender.is_failing());
    let probes = tenants.iter().map(|tenant| tenant.appender.probe());
    join_all(probes).await.into_iter().collect()
}
