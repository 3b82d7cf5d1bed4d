//! `detect` with 300 rules on a file, beside an import of that file and beside pySigma with
//! SQLite. It fails if pySigma counts differently.
//!
//! `AUDITTY_PYTHON=… cargo bench --bench detections`; add `-- FOLDER` for your own rules, and
//! `-- 1000` for another number of records. That Python needs tests/peers/requirements.txt.

mod support;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use serde_json::Value;
use support::{Bench, Result, foreign, measure, middle, output, sigma};

const FORMATS: [&str; 5] = ["cloudtrail", "kubernetes", "github", "auditd", "syslog"];
const ROUNDS: usize = 3;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let records: u32 = (arguments.iter().find_map(|it| it.parse().ok())).unwrap_or(100_000);
    let python = std::env::var("AUDITTY_PYTHON")
        .map_err(|_| "AUDITTY_PYTHON must name a Python with pySigma")?;
    let bench = Bench::start()?;
    let given = arguments.iter().map(PathBuf::from).find(|it| it.is_dir());
    let rules = match given {
        Some(folder) => folder,
        None => sigma::write_rules(bench.folder.path())?,
    };
    let file = bench.folder.path().join("log");
    for (format, record) in foreign::FORMATS
        .into_iter()
        .filter(|(it, _)| FORMATS.contains(it))
    {
        let mut out = BufWriter::new(File::create(&file)?);
        for number in 0..records {
            writeln!(out, "{}", record(number.into()))?;
        }
        out.flush()?;
        let mut imports = Vec::new();
        let mut in_file = Vec::new();
        let mut in_log = Vec::new();
        let mut findings = String::new();
        for _ in 0..ROUNDS {
            output(&mut bench.sql("DROP SCHEMA auditty CASCADE; CHECKPOINT"))?;
            bench.create_schema()?;
            imports.push(measure(bench.auditty(&["import"]).arg(&file))?.seconds);
            let mut detect = bench.auditty(&["detect", "--json"]);
            in_log.push(timed(detect.arg(&rules))?.0);
            let (seconds, printed) = timed(detect.arg("--file").arg(&file))?;
            in_file.push(seconds);
            findings = printed;
        }
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers/ask_pysigma.py");
        let (theirs, counts) = timed(
            Command::new(&python)
                .arg(script)
                .arg(&rules)
                .arg(format)
                .arg(&file),
        )?;
        let (compared, matches) = compare(&findings, &serde_json::from_str(&counts)?)?;
        let ours = middle(in_file);
        let rate = |seconds: f64| f64::from(records) / seconds;
        println!(
            "{format:<11}{compared:>4} rules {matches:>6} matches {:>7.0} records/s: {:.2}x an import, {:.1}x pySigma; over the log {:.0}/s",
            rate(ours),
            middle(imports) / ours,
            theirs / ours,
            rate(middle(in_log)),
        );
    }
    Ok(())
}

fn timed(command: &mut Command) -> Result<(f64, String)> {
    let started = Instant::now();
    let printed = output(command)?;
    Ok((started.elapsed().as_secs_f64(), printed))
}

/// Gives how many rules both ran, and their matches.
fn compare(findings: &str, theirs: &Value) -> Result<(usize, u64)> {
    let mut counts = Vec::new();
    for line in findings.lines() {
        let finding: Value = serde_json::from_str(line)?;
        let Some(count) = theirs[finding["id"].as_str().ok_or("no id")?].as_u64() else {
            continue;
        };
        if finding["matches"] != count {
            return Err(format!("pySigma counts {count} for {line}").into());
        }
        counts.push(count);
    }
    if counts.is_empty() {
        return Err("no rule was run by both".into());
    }
    Ok((counts.len(), counts.iter().sum()))
}
