//! What the benchmarks share: a private cluster, and ways to time a command. Linux only: peak
//! memory is read from /proc.

#![allow(dead_code, reason = "each benchmark uses a part of this")]

pub mod cases;
pub mod foreign;
pub mod mapped;
pub mod receiver;
pub mod server;
pub mod sigma;
pub mod workload;

use std::error::Error;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub struct Bench {
    pub folder: tempfile::TempDir,
    pub url: String,
    pub psql: PathBuf,
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    pub peak_megabytes: f64,
}

impl Bench {
    pub fn start() -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("auditty-bench-")
            .tempdir()?;
        fs::set_permissions(folder.path(), Permissions::from_mode(0o711))?;
        fs::write(
            folder.path().join("config.toml"),
            "[delivery]\nallow_http = true\nallow_networks = [\"127.0.0.1\"]",
        )?;
        let mut bench = Self {
            folder,
            url: String::new(),
            psql: PathBuf::new(),
        };
        bench.url = output(&mut bench.auditty(&["db", "url"]))?.trim().into();
        bench.psql =
            Path::new(bench.status()?["programs"].as_str().ok_or("no programs")?).join("psql");
        bench.create_schema()?;
        Ok(bench)
    }

    /// Any command that opens the log does so, and a measured one should not have to.
    pub fn create_schema(&self) -> Result<()> {
        output(&mut self.auditty(&["search", "--count"])).map(drop)
    }

    pub fn auditty(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_auditty"));
        command
            .env_remove("AUDITTY_DATABASE_URL")
            .env_remove("AUDITTY_ORG")
            .env("AUDITTY_CONFIG", self.folder.path().join("config.toml"));
        command
            .arg("--data-dir")
            .arg(self.folder.path())
            .args(arguments);
        command
    }

    pub fn sql(&self, statement: &str) -> Command {
        let mut command = Command::new(&self.psql);
        command.args([&self.url, "-Xq", "-v", "ON_ERROR_STOP=1", "-c", statement]);
        command
    }

    /// Imports so many new entries, and says when the import began.
    pub fn import_workload(&self, count: usize, flags: &[&str]) -> Result<Instant> {
        let file = self.folder.path().join("workload.jsonl");
        workload::write(&file, count as u32)?;
        let started = Instant::now();
        output(self.auditty(&["import"]).arg(&file).args(flags)).map(|_| started)
    }

    pub fn head(&self) -> Result<u64> {
        Ok(
            output(self.sql("SELECT max(seq) FROM auditty.heads").arg("-At"))?
                .trim()
                .parse()?,
        )
    }

    /// With every index.
    pub fn stored_bytes(&self) -> Result<f64> {
        Ok(self.status()?["size_bytes"].as_f64().ok_or("no size")?)
    }

    pub fn status(&self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&output(
            &mut self.auditty(&["db", "status", "--json"]),
        )?)?)
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = self.auditty(&["db", "stop"]).output();
    }
}

/// It is killed when it is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Result<Self> {
        Ok(Self(
            command
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()?,
        ))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn time_of(rfc3339: &serde_json::Value) -> Result<SystemTime> {
    Ok(chrono::DateTime::parse_from_rfc3339(rfc3339.as_str().ok_or("no time")?)?.into())
}

pub fn milliseconds_since(started: Instant) -> f64 {
    started.elapsed().as_secs_f64() * 1e3
}

/// The milliseconds of each run, and the lines that the last one printed.
pub fn time_runs(command: &mut Command, runs: usize) -> Result<(Vec<f64>, usize)> {
    let mut times = Vec::new();
    let mut lines = 0;
    for _ in 0..runs {
        let started = Instant::now();
        lines = output(command)?.lines().count();
        times.push(milliseconds_since(started));
    }
    Ok((times, lines))
}

pub fn middle(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(format!(
            "{command:?} failed: {}",
            String::from_utf8_lossy(&output.stderr)
        )
        .into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

pub fn measure(command: &mut Command) -> Result<Cost> {
    let started = Instant::now();
    let mut child = command.stdout(Stdio::null()).spawn()?;
    let mut peak_megabytes = 0.0;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        peak_megabytes = peak_memory(child.id()).unwrap_or(peak_megabytes);
        std::thread::sleep(Duration::from_millis(10));
    };
    if !status.success() {
        return Err(format!("{command:?} failed").into());
    }
    Ok(Cost {
        seconds: started.elapsed().as_secs_f64(),
        peak_megabytes,
    })
}

/// The median time, with the highest peak.
pub fn median(mut costs: Vec<Cost>) -> Cost {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let peak_megabytes = costs
        .iter()
        .map(|cost| cost.peak_megabytes)
        .fold(0.0, f64::max);
    Cost {
        peak_megabytes,
        ..costs[costs.len() / 2]
    }
}

pub fn report(name: &str, cost: Cost, remark: &str) {
    println!(
        "{name:<16}{:>6.2} s {:>5.0} MB  {remark}",
        cost.seconds, cost.peak_megabytes
    );
}

/// The most megabytes that a running process has had resident.
pub fn peak_memory(pid: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kilobytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(
        kilobytes
            .trim_end_matches("kB")
            .trim()
            .parse::<f64>()
            .ok()?
            * 1024.0
            / 1e6,
    )
}

/// The median and the 95th percentile of some milliseconds.
pub fn spread(mut times: Vec<f64>) -> String {
    times.sort_by(f64::total_cmp);
    format!(
        "median {:>5.1} ms  p95 {:>5.1} ms",
        times[times.len() / 2],
        times[times.len() * 95 / 100]
    )
}

pub fn spread_with_p99(mut times: Vec<f64>) -> String {
    times.sort_by(f64::total_cmp);
    let p99 = times[times.len() * 99 / 100];
    format!("{}  p99 {p99:>5.1} ms", spread(times))
}
