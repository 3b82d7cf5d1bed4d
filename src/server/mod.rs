//! The server: a REST API and a WebSocket, over TCP or a Unix socket, and syslog listeners.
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
mod syslog;
mod tls;
mod witnessed_logs;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::timeout;

use crate::model::time::Period;
use crate::operation::Context;
use state::{Server, Tenant};
use syslog::Receiving;

pub use listen::Listeners;
pub use settings::Settings;
pub use syslog::{SyslogAddress, SyslogListener};

/// How long a stopping server waits for the requests under way.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

/// Serves until `stop`. Then it takes no new connection, and finishes the requests under way.
pub async fn serve(
    context: Context,
    settings: Settings,
    listeners: Listeners,
    syslog: Vec<SyslogListener>,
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
    let mut receiving: Vec<_> = syslog
        .into_iter()
        .map(|listener| listener.start(&server))
        .collect();
    stop.await;
    accepting.stop().await;
    watching.stop().await;
    witnessing.stop().await;
    server.stopping.send_replace(true);
    let draining = async {
        join_all(receiving.iter_mut().map(Receiving::finish)).await;
        server.stopping.closed().await;
    };
    let drained = timeout(DRAIN_TIMEOUT, draining).await;
    if drained.is_err() {
        tracing::warn!(
            "requests that are still under way after {} are cut off",
            Period(DRAIN_TIMEOUT)
        );
    }
    server.drained.send_replace(true);
    receiving.iter().for_each(Receiving::warn_of_loss);
    counting.join().await;
}
