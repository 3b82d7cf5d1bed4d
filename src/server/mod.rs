//! The server: a REST API and a WebSocket, over TCP or a Unix socket.
//!
//! A request arrives through `listen` and `connection`. `rest` or `socket` finds out who sent it,
//! and both hand it to `pipeline`, which authorises, runs and logs it. The handlers are in `routes`.

mod auth;
mod connection;
mod error;
mod listen;
mod metrics;
mod pipeline;
mod rate_limit;
mod recorders;
mod request_log;
mod rest;
mod routes;
mod settings;
mod socket;
mod state;
mod witnessed_logs;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use crate::model::time::Period;
use crate::operation::Context;
use state::{Server, Tenant};

pub use listen::Listeners;
pub use settings::Settings;

/// How long a stopping server waits for the requests under way.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

/// Serves until `stop`. Then it takes no new connection, and finishes the requests under way.
pub async fn serve(
    context: Context,
    settings: Settings,
    listeners: Listeners,
    stop: impl Future<Output = ()>,
) {
    let server = Arc::new(Server::new(context, settings));
    let listeners = Arc::new(listeners);
    let accepting = server.spawn("accepting connections", move |server, status| {
        Arc::clone(&listeners).accept(server, status)
    });
    let watching = server.spawn("watching recorders", recorders::watch);
    let witnessing = server.spawn("watching witnessed logs", witnessed_logs::watch);
    let mut counting = server.spawn("counting requests", |server, _| async move {
        server.write_summaries_until_drained().await
    });
    stop.await;
    accepting.stop().await;
    watching.stop().await;
    witnessing.stop().await;
    server.stopping.send_replace(true);
    let drained = timeout(DRAIN_TIMEOUT, server.stopping.closed()).await;
    if drained.is_err() {
        tracing::warn!(
            "requests that are still under way after {} are cut off",
            Period(DRAIN_TIMEOUT)
        );
    }
    server.drained.send_replace(true);
    counting.join().await;
}
