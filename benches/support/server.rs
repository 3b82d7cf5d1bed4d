//! A running `auditty serve`, and a lean client for it.

use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Bench, Result, Running, output};

pub struct Server {
    pub process: Running,
    pub address: SocketAddr,
    pub token: String,
}

impl Server {
    pub fn start(bench: &Bench, label: &str) -> Result<Self> {
        let token = output(&mut bench.auditty(&["token", "add", label]))?
            .trim()
            .into();
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let process =
            Running::start(&mut bench.auditty(&["serve", "--listen", &address.to_string()]))?;
        let started = Instant::now();
        while std::net::TcpStream::connect(address).is_err() && started.elapsed().as_secs() < 30 {
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(Self {
            process,
            address,
            token,
        })
    }

    /// Posts the lines, `size` in a request, and returns the seconds that the posting took.
    #[tokio::main(flavor = "current_thread")]
    pub async fn post_all(&self, records: &str, size: usize, clients: usize) -> Result<f64> {
        let lines: Vec<_> = records.lines().collect();
        let request = |batch: &[&str]| self.request("events", &batch.join("\n"));
        let requests: Vec<_> = lines.chunks(size).map(request).collect();
        let next = AtomicUsize::new(0);
        let started = Instant::now();
        try_join_all((0..clients).map(async |_| {
            let mut stream = TcpStream::connect(self.address).await?;
            stream.set_nodelay(true)?;
            while let Some(request) = requests.get(next.fetch_add(1, Relaxed)) {
                exchange(&mut stream, request).await?;
            }
            Result::Ok(())
        }))
        .await?;
        Ok(started.elapsed().as_secs_f64())
    }

    pub fn request(&self, route: &str, body: &str) -> String {
        format!(
            "POST /v1/orgs/default/{route} HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n{body}",
            self.token,
            body.len()
        )
    }
}

/// As lean a client as pgbench is, since it shares the machine. Every reply is a JSON object.
pub async fn exchange(stream: &mut TcpStream, request: &str) -> Result<()> {
    stream.write_all(request.as_bytes()).await?;
    let mut reply = Vec::with_capacity(1024);
    while !reply.trim_ascii_end().ends_with(b"}") && stream.read_buf(&mut reply).await? > 0 {}
    if reply.starts_with(b"HTTP/1.1 20") {
        Ok(())
    } else {
        Err(String::from_utf8_lossy(&reply).into())
    }
}
