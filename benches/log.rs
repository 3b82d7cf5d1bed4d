//! Import, verify, search and export, each beside its baseline on the same private cluster.
//!
//! `cargo bench --bench log`; add `-- 200000` for another number of entries. It needs jq, ripgrep and lnav.
//! For masking's share of an import, run one under `perf record --call-graph dwarf`, and look for
//! `Redactor::redact` in `perf report --children`.

mod support;
#[allow(dead_code, reason = "the tests use the rest of it")]
#[path = "../tests/e2e/support/terminal.rs"]
mod terminal;

use std::fs;
use std::path::Path;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use support::{
    Bench, Result, Running, measure, median, middle, milliseconds_since, output, report, spread,
    spread_with_p99, time_runs, workload,
};
use terminal::Terminal;

/// Above this, there is one round, and the slowest baselines are left out.
const LARGE: u32 = 2_000_000;
const SEARCH_RUNS: usize = 21;

const SEARCHES: [(&str, &str); 14] = [
    ("no filter", ""),
    ("field, common", "actor:u1"),
    ("field, middling", "host:web-7"),
    ("field, scattered", "metadata.reason:\"change 17\""),
    ("field, rare", "id:s1-4242"),
    ("field, absent", "actor:nobody"),
    ("word, common", "success"),
    ("word, middling", "web-7"),
    ("word, rare", workload::RARE_WORD),
    ("word, absent", "nowhere"),
    ("window, wide", "since:60d until:30d"),
    ("window, empty", "until:200d"),
    ("two fields", "action:host.delete outcome:failure"),
    ("phrase of common words", "\"change 17\""),
];

fn main() -> Result<()> {
    let count = std::env::args()
        .find_map(|argument| argument.parse().ok())
        .unwrap_or(1_000_000);
    let bench = Bench::start()?;
    let file = bench.folder.path().join("workload.jsonl");
    workload::write(&file, count)?;
    let input_bytes = fs::metadata(&file)?.len() as f64;
    let rounds = if count > LARGE { 1 } else { 3 };
    println!(
        "{count} entries, {:.0} MB; medians of {rounds} rounds\n",
        input_bytes / 1e6
    );

    let path = file
        .to_str()
        .ok_or("the temporary folder's name is not text")?;
    bench.import(path, count, rounds)?;
    bench.verify(rounds)?;
    let stored = bench.stored_bytes()?;
    println!(
        "disk: {:.2}x the input, indexes included\n",
        stored / input_bytes
    );
    if count <= LARGE {
        bench.read_everything(path)?;
    }
    bench.search()?;
    bench.beside_file_tools(path, count)?;
    bench.dashboard(&file)?;
    println!("\nafter two more imports over the same days");
    bench.search()
}

fn selected_row(terminal: &Terminal) -> Option<String> {
    terminal
        .text()
        .lines()
        .find(|line| line.starts_with('▌'))
        .map(|line| line.chars().take(70).collect())
}

/// Milliseconds until another row is selected.
fn until_moved(terminal: &Terminal, from: Option<String>, started: Instant) -> Result<f64> {
    while selected_row(terminal).is_none_or(|row| Some(row) == from) {
        if started.elapsed() > Duration::from_secs(30) {
            return Err(format!("nothing moved in\n{}", terminal.text()).into());
        }
        sleep(Duration::from_micros(300));
    }
    Ok(milliseconds_since(started))
}

fn key_times(terminal: &mut Terminal) -> Result<Vec<f64>> {
    let press = |_| {
        sleep(Duration::from_millis(10));
        let from = selected_row(terminal);
        let started = Instant::now();
        until_moved(terminal.press("j"), from, started)
    };
    (0..500).map(press).collect()
}

/// The seconds that a process has run on a core, all threads together.
fn processor_seconds(pid: i32) -> Result<f64> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat"))?;
    let mut ticks = stat
        .rsplit_once(") ")
        .ok_or("no stat")?
        .1
        .split(' ')
        .skip(11)
        .take(2);
    ticks.try_fold(0.0, |sum, ticks| Ok(sum + ticks.parse::<f64>()? / 100.0))
}

impl Bench {
    fn import(&self, path: &str, count: u32, rounds: usize) -> Result<()> {
        let mut bare = Vec::new();
        let mut ours = Vec::new();
        for _ in 0..rounds {
            output(&mut self.sql(
                "SET client_min_messages = error; DROP SCHEMA auditty CASCADE; DROP TABLE IF EXISTS bare;
                 CREATE TABLE bare (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, line text)",
            ))?;
            // Otherwise this machine would report the new log as a replacement of the old.
            let remembered = self.folder.path().join("proof");
            if remembered.exists() {
                fs::remove_dir_all(remembered)?;
            }
            output(&mut self.sql("CHECKPOINT"))?;
            // The server reads the file itself, which is the fastest way there is.
            bare.push(measure(
                &mut self.sql(&format!("COPY bare (line) FROM '{path}'")),
            )?);
            self.create_schema()?;
            output(&mut self.sql("CHECKPOINT"))?;
            ours.push(measure(&mut self.auditty(&["import", path]))?);
            let stored = output(&mut self.auditty(&["search", "--count"]))?;
            assert_eq!(stored.trim(), count.to_string(), "the import is incomplete");
        }
        let bare = median(bare);
        let ours = median(ours);
        report(
            "import",
            ours,
            &format!(
                "bare COPY {:.2} s: {:.2}x its rate",
                bare.seconds,
                bare.seconds / ours.seconds
            ),
        );
        if count <= LARGE {
            output(&mut self.sql(
                "CREATE TABLE gin (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, line jsonb); CREATE INDEX ON gin USING gin (line); CHECKPOINT",
            ))?;
            let gin = measure(&mut self.sql(&format!("COPY gin (line) FROM '{path}'")))?.seconds;
            output(&mut self.sql("DROP TABLE gin"))?;
            println!(
                "COPY into jsonb with GIN {gin:.2} s: {:.2}x its rate",
                gin / ours.seconds
            );
        }
        Ok(())
    }

    fn verify(&self, rounds: usize) -> Result<()> {
        // Otherwise autovacuum does this in the middle of a measurement.
        output(&mut self.sql("VACUUM ANALYZE"))?;
        output(&mut self.sql("CHECKPOINT"))?;
        let mut bare = Vec::new();
        let mut ours = Vec::new();
        for _ in 0..rounds {
            bare.push(measure(&mut self.sql("COPY bare TO STDOUT"))?);
            ours.push(measure(&mut self.auditty(&["verify"]))?);
        }
        let bare = median(bare);
        let ours = median(ours);
        report(
            "verify",
            ours,
            &format!(
                "bare COPY out {:.2} s: {:.2}x its time",
                bare.seconds,
                ours.seconds / bare.seconds
            ),
        );
        output(&mut self.sql("DROP TABLE bare")).map(drop)
    }

    fn read_everything(&self, path: &str) -> Result<()> {
        report(
            "import again",
            measure(&mut self.auditty(&["import", path]))?,
            "all duplicates",
        );
        report(
            "verify --full",
            measure(&mut self.auditty(&["verify", "--full"]))?,
            "",
        );
        for format in ["csv", "jsonl", "chain"] {
            report(
                &format!("export {format}"),
                measure(&mut self.auditty(&["export", "--format", format]))?,
                "",
            );
        }
        report(
            "stats, filtered",
            measure(&mut self.auditty(&["stats", "outcome:success"]))?,
            "",
        );
        Ok(())
    }

    fn search(&self) -> Result<()> {
        println!("first page of `auditty search`, start of process to exit, {SEARCH_RUNS} runs");
        for (name, query) in SEARCHES {
            let (times, rows) =
                time_runs(&mut self.auditty(&["search", "--json", query]), SEARCH_RUNS)?;
            println!("{name:<24}{query:<38}{rows:>3} rows  {}", spread(times));
        }
        for window in ["", "since:60d until:30d", "since:24h"] {
            let (times, _) = time_runs(&mut self.auditty(&["stats", "--json", window]), 5)?;
            println!("{:<24}{window:<48}{}", "stats", spread(times));
        }
        Ok(())
    }

    fn beside_file_tools(&self, path: &str, count: u32) -> Result<()> {
        let time = |command: &mut Command, runs| {
            let (times, lines) = time_runs(command, runs)?;
            if lines == 0 {
                Err(format!("{command:?} found nothing").into())
            } else {
                Result::Ok(middle(times))
            }
        };
        let word = workload::RARE_WORD;
        let ripgrep = time(Command::new("rg").args([word, path]), 5)?;
        let ours = time(&mut self.auditty(&["search", "--json", word]), 5)?;
        println!(
            "\na rare word {ours:.0} ms; ripgrep {ripgrep:.0} ms: {:.1}x as fast",
            ripgrep / ours
        );
        if count <= LARGE {
            let ours = time(
                &mut self.auditty(&["search", "--json", "host:web-7", "--file", path]),
                3,
            )?;
            let jq = time(
                Command::new("jq").args(["-c", r#"select(.host == "web-7")"#, path]),
                1,
            )?;
            println!(
                "search --file {ours:.0} ms; jq {jq:.0} ms: {:.1}x as fast",
                jq / ours
            );
            let mut lnav = Command::new("lnav");
            lnav.env("HOME", self.folder.path()).args([
                "-n",
                "-c",
                &format!(":filter-in {word}"),
                path,
            ]);
            println!("lnav takes {:.0} ms for the rare word", time(&mut lnav, 1)?);
        }
        Ok(())
    }

    /// It imports two more series, one of them while keys are timed.
    fn dashboard(&self, file: &Path) -> Result<()> {
        let start = || {
            let started = Instant::now();
            let terminal = Terminal::start(&self.auditty(&[]), 160, 45);
            until_moved(&terminal, None, started).map(|took| (took, terminal))
        };
        // A worker's first round verifies the whole log, which is not idleness.
        output(&mut self.auditty(&["checkpoint"]))?;
        let starts = (0..SEARCH_RUNS)
            .map(|_| Ok(start()?.0))
            .collect::<Result<_>>()?;
        println!("\nstart to first rows: {}", spread(starts));
        let (_, mut terminal) = start()?;
        println!(
            "key to screen: {}",
            spread_with_p99(key_times(&mut terminal)?)
        );
        let used = |terminal: &Terminal| {
            Result::Ok((terminal.bytes().len(), processor_seconds(terminal.pid())?))
        };
        loop {
            let (_, before) = used(&terminal)?;
            sleep(Duration::from_secs(5));
            if used(&terminal)?.1 - before < 0.25 {
                break;
            }
        }
        let before = used(&terminal)?;
        sleep(Duration::from_secs(20));
        let after = used(&terminal)?;
        println!(
            "idle for 20 s: {} bytes, {:.2}% of a core",
            after.0 - before.0,
            (after.1 - before.1) * 5.0
        );

        workload::write_series(file, 600_000, 2)?;
        let mut import = Running::start(self.auditty(&["import"]).arg(file))?;
        let times = key_times(&mut terminal)?;
        let outlasted = if import.0.try_wait()?.is_none() {
            ""
        } else {
            " (which ended first)"
        };
        println!(
            "key to screen during an import{outlasted}: {}",
            spread_with_p99(times)
        );
        assert!(import.0.wait()?.success(), "the import failed");
        drop(terminal);
        workload::write_series(file, 200_000, 3)?;
        output(self.auditty(&["import"]).arg(file))?;
        output(&mut self.sql("CHECKPOINT")).map(drop)
    }
}
