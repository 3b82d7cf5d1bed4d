//! What auditty serves over HTTP; the only user of axum.

mod audit;
mod calls;
pub mod demo;
mod door;
mod hub;
mod ledger;
mod listen;
mod lists;
mod manage;
mod metrics;
mod openapi;
mod parameters;
mod proof;
mod reply;
mod routes;
mod stream;
mod transfer;

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use tokio::sync::{Mutex, Semaphore, watch};

use crate::domain::access::Role;
use crate::domain::delivery::schedule::Network;
use crate::domain::error::Result;
use crate::domain::time::Period;
use crate::formats::Mappings;
use crate::service::access::Gate;
use crate::service::{Appender, Service};
use hub::Hub;
use ledger::Ledger;
use metrics::Counters;

pub use listen::Listeners;

/// Each may hold two of the pool's connections, so these never wait for each other.
const MOST_AT_WORK: usize = 16;
/// Of those, the ones that go at the pace of a caller's network.
const MOST_TRANSFERS: usize = 6;
/// Request bodies in memory at once, in KiB.
const BODY_ROOM: usize = 256 << 10;
const DRAIN: Duration = Duration::from_secs(20);

/// `[server]` in the config.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Option<String>,
    pub socket: Option<PathBuf>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub trusted_proxies: Vec<Network>,
    pub max_connections: usize,
    pub requests_per_second: u32,
    pub header_timeout: Period,
    pub body_timeout: Period,
    /// Roles on the socket, by Unix group.
    pub groups: BTreeMap<String, Role>,
    /// `[formats]`, for `?format=`.
    #[serde(skip)]
    pub formats: Mappings,
}

impl Default for Settings {
    fn default() -> Self {
        let roles = [Role::Viewer, Role::Auditor, Role::Responder, Role::Admin];
        Self {
            listen: None,
            socket: None,
            tls_cert: None,
            tls_key: None,
            trusted_proxies: Vec::new(),
            max_connections: 4096,
            requests_per_second: 50_000,
            header_timeout: Period::seconds(10),
            body_timeout: Period::seconds(30),
            formats: Mappings::new(),
            groups: roles.map(|role| (format!("auditty-{role}"), role)).into(),
        }
    }
}

/// What a server keeps for one organisation.
struct Tenant {
    service: Service,
    appender: Appender,
    hub: Hub,
}

struct Server {
    /// In the organisation that the socket serves.
    service: Service,
    settings: Settings,
    gate: Gate,
    tenants: Mutex<HashMap<String, Arc<Tenant>>>,
    ledger: Ledger,
    counters: Counters,
    at_work: Semaphore,
    transfers: Semaphore,
    body_room: Semaphore,
    /// Everything that is under way holds a receiver, so that the end of it all can be awaited.
    stopping: watch::Sender<bool>,
}

impl Server {
    async fn tenant(&self, org: &str) -> Result<Arc<Tenant>> {
        if let Some(tenant) = self.tenants.lock().await.get(org) {
            return Ok(Arc::clone(tenant));
        }
        let service = self.service.in_org(org).await?;
        let start = || {
            Tenant {
                appender: Appender::start(service.clone()),
                hub: Hub::default(),
                service: service.clone(),
            }
            .into()
        };
        Ok(Arc::clone(self.tenants.lock().await.entry(org.into()).or_insert_with(start)))
    }

    /// Logs the recorders that have vanished. It waits first: after an outage, all seem to have.
    async fn watch_recorders(&self) -> std::convert::Infallible {
        let mut sound_rounds = 0;
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            let round = async {
                for service in
                    self.service.in_every_org().await?.iter().filter(|_| sound_rounds >= 4)
                {
                    service.note_vanished_recorders().await?;
                }
                Result::<()>::Ok(())
            };
            sound_rounds = if round.await.is_ok() { (sound_rounds + 1).min(4) } else { 0 };
        }
    }
}

/// Serves until `stop`. Then it takes no new connection, and finishes the requests under way.
pub async fn serve(
    service: Service,
    settings: Settings,
    listeners: Listeners,
    stop: impl Future<Output = ()>,
) {
    let server = Arc::new(Server {
        gate: Gate::new(service.clone()),
        service,
        settings,
        tenants: Mutex::default(),
        ledger: Ledger::default(),
        counters: Counters::default(),
        at_work: Semaphore::new(MOST_AT_WORK),
        transfers: Semaphore::new(MOST_TRANSFERS),
        body_room: Semaphore::new(BODY_ROOM),
        stopping: watch::Sender::new(false),
    });
    tokio::select! {
        () = stop => {}
        never = listeners.accept(&server, routes::router(&server)) => match never {},
        never = server.sum_up_each_minute() => match never {},
        never = server.watch_recorders() => match never {},
    }
    server.stopping.send_replace(true);
    let _ = tokio::time::timeout(DRAIN, server.stopping.closed()).await;
    let _ = tokio::time::timeout(DRAIN, server.sum_up()).await;
}
