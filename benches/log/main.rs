//! Import, verify, search and export, each beside its baseline on the same private cluster.
//!
//! `cargo bench`, or `cargo bench -- 200000` for another number of entries. Linux only: peak
//! memory is read from /proc.

mod workload;

use std::error::Error;
use std::fs::{self, Permissions};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ROUNDS: usize = 3;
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

struct Bench {
    folder: tempfile::TempDir,
    url: String,
    psql: PathBuf,
}

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    peak_megabytes: f64,
}

fn main() -> Result<()> {
    let count = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(1_000_000);
    let bench = Bench::start()?;
    let file = bench.folder.path().join("workload.jsonl");
    workload::write(&file, count)?;
    let input_bytes = fs::metadata(&file)?.len() as f64;
    println!("{count} entries, {:.0} MB; medians of {ROUNDS} rounds\n", input_bytes / 1e6);

    bench.import(&file, count)?;
    bench.verify_and_export()?;
    let stored = bench.status()?["size_bytes"].as_f64().ok_or("no size")?;
    println!("disk: {:.2}x the input, indexes included\n", stored / input_bytes);
    bench.search()
}

impl Bench {
    fn start() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("auditty-bench-").tempdir()?;
        fs::set_permissions(folder.path(), Permissions::from_mode(0o711))?;
        let mut bench = Self { folder, url: String::new(), psql: PathBuf::new() };
        bench.url = output(&mut bench.auditty(&["db", "url"]))?.trim().into();
        bench.psql =
            Path::new(bench.status()?["programs"].as_str().ok_or("no programs")?).join("psql");
        Ok(bench)
    }

    fn auditty(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_auditty"));
        command
            .env_remove("AUDITTY_DATABASE_URL")
            .env_remove("AUDITTY_ORG")
            .env("AUDITTY_CONFIG", "/dev/null");
        command.arg("--data-dir").arg(self.folder.path()).args(arguments);
        command
    }

    fn sql(&self, statement: &str) -> Command {
        let mut command = Command::new(&self.psql);
        command.args([&self.url, "-Xq", "-v", "ON_ERROR_STOP=1", "-c", statement]);
        command
    }

    fn status(&self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&output(&mut self.auditty(&["db", "status", "--json"]))?)?)
    }

    fn import(&self, file: &Path, count: u32) -> Result<()> {
        let path = file.to_str().ok_or("the temporary folder's name is not text")?;
        let (mut bare, mut ours) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            output(&mut self.sql(
                "SET client_min_messages = error; DROP SCHEMA auditty CASCADE; DROP TABLE IF EXISTS bare;
                 CREATE TABLE bare (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, line text)",
            ))?;
            output(&mut self.sql("CHECKPOINT"))?;
            // The server reads the file itself, which is the fastest way there is.
            bare.push(measure(&mut self.sql(&format!("COPY bare (line) FROM '{path}'")))?);
            self.status()?;
            output(&mut self.sql("CHECKPOINT"))?;
            ours.push(measure(&mut self.auditty(&["import", path]))?);
            let stored = output(&mut self.auditty(&["search", "--count"]))?;
            assert_eq!(stored.trim(), count.to_string(), "the import is incomplete");
        }
        let (bare, ours) = (median(bare), median(ours));
        report(
            "import",
            ours,
            &format!(
                "bare COPY {:.2} s: {:.2}x its rate",
                bare.seconds,
                bare.seconds / ours.seconds
            ),
        );
        report("import again", measure(&mut self.auditty(&["import", path]))?, "all duplicates");
        Ok(())
    }

    fn verify_and_export(&self) -> Result<()> {
        // Otherwise autovacuum does this in the middle of a measurement.
        output(&mut self.sql("VACUUM ANALYZE"))?;
        output(&mut self.sql("CHECKPOINT"))?;
        let (mut bare, mut ours) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            bare.push(measure(&mut self.sql("COPY bare TO STDOUT"))?);
            ours.push(measure(&mut self.auditty(&["verify"]))?);
        }
        let (bare, ours) = (median(bare), median(ours));
        report(
            "verify",
            ours,
            &format!(
                "bare COPY out {:.2} s: {:.2}x its time",
                bare.seconds,
                ours.seconds / bare.seconds
            ),
        );
        report("verify --full", measure(&mut self.auditty(&["verify", "--full"]))?, "");
        for format in ["csv", "jsonl", "chain"] {
            report(
                &format!("export {format}"),
                measure(&mut self.auditty(&["export", "--format", format]))?,
                "",
            );
        }
        report("stats", measure(&mut self.auditty(&["stats"]))?, "");
        Ok(())
    }

    fn search(&self) -> Result<()> {
        println!("first page of `auditty search`, start of process to exit, {SEARCH_RUNS} runs");
        for (name, query) in SEARCHES {
            let (mut times, mut rows) = (Vec::new(), 0);
            for _ in 0..SEARCH_RUNS {
                let started = Instant::now();
                rows = output(&mut self.auditty(&["search", "--json", query]))?.lines().count();
                times.push(started.elapsed().as_secs_f64() * 1e3);
            }
            times.sort_by(f64::total_cmp);
            let (middle, high) = (times[SEARCH_RUNS / 2], times[SEARCH_RUNS * 95 / 100]);
            println!(
                "{name:<24}{query:<38}{rows:>3} rows  median {middle:>5.1} ms  p95 {high:>5.1} ms"
            );
        }
        Ok(())
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = self.auditty(&["db", "stop"]).output();
    }
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed").into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

fn measure(command: &mut Command) -> Result<Cost> {
    let started = Instant::now();
    let mut child = command.stdout(Stdio::null()).spawn()?;
    let mut peak_kilobytes = 0.0;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        let mut text = String::new();
        fs::File::open(format!("/proc/{}/status", child.id()))?.read_to_string(&mut text)?;
        let high_water = text.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok()
        });
        peak_kilobytes = high_water.unwrap_or(peak_kilobytes);
        std::thread::sleep(Duration::from_millis(10));
    };
    if !status.success() {
        return Err(format!("{command:?} failed").into());
    }
    Ok(Cost {
        seconds: started.elapsed().as_secs_f64(),
        peak_megabytes: peak_kilobytes * 1024.0 / 1e6,
    })
}

/// The median time, with the highest peak.
fn median(mut costs: Vec<Cost>) -> Cost {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let peak_megabytes = costs.iter().map(|cost| cost.peak_megabytes).fold(0.0, f64::max);
    Cost { peak_megabytes, ..costs[costs.len() / 2] }
}

fn report(name: &str, cost: Cost, remark: &str) {
    println!("{name:<16}{:>6.2} s {:>5.0} MB  {remark}", cost.seconds, cost.peak_megabytes);
}
