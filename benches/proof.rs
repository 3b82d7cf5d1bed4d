//! Checkpoints, evidence, and how long an erasure, a compaction or a purge stalls a writer.
//!
//! `cargo bench --bench proof`

mod support;

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use support::{Bench, Result, measure, median, output, report, spread_with_p99};

const ENTRIES: usize = 1_000_000;
/// Takes the locks that an append takes, and commits. psql sends it as one request.
const WRITE: &str = r"BEGIN\; UPDATE auditty.heads SET seq = seq\;
    LOCK auditty.entries, auditty.blocks IN ROW EXCLUSIVE MODE\; COMMIT\; SELECT 1;";

fn main() -> Result<()> {
    let bench = Bench::start()?;
    bench.import_workload(10_000, &[])?;
    checkpoints(&bench)?;
    bench.import_workload(ENTRIES, &[])?;
    output(&mut bench.sql("VACUUM ANALYZE"))?;
    report(
        "checkpoint",
        measure(&mut bench.auditty(&["checkpoint"]))?,
        "of a million new entries",
    );
    checkpoints(&bench)?;
    evidence(&bench)?;
    stalls(&bench)
}

fn checkpoints(bench: &Bench) -> Result<()> {
    output(&mut bench.auditty(&["checkpoint"]))?;
    let file = bench.folder.path().join("new.jsonl");
    for new in [100, 10_000] {
        std::fs::write(&file, "{\"action\":\"a\"}\n".repeat(new))?;
        let round = |_| {
            output(bench.auditty(&["import"]).arg(&file))
                .and_then(|_| measure(&mut bench.auditty(&["checkpoint"])))
        };
        let cost = median((0..5).map(round).collect::<Result<_>>()?);
        println!(
            "checkpoint of {new} new entries in {}: {:.0} ms",
            bench.head()?,
            cost.seconds * 1e3
        );
    }
    Ok(())
}

fn evidence(bench: &Bench) -> Result<()> {
    let query = "after.threshold:42";
    let file = bench.folder.path().join("evidence.tar.gz");
    let count = output(&mut bench.auditty(&["search", "--count", query]))?;
    let create = |_| {
        measure(
            bench
                .auditty(&["evidence", "create", query, "--json", "--output"])
                .arg(&file),
        )
    };
    report(
        "evidence create",
        median((0..3).map(create).collect::<Result<_>>()?),
        &format!("{} scattered entries", count.trim()),
    );
    let key = output(&mut bench.auditty(&["key"]))?;
    report(
        "evidence verify",
        measure(
            bench
                .auditty(&["evidence", "verify", "--key", key.trim()])
                .arg(&file),
        )?,
        "",
    );
    Ok(())
}

/// A writer commits a write, again and again, for as long as `goes_on`.
fn waits(bench: &Bench, mut goes_on: impl FnMut() -> Result<bool>) -> Result<String> {
    let mut psql = std::process::Command::new(&bench.psql)
        .args([&bench.url, "-XqAt"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut input = psql.stdin.take().ok_or("no input")?;
    let mut answers = BufReader::new(psql.stdout.take().ok_or("no output")?).lines();
    let mut times = Vec::new();
    while goes_on()? {
        let started = Instant::now();
        writeln!(input, "{WRITE}")?;
        answers.next().ok_or("psql ended")??;
        times.push(started.elapsed().as_secs_f64() * 1e3);
        std::thread::sleep(Duration::from_millis(2));
    }
    drop(input);
    psql.wait()?;
    let longest = times.iter().copied().fold(0.0, f64::max);
    Ok(format!(
        "{}  longest {longest:.0} ms",
        spread_with_p99(times)
    ))
}

/// Prints how long a writer waits while a command runs.
fn beside_a_writer(bench: &Bench, arguments: &[&str]) -> Result<()> {
    output(&mut bench.sql("CHECKPOINT"))?;
    let started = Instant::now();
    let mut command = bench.auditty(arguments).stdout(Stdio::null()).spawn()?;
    let waits = waits(bench, || Ok(command.try_wait()?.is_none()))?;
    assert!(command.wait()?.success(), "{arguments:?} failed");
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "a writer during {} ({seconds:.1} s): {waits}",
        arguments[..2].join(" ")
    );
    Ok(())
}

fn stalls(bench: &Bench) -> Result<()> {
    output(&mut bench.sql("CHECKPOINT"))?;
    let started = Instant::now();
    let alone = waits(bench, || Ok(started.elapsed() < Duration::from_secs(5)))?;
    println!("a writer alone: {alone}");
    let scattered = "metadata.reason:\"change 17\"";
    beside_a_writer(bench, &["erase", scattered, "--reason", "asked", "--yes"])?;
    // As an upgrade leaves the log.
    output(&mut bench.sql(
        "SET auditty.forgetting = on;
         INSERT INTO auditty.entries SELECT seq, time, org_id, dup, hash, line FROM auditty.packed_entries;
         DELETE FROM auditty.blocks; DELETE FROM auditty.segments",
    ))?;
    beside_a_writer(bench, &["db", "compact"])?;
    beside_a_writer(bench, &["purge", "--before", "now", "--yes"])?;
    output(&mut bench.auditty(&["verify", "--full"])).map(drop)
}
