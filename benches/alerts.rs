//! How soon a notification is on another process's screen, and whether rules keep up with an import.
//!
//! `cargo bench --bench alerts` runs it all. `-- sigma [FOLDER] [RECORDS]` runs only the part on Sigma
//! rules, with those of a folder in place of generated ones.

mod support;
#[allow(dead_code, reason = "the tests use the rest of it")]
#[path = "../tests/e2e/support/terminal.rs"]
mod terminal;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use serde_json::Value;
use support::{
    Bench, Result, Running, foreign, middle, output, peak_memory, sigma, spread_with_p99, time_of,
};
use terminal::Terminal;

const RUNS: usize = 300;
const ROUNDS: usize = 3;
const ENTRIES: usize = 300_000;
/// The formats that most public rules for our sources are about.
const SIGMA_FORMATS: [&str; 5] = ["auditd", "cloudtrail", "github", "kubernetes", "syslog"];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|it| it != "--bench")
        .collect();
    if arguments.is_empty() {
        to_the_screen(&Bench::start()?)?;
        own_rules()?;
    }
    let folder = arguments.iter().map(PathBuf::from).find(|it| it.is_dir());
    let records = arguments.iter().find_map(|it| it.parse().ok());
    sigma_rules(folder, records.unwrap_or(ENTRIES))
}

fn own_rules() -> Result<()> {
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
    wait_for_the_rules(bench)?;
    Ok((
        ENTRIES as f64 / started.elapsed().as_secs_f64(),
        peak_memory(worker.0.id()).ok_or("the worker died")?,
    ))
}

fn wait_for_the_rules(bench: &Bench) -> Result<()> {
    let caught_up =
        "SELECT number >= seq FROM auditty.counters, auditty.heads WHERE name = 'reacted'";
    while output(bench.sql(caught_up).arg("-At"))?.trim() != "t" {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

/// What runs beside an import.
#[derive(Clone, Copy)]
enum Beside<'a> {
    Nothing,
    IdleWorker,
    Rules(&'a Path),
}

fn sigma_rules(folder: Option<PathBuf>, records: usize) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let logs = write_logs(scratch.path(), records)?;
    let rules = match folder {
        Some(folder) => folder,
        None => sigma::write_rules(scratch.path())?,
    };
    let mut rates = [Vec::new(), Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        let cases = [Beside::Nothing, Beside::IdleWorker, Beside::Rules(&rules)];
        for (rates, beside) in rates.iter_mut().zip(cases) {
            rates.push(records as f64 / seconds_to_take_in(&logs, beside)?);
        }
    }
    let [alone, without_rules, with_rules] = rates.map(middle);
    println!(
        "import alone {alone:.0} records/s; beside a worker without rules {without_rules:.0}; \
         through the Sigma rules {with_rules:.0}: {:.2}x of alone, {:.2}x of without rules",
        with_rules / alone,
        with_rules / without_rules
    );
    Ok(())
}

/// From the start of the import until its end, or until the worker has seen its last entry.
fn seconds_to_take_in(logs: &[PathBuf], beside: Beside<'_>) -> Result<f64> {
    let bench = Bench::start()?;
    if let Beside::Rules(rules) = beside {
        let mut import = bench.auditty(&["rule", "import", "--level", "informational"]);
        output(import.arg(rules))?;
    }
    let worker = match beside {
        Beside::Nothing => None,
        _ => Some(Running::start(&mut bench.auditty(&["worker"]))?),
    };
    let started = Instant::now();
    output(bench.auditty(&["import", "--deliver"]).args(logs))?;
    if worker.is_some() {
        wait_for_the_rules(&bench)?;
    }
    let seconds = started.elapsed().as_secs_f64();
    if let (Beside::Rules(_), Some(worker)) = (beside, worker) {
        let totals = "SELECT (SELECT count(*) FROM auditty.rules) || ' rules, ' || count(*) || ' alerts, '
            || coalesce(sum((content::json ->> 'occurrences')::bigint), 0) || ' occurrences' FROM auditty.alerts";
        let peak = peak_memory(worker.0.id()).ok_or("the worker died")?;
        println!(
            "{}; worker {peak:.0} MB",
            output(bench.sql(totals).arg("-At"))?.trim()
        );
    }
    Ok(seconds)
}

/// A file for each format, with `records` in all.
fn write_logs(folder: &Path, records: usize) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for (format, record) in foreign::FORMATS {
        if SIGMA_FORMATS.contains(&format) {
            let path = folder.join(format);
            let mut out = BufWriter::new(File::create(&path)?);
            for number in 0..records / SIGMA_FORMATS.len() {
                writeln!(out, "{}", record(number as u64))?;
            }
            out.flush()?;
            paths.push(path);
        }
    }
    Ok(paths)
}
