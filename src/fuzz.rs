//! Mutates good input for each parser that we wrote, under a cap on memory and on time.
//!
//! `AUDITTY_FUZZ=ROUNDS,SEED cargo test --lib fuzz` runs longer, or differently.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rustix::process::{Resource, Rlimit, setrlimit};

use crate::features::integrity::verify_file;
use crate::features::recordings::Viewer;
use crate::features::trust::TrustAnchors;
use crate::formats::evidence::check;
use crate::formats::mapping::{self, Mappings};
use crate::formats::recordings::RecordingFile;
use crate::formats::{self, Flow, HecDefaults, Item, OtlpEncoding, Protocol};
use crate::model::document::Document;
use crate::model::draft::Draft;
use crate::model::duplicate::DupSalt;
use crate::model::group::Group;
use crate::model::index::Filter;
use crate::model::json::{Json, parse_stored};
use crate::model::query::{Query, SavedQueries, expand_query, without_free_text};
use crate::model::question::{Arrival, Chart, Question, Run, complete};
use crate::model::recording::Moment;
use crate::model::redact::Redactor;
use crate::model::sigma::{self, Detector, Hits, Level, RuleFile};

const MAX_MEMORY_BYTES: u64 = 1 << 30;
/// Only a hang takes this long.
const INPUT_TIMEOUT: Duration = Duration::from_secs(60);
const CHILD_MARKER_VARIABLE: &str = "AUDITTY_FUZZ_CAPPED";
const FRAGMENTS: &[&str] = &[
    "\"",
    "\\",
    "\0",
    "\n",
    "\r\n",
    "é",
    "\u{1d}",
    "\u{feff}",
    "-1",
    "0",
    "65535",
    "4294967296",
    "9223372036854775807",
    "1e999",
    "[",
    "{",
    "}",
    "]",
    ",",
    ":",
    "=",
    "*",
    "(",
    ")",
    "@",
    "..",
    " ",
    "null",
    "\\ud800",
    "\\u001b[",
    "\\u001b[65535;65535H",
    "\\u001b[99999999b",
];
const QUERIES: &str = "@privileged -(actor:a,b* OR \"x y\") since:24h\nstatus:4xx seq:1..9 ip:10.0.0.0/8 time:>2026-03-01 changed:a.b metadata.\"a b\":$\"\\u0000\"";
const QUESTIONS: &str = r#"@humans hour:22..5 timezone:Asia/Tokyo | stats count, dc(ip) as n, p95(status) by actor, bin(1w) | where n >= 1 and actor != 'x' | sort -n | head 5
message:~"x+" | rex message "(?<n>\d+)" | dedup n | top 3 metadata.a by ip | rename count as c | fields - percent
* | bin _time span=5m | timechart avg(status) values(metadata.a) by weekday | tail 2"#;
const CASTS: [&str; 6] = [
    "{\"version\":2,\"width\":9,\"height\":4,\"timestamp\":1}\n[0.5,\"o\",\"\\u001b[2;3H\\u001b[1;31m界\\u001b(0q\\u001b[?1049h\\u001b[2;4r\\u001b[3L\"]\n[1,\"r\",\"5x3\"]\n[2,\"o\",\"\\u001b]133;A\\u0007\\t\"]\n",
    "{\"version\":3,\"term\":{\"cols\":9,\"rows\":4}}\n[0.5,\"o\",\"a\"]\n[0.1,\"x\",\"0\"]\n",
    "{\"stdout\":[[0.5,\"a\"]],\"version\":1,\"width\":9,\"height\":4}",
    "{\"ver\":\"2.3\",\"rec\":\"r\",\"id\":1,\"pos\":0,\"timing\":\"=9x4+500>1]1/1\",\"out_txt\":\"a?\",\"out_bin\":[98]}\n",
    "{\"TLOG_REC\":\"\",\"MESSAGE\":[123,34,116,105,109,105,110,103,34,58,34,34,125]}\n{\"TLOG_REC\":\"\",\"MESSAGE\":null}\n{\"timing\":\">1\",\"out_txt\":\"ab\"}\n",
    "4.size,1.0,2.20,2.20;4.rect,1.0,1.1,1.1,1.9,1.9;5.cfill,2.14,1.0,1.9,1.9,1.9,3.255;4.copy,1.0,1.0,1.0,1.5,1.5,2.12,1.1,1.2,1.2;4.move,1.1,1.0,1.2,1.2,1.1;4.sync,3.100;",
];
const TTYREC: &[u8] =
    b"\x40\x2a\xa4\x69\x01\0\0\0\x02\0\0\0ab\x41\x2a\xa4\x69\x01\0\0\0\x01\0\0\0c";

fn fixture(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/fixtures/v1/{name}", env!("CARGO_MANIFEST_DIR"));
    let mut bytes = Vec::new();
    formats::unzipped(std::fs::File::open(path).unwrap())
        .unwrap()
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

fn mutate(seeds: &[Vec<u8>], random: &mut StdRng) -> Vec<u8> {
    let mut input = seeds.choose(random).unwrap().clone();
    for _ in 0..random.random_range(1..5) {
        let start = random.random_range(0..=input.len());
        let end = (start + random.random_range(0..8_usize).pow(2)).min(input.len());
        let other = seeds.choose(random).unwrap();
        let (piece, end) = match random.random_range(0..7) {
            0 => (
                Vec::new(),
                if random.random_ratio(1, 4) {
                    input.len()
                } else {
                    end
                },
            ),
            1 => (input[start..end].repeat(random.random_range(2..200)), end),
            2 => (
                other[random.random_range(0..other.len())..]
                    .iter()
                    .take(60)
                    .copied()
                    .collect(),
                end,
            ),
            3 => (vec![random.random()], (start + 1).min(input.len())),
            4 => (
                FRAGMENTS.choose(random).unwrap().as_bytes().into(),
                (start + 1).min(input.len()),
            ),
            _ => (FRAGMENTS.choose(random).unwrap().as_bytes().into(), start),
        };
        input.splice(start..end, piece);
    }
    input
}

/// Runs `parse` on the seeds and on mutations of them. A memory limit applies to a whole process,
/// so the test first runs itself again in a child process.
fn fuzz(name: &str, seeds: Vec<Vec<u8>>, parse: fn(&[u8])) {
    if std::env::var_os(CHILD_MARKER_VARIABLE).is_none() {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        let output = child
            .args(["--exact", &format!("fuzz::{name}")])
            .env(CHILD_MARKER_VARIABLE, "1")
            .output()
            .unwrap();
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        return assert!(
            output.status.success() && printed.contains("1 passed"),
            "{printed}"
        );
    }
    setrlimit(
        Resource::Data,
        Rlimit {
            current: Some(MAX_MEMORY_BYTES),
            maximum: Some(MAX_MEMORY_BYTES),
        },
    )
    .unwrap();
    let setting = std::env::var("AUDITTY_FUZZ").unwrap_or("400,1".into());
    let (rounds, seed) = setting
        .split_once(',')
        .map(|(rounds, seed)| (rounds.parse::<u64>().unwrap(), seed.parse().unwrap()))
        .unwrap();
    let (input_sender, inputs) = channel();
    let parser = std::thread::spawn(move || {
        let mut random = StdRng::seed_from_u64(seed);
        for input in seeds
            .iter()
            .cloned()
            .chain((0..rounds).map(|_| mutate(&seeds, &mut random)))
        {
            input_sender.send(input.clone()).unwrap();
            parse(&input);
        }
    });
    let mut last = Vec::new();
    let ending = loop {
        match inputs.recv_timeout(INPUT_TIMEOUT) {
            Ok(input) => last = input,
            Err(ending) => break ending,
        }
    };
    assert!(
        ending == RecvTimeoutError::Disconnected && parser.join().is_ok(),
        "it failed on: {}",
        last.escape_ascii()
    );
}

fn with_temp_file<T>(bytes: &[u8], read: impl FnOnce(&std::path::Path) -> T) -> T {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    read(file.path())
}

#[test]
fn queries() {
    fuzz(
        "queries",
        QUERIES.lines().map(Vec::from).collect(),
        |bytes| {
            let text = String::from_utf8_lossy(bytes);
            let saved = SavedQueries::with_own([]);
            let now = chrono::Utc::now();
            match Query::parse(&text, &saved, now) {
                Ok(query) => {
                    let _ = (
                        Filter::of(&query),
                        query.bounds(),
                        query.matches(&Document::unstored(Json::object([]))),
                    );
                    assert_eq!(
                        Query::parse(&expand_query(&text, &saved, now), &saved, now)
                            .map(|same| same.bounds()),
                        Ok(query.bounds())
                    );
                }
                Err(error) => assert!(error.to_string().contains("column")),
            }
        },
    );
}

#[test]
fn sigma_rules() {
    let rules = r"title: a
name: a
logsource: {product: linux, service: auditd}
detection:
  one: {type: EXECVE, a0|windash|contains|all: ['-a*', 'b?\*'], a1|re|i: '^c+', pid|gte: 1, cwd: null}
  two: [{a1|wide|base64offset: d}, {a0|fieldref: a1, addr|cidr: 10.0.0.0/8}]
  words: [e]
  condition: 1 of them and not (two or all of w*)
---
title: b
filter: {rules: [a], s: {key|exists: true}, condition: not s}
---
title: c
correlation: {type: value_count, rules: [a], group-by: [a0], timespan: 5m, condition: {field: a1, gte: 1}}
";
    fuzz("sigma_rules", vec![rules.into()], |bytes| {
        let file = RuleFile {
            path: String::new(),
            text: String::from_utf8_lossy(bytes).into_owned(),
        };
        let loaded = sigma::load(&[file], Level::Informational);
        let detector = Detector::new(loaded, &SavedQueries::default(), chrono::Utc::now());
        let detector = detector.expect("what loads also runs");
        let line = r#"{"source":"auditd","metadata":{"raw":["type=EXECVE msg=audit(1.0:1): a0=\"-ab\" a1=63"]}}"#;
        let document = Document::unstored(parse_stored(line).unwrap());
        let mut hits = Hits::default();
        detector.add(&mut hits, &document, Default::default());
        detector.findings(hits, &[], "");
    });
}

#[test]
fn questions() {
    let seeds = QUESTIONS.lines().map(Vec::from).collect();
    fuzz("questions", seeds, |bytes| {
        let (entries, _) = crate::testing::chain_of(&[
            r#"{"action":"a.b","ip":"::1","status":200,"message":"x 1","metadata":{"a":[1,{"b":2}]}}"#,
        ]);
        let text = String::from_utf8_lossy(bytes);
        let saved = SavedQueries::with_own([]);
        let _ = (
            without_free_text(&text),
            complete(&text, text.len() / 2, &saved),
        );
        match Question::parse(&text, &saved, chrono::Utc::now()) {
            Ok(question) => {
                let mut run = Run::new(&question, Arrival::Any, 10);
                let document = Document::of_row("acme", entries[0].row());
                let added = run.add(&Group::of(&document, entries[0].row().position));
                if let Ok(table) = added.and_then(|_| run.finish().into_table()) {
                    let row = table.rows.first();
                    let _ = (
                        Chart::of(&table),
                        row.map(|row| question.entries_behind(&table, row)),
                    );
                }
            }
            Err(error) => assert!(error.to_string().contains("column")),
        }
    });
}

#[test]
fn logs() {
    let seeds = String::from_utf8(fixture("logs.txt")).unwrap();
    let records = include_str!("../tests/fixtures/saved-queries.txt").lines();
    let records = records.filter_map(|row| Some(row.split_once("  ")?.1.trim()));
    let seeds = seeds.split("\n\n").chain(records).map(Vec::from);
    let samples = crate::testing::sample_logs().into_iter();
    fuzz(
        "logs",
        seeds.chain(samples.map(|(_, bytes)| bytes)).collect(),
        |bytes| {
            formats::ReadOptions::default()
                .infer_year(Cursor::new(bytes.to_vec()), chrono::Utc::now());
            let _ = formats::read(
                Cursor::new(bytes.to_vec()),
                &Default::default(),
                Some(DupSalt::default()),
                &mut |item| {
                    if let Item::Entry(entry, keys) = item {
                        let line = format!(
                            "{{{}}}",
                            Draft::new(entry, keys.dup, &Redactor::default()).body
                        );
                        assert!(
                            parse_stored(&line).is_ok_and(|fields| fields.get("action").is_some())
                        );
                    }
                    Flow::Continue(())
                },
            );
        },
    );
}

#[test]
fn hec_and_otlp_bodies() {
    let in_json = [
        include_str!("../tests/fixtures/forms/hec-events.jsonl"),
        include_str!("../tests/fixtures/forms/otlp-file-exporter.jsonl"),
    ];
    let mut seeds: Vec<Vec<u8>> = in_json
        .iter()
        .flat_map(|it| it.lines())
        .map(Vec::from)
        .collect();
    seeds.extend(vec![formats::sample_otlp_protobuf(); seeds.len() / 2]);
    fuzz("hec_and_otlp_bodies", seeds, |bytes| {
        for protocol in [
            Protocol::HecEvents(HecDefaults::default()),
            Protocol::HecRaw(HecDefaults::default()),
            Protocol::Otlp(OtlpEncoding::Json),
            Protocol::Otlp(OtlpEncoding::Protobuf),
        ] {
            if protocol.measure(bytes).is_err() {
                continue;
            }
            let _ = protocol.read(
                bytes.to_vec(),
                &Default::default(),
                DupSalt::default(),
                &mut |item| {
                    if let Item::Entry(entry, keys) = item {
                        let body = Draft::new(entry, keys.dup, &Redactor::default()).body;
                        assert!(parse_stored(&format!("{{{body}}}")).is_ok());
                    }
                    Flow::Continue(())
                },
            );
        }
    });
}

#[test]
fn mapped_records() {
    let none = Mappings::new();
    let examples = mapping::all(&none).flat_map(|(_, mapping)| mapping.example_records());
    let seeds = examples.chain([r#"time=1772442910 user=ops msg="a \"b\"" ok"#]);
    fuzz("mapped_records", seeds.map(Vec::from).collect(), |bytes| {
        let source = Cursor::new(bytes.to_vec());
        let _ = formats::read(source, &Default::default(), None, &mut |item| {
            if let Item::Entry(entry, keys) = item {
                let body = Draft::new(entry, keys.dup, &Redactor::default()).body;
                assert!(parse_stored(&format!("{{{body}}}")).is_ok());
            }
            Flow::Continue(())
        });
    });
}

#[test]
fn mappings() {
    let none = Mappings::new();
    let seeds = mapping::all(&none).map(|(name, mapping)| mapping.to_toml(name).as_bytes().into());
    fuzz("mappings", seeds.collect(), |bytes| {
        let config = toml::from_slice::<BTreeMap<String, Mappings>>(bytes).unwrap_or_default();
        for mapping in config.values().flat_map(Mappings::values) {
            let report = mapping.test();
            assert!(mapping.check().is_ok() || !report.failures.is_empty());
        }
    });
}

#[test]
fn recordings() {
    fuzz(
        "recordings",
        CASTS
            .map(Vec::from)
            .into_iter()
            .chain([TTYREC.into()])
            .collect(),
        |bytes| {
            if let Ok((viewer, _)) = with_temp_file(bytes, |path| {
                Viewer::of_file(&RecordingFile {
                    path: path.into(),
                    ..Default::default()
                })
            }) {
                tokio::runtime::Builder::new_current_thread()
                    .build()
                    .unwrap()
                    .block_on(viewer.frame(Moment::END))
                    .unwrap();
            }
        },
    );
}

#[test]
fn evidence() {
    fuzz("evidence", vec![fixture("evidence.tar.gz")], |bytes| {
        let key = String::from_utf8(fixture("verifier-key.txt"))
            .unwrap()
            .parse()
            .unwrap();
        let checked = check(Cursor::new(bytes.to_vec()), &[key], &[]);
        assert!(checked.manifest.is_some() || !checked.problems.is_empty());
    });
}

#[test]
fn archives() {
    fuzz("archives", vec![fixture("archive.chain.gz")], |bytes| {
        let report = with_temp_file(bytes, |path| {
            verify_file(path, &TrustAnchors::default(), &mut |_| true)
        });
        report
            .iter()
            .for_each(|report| assert!(!report.summary().is_empty()));
    });
}
