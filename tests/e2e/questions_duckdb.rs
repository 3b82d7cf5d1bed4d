//! The answers to questions, against DuckDB's on the same seeded entries.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::peers::python;
use crate::support::{World, lines, run};

/// Each with the same question in SQL, whose columns have the same names.
#[rustfmt::skip]
const QUESTIONS: &[(&str, &str)] = &[
    (
        "| stats count as n, count(ip) as some, dc(ip) as ips, min(time) as a, latest(time) as z by host",
        "SELECT host, count(*) n, count(ip) AS some, count(DISTINCT ip) ips, min(time) a, max(time) z FROM log GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "| stats sum(duration_ms) as s, avg(duration_ms) as mean, p50(duration_ms) as p, p95(duration_ms) as q, p99(duration_ms) as r by status",
        "SELECT status, sum(duration_ms) s, avg(duration_ms) mean, quantile_disc(duration_ms, 0.5) p, quantile_disc(duration_ms, 0.95) q, quantile_disc(duration_ms, 0.99) r FROM log GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "| stats values(host) as hosts, earliest(ip) as a, latest(ip) as z, max(action) as m by actor",
        "SELECT actor.id AS actor, list_sort(list(DISTINCT host) FILTER (host IS NOT NULL)) hosts, arg_min(ip, time) a, arg_max(ip, time) z, max(action) m FROM log GROUP BY 1 ORDER BY 1",
    ),
    (
        "| top 7 ip, outcome",
        "SELECT ip, outcome, count(*) AS count, round(100 * count(*) / sum(count(*)) OVER (), 6) AS percent FROM log GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 7",
    ),
    (
        "status:4xx | rare 5 actor | fields actor, count",
        "SELECT actor.id AS actor, count(*) AS count FROM log WHERE status BETWEEN 400 AND 499 GROUP BY 1 ORDER BY 2, 1 LIMIT 5",
    ),
    (
        "| timechart span=6h count by outcome",
        "SELECT time_bucket(INTERVAL 6 HOUR, time) AS time, outcome, count(*) AS count FROM log GROUP BY 1, 2 ORDER BY 1, 2",
    ),
    (
        "| timechart dc(ip) as ips",
        "SELECT time_bucket(INTERVAL 12 HOUR, time) AS time, count(DISTINCT ip) ips FROM log GROUP BY 1 ORDER BY 1",
    ),
    (
        "weekday:mon..fri timezone:Europe/Berlin | stats count by hour",
        "SELECT hour(t) AS hour, count(*) AS count FROM (SELECT time + to_hours(IF(time < '2026-03-29 01:00', 1, 2)) t FROM log) WHERE isodow(t) <= 5 GROUP BY 1 ORDER BY 1",
    ),
    (
        r#"message:~"[13579]$" | rex message "^(?<verb>\w+) unit" | stats count by verb"#,
        r"SELECT nullif(regexp_extract(message, '^(\w+) unit', 1), '') verb, count(*) AS count FROM log WHERE regexp_matches(message, '[13579]$') GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
    (
        "| stats dc(actor) as n by ip | where n > 20 | stats count as ips by n | sort -n",
        "SELECT n, count(*) ips FROM (SELECT count(DISTINCT actor.id) n FROM log GROUP BY ip) WHERE n > 20 GROUP BY 1 ORDER BY 1 DESC",
    ),
    (
        "| dedup host, outcome | fields time, host, outcome",
        "SELECT max(time) AS time, host, outcome FROM log GROUP BY 2, 3 ORDER BY 1 DESC",
    ),
    (
        "| sort -duration_ms, host | head 1500 | fields time, duration_ms",
        "SELECT time, duration_ms FROM log ORDER BY duration_ms DESC, host, time DESC LIMIT 1500",
    ),
    (
        "| head 300 | stats count by action",
        "SELECT action, count(*) AS count FROM (SELECT * FROM log ORDER BY time DESC LIMIT 300) GROUP BY 1 ORDER BY 2 DESC, 1",
    ),
];

/// Over a month in which Europe's clocks change, in no order, and no two at the same time.
fn entries() -> String {
    let mut random = StdRng::seed_from_u64(17);
    lines((0..4000).map(|number| {
        let second = 1_773_000_000 + random.random_range(0..30 * 86_400);
        let time = chrono::DateTime::from_timestamp(second, number * 1000).unwrap();
        let mut pick = |choices: &[&'static str]| choices[random.random_range(0..choices.len())];
        let mut entry = json!({
            "time": time,
            "action": pick(&["unit.start", "unit.stop", "auth.login"]),
            "outcome": pick(&["success", "success", "failure", "denied"]),
            "message": format!("{} {number}", pick(&["started unit", "stopped unit", "nothing"])),
        });
        for (field, value) in [
            (
                "actor",
                json!({"id": format!("u{}", random.random_range(0..40))}),
            ),
            ("host", json!(format!("web-{}", random.random_range(0..12)))),
            (
                "ip",
                json!(format!("192.0.2.{}", random.random_range(0..99))),
            ),
            (
                "status",
                json!(100 * random.random_range(2..6) + random.random_range(0..2)),
            ),
            ("duration_ms", json!(random.random_range(0..900))),
        ] {
            if random.random_ratio(9, 10) {
                entry[field] = value;
            }
        }
        entry
    }))
}

/// Numbers are compared to nine digits.
fn rounded(value: &Value) -> Value {
    match value {
        Value::Number(number) => json!(format!("number {:.8e}", number.as_f64().unwrap())),
        Value::Array(items) => items.iter().map(rounded).collect(),
        Value::Object(members) => members.iter().map(|(key, it)| (key, rounded(it))).collect(),
        other => other.clone(),
    }
}

#[test]
#[ignore = "needs the Python packages of tests/peers"]
fn the_log_and_a_file_give_duckdb_s_answers() {
    let world = World::new();
    world.write("log.jsonl", entries());
    world.does("import log.jsonl");
    let statements: Vec<&str> = QUESTIONS.iter().map(|(_, sql)| *sql).collect();
    let mut duckdb = python(&world, "ask_duckdb.py", &["log.jsonl", "table", "1"]);
    let answers = run(&mut duckdb, statements.join("\n").as_bytes())
        .ok()
        .json_lines();
    assert_eq!(answers.len(), QUESTIONS.len());

    for ((question, _), answer) in QUESTIONS.iter().zip(answers) {
        assert_ne!(answer["rows"], json!([]), "{question}");
        let query = format!("-source:auditty {question}");
        for source in [&[][..], &["--file", "log.jsonl"]] {
            let arguments = [&["search", "--json", &query], source].concat();
            let rows = world.run(&arguments).ok().json_lines();
            assert_eq!(
                rounded(&rows.into()),
                rounded(&answer["rows"]),
                "{arguments:?}"
            );
        }
    }
}
