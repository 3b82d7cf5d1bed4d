//! The standard workload: entries of about 520 bytes over 90 days, skewed like a real log.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use chrono::{DateTime, TimeDelta, Utc};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Exactly one entry, a tenth of the way in, holds this word.
pub const RARE_WORD: &str = "quokkaflint";

const KINDS: [&str; 8] = [
    "host",
    "script",
    "identity",
    "alert_rule",
    "dashboard",
    "credential",
    "policy",
    "deployment",
];
const CLIENTS: [&str; 4] = [
    "curl/8.5.0",
    "terraform/1.9.2",
    "Mozilla/5.0 (X11; Linux x86_64) Firefox/133.0",
    "kubectl/v1.31.1",
];

pub fn write(path: &Path, count: u32) -> io::Result<()> {
    write_series(path, count, 1)
}

/// Each series has other entries, over the same days.
pub fn write_series(path: &Path, count: u32, series: u64) -> io::Result<()> {
    let span = TimeDelta::days(90);
    let start = Utc::now() - span - TimeDelta::minutes(1);
    write_span(path, count, series, start, span)
}

pub fn write_span(
    path: &Path,
    count: u32,
    series: u64,
    start: DateTime<Utc>,
    span: TimeDelta,
) -> io::Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    let mut random = StdRng::seed_from_u64(series);
    let step = span / count as i32;
    for number in 0..count {
        let time = (start + step * number as i32).format("%FT%T%.6fZ");
        let kind = KINDS[random.random_range(0..KINDS.len())];
        let verb = match random.random_range(0..20) {
            0..12 => "update",
            12..16 => "create",
            16..19 => "read",
            _ => "delete",
        };
        // Pareto-distributed: a few users do most of the work.
        let user = (1.0 - random.random::<f64>()).powf(-1.0 / 0.7) as u64 % 500;
        let target = random.random_range(0..20_000);
        let [before, after] = [(); 2].map(|()| {
            let threshold = random.random_range(0..100);
            format!(
                r#"{{"name":"{kind}-{target}","threshold":{threshold},"tags":["prod","rack{}"]}}"#,
                target % 40
            )
        });
        let reason = if number == count / 10 && series == 1 {
            RARE_WORD.into()
        } else {
            format!("change {}", random.random_range(0..5000))
        };
        write!(
            out,
            r#"{{"id":"s{series}-{number}","time":"{time}","action":"{kind}.{verb}","#
        )?;
        write!(
            out,
            r#""actor":{{"type":"user","id":"u{user}","email":"user{user}@example.com"}},"#
        )?;
        write!(
            out,
            r#""resource":{{"type":"{kind}","id":"{kind}-{target}"}},"#
        )?;
        write!(
            out,
            r#""host":"web-{}","ip":"192.0.2.{}","#,
            target % 300,
            user % 250
        )?;
        write!(
            out,
            r#""user_agent":"{}","#,
            CLIENTS[random.random_range(0..CLIENTS.len())]
        )?;
        write!(out, r#""request_id":"{:032x}","#, random.random::<u128>())?;
        write!(
            out,
            r#""outcome":"{}","#,
            if random.random_ratio(1, 50) {
                "failure"
            } else {
                "success"
            }
        )?;
        writeln!(
            out,
            r#""before":{before},"after":{after},"metadata":{{"reason":"{reason}"}}}}"#
        )?;
    }
    out.flush()
}
