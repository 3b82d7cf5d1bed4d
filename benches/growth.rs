//! How each cost grows with the log. It adds a million entries at a time, a day apart, and reports
//! at each power of ten and at the end. From ten million on, it also opens cases of 1,000 items.
//!
//! `cargo bench --bench growth -- 100` goes to a hundred million, and needs 35 GB. Add `live` to
//! post the entries to a server, 100 in a request, in place of importing them.

mod support;

use std::fs;
use std::path::Path;
use std::time::Instant;

use chrono::{TimeDelta, Utc};
use support::server::Server;
use support::{Bench, Result, measure, output, peak_memory, report, spread, time_runs, workload};

const STEP: u32 = 1_000_000;
const LIVE_BATCH: usize = 100;
const RUNS: usize = 21;
const MIN_MILLIONS_FOR_CASES: u32 = 10;

const SEARCHES: [&str; 7] = [
    "",
    "host:web-7",
    "id:s1-4242",
    "actor:nobody",
    workload::RARE_WORD,
    "nowhere",
    "\"change 17\"",
];

/// The first also looks for a hint, as it does for a person and not for a script.
const OTHER_COMMANDS: [&str; 3] = [
    "search actor:nobody",
    "search --count outcome:failure -host:web-7",
    "stats",
];

fn main() -> Result<()> {
    let millions: u32 = std::env::args()
        .find_map(|argument| argument.parse().ok())
        .unwrap_or(10);
    let is_live = std::env::args().any(|argument| argument == "live");
    let bench = Bench::start()?;
    let server = is_live.then(|| Server::start(&bench, "app")).transpose()?;
    let file = bench.folder.path().join("workload.jsonl");
    let start = Utc::now() - TimeDelta::days(millions.into());
    let mut input_bytes = 0;
    for million in 1..=millions {
        let day = start + TimeDelta::days((million - 1).into());
        workload::write_span(&file, STEP, million.into(), day, TimeDelta::days(1))?;
        input_bytes += fs::metadata(&file)?.len();
        let added = add(&bench, server.as_ref(), &file)?;
        if million == millions || million == 10_u32.pow(million.ilog10()) {
            println!("\n{million} million entries\nthe last million: {added}");
            println!(
                "disk: {:.3}x the input",
                bench.stored_bytes()? / input_bytes as f64
            );
            read(&bench, is_live)?;
            if million >= MIN_MILLIONS_FOR_CASES && !is_live {
                support::cases::measure(&bench)?;
            }
        }
    }
    Ok(())
}

fn add(bench: &Bench, server: Option<&Server>, file: &Path) -> Result<String> {
    let Some(server) = server else {
        let cost = measure(bench.auditty(&["import"]).arg(file))?;
        return Ok(format!(
            "{:.1} s, {:.0} MB",
            cost.seconds, cost.peak_megabytes
        ));
    };
    let records = fs::read_to_string(file)?;
    let started = Instant::now();
    server.post_all(&records, LIVE_BATCH, 2)?;
    let seconds = started.elapsed().as_secs_f64();
    let peak = peak_memory(server.process.0.id()).ok_or("the server died")?;
    Ok(format!("{seconds:.1} s, {peak:.0} MB"))
}

fn read(bench: &Bench, is_live: bool) -> Result<()> {
    if is_live {
        // The worker must not be catching up during a measurement.
        output(&mut bench.auditty(&["db", "compact"]))?;
        output(&mut bench.auditty(&["checkpoint"]))?;
    }
    output(&mut bench.sql("CHECKPOINT"))?;
    for query in SEARCHES {
        let (times, _) = time_runs(&mut bench.auditty(&["search", "--json", query]), RUNS)?;
        println!("first page  {query:<22}{}", spread(times));
    }
    for line in OTHER_COMMANDS {
        let arguments: Vec<&str> = line.split(' ').collect();
        let (times, _) = time_runs(&mut bench.auditty(&arguments), 5)?;
        println!("{line:<44}{}", spread(times));
    }
    if !is_live {
        report("verify", measure(&mut bench.auditty(&["verify"]))?, "");
    }
    Ok(())
}
