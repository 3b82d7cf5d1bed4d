//! Webhook deliveries to a loopback receiver, beside a bare reqwest loop and Alertmanager.
//!
//! `cargo bench --bench deliveries`. It needs Debian's `prometheus-alertmanager`.

mod support;

use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use support::receiver::Receiver;
use support::{Bench, Result, Running, middle, output, peak_memory, spread_with_p99, time_of};

const ROUNDS: usize = 3;
const SINGLES: usize = 100_000;
const MANY: usize = 1_000_000;
const ALERTS: usize = 10_000;
const LATENCY_RUNS: usize = 500;
/// As many as a worker keeps under way to one endpoint.
const CONCURRENCY: usize = 16;

fn main() -> Result<()> {
    if let [_, mode, url, body] = &Vec::from_iter(std::env::args())[..]
        && mode == "--bare"
    {
        return bare_loop(url, body);
    }
    let bench = Bench::start()?;
    let receiver = Receiver::start()?;
    let body = latency(&bench, &receiver)?;

    let mut bare = Vec::new();
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for _ in 0..ROUNDS {
        let _sender = Running::start(Command::new(std::env::current_exe()?).args([
            "--bare",
            &receiver.url,
            &body,
        ]))?;
        bare.push(receiver.rate(SINGLES)?);
        theirs.push(alertmanager(&bench, &receiver)?);
        ours.push(drain(&bench, &receiver, SINGLES, "native")?.0);
    }
    let bare = middle(bare);
    let ours = middle(ours);
    let theirs = middle(theirs);
    println!("bare reqwest   {bare:>8.0} requests/s");
    println!("Alertmanager   {theirs:>8.0} requests/s");
    println!(
        "one a request  {ours:>8.0} events/s  {:.2}x bare, {:.1}x Alertmanager",
        ours / bare,
        ours / theirs
    );
    let (batched, megabytes) = drain(&bench, &receiver, MANY, "cloudevents")?;
    println!(
        "batches of 100 {batched:>8.0} events/s  {:.1}x unbatched, {megabytes:.0} MB",
        batched / ours
    );

    output(&mut bench.auditty(&["webhook", "add", "dead", "http://127.0.0.1:1/"]))?;
    bench.import_workload(MANY, &["--deliver"])?;
    beside_a_dead_endpoint(&bench, &receiver, "in the log")?;
    output(&mut bench.auditty(&[
        "webhook",
        "replay",
        "dead",
        &format!("seq:>{}", bench.head()? - MANY as u64),
    ]))?;
    beside_a_dead_endpoint(&bench, &receiver, "as deliveries too")
}

/// Events a second to a new webhook, for which that many wait; and the worker's peak memory.
fn drain(bench: &Bench, receiver: &Receiver, count: usize, format: &str) -> Result<(f64, f64)> {
    let events = "*.update,*.create,*.read,*.delete";
    output(&mut bench.auditty(&[
        "webhook",
        "add",
        "healthy",
        &receiver.url,
        "--events",
        events,
        "--format",
        format,
    ]))?;
    bench.import_workload(count, &["--deliver"])?;
    // Rules and flags have their own benchmark, and their first pass would fall in this one.
    output(&mut bench.sql("UPDATE auditty.counters SET number = (SELECT seq FROM auditty.heads) WHERE name = 'reacted'"))?;
    output(&mut bench.sql("CHECKPOINT"))?;
    let worker = Running::start(&mut bench.auditty(&["worker"]))?;
    let size = if format == "native" { 1 } else { 100 };
    let rate = receiver.rate(count / size)? * size as f64;
    let megabytes = peak_memory(worker.0.id()).ok_or("the worker died")?;
    output(&mut bench.auditty(&["webhook", "remove", "healthy", "--yes"]))?;
    Ok((rate, megabytes))
}

fn beside_a_dead_endpoint(bench: &Bench, receiver: &Receiver, how: &str) -> Result<()> {
    let mut alone = Vec::new();
    let mut beside = Vec::new();
    let mut peak = 0.0_f64;
    for _ in 0..ROUNDS {
        let (rate, megabytes) = drain(bench, receiver, SINGLES, "native")?;
        beside.push(rate);
        peak = peak.max(megabytes);
        // A worker leaves alone what its key cannot open.
        output(&mut bench.sql("UPDATE auditty.endpoints SET key_id = '-' || key_id"))?;
        alone.push(drain(bench, receiver, SINGLES, "native")?.0);
        output(&mut bench.sql("UPDATE auditty.endpoints SET key_id = ltrim(key_id, '-')"))?;
    }
    let alone = middle(alone);
    let beside = middle(beside);
    println!(
        "a million waiting for a dead endpoint, {how}: {beside:.0} events/s, {:.2}x the {alone:.0} without; {peak:.0} MB",
        beside / alone
    );
    Ok(())
}

/// From an entry's `recorded_at`, which is before its commit, to its arrival. Returns a typical body.
fn latency(bench: &Bench, receiver: &Receiver) -> Result<String> {
    output(&mut bench.auditty(&[
        "webhook",
        "add",
        "idle",
        &receiver.url,
        "--events",
        "*.update,*.create,*.read,*.delete",
    ]))?;
    let _worker = Running::start(&mut bench.auditty(&["worker"]))?;
    bench.import_workload(1, &["--deliver"])?;
    let typical = String::from_utf8(receiver.take(1)?.1.into())?;
    let mut times = Vec::new();
    for _ in 0..LATENCY_RUNS {
        output(&mut bench.auditty(&["log", "host.update"]))?;
        let (arrivals, body) = receiver.take(1)?;
        let recorded = time_of(&serde_json::from_slice::<Value>(&body)?["data"]["recorded_at"])?;
        times.push(arrivals[0].duration_since(recorded)?.as_secs_f64() * 1e3);
    }
    println!("commit to arrival: {}", spread_with_p99(times));
    output(&mut bench.auditty(&["webhook", "remove", "idle", "--yes"]))?;
    Ok(typical)
}

/// Posts one body again and again, and signs and stores nothing.
#[tokio::main]
async fn bare_loop(url: &str, body: &str) -> Result<()> {
    let client = reqwest::Client::builder().no_proxy().build()?;
    let url = reqwest::Url::parse(url)?;
    let body = axum::body::Bytes::from(body.to_owned());
    let senders = (0..CONCURRENCY).map(|_| {
        let client = client.clone();
        let url = url.clone();
        let body = body.clone();
        tokio::spawn(async move {
            for _ in 0..SINGLES / CONCURRENCY {
                client
                    .post(url.clone())
                    .header("content-type", "application/json")
                    .body(body.clone())
                    .send()
                    .await?;
            }
            reqwest::Result::Ok(())
        })
    });
    for sender in Vec::from_iter(senders) {
        sender.await??;
    }
    Ok(())
}

/// Each alert is a group of its own, and so a request of its own.
#[tokio::main]
async fn alertmanager(bench: &Bench, receiver: &Receiver) -> Result<f64> {
    let folder = tempfile::tempdir_in(bench.folder.path())?;
    let config = json!({
        "route": {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1h"},
        "receivers": [{"name": "hook", "webhook_configs": [{"url": receiver.url}]}],
    });
    std::fs::write(folder.path().join("config.yml"), config.to_string())?;
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let mut command = Command::new("prometheus-alertmanager");
    command.args([
        "--config.file=config.yml",
        "--storage.path=.",
        "--cluster.listen-address=",
        &format!("--web.listen-address={address}"),
    ]);
    let _server = Running::start(command.current_dir(folder.path()).stdin(Stdio::null()))?;
    let started = SystemTime::now();
    while TcpStream::connect(address).is_err() && started.elapsed()? < Duration::from_secs(30) {
        std::thread::sleep(Duration::from_millis(100));
    }
    let client = reqwest::Client::builder().no_proxy().build()?;
    for first in (0..ALERTS).step_by(100) {
        let alerts = Value::from_iter(
            (first..first + 100)
                .map(|n| json!({"labels": {"alertname": "bench", "n": n.to_string()}})),
        );
        let request = client
            .post(format!("http://{address}/api/v2/alerts"))
            .header("content-type", "application/json");
        request
            .body(alerts.to_string())
            .send()
            .await?
            .error_for_status()?;
    }
    receiver.rate(ALERTS)
}
