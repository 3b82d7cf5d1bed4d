//! Ten typical questions, of the log and of a file, beside DuckDB on the same entries. It fails if
//! the answers differ.
//!
//! `AUDITTY_PYTHON=… cargo bench --bench questions`; add `-- 10000000` for another number of
//! entries. That Python needs the `duckdb` of tests/peers/requirements.txt.

mod support;

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde::Deserialize;
use serde_json::Value;
use support::{Bench, Result, measure, middle, output, workload};

const ROUNDS: usize = 5;
const FILE_ROUNDS: usize = 3;
const MAX_FILE_ENTRIES: u32 = 1_000_000;

/// Each with the same question in SQL, whose columns have the same names.
const QUESTIONS: [(&str, &str); 10] = [
    (
        "| stats count by action",
        "SELECT action, count(*) AS count FROM log GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "| top actor | fields actor, count",
        "SELECT actor.email AS actor, count(*) AS count FROM log GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10",
    ),
    (
        "| rare host | fields host, count",
        "SELECT host, count(*) AS count FROM log GROUP BY 1 ORDER BY 2, 1 LIMIT 10",
    ),
    (
        "outcome:failure | stats count, dc(actor) as accounts, earliest(time) as first by ip | head 20",
        "SELECT ip, count(*) AS count, count(DISTINCT actor.email) AS accounts, min(time) AS first FROM log WHERE outcome = 'failure' GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 20",
    ),
    (
        "| timechart span=1d count by outcome",
        "SELECT date_trunc('day', time)::TIMESTAMP AS time, outcome, count(*) AS count FROM log GROUP BY 1, 2 ORDER BY 1, 2",
    ),
    (
        "action:*.delete | timechart span=1h count",
        "SELECT date_trunc('hour', time) AS time, count(*) AS count FROM log WHERE action LIKE '%.delete' GROUP BY 1 ORDER BY 1",
    ),
    (
        "| stats dc(host) as hosts by actor.id | where hosts:>250 | sort -hosts, actor.id | head 20",
        "SELECT actor.id AS \"actor.id\", count(DISTINCT host) AS hosts FROM log GROUP BY 1 HAVING hosts > 250 ORDER BY 2 DESC, 1 LIMIT 20",
    ),
    (
        "action:credential.* | stats count, values(user_agent) as clients, latest(time) as last by ip",
        "SELECT ip, count(*) AS count, list_sort(list(DISTINCT user_agent)) AS clients, max(time) AS last FROM log WHERE action LIKE 'credential.%' GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "weekday:sat,sun -outcome:success | stats count by hour",
        "SELECT hour(time) AS hour, count(*) AS count FROM log WHERE isodow(time) >= 6 AND outcome <> 'success' GROUP BY 1 ORDER BY 1",
    ),
    (
        "| stats count by resource.type, resource.id | head 10",
        "SELECT resource.type AS \"resource.type\", resource.id AS \"resource.id\", count(*) AS count FROM log GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 10",
    ),
];

#[derive(Deserialize)]
struct Answer {
    seconds: f64,
    rows: Vec<Value>,
}

fn main() -> Result<()> {
    let count = std::env::args()
        .find_map(|argument| argument.parse().ok())
        .unwrap_or(1_000_000);
    let python = std::env::var("AUDITTY_PYTHON")
        .map_err(|_| "AUDITTY_PYTHON must name a Python with duckdb")?;
    let bench = Bench::start()?;
    let file = bench.folder.path().join("workload.jsonl");
    workload::write(&file, count)?;
    output(bench.auditty(&["import"]).arg(&file))?;

    println!(
        "The log, with {count} entries; medians of {ROUNDS} rounds. DuckDB has them in a table in memory."
    );
    let theirs = ask_duckdb(&python, &file, "table", ROUNDS)?;
    let start_up = timed(
        &mut bench.auditty(&["search", "seq:0 | stats count", "--json"]),
        ROUNDS,
    )?;
    let ask = |question: &str| bench.auditty(&["search", "--json", question]);
    compare(ask, &theirs, start_up.seconds, ROUNDS)?;

    let count = count.min(MAX_FILE_ENTRIES);
    workload::write(&file, count)?;
    println!(
        "\nA file of {count} entries; medians of {FILE_ROUNDS} rounds. Both read it for every question."
    );
    let theirs = ask_duckdb(&python, &file, "file", FILE_ROUNDS)?;
    let start_up = timed(
        &mut bench.auditty(&["search", "| stats count", "--json", "--file", "/dev/null"]),
        ROUNDS,
    )?;
    let ask = |question: &str| {
        let mut command = bench.auditty(&["search", "--json", question, "--file"]);
        command.arg(&file);
        command
    };
    compare(ask, &theirs, start_up.seconds, FILE_ROUNDS)
}

/// Its times leave out the start of Python.
fn ask_duckdb(python: &str, file: &Path, mode: &str, rounds: usize) -> Result<Vec<Answer>> {
    let statements = file.with_extension("sql");
    fs::write(&statements, QUESTIONS.map(|(_, sql)| sql).join("\n"))?;
    let mut command = Command::new(python);
    command
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/peers/ask_duckdb.py"
        ))
        .arg(file)
        .args([mode, &rounds.to_string()])
        .stdin(File::open(statements)?);
    let answers = output(&mut command)?;
    Ok(answers
        .lines()
        .map(serde_json::from_str)
        .collect::<serde_json::Result<_>>()?)
}

fn timed(command: &mut Command, rounds: usize) -> Result<Answer> {
    let mut times = Vec::new();
    let mut printed = String::new();
    for _ in 0..rounds {
        let started = Instant::now();
        printed = output(command)?;
        times.push(started.elapsed().as_secs_f64());
    }
    Ok(Answer {
        seconds: middle(times),
        rows: printed
            .lines()
            .map(serde_json::from_str)
            .collect::<serde_json::Result<_>>()?,
    })
}

fn compare(
    ask: impl Fn(&str) -> Command,
    theirs: &[Answer],
    start_up: f64,
    rounds: usize,
) -> Result<()> {
    println!(
        "Start-up takes {:.0} ms. The ratio leaves it out, as DuckDB's time does.\n",
        start_up * 1e3
    );
    println!("   whole   less start-up    DuckDB   ratio    peak  question");
    for ((question, _), theirs) in QUESTIONS.iter().zip(theirs) {
        let ours = timed(&mut ask(question), rounds)?;
        if ours.rows != theirs.rows {
            let difference = ours.rows.iter().zip(&theirs.rows).find(|(a, b)| a != b);
            let lengths = [ours.rows.len(), theirs.rows.len()];
            return Err(format!(
                "{question}: the answers differ, with {lengths:?} rows, at {difference:?}"
            )
            .into());
        }
        let own = (ours.seconds - start_up).max(0.0);
        println!(
            "{:>5.0} ms {:>12.0} ms {:>6.0} ms {:>6.1}x {:>4.0} MB  {question}",
            ours.seconds * 1e3,
            own * 1e3,
            theirs.seconds * 1e3,
            own / theirs.seconds,
            measure(&mut ask(question))?.peak_megabytes,
        );
    }
    Ok(())
}
