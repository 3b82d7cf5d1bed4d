//! Tests of cutting JSON and CSV into records, including damaged files.

use std::io::{Cursor, Read, Write};

use proptest::prelude::*;
use serde_json::{Value, json};

use super::read::read;
use super::*;
use crate::model::duplicate::{DupSalt, Keys};
use crate::model::entry::MAX_ENTRY_BYTES;
use crate::testing::{any_json, seeded};

/// Hands its bytes over a few at a time, as a pipe may.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = buffer.len().min(self.1);
        self.0.read(&mut buffer[..length])
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Outcome {
    pub entries: Vec<Value>,
    pub keys: Vec<Keys>,
    pub errors: Vec<(u64, String)>,
    pub notes: Vec<String>,
}

impl Outcome {
    pub fn actions(&self) -> String {
        self.entries
            .iter()
            .map(|entry| entry["action"].as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn lines(&self) -> Vec<u64> {
        self.errors.iter().map(|(line, _)| *line).collect()
    }
}

pub fn read_by(bytes: impl AsRef<[u8]>, step: usize) -> Outcome {
    read_with_options(bytes, step, &ReadOptions::default())
}

pub fn read_with_options(bytes: impl AsRef<[u8]>, step: usize, options: &ReadOptions) -> Outcome {
    let mut outcome = Outcome::default();
    let source = Trickle(Cursor::new(bytes.as_ref().to_vec()), step);
    let _ = read(source, options, Some(DupSalt::default()), &mut |item| {
        match item {
            Item::Entry(entry, key) => {
                outcome
                    .entries
                    .push(serde_json::from_str(&entry.fields.to_string()).unwrap());
                outcome.keys.push(key);
            }
            Item::Note { note, .. } => outcome.notes.push(note.to_string()),
            Item::Rejected { line, reason } | Item::Unparsed { line, reason } => {
                outcome.errors.push((line, reason))
            }
        }
        Flow::Continue(())
    });
    outcome
}

pub fn read_all(bytes: impl AsRef<[u8]>) -> Outcome {
    read_by(bytes, usize::MAX)
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_layout_of_json_reads_like_the_clean_one() {
    let a = json!({"action": "a", "id": "é"});
    let b = json!({"action": "b", "id": 2});
    let clean = read_all(format!("{a}\n{b}\n"));
    assert_eq!(clean.actions(), "a b");
    let utf16 = format!("\u{feff}{a}\r\n{b}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        format!("\u{feff}\r\n{a}\r\n\r\n  \r\n{b}").into_bytes(),
        format!("{a}{b}").into_bytes(),
        format!("{a:#}\n\0\0\0{b:#}\n").into_bytes(),
        format!("[{a},{b}]").into_bytes(),
        format!("[\n{a:#},\n{b:#},\n]\n[]").into_bytes(),
        [gzip(&format!("{a}\n")), gzip(&format!("{b}\n"))].concat(),
        utf16,
    ] {
        for step in [1, usize::MAX] {
            assert_eq!(
                read_by(&bytes, step),
                clean,
                "{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
}

#[test]
fn a_broken_line_costs_only_itself() {
    for broken in [
        r#"{"action":"x"#,
        r#"{"action":"x","after":"#,
        r#"{"action":"x","after":[{"#,
        r#"{"action":"x"},"more":1}"#,
        r#"{"action":x}"#,
        "[INFO] started",
        "[1,2]",
        "42",
        "}",
        "{}",
    ] {
        let outcome = read_all(format!(
            "{{\"action\":\"a\"}}\n{broken}\n{{\"action\":\"b\"}}\n{{\"action\":\"c\"}}"
        ));
        assert_eq!(
            (outcome.actions().as_str(), outcome.lines()),
            ("a b c", vec![2]),
            "{broken}"
        );
    }
}

#[test]
fn a_broken_item_of_an_array_costs_only_itself() {
    let outcome = read_all(r#"[{"action":"a"},{"action":oops,"x":"]"},7,{"action":"b"}]"#);
    assert_eq!(
        (outcome.actions().as_str(), outcome.lines()),
        ("a b", vec![1, 1])
    );

    let outcome =
        read_all("[\n  {\n    \"action\": \"x\n  },\n  {\n    \"action\": \"b\"\n  }\n]\n");
    assert_eq!(outcome.actions(), "b");
    assert_eq!(
        outcome.errors,
        [(2, "invalid JSON: expected a closing quote at line 3, column 17; lines 2 to 4 are left out".into())]
    );
}

#[test]
fn no_part_of_a_record_passes_for_another_record_or_format() {
    let listed = json!([{"action": "a", "after": {"columns": ["time", "action", "actor"]}}, {"action": "b"}]);
    for (text, actions, lines) in [
        (format!("{listed:#}").as_str(), "a b", &[][..]),
        (
            r#"[{"action":"x","m":"5" disk"},{"action":"b"}]"#,
            "b",
            &[1],
        ),
        (
            "action,message\nx,\"say \"hi\" and\nforged,row\nend\"\nb,ok",
            "b",
            &[2],
        ),
        (
            "{\"metadata\":{\"auditID\":\"x\"},\"action\":\"a\"}\n{\"actoin\":\"x\"}",
            "a",
            &[2],
        ),
    ] {
        let outcome = read_all(text);
        assert_eq!(
            (outcome.actions().as_str(), outcome.lines().as_slice()),
            (actions, lines),
            "{text}"
        );
    }
}

#[test]
fn a_cut_file_gives_what_it_holds_and_says_so() {
    for cut in [r#"[{"action":"a"},"#, r#"[{"action":"a"},{"act"#] {
        let outcome = read_all(cut);
        assert_eq!(
            (outcome.actions().as_str(), outcome.lines()),
            ("a", vec![1])
        );
    }
    let zipped = gzip("action\na\nbbbbbbbbbbbb\n");
    let outcome = read_all(&zipped[..zipped.len() - 12]);
    assert_eq!(
        (outcome.actions().as_str(), outcome.lines()),
        ("a", vec![3])
    );
}

#[test]
fn a_record_past_a_limit_is_refused_and_the_next_is_read() {
    let large = format!(
        r#"{{"action":"x","message":"{}"}}"#,
        "x".repeat(MAX_ENTRY_BYTES)
    );
    let deep = format!(
        r#"{{"action":"x","after":{}{}}}"#,
        "[".repeat(100),
        "]".repeat(100)
    );
    let outcome = read_all(format!("{large}\n{deep}\n{{\"action\":\"b\"}}"));
    assert_eq!(outcome.actions(), "b");
    assert!(outcome.errors[0].1.contains("16 MiB"));
    assert!(outcome.errors[1].1.contains("100 deep"));
}

#[test]
fn bytes_that_are_not_utf8_are_replaced() {
    assert_eq!(read_all(b"{\"action\":\"a\xff\"}").actions(), "a\u{fffd}");
}

#[test]
fn every_dialect_of_csv_reads_like_the_clean_one() {
    let clean = read_all(
        "time,action,actor_email,after,team\n2026-03-01 12:00:00,a,o@example.com,\"{\"\"n\"\":1}\",x\n",
    );
    let expected = json!({"time": "2026-03-01T12:00:00Z", "action": "a", "actor": {"email": "o@example.com"},
                          "kind": "activity", "after": {"n": 1}, "metadata": {"team": "x"}});
    assert_eq!(clean.entries, [expected]);
    for text in [
        "\u{feff}Audit export, March\r\n\r\nTime;ACTION;Actor Email;After;team\r\n;;;;\r\n2026-03-01 12:00:00;a;o@example.com;{\"n\":1};x",
        "sep=,\ntimestamp, action, actor.email, after, team,\n2026-03-01 12:00:00, \"a\", o@example.com, {\"n\":1}, x,\n",
        "id\ttime\taction\tactorEmail\tafter\tteam\r\t2026-03-01 12:00:00\ta\to@example.com\t{\"n\":1}\tx\r",
    ] {
        assert_eq!(read_by(text, 1), clean, "{text}");
    }
}

#[test]
fn a_bad_row_costs_only_itself() {
    let outcome = read_all(
        "action,message\na,\"two\nlines\"\nx,\"open\nb,\"ok\"\nx,1,2\nx\naction,message\nx,\"open\nc,\n",
    );
    assert_eq!(
        (outcome.actions().as_str(), outcome.lines()),
        ("a b c", vec![4, 6, 7, 9])
    );
    assert_eq!(outcome.entries[0]["message"], "two\nlines");
}

#[test]
fn a_file_of_no_known_format_is_refused_once_and_an_empty_one_is_not() {
    assert_eq!(read_all("\nhello\nand again\n").lines(), [2]);
    assert_eq!(read_all("\n \n"), Outcome::default());
}

#[test]
fn lines_may_end_in_a_lone_cr_but_a_cr_in_a_message_starts_no_record() {
    let line = |text| format!("2026-03-01T12:00:00Z web cron[1]: {text}");
    for lines in [
        [line("one"), "noise".into(), line("two")],
        [
            r#"{"action":"a"}"#.into(),
            r#"{"action":"#.into(),
            r#"{"action":"b"}"#.into(),
        ],
    ] {
        let clean = read_all(lines.join("\n"));
        assert_eq!(clean.lines(), [2]);
        assert_eq!(read_all(lines.join("\r")), clean);
    }
    let long = vec![line("again"); 8000];
    assert_eq!(read_all(long.join("\r")).entries.len(), 8000);
    assert_eq!(
        read_by(line("one\r") + &line("forged\n"), 1).entries.len(),
        1
    );
}

#[test]
fn a_row_with_too_many_cells_is_refused_and_the_next_is_read() {
    let outcome = read_all(format!("action\na{}\nb\n", ",".repeat(600_000)));
    assert_eq!(outcome.actions(), "b");
    assert!(outcome.errors[0].1.contains("500,000 values"));
}

fn event(stage: &str, code: Option<u32>) -> Value {
    json!({
        "auditID": "A", "stage": stage, "verb": "create", "stageTimestamp": "2026-03-01T12:00:00.5Z",
        "user": {"username": "system:serviceaccount:ci:deployer"}, "impersonatedUser": {"username": "admin"},
        "objectRef": {"resource": "pods", "subresource": "exec", "namespace": "shop", "name": "web-0"},
        "requestURI": "/exec?command=sh&command=ls+%2Fetc&tty=true", "sourceIPs": ["192.0.2.1", "10.0.0.1"], "responseStatus": {"code": code}, "responseObject": {"kind": "Pod"},
    })
}

#[test]
fn a_kubernetes_event_becomes_an_entry() {
    let raw = event("ResponseStarted", Some(101));
    let deployer = "system:serviceaccount:ci:deployer";
    let expected = json!({
        "time": "2026-03-01T12:00:00.5Z", "id": "A/ResponseStarted", "action": "pods.exec.create",
        "actor": {"type": "agent", "id": deployer, "name": deployer},
        "resource": {"type": "pods", "id": "shop/web-0", "name": "web-0"}, "ip": "10.0.0.1", "request_id": "A",
        "outcome": "success", "status": 101, "kind": "activity", "source": "kubernetes", "message": "sh ls /etc", "after": {"kind": "Pod"},
        "metadata": {"impersonated": {"username": "admin"}, "raw": raw},
    });
    assert_eq!(read_all(raw.to_string()).entries, [expected]);
}

#[test]
fn an_event_list_is_unwrapped_in_any_key_order() {
    let items = json!([
        event("RequestReceived", None),
        event("Panic", None),
        event("ResponseComplete", Some(403))
    ]);
    for list in [
        format!(
            r#"{{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{{}},"items":{items}}}"#
        ),
        format!(
            "{:#}",
            json!({"apiVersion": "audit.k8s.io/v1", "items": items, "kind": "EventList", "metadata": {}})
        ),
    ] {
        let outcome = read_by(format!("{list}\n{list}"), 7);
        let outcomes: Vec<_> = outcome
            .entries
            .iter()
            .map(|entry| &entry["outcome"])
            .collect();
        assert_eq!(outcomes, ["unknown", "failure", "denied"].repeat(2));
        assert_eq!(outcome.errors, []);
    }
}

#[test]
fn an_unreadable_kubernetes_record_is_kept_with_the_time_before_it() {
    let outcome = read_all(format!("{}\n{{\"auditID\":\"cut\n", event("Panic", None)));
    assert_eq!(
        (outcome.actions().as_str(), outcome.lines()),
        ("pods.exec.create kubernetes.unparsed", vec![2])
    );
    assert_eq!(outcome.entries[1]["time"], "2026-03-01T12:00:00.500Z");
    assert_eq!(outcome.entries[1]["metadata"]["raw"], "{\"auditID\":\"cut");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_line_cut_anywhere_spares_its_neighbours(value in any_json(), cut in any::<prop::sample::Index>(), step in 1..64usize) {
        let line = json!({"action": "a", "after": value}).to_string();
        let end = line.floor_char_boundary(cut.index(line.len() - 1) + 1);
        let outcome = read_by(format!("{line}\n{}\n{line}\n{line}\n", &line[..end]), step);
        prop_assert_eq!((outcome.actions(), outcome.lines()), ("a a a".into(), vec![2]));
    }

    #[test]
    fn what_the_csv_crate_writes_reads_back(messages in proptest::collection::vec("x[a,;\"\r\né]{0,6}", 1..5), step in 1..64usize) {
        let mut writer = csv::Writer::from_writer(b"message,action\n".to_vec());
        messages.iter().for_each(|message| writer.write_record([message, "a"]).unwrap());
        let outcome = read_by(writer.into_inner().unwrap(), step);
        let read: Vec<_> = outcome.entries.iter().map(|entry| entry["message"].as_str().unwrap()).collect();
        prop_assert_eq!(read, messages);
    }

    #[test]
    fn any_text_is_read_to_its_end(text in r#"("action"|action|"auditID"|"items"|[\[\]{}",:;\\ \n\r1é\x00]){0,24}"#, step in 1..9usize) {
        let outcome = read_by(&text, step);
        // A lone CR may end a line too.
        let last_line = text.matches(['\n', '\r']).count() + 1;
        prop_assert!(outcome.lines().iter().all(|line| *line as usize <= last_line));
    }
}
