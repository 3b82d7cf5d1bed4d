//! What the benchmarks share: a private cluster, and ways to time a command. Linux only: peak
//! memory is read from /proc.

use std::error::Error;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub struct Bench {
    pub folder: tempfile::TempDir,
    url: String,
    psql: PathBuf,
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    peak_megabytes: f64,
}

impl Bench {
    pub fn start() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("auditty-bench-").tempdir()?;
        fs::set_permissions(folder.path(), Permissions::from_mode(0o711))?;
        let mut bench = Self { folder, url: String::new(), psql: PathBuf::new() };
        bench.url = output(&mut bench.auditty(&["db", "url"]))?.trim().into();
        bench.psql =
            Path::new(bench.status()?["programs"].as_str().ok_or("no programs")?).join("psql");
        Ok(bench)
    }

    pub fn auditty(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_auditty"));
        command
            .env_remove("AUDITTY_DATABASE_URL")
            .env_remove("AUDITTY_ORG")
            .env("AUDITTY_CONFIG", "/dev/null");
        command.arg("--data-dir").arg(self.folder.path()).args(arguments);
        command
    }

    pub fn sql(&self, statement: &str) -> Command {
        let mut command = Command::new(&self.psql);
        command.args([&self.url, "-Xq", "-v", "ON_ERROR_STOP=1", "-c", statement]);
        command
    }

    pub fn status(&self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&output(&mut self.auditty(&["db", "status", "--json"]))?)?)
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = self.auditty(&["db", "stop"]).output();
    }
}

pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed").into());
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
    Ok(Cost { seconds: started.elapsed().as_secs_f64(), peak_megabytes })
}

/// The median time, with the highest peak.
pub fn median(mut costs: Vec<Cost>) -> Cost {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let peak_megabytes = costs.iter().map(|cost| cost.peak_megabytes).fold(0.0, f64::max);
    Cost { peak_megabytes, ..costs[costs.len() / 2] }
}

pub fn report(name: &str, cost: Cost, remark: &str) {
    println!("{name:<16}{:>6.2} s {:>5.0} MB  {remark}", cost.seconds, cost.peak_megabytes);
}

/// The most megabytes that a running process has had resident.
pub fn peak_memory(pid: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kilobytes.trim_end_matches("kB").trim().parse::<f64>().ok()? * 1024.0 / 1e6)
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
