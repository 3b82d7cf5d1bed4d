//! Import, verify, search and export, each beside its baseline on the same private cluster.
//!
//! `cargo bench --bench log`; add `-- 200000` for another number of entries.

mod support;

use std::fs;
use std::path::Path;
use std::time::Instant;

use support::{Bench, Result, measure, median, output, report, spread, workload};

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
            println!("{name:<24}{query:<38}{rows:>3} rows  {}", spread(times));
        }
        Ok(())
    }
}
