//! A tunnel from sqlx to a server on the network.
//!
//! sqlx always trusts the system's certificate authorities besides a private one, and sets no TCP
//! keepalive. So sqlx connects to a Unix socket of this process, and we do TCP and TLS ourselves.
//! That also lets us close every connection to a host that is no longer the primary.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tempfile::TempDir;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::sync::{Notify, oneshot};
use tokio::task::JoinSet;

use super::host_list::socket_name;
use super::tls::Tls;
use crate::storage::background::BackgroundTask;
use crate::storage::errors::cause;

const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
const BUFFER_BYTES: usize = 64 << 10;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// A dead link gives an error after this delay plus all of the probes.
const KEEPALIVE_AFTER: Duration = Duration::from_secs(5);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);
const KEEPALIVE_PROBES: u32 = 3;

pub struct TunnelTarget {
    /// A host name, an address, or a socket's folder.
    pub host: String,
    pub port: u16,
    pub tls: Option<Tls>,
    pub connect_timeout: Duration,
}

pub struct Tunnel {
    /// What to give sqlx as the folder of the server's socket.
    pub socket_folder: PathBuf,
    close_request: Arc<Notify>,
    _listener: BackgroundTask,
    _folder: Option<TempDir>,
}

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

impl Tunnel {
    pub async fn open(destination: TunnelTarget) -> io::Result<Self> {
        // Linux has sockets without a file, which not even kill -9 leaves behind.
        let folder = if cfg!(target_os = "linux") {
            None
        } else {
            let private = std::fs::Permissions::from_mode(0o700);
            Some(
                tempfile::Builder::new()
                    .prefix("auditty-")
                    .permissions(private)
                    .tempdir()?,
            )
        };
        let socket_folder = match &folder {
            Some(folder) => folder.path().to_owned(),
            None => format!("\0auditty-{:032x}", rand::random::<u128>()).into(),
        };
        let path = socket_folder.join(socket_name(destination.port));
        let (report, bound) = oneshot::channel();
        let close_request = Arc::new(Notify::new());
        let close_requested = Arc::clone(&close_request);
        let listener = BackgroundTask::spawn(async move {
            match UnixListener::bind(path) {
                Ok(listener) => {
                    if report.send(Ok(())).is_ok() {
                        serve(listener, destination.into(), &close_requested).await;
                    }
                }
                Err(error) => {
                    if let Err(error) = report.send(Err(error)) {
                        tracing::debug!(?error, "nobody waits for the database tunnel");
                    }
                }
            }
        });
        bound.await.map_err(io::Error::other)??;
        Ok(Self {
            socket_folder,
            close_request,
            _listener: listener,
            _folder: folder,
        })
    }

    /// Closes the connections that are open now. New ones are still accepted.
    pub fn close_connections(&self) {
        self.close_request.notify_one();
    }
}

async fn serve(listener: UnixListener, destination: Arc<TunnelTarget>, close_request: &Notify) {
    let mut connections = JoinSet::new();
    loop {
        let accepted = tokio::select! {
            biased;
            () = close_request.notified() => {
                connections.abort_all();
                continue;
            }
            accepted = listener.accept() => accepted,
        };
        match accepted {
            Ok((client, _)) => {
                let destination = Arc::clone(&destination);
                connections.spawn(async move {
                    if let Err(error) = forward(client, &destination).await {
                        tracing::debug!(%error, "a database connection ended");
                    }
                });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a database connection");
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
        while connections.try_join_next().is_some() {}
    }
}

async fn forward(mut client: UnixStream, destination: &TunnelTarget) -> io::Result<()> {
    // No other process may borrow our client certificate.
    if client
        .peer_cred()?
        .pid()
        .is_some_and(|pid| pid as u32 != std::process::id())
    {
        return Err(io::Error::other("it came from another process"));
    }
    let connected = tokio::time::timeout(destination.connect_timeout, destination.connect()).await;
    let server = match connected.unwrap_or_else(|_| Err(io::Error::other("it does not answer"))) {
        Ok(server) => server,
        Err(error) => return refuse(client, &cause(&error.into())).await,
    };
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = tokio::io::split(server);
    let sending = async {
        match pump(&mut from_client, &mut to_server).await {
            Ok(()) => to_server.shutdown().await,
            // The server's last message, such as an error, may still be on its way to the client.
            Err(error) => {
                tokio::time::sleep(Duration::from_secs(1)).await;
                Err(error)
            }
        }
    };
    tokio::select! {
        sent = sending => sent,
        received = pump(&mut from_server, &mut to_client) => received,
    }
}

async fn pump(
    from: &mut (impl AsyncRead + Unpin),
    to: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let mut buffered = tokio::io::BufReader::with_capacity(BUFFER_BYTES, from);
    tokio::io::copy_buf(&mut buffered, to).await.map(drop)
}

/// Answers as a server that refuses the connection, so that the reason reaches the caller.
async fn refuse(mut client: UnixStream, reason: &str) -> io::Result<()> {
    let fields = format!("SFATAL\0VFATAL\0C08001\0M{}\0\0", reason.replace('\0', ""));
    client.write_u8(b'E').await?;
    client.write_u32(fields.len() as u32 + 4).await?;
    client.write_all(fields.as_bytes()).await?;
    // Closing with its start-up message unread would reset the connection.
    tokio::io::copy(&mut client, &mut tokio::io::sink())
        .await
        .map(drop)
}

impl TunnelTarget {
    async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        if self.host.starts_with('/') {
            let socket = Path::new(&self.host).join(socket_name(self.port));
            return Ok(Box::new(UnixStream::connect(socket).await?));
        }
        let mut stream = TcpStream::connect((self.host.as_str(), self.port)).await?;
        stream.set_nodelay(true)?;
        let socket = SockRef::from(&stream);
        let keepalive = TcpKeepalive::new()
            .with_time(KEEPALIVE_AFTER)
            .with_interval(KEEPALIVE_INTERVAL)
            .with_retries(KEEPALIVE_PROBES);
        socket.set_tcp_keepalive(&keepalive)?;
        // Keepalive covers only a link with nothing in flight.
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(
            KEEPALIVE_AFTER + KEEPALIVE_INTERVAL * KEEPALIVE_PROBES,
        ))?;

        let Some(tls) = &self.tls else {
            return Ok(Box::new(stream));
        };
        stream.write_all(&SSL_REQUEST).await?;
        match stream.read_u8().await? {
            b'S' => match tls.connector.connect(tls.server_name.clone(), stream).await {
                Ok(encrypted) => Ok(Box::new(encrypted)),
                Err(error) => Err(io::Error::other(tls.explain(&error))),
            },
            b'N' if tls.is_required => Err(io::Error::other(
                "the server offers no TLS, which sslmode requires",
            )),
            b'N' => Ok(Box::new(stream)),
            _ => Err(io::Error::other("it does not answer as PostgreSQL does")),
        }
    }
}
