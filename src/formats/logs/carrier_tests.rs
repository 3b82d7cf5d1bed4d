//! Tests of carriers, of the usual names, and of the keys under which a release stored records.
//! The right values for each kind of file are in tests/fixtures, and checked end to end.

use std::collections::HashSet;
use std::io::Write;

use base64::Engine;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::tests::{Outcome, read_all, read_by, read_with_options};
use super::*;
use crate::model::chain::hex;
use crate::model::duplicate::{DupKey, DupKeys, DupSalt};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::model::json::parse;
use crate::model::time::{Time, TimeHints};
use crate::testing::{sample_logs, seeded};

const TIME: &str = "2026-03-01T12:00:00Z";

fn event(number: usize) -> Value {
    json!({"auditID": number.to_string(), "verb": "get", "stageTimestamp": TIME, "user": {"username": "é"}})
}

fn in_2026() -> ReadOptions {
    ReadOptions {
        hints: TimeHints {
            year: Some(2026),
            ..TimeHints::default()
        },
        ..ReadOptions::default()
    }
}

fn zipped_base64(text: &str) -> String {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    base64::engine::general_purpose::STANDARD.encode(encoder.finish().unwrap())
}

#[test]
fn every_record_that_release_0_1_stored_is_known_by_one_of_its_keys() {
    let fixture = include_str!("../../../tests/fixtures/v1/duplicate-keys.txt");
    let released: HashSet<&str> = fixture.lines().collect();
    let mut logs = sample_logs();
    logs.retain(|(name, _)| released.contains(&**name));
    assert!(logs.len() > 50);
    for (name, bytes) in logs {
        let outcome = read_with_options(bytes, usize::MAX, &in_2026());
        assert!(!outcome.keys.is_empty(), "{name}");
        for (index, keys) in outcome.keys.iter().enumerate() {
            let all = [keys.dup, keys.former, keys.former.map(DupKey::undated)];
            let mut all = all.into_iter().flatten();
            assert!(
                all.any(|key| released.contains(&*hex(&key.0))),
                "{name}, entry {index}"
            );
        }
    }
}

#[test]
fn a_file_reads_the_same_however_its_bytes_arrive() {
    for (name, bytes) in sample_logs() {
        let whole = read_with_options(&bytes, usize::MAX, &in_2026());
        for step in [7, 100] {
            assert_eq!(read_with_options(&bytes, step, &in_2026()), whole, "{name}");
        }
    }
}

#[test]
fn a_record_with_an_id_has_one_key_in_any_carrier() {
    let bare = event(1).to_string();
    let in_docker = json!({"log": format!("{bare}\n"), "stream": "stdout", "time": TIME});
    let subscription = json!({"messageType": "DATA_MESSAGE", "logEvents": [{"timestamp": 1, "message": in_docker.to_string()}]});
    let key = read_all(&bare).keys[0].dup;
    for text in [
        format!("{TIME} stdout F {bare}"),
        in_docker.to_string(),
        json!({"awslogs": {"data": zipped_base64(&subscription.to_string())}}).to_string(),
    ] {
        let keys: Vec<_> = read_all(&text).keys.iter().map(|keys| keys.dup).collect();
        assert_eq!(keys, [key], "{text}");
    }
}

#[test]
fn identical_records_in_one_envelope_have_different_keys() {
    let line = json!({"timestamp": 1_772_366_400_000_u64, "message": "tick"});
    let outcome = read_all(json!({"logGroup": "g", "logEvents": [line, line]}).to_string());
    assert_ne!(outcome.keys[0].dup, outcome.keys[1].dup);
}

#[test]
fn a_record_that_was_kept_unparsed_is_new_once_an_option_makes_it_readable() {
    let line = "Feb 29 12:00:00 web-1 cron[1]: tick";
    let unparsed = read_with_options(line, usize::MAX, &in_2026());
    assert_eq!(unparsed.actions(), "syslog.unparsed");
    let mut options = in_2026();
    options.hints.year = Some(2024);
    let keys = read_with_options(line, usize::MAX, &options).keys[0];
    assert_ne!(unparsed.keys[0].dup, keys.former.map(DupKey::undated));
}

#[test]
fn ticks_that_a_users_mapping_took_for_nanoseconds_give_the_former_key() {
    let options = ReadOptions {
        mappings: toml::from_str("[shop]\naction = 'deed'\ntime = 'at'").unwrap(),
        ..ReadOptions::default()
    };
    let line = r#"{"deed":"refund","at":"134169165100000000"}"#;
    let fingerprint = DupKeys::new(DupSalt::default()).fingerprint(&parse(line).unwrap());
    let stored = fingerprint.key(0, Some(Time::from_timestamp_nanos(134_169_165_100_000_000)));
    let keys = read_with_options(line, usize::MAX, &options).keys[0];
    assert_ne!(keys.dup, Some(stored));
    assert_eq!(keys.former, Some(stored));
}

#[test]
fn a_named_format_is_still_found_inside_carriers() {
    let options = ReadOptions {
        format: Some("shop".into()),
        mappings: toml::from_str("[shop]\naction = 'shop.{deed}'").unwrap(),
        ..ReadOptions::default()
    };
    let record = json!({"deed": "refund"}).to_string();
    for text in [
        format!("{TIME} stdout F {record}\n"),
        format!("{TIME} web-1 shop[7]: {record}\n"),
        json!({"source_type": "file", "message": record, "timestamp": TIME}).to_string(),
    ] {
        let outcome = read_with_options(&text, usize::MAX, &options);
        assert_eq!(outcome.actions(), "shop.refund", "{text}");
        assert_eq!(outcome.entries[0]["time"], TIME);
    }
}

#[test]
fn a_page_of_any_length_is_streamed_and_a_broken_item_costs_only_itself() {
    let padding = "x".repeat(MAX_ENTRY_BYTES / 30);
    let item = |number| json!({"time": TIME, "event": "e", "n": number, "padding": padding});
    let items: Vec<_> = (0..32).map(|number| item(number).to_string()).collect();
    let page = format!(
        r#"{{"took":1,"data":{{"list":[{}]}},"next":{{"a":[1]}}}}"#,
        items.join(",\n")
    );
    let outcome = read_all(format!("{page}\n{}", event(1)));
    assert_eq!((outcome.entries.len(), outcome.lines()), (33, vec![]));

    let row = json!([TIME, "e", &padding[..100_000]]).to_string();
    let columns = r#"[{"name":"time"},{"name":"event"},{"name":"padding"}]"#;
    let rows = vec![row; 30].join(",");
    let outcome = read_all(format!(
        r#"{{"tables":[{{"name":"t","columns":{columns},"rows":[{rows}]}}]}}"#
    ));
    assert_eq!((outcome.entries.len(), outcome.lines()), (30, vec![]));

    let outcome = read_all(format!(
        "{{\"value\":[\n{},\n{{\"a\":oops}},\n{}\n]}}",
        event(1),
        event(2)
    ));
    assert_eq!(
        (outcome.actions().as_str(), outcome.lines()),
        ("url.get kubernetes.unparsed url.get", vec![3])
    );
}

#[test]
fn a_split_line_past_the_limit_is_refused_once() {
    let fragment = format!("{TIME} stdout P {}\n", "x".repeat(1 << 20));
    let text = fragment.repeat(20) + &format!("{TIME} stdout F x\n{TIME} stdout F {}\n", event(1));
    let outcome = read_all(text);
    assert_eq!(
        (outcome.actions().as_str(), outcome.lines()),
        ("url.get", vec![1])
    );
}

#[test]
fn a_payload_neither_expands_nor_nests_without_end() {
    let bomb = zipped_base64(&" ".repeat(MAX_ENTRY_BYTES + 1));
    let outcome = read_all(json!({"awslogs": {"data": bomb}}).to_string());
    assert_eq!(outcome.actions(), "cloudwatch.unparsed");
    assert!(outcome.errors[0].1.contains("16 MiB"));

    let nested = format!("{TIME} stdout F ").repeat(10_000) + "x";
    assert_eq!(read_all(nested).actions(), "cri.message");
}

#[test]
fn each_assumption_is_said_once() {
    let record = json!({"ts": TIME, "event": "login", "user": "mira"});
    let failed = json!({"ts": TIME, "event": "login", "user": "mira", "result": "failed"});
    let outcome = read_all(format!("{record}\n{record}\n{failed}\n{failed}"));
    assert_eq!(
        outcome.notes,
        [
            r#"assumed action from "event"; time from "ts"; actor from "user""#,
            r#"assumed outcome from "result""#,
        ]
    );
    assert_eq!(outcome.entries[0]["outcome"], "unknown");
    let own = json!({"time": TIME, "action": "a", "status": 500, "team": "x"});
    let outcome = read_all(own.to_string());
    assert_eq!(
        (outcome.notes.len(), &outcome.entries[0]["outcome"]),
        (0, &Value::Null)
    );
}

#[test]
fn what_is_ambiguous_is_refused_with_a_mapping_that_reads_it() {
    for (text, cause) in [
        (
            "Zeit;Vorgang\n2026-03-01 12:00:00;Anmeldung\n",
            "no \"action\"",
        ),
        (
            r#"{"was":{"genau":"Anmeldung"},"wann":"2026-03-01T12:00:00Z"}"#,
            "no \"action\"",
        ),
        ("wann=2026-03-01T12:00:00Z was=Anmeldung\n", "no \"action\""),
        (
            "action,opened,closed\nAnmeldung,2026-03-01 12:00:00,2026-03-02 12:00:00\n",
            "\"opened\" and \"closed\" could each be the time",
        ),
    ] {
        let refused = read_all(text);
        assert!(
            refused.entries.is_empty() && refused.errors[0].1.contains(cause),
            "{refused:?}"
        );
        let (_, toml) = refused.notes[0].split_once("[formats.mine]").unwrap();
        let options = ReadOptions {
            format: Some("mine".into()),
            mappings: toml::from_str(&format!("[mine]{toml}")).unwrap(),
            ..ReadOptions::default()
        };
        options.check().unwrap();
        let Outcome { entries, .. } = read_with_options(text, usize::MAX, &options);
        assert_eq!(
            [&entries[0]["action"], &entries[0]["time"]],
            ["Anmeldung", TIME],
            "{toml}"
        );
    }
}

#[test]
fn a_file_in_which_no_time_can_be_read_is_not_dated_now() {
    let outcome = read_all("time,action\n2026 week 9,a\n2026 week 10,b\n");
    assert_eq!((outcome.entries.len(), outcome.lines()), (0, vec![2, 3]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_line_may_be_split_anywhere(cuts in proptest::collection::btree_set(1..90usize, 0..5), step in 1..64usize) {
        let line = event(1).to_string();
        let mut ends: Vec<_> = cuts.into_iter().map(|cut| line.floor_char_boundary(cut)).collect();
        ends.push(line.len());
        let mut cri = String::new();
        let mut docker = String::new();
        let mut start = 0;
        for end in ends {
            let (tag, line_break) = if end == line.len() { ("F", "\n") } else { ("P", "") };
            let fragment = &line[start..end];
            cri += &format!("{TIME} stdout {tag} {fragment}\n{TIME} stderr F noise\n");
            docker += &format!("{}\n", json!({"log": format!("{fragment}{line_break}"), "stream": "stdout", "time": TIME}));
            start = end;
        }
        for text in [cri, docker] {
            let outcome = read_by(&text, step);
            prop_assert_eq!(&outcome.entries[0]["metadata"]["raw"], &event(1), "{}", text);
            prop_assert!(outcome.entries[1..].iter().all(|entry| entry["message"] == "noise"));
        }
    }
}
