//! Disk and counts beside DuckDB on the same entries, and disk for real logs.
//!
//! `AUDITTY_PYTHON=… cargo bench --bench storage`; add `-- 200000` for another number of entries.
//! That Python needs the `duckdb` of tests/peers/requirements.txt. If `AUDITTY_SAMPLES` is set, each
//! folder in its `audit` folder is measured too.

mod support;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde::Deserialize;
use support::{Bench, Result, measure, middle, output, time_runs, workload};

const ROUNDS: usize = 7;

/// Each with the same question in SQL. `log` is a table, and `file` reads the file each time.
const QUESTIONS: [(&str, &str); 4] = [
    (
        "stats outcome:success --by actor.id",
        "SELECT actor.id, count(*) FROM log WHERE outcome = 'success' GROUP BY 1",
    ),
    (
        "search --count -- -host:web-7",
        "SELECT count(*) FROM log WHERE host <> 'web-7'",
    ),
    (
        "stats --by after.threshold",
        "SELECT after.threshold, count(*) FROM log GROUP BY 1",
    ),
    (
        "search host:web-7 --file workload.jsonl",
        "SELECT * FROM file WHERE host = 'web-7' ORDER BY time DESC LIMIT 50",
    ),
];

/// Prints the size of the database, then the median seconds of each statement among its arguments.
const DUCKDB: &str = "
import duckdb, json, os, statistics, sys, timeit
database = duckdb.connect('duck.db')
database.execute('''SET enable_progress_bar = false; CREATE VIEW file AS FROM read_json('workload.jsonl');
                    CREATE TABLE log AS FROM file; CHECKPOINT''')
runs = [timeit.repeat(lambda: database.execute(sql).fetchall(), number=1, repeat=7) for sql in sys.argv[1:]]
print(json.dumps({'bytes': os.path.getsize('duck.db'), 'seconds': [statistics.median(times) for times in runs]}))
";

#[derive(Deserialize)]
struct DuckDb {
    bytes: f64,
    seconds: Vec<f64>,
}

fn main() -> Result<()> {
    let count = std::env::args()
        .find_map(|argument| argument.parse().ok())
        .unwrap_or(1_000_000);
    beside_duckdb(count)?;
    match std::env::var_os("AUDITTY_SAMPLES") {
        Some(samples) => real_logs(&Path::new(&samples).join("audit")),
        None => Ok(()),
    }
}

fn beside_duckdb(count: u32) -> Result<()> {
    let python = std::env::var("AUDITTY_PYTHON")
        .map_err(|_| "AUDITTY_PYTHON must name a Python with duckdb")?;
    let bench = Bench::start()?;
    let folder = bench.folder.path();
    let file = folder.join("workload.jsonl");
    workload::write(&file, count)?;
    output(bench.auditty(&["import"]).arg(&file))?;
    output(&mut bench.sql("CHECKPOINT"))?;
    let mut duckdb = Command::new(python);
    duckdb.current_dir(folder).args(["-c", DUCKDB]);
    let theirs: DuckDb =
        serde_json::from_str(&output(duckdb.args(QUESTIONS.map(|(_, sql)| sql)))?)?;

    let input = fs::metadata(&file)?.len() as f64;
    let ours = bench.stored_bytes()?;
    println!(
        "disk: {:.3}x the input; DuckDB {:.2}x",
        ours / input,
        theirs.bytes / input
    );
    let median = |command: &mut Command| Result::Ok(middle(time_runs(command, ROUNDS)?.0));
    let start_up = median(&mut bench.auditty(&["search", "--count", "seq:0"]))?;
    println!("start-up: {start_up:.0} ms, which the ratios of the first three leave out");
    for ((line, _), seconds) in QUESTIONS.iter().zip(theirs.seconds) {
        let arguments: Vec<&str> = line.split(' ').collect();
        let mut command = bench.auditty(&arguments);
        let whole = median(command.current_dir(folder))?;
        let own = if line.contains("--file") {
            whole
        } else {
            whole - start_up
        };
        println!(
            "{whole:>6.0} ms {:>4.0} MB  DuckDB {:>5.1} ms: {:>5.2}x its time  {line}",
            measure(&mut command)?.peak_megabytes,
            seconds * 1e3,
            own / (seconds * 1e3)
        );
    }
    Ok(())
}

/// Real samples are so small that empty pages would swamp them, so this adds up the stored values.
fn real_logs(samples: &Path) -> Result<()> {
    println!("\nformat        input    entries   blocks    index  of the input");
    let mut folders: Vec<_> = fs::read_dir(samples)?.collect::<std::io::Result<_>>()?;
    folders.retain(|folder| folder.path().is_dir());
    folders.sort_by_key(fs::DirEntry::file_name);
    for folder in folders {
        let bench = Bench::start()?;
        output(bench.auditty(&["import"]).arg(folder.path()))?;
        let entries = bench.head()?;
        // With this much unused space, `db compact` packs even a few rows.
        output(&mut bench.sql(
            "INSERT INTO auditty.entries SELECT n, NULL, 0, NULL, '', repeat('x', 1000) FROM generate_series(1, 20000) n;
             SET auditty.forgetting = on; DELETE FROM auditty.entries WHERE org_id = 0",
        ))?;
        output(&mut bench.auditty(&["db", "compact"]))?;
        output(&mut bench.auditty(&["db", "reindex"]))?;
        let size =
            |sql: &str| Result::Ok(output(bench.sql(sql).arg("-At"))?.trim().parse::<f64>()?);
        let blocks = size(
            "SELECT (SELECT sum(pg_column_size(lines) + pg_column_size(keys) + 58 * cardinality(times) + 100) FROM auditty.blocks)
                  + (SELECT coalesce(sum(pg_column_size(line) + 200), 0) FROM auditty.entries)",
        )?;
        let index = size("SELECT sum(length(data)) FROM auditty.segments")?;
        let mut unzip = Command::new("sh");
        unzip.args(["-c", r"gzip -cdf * | tr -d '\0' | wc -c"]);
        let input: f64 = output(unzip.current_dir(folder.path()))?.trim().parse()?;
        println!(
            "{:<11}{:>5.0} kB {entries:>10} {:>5.0} kB {:>5.0} kB  {:.2}x",
            folder.file_name().display(),
            input / 1e3,
            blocks / 1e3,
            index / 1e3,
            (blocks + index) / input
        );
    }
    Ok(())
}
