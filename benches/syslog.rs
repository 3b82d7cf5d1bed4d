//! Syslog over TCP from many senders, beside an import of the same lines.
//!
//! `cargo bench --bench syslog -- [MESSAGES]`

mod support;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpSocket, TcpStream};

use support::{Bench, Result, Running, foreign, measure, middle, output, peak_memory};

const SENDERS: usize = 1000;
const MESSAGES: usize = 1_000_000;
const ROUNDS: usize = 3;

fn main() -> Result<()> {
    let mut arguments = std::env::args().filter_map(|it| it.parse().ok());
    let count = arguments.next().unwrap_or(MESSAGES);
    let bench = Bench::start()?;
    let mut by_sender = vec![String::new(); SENDERS];
    let mut all = String::new();
    for number in 0..count {
        let line = message(number);
        by_sender[number / 4 % SENDERS] += &line;
        all += &line;
    }
    let file = bench.folder.path().join("syslog");
    std::fs::write(&file, all)?;
    let mut imports = Vec::new();
    let mut receptions = Vec::new();
    let mut megabytes = 0.0_f64;
    // In turns, so that both meet the same load on the machine.
    for _ in 0..ROUNDS {
        empty(&bench)?;
        imports.push(measure(bench.auditty(&["import"]).arg(&file))?.seconds);
        empty(&bench)?;
        let (seconds, peak) = receive(&bench, &by_sender, count)?;
        receptions.push(seconds);
        megabytes = megabytes.max(peak);
    }
    let import = count as f64 / middle(imports);
    let syslog = count as f64 / middle(receptions);
    println!(
        "TCP syslog, {SENDERS} senders: {syslog:.0} a second, {megabytes:.0} MB; import {import:.0}: {:.2}x",
        syslog / import
    );
    Ok(())
}

/// Each sender is a host of its own, and sends all four kinds of line.
fn message(number: usize) -> String {
    let line = foreign::syslog(number as u64);
    let usual_host = format!(" web-{} ", number % 12);
    let host = format!(" web-{} ", number / 4 % SENDERS);
    format!("<38>{}\n", line.replacen(&usual_host, &host, 1))
}

fn empty(bench: &Bench) -> Result<()> {
    output(&mut bench.sql("DROP SCHEMA auditty CASCADE; CHECKPOINT"))?;
    bench.create_schema()
}

/// The seconds until the last message is committed, and the server's peak megabytes.
fn receive(bench: &Bench, by_sender: &[String], count: usize) -> Result<(f64, f64)> {
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let listener = format!("tcp://{address}");
    let serve = ["serve", "--listen", "127.0.0.1:0", "--syslog", &listener];
    let server = Running::start(&mut bench.auditty(&serve))?;
    std::thread::sleep(Duration::from_secs(2));
    let before = bench.head()?;
    let started = Instant::now();
    send(address, by_sender)?;
    while bench.head()? < before + count as u64 {
        if started.elapsed() > Duration::from_secs(600) {
            return Err("messages are missing".into());
        }
        std::thread::sleep(Duration::from_millis(200));
    }
    let seconds = started.elapsed().as_secs_f64();
    let peak = peak_memory(server.0.id()).ok_or("the server has ended")?;
    let counting = ["search", "--count", "source:syslog -action:*.unparsed"];
    let stored = output(&mut bench.auditty(&counting))?;
    assert_eq!(stored.trim(), count.to_string());
    Ok((seconds, peak))
}

#[tokio::main(flavor = "current_thread")]
async fn send(to: SocketAddr, by_sender: &[String]) -> Result<()> {
    let mut streams: Vec<TcpStream> = Vec::new();
    for number in 0..by_sender.len() as u32 {
        let from = Ipv4Addr::from_bits(Ipv4Addr::new(127, 1, 0, 1).to_bits() + number);
        let socket = TcpSocket::new_v4()?;
        socket.bind((from, 0).into())?;
        streams.push(socket.connect(to).await?);
    }
    let writes = streams.iter_mut().zip(by_sender);
    try_join_all(writes.map(|(stream, text)| stream.write_all(text.as_bytes()))).await?;
    Ok(())
}
