//! Syslog over UDP: one message a datagram.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::time::{interval, sleep};

use super::Intake;
use crate::features::ingest::{Chunk, Loss, SyslogSender};
use crate::formats::messages::Frames;
use crate::model::chain::{Transport, ViaPeer};
use crate::model::error::{Error, Result};
use crate::supervisor::TaskStatus;

const MAX_DATAGRAM_BYTES: usize = 64 << 10;
/// Room for bursts. The kernel caps it at `net.core.rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 8 << 20;
const DROP_CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub async fn bind(address: &str) -> Result<UdpSocket> {
    let failed = |error| Error::unavailable(format!("cannot listen on udp://{address}: {error}"));
    let socket = UdpSocket::bind(address).await.map_err(failed)?;
    let enlarged = SockRef::from(&socket).set_recv_buffer_size(SOCKET_BUFFER_BYTES);
    enlarged.map_err(failed).map(|()| socket)
}

/// Takes datagrams until the server stops.
pub async fn receive(socket: &UdpSocket, mut intake: Intake, status: TaskStatus) {
    let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
    let mut checks = interval(DROP_CHECK_INTERVAL);
    let mut counted = 0;
    loop {
        tokio::select! {
            received = socket.recv_from(&mut buffer) => match received {
                Ok((length, from)) => take(&buffer[..length], from, &intake),
                Err(error) => {
                    status.failed(&Error::unavailable(error));
                    sleep(Duration::from_millis(50)).await;
                }
            },
            _ = checks.tick() => {
                status.report(count_kernel_drops(socket, &mut counted, &intake));
            }
            () = intake.stopped() => break,
        }
    }
    // What the kernel holds. The limit ends this while senders go on.
    for _ in 0..SOCKET_BUFFER_BYTES / 256 {
        let Ok((length, from)) = socket.try_recv_from(&mut buffer) else {
            break;
        };
        take(&buffer[..length], from, &intake);
    }
    status.report(count_kernel_drops(socket, &mut counted, &intake));
}

fn take(datagram: &[u8], from: SocketAddr, intake: &Intake) {
    let address = from.ip().to_canonical();
    if !intake.admits(address) {
        return;
    }
    let mut frames = Frames::default();
    frames.push(datagram);
    if frames.is_empty() {
        return;
    }
    let sender = SyslogSender {
        peer: ViaPeer {
            address,
            transport: Transport::Udp,
        },
        certificate: None,
    };
    intake.queue.send_or_drop(Chunk {
        sender: Arc::new(sender),
        frames,
        has_more: false,
    });
}

fn count_kernel_drops(socket: &UdpSocket, counted: &mut u32, intake: &Intake) -> Result<()> {
    let total = kernel_drops(socket)
        .map_err(|error| Error::unavailable(format!("cannot count dropped datagrams: {error}")))?;
    // The table can skip a row while other sockets come and go.
    if let Some(total) = total.filter(|total| total != counted) {
        let count = total.wrapping_sub(*counted).into();
        let detail = "they came faster than they were read; use TCP, or raise net.core.rmem_max";
        intake.queue.count_loss(Loss::Dropped, count, detail);
        *counted = total;
    }
    Ok(())
}

/// How many datagrams the kernel has dropped for this socket. `SO_RXQ_OVFL` would tell only with
/// the next one that arrives.
fn kernel_drops(socket: &UdpSocket) -> io::Result<Option<u32>> {
    const INODE_COLUMN: usize = 9;
    let inode = nix::sys::stat::fstat(socket)?.st_ino.to_string();
    let table = match socket.local_addr()? {
        SocketAddr::V4(_) => "/proc/self/net/udp",
        SocketAddr::V6(_) => "/proc/self/net/udp6",
    };
    let table = std::fs::read_to_string(table)?;
    let is_ours = |row: &&str| row.split_whitespace().nth(INODE_COLUMN) == Some(&inode);
    let drops = table
        .lines()
        .find(is_ours)
        .and_then(|row| row.split_whitespace().last());
    drops
        .map(|drops| drops.parse().map_err(io::Error::other))
        .transpose()
}
