//! Syslog over TCP, with or without TLS.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::Intake;
use crate::features::ingest::{Chunk, Loss, SyslogSender};
use crate::formats::messages::Framer;
use crate::model::chain::ViaPeer;
use crate::model::error::{Error, Result};
use crate::server::{Server, tls};
use crate::supervisor::TaskStatus;

/// Each connection may hold this much while the queue is full.
const READ_BYTES: usize = 8 << 10;
/// Frees the connection of a host that vanished.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(120));
/// When the server stops, a sender that is quiet for this long has nothing more on its way.
const CLOSING_PAUSE: Duration = Duration::from_millis(500);
/// Half of the time that the server gives itself to stop. The rest is for storing.
const MAX_CLOSING_TIME: Duration = Duration::from_secs(10);
/// Senders stay connected for ever, so they must leave some connections to the API.
const SLOTS_KEPT_FOR_HTTP: usize = 16;

/// Takes connections until the server stops.
pub async fn accept(
    listener: &TcpListener,
    tls: Option<&TlsAcceptor>,
    server: &Server,
    mut intake: Intake,
    status: TaskStatus,
) {
    loop {
        // Those who are already connected have written, so they are taken before stopping.
        let accepted = tokio::select! {
            biased;
            accepted = listener.accept() => accepted,
            () = intake.stopped() => return,
        };
        match accepted {
            Ok((stream, from)) => {
                status.succeeded();
                start(stream, from.ip().to_canonical(), tls, server, &intake);
            }
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            // Out of descriptors, most likely.
            Err(error) => {
                status.failed(&Error::unavailable(error));
                sleep(Duration::from_millis(50)).await;
            }
        }
    }
}

fn start(
    stream: TcpStream,
    from: IpAddr,
    tls: Option<&TlsAcceptor>,
    server: &Server,
    intake: &Intake,
) {
    if !intake.admits(from) {
        return;
    }
    let slots = Arc::clone(&server.connection_slots);
    let has_room = slots.available_permits() > SLOTS_KEPT_FOR_HTTP;
    let Some(slot) = slots.try_acquire_owned().ok().filter(|_| has_room) else {
        return intake.refuse(
            from,
            "the server has all the connections that max_connections allows",
        );
    };
    if let Err(error) = SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE) {
        tracing::debug!("cannot set keepalive for {from}: {error}");
    }
    let peer = ViaPeer {
        address: from,
        transport: intake.address.transport,
    };
    let handshake_timeout = server.settings.header_timeout.0;
    let tls = tls.cloned();
    let intake = intake.clone();
    tokio::spawn(async move {
        let _slot = slot;
        let Some(tls) = tls else {
            return read_messages(stream, peer, None, intake).await;
        };
        let greeted = timeout(handshake_timeout, handshake(stream, &tls)).await;
        match greeted.unwrap_or_else(|_| Err(Error::input("its TLS handshake timed out"))) {
            Ok(Some((stream, certificate))) => {
                read_messages(stream, peer, certificate, intake).await
            }
            Ok(None) => {}
            Err(error) => intake.refuse(from, &error.to_string()),
        }
    });
}

type TlsStream = Box<tokio_rustls::server::TlsStream<TcpStream>>;

trait Connection: AsyncRead + Unpin {
    fn socket(&mut self) -> &mut TcpStream;
}

impl Connection for TcpStream {
    fn socket(&mut self) -> &mut TcpStream {
        self
    }
}

impl Connection for TlsStream {
    fn socket(&mut self) -> &mut TcpStream {
        self.get_mut().0
    }
}

/// Also returns the subject of the client's certificate. None is a probe, which sent nothing.
async fn handshake(
    stream: TcpStream,
    tls: &TlsAcceptor,
) -> Result<Option<(TlsStream, Option<String>)>> {
    if !matches!(stream.peek(&mut [0]).await, Ok(1)) {
        return Ok(None);
    }
    let failed = |error| Error::input(format!("its TLS handshake failed: {error}"));
    let stream = tls.accept(stream).await.map_err(failed)?;
    let certificate = stream
        .get_ref()
        .1
        .peer_certificates()
        .and_then(<[_]>::first);
    let subject = certificate.map(tls::subject_of).transpose()?;
    Ok(Some((Box::new(stream), subject)))
}

async fn read_messages(
    mut stream: impl Connection,
    peer: ViaPeer,
    certificate: Option<String>,
    mut intake: Intake,
) {
    let sender = Arc::new(SyslogSender { peer, certificate });
    let mut framer = Framer::default();
    let mut buffer = Vec::with_capacity(READ_BYTES);
    let mut closing_since = None;
    let has_sender_closed = loop {
        buffer.clear();
        match read(&mut stream, &mut buffer, &mut closing_since, &mut intake).await {
            Ok(0) => break true,
            Ok(_) => {}
            Err(error) => {
                tracing::debug!("syslog from {} broke off: {error}", peer.address);
                break false;
            }
        }
        let chunk = Chunk {
            sender: Arc::clone(&sender),
            frames: framer.feed(&buffer),
            has_more: buffer.len() == READ_BYTES || framer.is_inside_a_frame(),
        };
        intake.queue.send(chunk).await;
        if closing_since.is_some_and(|since| since.elapsed() > MAX_CLOSING_TIME) {
            let detail = format!(
                "the server stopped while {} was still sending",
                peer.address
            );
            intake.queue.count_loss(Loss::Interrupted, 1, &detail);
            break false;
        }
    };
    let frames = if has_sender_closed {
        framer.finish()
    } else {
        framer.break_off()
    };
    let last = Chunk {
        sender,
        frames,
        has_more: false,
    };
    intake.queue.send(last).await;
}

/// A stopping server closes its own half, which tells the sender to queue from now on. What the
/// sender has written by then is still read, since it will not be sent again.
async fn read(
    stream: &mut impl Connection,
    buffer: &mut Vec<u8>,
    closing_since: &mut Option<Instant>,
    intake: &mut Intake,
) -> io::Result<usize> {
    if closing_since.is_none() {
        tokio::select! {
            biased;
            () = intake.stopped() => *closing_since = Some(Instant::now()),
            read = stream.read_buf(buffer) => return read,
        }
        // Without TLS's close_notify. rsyslog takes those unread bytes for a live connection, and
        // loses its next message.
        if let Err(error) = stream.socket().shutdown().await {
            tracing::debug!("cannot close a syslog connection: {error}");
        }
    }
    let read = timeout(CLOSING_PAUSE, stream.read_buf(buffer)).await;
    read.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()))
}
