//! How soon a notification is on another process's screen, and whether rules keep up with an import.
//!
//! `cargo bench --bench alerts`

mod support;
#[allow(dead_code, reason = "the tests use the rest of it")]
#[path = "../tests/e2e/support/terminal.rs"]
mod terminal;

use std::time::{Duration, Instant, SystemTime};

use serde_json::Value;
use support::{Bench, Result, Running, middle, output, peak_memory, spread_with_p99, time_of};
use terminal::Terminal;

const RUNS: usize = 300;
const ROUNDS: usize = 3;
const ENTRIES: usize = 300_000;

fn main() -> Result<()> {
    to_the_screen(&Bench::start()?)?;
    let mut alone = Vec::new();
    let mut with_rules = Vec::new();
    let mut peak = 0.0_f64;
    for _ in 0..ROUNDS {
        alone.push(
            ENTRIES as f64
                / Bench::start()?
                    .import_workload(ENTRIES, &["--deliver"])?
                    .elapsed()
                    .as_secs_f64(),
        );
        let (rate, megabytes) = rules_beside_an_import(&Bench::start()?)?;
        with_rules.push(rate);
        peak = peak.max(megabytes);
    }
    let alone = middle(alone);
    let with_rules = middle(with_rules);
    println!(
        "import alone {alone:.0} entries/s; through 100 rules {with_rules:.0}: {:.2}x, worker {peak:.0} MB",
        with_rules / alone
    );
    Ok(())
}

/// From the time taken before the commit to the toast, which is looked for every millisecond.
fn to_the_screen(bench: &Bench) -> Result<()> {
    let mut dashboard = Terminal::start(&bench.auditty(&[]), 80, 24);
    dashboard.sees("This log is empty");
    std::thread::sleep(Duration::from_secs(1));
    for (what, command, stamp) in [
        ("notify", &["notify"][..], "updated_at"),
        (
            "job.failed",
            &["log", "job.failed", "--host"],
            "recorded_at",
        ),
    ] {
        let mut times = Vec::new();
        for run in 0..RUNS {
            let title = format!("<{what} {run}>");
            let sender = bench
                .auditty(command)
                .args([&title, "--json"])
                .stdout(std::process::Stdio::piped())
                .spawn()?;
            let started = Instant::now();
            while !dashboard.text().contains(&title) {
                if started.elapsed() > Duration::from_secs(30) {
                    return Err(format!("no toast in\n{}", dashboard.text()).into());
                }
                std::thread::sleep(Duration::from_millis(1));
            }
            let seen = SystemTime::now();
            let sent: Value = serde_json::from_slice(&sender.wait_with_output()?.stdout)?;
            times.push(seen.duration_since(time_of(&sent[stamp])?)?.as_secs_f64() * 1e3);
            std::thread::sleep(Duration::from_millis(120));
        }
        println!("{what}, commit to screen: {}", spread_with_p99(times));
    }
    Ok(())
}

/// Entries a second, from the start of the import until the rules have seen its last entry.
fn rules_beside_an_import(bench: &Bench) -> Result<(f64, f64)> {
    for n in 0..100 {
        let rule = match n % 10 {
            0..3 => {
                format!("--query 'outcome:failure actor:u{n}' --count 5 --window 10m --group-by ip")
            }
            3..5 => format!(
                "--query 'action:*.delete host:web-{n}' --count 3 --window 1h --group-by actor"
            ),
            5..7 => format!("--query host:web-{n} --absent 15m"),
            7 => format!("--query 'action:credential.* after.threshold:>97 ip:192.0.2.{n}/30'"),
            8 => format!("--query 'action:policy.delete -outcome:success rack{n}'"),
            _ => format!("--query needle{n}"),
        };
        output(
            bench
                .auditty(&["rule", "add", &format!("rule-{n}")])
                .args(shlex::split(&rule).ok_or("a bad rule")?),
        )?;
    }
    let worker = Running::start(&mut bench.auditty(&["worker"]))?;
    let started = bench.import_workload(ENTRIES, &["--deliver"])?;
    let caught_up =
        "SELECT number >= seq FROM auditty.counters, auditty.heads WHERE name = 'reacted'";
    while output(bench.sql(caught_up).arg("-At"))?.trim() != "t" {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok((
        ENTRIES as f64 / started.elapsed().as_secs_f64(),
        peak_memory(worker.0.id()).ok_or("the worker died")?,
    ))
}
