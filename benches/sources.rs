//! Each importer beside the native format, a followed line's way to the screen, and a tracked table.
//!
//! `cargo bench --bench sources`, or `cargo bench --bench sources -- okta cef` for only those formats.

mod support;
#[allow(dead_code, reason = "the tests use the rest of it")]
#[path = "../tests/e2e/support/terminal.rs"]
mod terminal;

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use support::{
    Bench, Result, Running, foreign, mapped, measure, middle, output, spread_with_p99, workload,
};
use terminal::Terminal;

const RECORDS: u32 = 100_000;
const ROUNDS: usize = 3;

fn main() -> Result<()> {
    // Cargo passes `--bench` too.
    let chosen: Vec<String> = std::env::args()
        .skip(1)
        .filter(|it| !it.starts_with('-'))
        .collect();
    importers(&Bench::start()?, &chosen)?;
    if chosen.is_empty() {
        to_the_screen(&Bench::start()?)?;
        tracked_table(&Bench::start()?)?;
    }
    Ok(())
}

fn records_a_second(bench: &Bench, file: &Path) -> Result<f64> {
    output(&mut bench.sql("DROP SCHEMA auditty CASCADE; CHECKPOINT"))?;
    bench.create_schema()?;
    Ok(f64::from(RECORDS) / measure(bench.auditty(&["import"]).arg(file))?.seconds)
}

fn importers(bench: &Bench, chosen: &[String]) -> Result<()> {
    let native = bench.folder.path().join("native");
    let file = bench.folder.path().join("foreign");
    workload::write(&native, RECORDS)?;
    let formats = foreign::FORMATS.into_iter().chain(mapped::FORMATS);
    let is_chosen = |format: &str| chosen.is_empty() || chosen.iter().any(|it| it == format);
    for (format, record) in formats.filter(|(format, _)| is_chosen(format)) {
        let mut out = BufWriter::new(File::create(&file)?);
        for number in 0..RECORDS {
            writeln!(out, "{}", record(number.into()))?;
        }
        out.flush()?;
        // In turns, so that both meet the same load on the machine.
        let mut baseline = Vec::new();
        let mut ours = Vec::new();
        for _ in 0..ROUNDS {
            baseline.push(records_a_second(bench, &native)?);
            ours.push(records_a_second(bench, &file)?);
        }
        let stored = output(&mut bench.auditty(&[
            "search",
            "--count",
            &format!("source:{format} -action:*.unparsed"),
        ]))?;
        assert_eq!(stored.trim(), RECORDS.to_string(), "{format} was misread");
        let baseline = middle(baseline);
        let ours = middle(ours);
        println!(
            "{format:<17}{:>5} bytes a record {ours:>7.0} records/s; native {baseline:>7.0}: {:.2}x",
            fs::metadata(&file)?.len() / u64::from(RECORDS),
            ours / baseline
        );
    }
    Ok(())
}

fn to_the_screen(bench: &Bench) -> Result<()> {
    let path = bench.folder.path().join("auth.log");
    let mut file = File::create(&path)?;
    let _follower = Running::start(bench.auditty(&["import", "--follow"]).arg(&path))?;
    let mut dashboard = Terminal::start(&bench.auditty(&[]), 160, 45);
    dashboard.sees("This log is empty").press("F");
    std::thread::sleep(Duration::from_secs(1));
    let mut times = Vec::new();
    for run in 0..200 {
        let user = format!("user{run}x");
        let started = Instant::now();
        file.write_all(
            format!(
                "{} web sshd[1]: Accepted password for {user} from ::1\n",
                chrono::Utc::now().to_rfc3339()
            )
            .as_bytes(),
        )?;
        while !dashboard.text().contains(&user) {
            if started.elapsed() > Duration::from_secs(30) {
                return Err(format!("no {user} in\n{}", dashboard.text()).into());
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        times.push(started.elapsed().as_secs_f64() * 1e3);
        std::thread::sleep(Duration::from_millis(50 + run * 7 % 100));
    }
    println!(
        "a followed line, write to screen: {}",
        spread_with_p99(times)
    );
    Ok(())
}

fn tracked_table(bench: &Bench) -> Result<()> {
    let pgbench = |arguments: &str| {
        output(
            Command::new(bench.psql.with_file_name("pgbench"))
                .args(arguments.split(' '))
                .arg(&bench.url),
        )
    };
    let rate = || -> Result<f64> {
        output(&mut bench.sql("CHECKPOINT"))?;
        let report = pgbench("-n -b simple-update -M prepared -c 4 -j 2 -T 10")?;
        Ok(report
            .split("tps = ")
            .nth(1)
            .and_then(|rest| rest.split(' ').next())
            .ok_or("no rate")?
            .parse()?)
    };
    pgbench("-i -s 10")?;
    let _worker = Running::start(&mut bench.auditty(&["worker"]))?;
    let mut plain = Vec::new();
    let mut tracked = Vec::new();
    for _ in 0..ROUNDS {
        plain.push(rate()?);
        output(&mut bench.auditty(&["track", "pgbench_accounts"]))?;
        tracked.push(rate()?);
        output(&mut bench.auditty(&["untrack", "pgbench_accounts"]))?;
        std::thread::sleep(Duration::from_secs(1));
    }
    let plain = middle(plain);
    let tracked = middle(tracked);
    let delay = "SELECT round(1e3 * percentile_disc(0.99) WITHIN GROUP (ORDER BY extract(epoch FROM recorded_at::timestamptz - time)))
                 FROM auditty.events WHERE source = 'database'";
    let delay = output(bench.sql(delay).arg("-At"))?;
    println!(
        "pgbench {plain:.0} a second; tracked {tracked:.0}: {:.2}x; write to chain p99 {} ms",
        tracked / plain,
        delay.trim()
    );
    Ok(())
}
