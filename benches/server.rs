//! `POST /events` beside pgbench and `import`, and a notification's way to many sockets.
//!
//! `cargo bench --bench server`.

mod support;

use std::process::Command;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::future::try_join_all;
use support::server::{Server, exchange};
use support::{Bench, Result, middle, output, peak_memory, spread_with_p99, workload};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

const ROUNDS: usize = 3;
const CLIENTS: usize = 64;
const SINGLES: usize = 128_000;
const BATCHED: usize = 300_000;
const BATCH_CLIENTS: usize = 4;
const SOCKETS: usize = 1000;
const NOTIFICATIONS: usize = 100;

fn main() -> Result<()> {
    let (mut bare, mut single, mut import, mut batched) = Default::default();
    let mut peak = 0.0_f64;
    // Each figure is taken on an empty database.
    for _ in 0..ROUNDS {
        Vec::push(&mut bare, pgbench(&Bench::start()?)?);
        Vec::push(&mut single, ingest(SINGLES, 1, CLIENTS)?.0);
        let bench = Bench::start()?;
        bench.create_schema()?;
        Vec::push(
            &mut import,
            BATCHED as f64 / bench.import_workload(BATCHED, &[])?.elapsed().as_secs_f64(),
        );
        drop(bench);
        let (rate, megabytes) = ingest(BATCHED, 500, BATCH_CLIENTS)?;
        Vec::push(&mut batched, rate);
        peak = peak.max(megabytes);
    }
    let [bare, single, import, batched] = [bare, single, import, batched].map(middle);
    println!(
        "one a request  {single:>7.0} events/s  {:.2}x pgbench's {bare:.0}",
        single / bare
    );
    println!(
        "batches of 500 {batched:>7.0} events/s  {:.2}x import's {import:.0}; {peak:.0} MB",
        batched / import
    );
    fan_out(&Bench::start()?)
}

fn records(bench: &Bench, count: usize) -> Result<String> {
    let file = bench.folder.path().join("workload.jsonl");
    workload::write(&file, count as u32)?;
    Ok(std::fs::read_to_string(file)?)
}

/// Into a table with the columns and indexes of the log's, and no chain.
fn pgbench(bench: &Bench) -> Result<f64> {
    output(&mut bench.auditty(&["org", "list"]))?;
    output(
        &mut bench
            .sql("CREATE TABLE bare (LIKE auditty.entries INCLUDING ALL); CREATE SEQUENCE numbers"),
    )?;
    let script = bench.folder.path().join("insert.sql");
    std::fs::write(
        &script,
        "INSERT INTO bare VALUES (nextval('numbers'), now(), 1, gen_random_uuid(), :hash, :line)",
    )?;
    let mut command = Command::new(bench.psql.with_file_name("pgbench"));
    command.args([
        "-n",
        "-M",
        "prepared",
        "-j",
        "2",
        &format!("-c{CLIENTS}"),
        &format!("-t{}", SINGLES / CLIENTS),
    ]);
    command.args([
        format!("-Dhash={}", "h".repeat(32)),
        format!("-Dline={}", records(bench, 1)?),
    ]);
    let report = output(command.arg("-f").arg(script).arg(&bench.url))?;
    let rate = report
        .lines()
        .find_map(|line| line.strip_prefix("tps = ")?.split(' ').next());
    Ok(rate.ok_or("pgbench gave no rate")?.parse()?)
}

/// Events a second, and the server's peak memory.
fn ingest(count: usize, size: usize, clients: usize) -> Result<(f64, f64)> {
    let bench = Bench::start()?;
    let server = Server::start(&bench, "app")?;
    let rate = count as f64 / server.post_all(&records(&bench, count)?, size, clients)?;
    let stored = output(&mut bench.auditty(&["search", "via.how:http", "--count"]))?;
    assert_eq!(stored.trim(), count.to_string(), "events were lost");
    Ok((
        rate,
        peak_memory(server.process.0.id()).ok_or("the server died")?,
    ))
}

/// From before a notification is posted until the last socket has it.
#[tokio::main(flavor = "current_thread")]
async fn fan_out(bench: &Bench) -> Result<()> {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit {
            current: limit.maximum,
            ..limit
        },
    )?;
    let servers = [Server::start(bench, "one")?, Server::start(bench, "two")?];
    let mut sockets = Vec::new();
    for server in servers.iter().cycle().take(SOCKETS) {
        let mut request =
            format!("ws://{}/v1/orgs/default/stream", server.address).into_client_request()?;
        request
            .headers_mut()
            .insert("authorization", format!("Bearer {}", server.token).parse()?);
        let config = WebSocketConfig::default().read_buffer_size(4096);
        sockets.push(
            tokio_tungstenite::connect_async_with_config(request, Some(config), true)
                .await?
                .0,
        );
    }
    let mut times = Vec::new();
    for number in 0..=NOTIFICATIONS {
        let title = &format!("\"number {number}\"");
        let started = Instant::now();
        let request = servers[0].request("notifications", &format!("{{\"title\": {title}}}"));
        exchange(&mut TcpStream::connect(servers[0].address).await?, &request).await?;
        try_join_all(sockets.iter_mut().map(async |socket| {
            while !socket
                .next()
                .await
                .ok_or("a socket closed")??
                .to_text()?
                .contains(title)
            {}
            Result::Ok(())
        }))
        .await?;
        // The first also reads all that piled up while the sockets were opened.
        times.extend((number > 0).then(|| started.elapsed().as_secs_f64() * 1e3));
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let megabytes = peak_memory(servers[0].process.0.id()).ok_or("the server died")?;
    println!(
        "{SOCKETS} sockets on two instances: {}; {megabytes:.0} MB each",
        spread_with_p99(times)
    );
    Ok(())
}
