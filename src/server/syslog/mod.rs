//! Syslog listeners. They check who is sending and cut out the messages; `features::ingest` stores them.

mod address;
mod datagrams;
mod streams;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use super::listen::bind_tcp;
use super::{Server, Settings, tls};
use crate::features::ingest::{Loss, SyslogQueue, SyslogReceiver};
use crate::formats::ReadOptions;
use crate::model::chain::Transport;
use crate::model::error::{Error, Result};
use crate::model::text::counted;
use crate::model::time::TimeHints;
use crate::operation::Context;
use crate::supervisor::Task;

pub use address::SyslogAddress;

pub struct SyslogListener {
    socket: Socket,
    address: SyslogAddress,
    bound_to: SocketAddr,
    /// In the organisation that it writes to.
    context: Context,
}

enum Socket {
    Stream(TcpListener, Option<TlsAcceptor>),
    Datagram(UdpSocket),
}

/// What a listener's connections share. The queue closes when the last of them ends.
#[derive(Clone)]
struct Intake {
    address: Arc<SyslogAddress>,
    queue: SyslogQueue,
    stopping: watch::Receiver<bool>,
}

/// A listener that has been started.
pub struct Receiving {
    name: String,
    receiver: Arc<SyslogReceiver>,
    listening: Task,
    storing: Task,
}

impl SyslogListener {
    pub async fn bind(
        address: &SyslogAddress,
        settings: &Settings,
        context: &Context,
    ) -> Result<Self> {
        let org = address.org.as_deref().unwrap_or(context.org());
        let context = context.in_org(org).await?;
        let socket = match address.transport {
            Transport::Udp => Socket::Datagram(datagrams::bind(&address.address).await?),
            Transport::Tcp => Socket::Stream(bind_tcp(&address.address).await?, None),
            Transport::Tls => {
                let acceptor = tls_acceptor(address, settings)?;
                Socket::Stream(bind_tcp(&address.address).await?, Some(acceptor))
            }
        };
        let bound_to = match &socket {
            Socket::Stream(listener, _) => listener.local_addr(),
            Socket::Datagram(socket) => socket.local_addr(),
        };
        Ok(Self {
            socket,
            address: address.clone(),
            bound_to: bound_to.map_err(Error::unavailable)?,
            context,
        })
    }

    fn name(&self) -> String {
        format!("{}://{}", self.address.transport, self.bound_to)
    }

    pub fn announce(&self) {
        let name = self.name();
        tracing::info!("{}: receiving syslog on {name}", self.context.org());
        if self.address.takes_only_loopback() && !self.bound_to.ip().is_loopback() {
            tracing::warn!(
                "{name} refuses other machines until you add ?allow=NETWORK, or ?client_ca=FILE with tls"
            );
        }
    }

    pub(super) fn start(self, server: &Arc<Server>) -> Receiving {
        let name = self.name();
        let options = ReadOptions {
            mappings: server.settings.formats.clone(),
            hints: TimeHints {
                zone: self.address.timezone,
                ..TimeHints::default()
            },
            ..ReadOptions::default()
        };
        let (receiver, queue) = SyslogReceiver::new(self.context, name.clone(), options);
        let storing = server.spawn("storing syslog", {
            let receiver = Arc::clone(&receiver);
            move |server, status| {
                let count = move |summary| server.metrics.count_events(summary);
                Arc::clone(&receiver).run(status, count)
            }
        });
        let intake = Intake {
            address: Arc::new(self.address),
            queue,
            stopping: server.stopping.subscribe(),
        };
        let socket = Arc::new(self.socket);
        let listening = server.spawn("receiving syslog", move |server, status| {
            let socket = Arc::clone(&socket);
            let intake = intake.clone();
            async move {
                match &*socket {
                    Socket::Stream(listener, tls) => {
                        streams::accept(listener, tls.as_ref(), &server, intake, status).await
                    }
                    Socket::Datagram(socket) => datagrams::receive(socket, intake, status).await,
                }
            }
        });
        Receiving {
            name,
            receiver,
            listening,
            storing,
        }
    }
}

impl Receiving {
    /// Once the server is stopping, waits until all that was received is committed.
    pub async fn finish(&mut self) {
        self.listening.join().await;
        self.storing.join().await;
    }

    pub fn warn_of_loss(&self) {
        let count = self.receiver.backlog();
        if count > 0 {
            let messages = counted(count, "message", "messages");
            tracing::warn!(
                "lost {messages} from {}, which could not be stored in time",
                self.name
            );
        }
    }
}

impl Intake {
    /// Counts a refusal if the peer may not send.
    fn admits(&self, peer: IpAddr) -> bool {
        let is_allowed = self.address.allows(peer);
        if !is_allowed {
            self.refuse(peer, "it is not in the listener's ?allow=NETWORK");
        }
        is_allowed
    }

    fn refuse(&self, peer: IpAddr, reason: &str) {
        tracing::debug!("syslog from {peer} is refused: {reason}");
        self.queue
            .count_loss(Loss::Refused, 1, &format!("{peer}: {reason}"));
    }

    async fn stopped(&mut self) {
        if self
            .stopping
            .wait_for(|is_stopping| *is_stopping)
            .await
            .is_err()
        {
            tracing::debug!("the server is gone");
        }
    }
}

fn tls_acceptor(address: &SyslogAddress, settings: &Settings) -> Result<TlsAcceptor> {
    let own = address.cert.as_ref().zip(address.key.as_ref());
    let (certificate, key) = own
        .or(settings.tls_cert.as_ref().zip(settings.tls_key.as_ref()))
        .ok_or_else(|| {
            Error::input(format!(
                "tls://{} needs a certificate: give --tls-cert and --tls-key, or add ?cert=FILE&key=FILE",
                address.address
            ))
        })?;
    let mut config = tls::config(certificate, key, address.client_ca.as_deref())?;
    // A sender that closes with a ticket unread resets the connection, and its last messages are lost.
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config).into())
}
