//! Listening for connections: on TCP with or without TLS, and on a Unix socket that names its peers.

use std::net::IpAddr;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::connection::{self, ConnectionSlot, Peer};
use super::{Server, Settings, rest, tls};
use crate::model::error::{Error, Result};
use crate::supervisor::TaskStatus;

const DEFAULT_ADDRESS: &str = "127.0.0.1:8470";

pub struct Listeners {
    tcp: Option<TcpListener>,
    tls: Option<TlsAcceptor>,
    unix: Option<(UnixListener, PathBuf)>,
}

impl Listeners {
    /// With only a socket given, no port is opened.
    pub async fn bind(settings: &Settings) -> Result<Self> {
        let tls = match (&settings.tls_cert, &settings.tls_key) {
            (Some(certificate), Some(key)) => {
                Some(Arc::new(tls::config(certificate, key, None)?).into())
            }
            (None, None) => None,
            _ => return Err(Error::input("TLS needs both a certificate and its key")),
        };
        let default_address = settings.socket.is_none().then_some(DEFAULT_ADDRESS);
        let tcp = match settings.listen.as_deref().or(default_address) {
            Some(address) => Some(bind_tcp(address).await?),
            None => None,
        };
        let unix = match &settings.socket {
            Some(path) => Some((bind_unix(path)?, path.clone())),
            None => None,
        };
        Ok(Self { tcp, tls, unix })
    }

    /// Where it listens, in the form that `--server` takes.
    pub fn addresses(&self) -> Vec<String> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let tcp = self
            .tcp
            .iter()
            .filter_map(|tcp| Some(format!("{scheme}://{}", tcp.local_addr().ok()?)));
        let unix = self
            .unix
            .iter()
            .map(|(_, path)| format!("unix:{}", path.display()));
        tcp.chain(unix).collect()
    }

    pub fn is_exposed_without_tls(&self) -> bool {
        self.tls.is_none()
            && self.tcp.iter().any(|tcp| {
                tcp.local_addr()
                    .is_ok_and(|address| !address.ip().is_loopback())
            })
    }

    pub(super) async fn accept(self: Arc<Self>, server: Arc<Server>, status: TaskStatus) {
        let router = rest::router(&server);
        loop {
            let accepted = tokio::select! {
                Some(accepted) = async { Some(self.tcp.as_ref()?.accept().await) } => {
                    accepted.map(|(stream, address)| self.serve_tcp(&server, &router, stream, address.ip()))
                }
                Some(accepted) = async { Some(self.unix.as_ref()?.0.accept().await) } => {
                    accepted.map(|(stream, _)| serve_unix(&server, &router, stream))
                }
            };
            match accepted {
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                // Out of descriptors, most likely.
                Err(error) => {
                    status.failed(&Error::unavailable(error));
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
                Ok(()) => status.succeeded(),
            }
        }
    }

    fn serve_tcp(&self, server: &Arc<Server>, router: &Router, stream: TcpStream, address: IpAddr) {
        let Some(slot) = ConnectionSlot::take(server) else {
            return;
        };
        if let Err(error) = stream.set_nodelay(true) {
            tracing::debug!("cannot set TCP_NODELAY for {address}: {error}");
        }
        let peer = Peer::Network(address.to_canonical());
        let server = Arc::clone(server);
        let router = router.clone();
        let tls = self.tls.clone();
        tokio::spawn(async move {
            let Some(tls) = tls else {
                return connection::serve(server, router, stream, peer, slot).await;
            };
            match timeout(server.settings.header_timeout.0, tls.accept(stream)).await {
                Ok(Ok(stream)) => connection::serve(server, router, stream, peer, slot).await,
                Ok(Err(error)) => {
                    tracing::debug!("the TLS handshake with {address} failed: {error}")
                }
                Err(_) => tracing::debug!("the TLS handshake with {address} timed out"),
            }
        });
    }
}

fn serve_unix(server: &Arc<Server>, router: &Router, stream: UnixStream) {
    let peer = match stream.peer_cred() {
        Ok(credentials) => Peer::Unix(credentials.uid()),
        Err(error) => return tracing::warn!("cannot tell who is on the socket: {error}"),
    };
    if let Some(slot) = ConnectionSlot::take(server) {
        tokio::spawn(connection::serve(
            Arc::clone(server),
            router.clone(),
            stream,
            peer,
            slot,
        ));
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        if let Some((_, path)) = &self.unix
            && let Err(error) = std::fs::remove_file(path)
        {
            tracing::warn!("cannot remove {}: {error}", path.display());
        }
    }
}

pub(super) async fn bind_tcp(address: &str) -> Result<TcpListener> {
    let unknown = || {
        Error::input(format!(
            "cannot listen on \"{address}\"; write it like {DEFAULT_ADDRESS}"
        ))
    };
    let address = tokio::net::lookup_host(address)
        .await
        .ok()
        .and_then(|mut found| found.next())
        .ok_or_else(unknown)?;
    let bind = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().map_err(|error| Error::unavailable(format!("cannot listen on {address}: {error}")))
}

/// Anyone may connect: the kernel says who they are.
fn bind_unix(path: &Path) -> Result<UnixListener> {
    let is_stale = path
        .metadata()
        .is_ok_and(|found| found.file_type().is_socket())
        && std::os::unix::net::UnixStream::connect(path).is_err();
    let bind = || {
        if is_stale {
            std::fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o666)).map(|()| listener)
    };
    bind().map_err(|error| {
        Error::unavailable(format!("cannot listen on {}: {error}", path.display()))
    })
}
