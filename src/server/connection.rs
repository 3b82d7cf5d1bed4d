//! One HTTP connection, from its first byte to its end.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use axum::http::request::Parts;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::runtime::Handle;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::timeout;
use tower::ServiceExt;

use super::Server;
use super::error::ApiError;
use super::rest::Dialect;
use crate::model::error::{Error, Result};

/// A caller that reads nothing for this long is dropped.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_HEADER_BYTES: usize = 64 << 10;
/// How long each step of refusing a connection may take.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Peer {
    Network(IpAddr),
    Unix(u32),
}

impl Peer {
    pub fn of(request: &Parts) -> Option<Self> {
        Some(request.extensions.get::<Connection>()?.peer)
    }
}

/// Goes with each request, and with the WebSocket that one may become.
#[derive(Clone)]
pub struct Connection {
    peer: Peer,
    _slot: Arc<OwnedSemaphorePermit>,
}

/// Every open connection holds one, which keeps the server within its limit on open files.
pub enum ConnectionSlot {
    Served(OwnedSemaphorePermit),
    Refused(OwnedSemaphorePermit),
}

impl ConnectionSlot {
    /// With None, the connection is closed without an answer.
    pub fn take(server: &Server) -> Option<Self> {
        if let Ok(permit) = Arc::clone(&server.connection_slots).try_acquire_owned() {
            return Some(Self::Served(permit));
        }
        let warning = "connections are refused: the server has all that it takes";
        server.context.supervisor().warn_once(warning.into());
        let permit = Arc::clone(&server.refusal_slots).try_acquire_owned();
        permit.ok().map(Self::Refused)
    }
}

/// Sends part of an answer from code that cannot await, and waits while the caller is slow.
pub fn send_blocking<T>(sender: &mpsc::Sender<T>, item: T) -> Result<()> {
    match sender.try_send(item) {
        Err(TrySendError::Full(item)) => {
            let send = || Handle::current().block_on(sender.send_timeout(item, STALL_TIMEOUT));
            tokio::task::block_in_place(send).map_err(|_| Error::OutputClosed)
        }
        sent => sent.map_err(|_| Error::OutputClosed),
    }
}

pub async fn serve(
    server: Arc<Server>,
    router: Router,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    slot: ConnectionSlot,
) {
    let connection = match slot {
        ConnectionSlot::Served(permit) => Connection {
            peer,
            _slot: Arc::new(permit),
        },
        ConnectionSlot::Refused(_permit) => return refuse_as_full(stream).await,
    };
    let service = router.map_request(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(connection.clone());
        request
    });
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(server.settings.header_timeout.0)
        .max_buf_size(MAX_HEADER_BYTES);
    let mut serving = builder
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(service))
        .with_upgrades();
    let mut stopping = server.stopping.subscribe();
    let ending = tokio::select! {
        ending = &mut serving => Some(ending),
        _ = stopping.wait_for(|is_stopping| *is_stopping) => None,
    };
    match ending {
        Some(Err(error)) if error.is_timeout() => {
            // A connection that is only idle is closed without an answer.
            if let Some(parts) = serving
                .into_parts()
                .filter(|parts| !parts.read_buf.is_empty())
            {
                let detail = "the request's headers came too slowly";
                let error = ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", detail);
                refuse(parts.io.into_inner(), &parts.read_buf, error).await;
            }
        }
        Some(Err(error)) => tracing::debug!("a connection broke off: {error}"),
        Some(Ok(())) => {}
        None => {
            Pin::new(&mut serving).graceful_shutdown();
            if let Err(error) = serving.await {
                tracing::debug!("a connection broke off: {error}");
            }
        }
    }
}

async fn refuse_as_full(mut stream: impl AsyncRead + AsyncWrite + Unpin) {
    // Some clients take an answer that comes before their request for a broken connection.
    let mut start = [0; 32];
    if !matches!(
        timeout(REFUSAL_TIMEOUT, stream.read(&mut start)).await,
        Ok(Ok(1..))
    ) {
        tracing::debug!("a connection that is being refused has sent no request");
    }
    let detail = "the server has all the connections that it takes";
    let error = ApiError::new(
        StatusCode::TOO_MANY_REQUESTS,
        "too_many_connections",
        detail,
    );
    refuse(stream, &start, error).await;
}

/// Answers without hyper, which has no request to answer. `start` is what has been read of one.
async fn refuse(mut stream: impl AsyncRead + AsyncWrite + Unpin, start: &[u8], error: ApiError) {
    let status = Dialect::of_path(&String::from_utf8_lossy(start)).status_for(error.status);
    let body = serde_json::json!(error.body()).to_string();
    let response = format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{body}",
        body.len()
    );
    let answering = async {
        stream.write_all(response.as_bytes()).await?;
        stream.shutdown().await?;
        // Closing with the request unread would reset the connection, and the answer could be lost.
        tokio::io::copy(&mut stream.take(1 << 20), &mut tokio::io::sink()).await
    };
    if let Ok(Err(error)) = timeout(REFUSAL_TIMEOUT, answering).await {
        tracing::debug!("a connection did not take its {status}: {error}");
    }
}
