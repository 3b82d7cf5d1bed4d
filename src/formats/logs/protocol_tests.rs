//! Tests of HEC and OTLP bodies. What real senders send is in tests/fixtures/forms.

use proptest::prelude::*;
use prost::{Message, Oneof};
use serde_json::{Value, json};

use super::tests::{Outcome, read_all};
use super::*;
use crate::formats::{HecDefaults, OtlpEncoding};
use crate::model::draft::Draft;
use crate::model::duplicate::DupSalt;
use crate::model::error::Error;
use crate::model::json::MAX_VALUES;
use crate::model::redact::Redactor;
use crate::testing::{any_json, seeded};

const NANOS: u64 = 1_772_366_400_000_000_000;
const PROTOBUF: Protocol = Protocol::Otlp(OtlpEncoding::Protobuf);
const JSON: Protocol = Protocol::Otlp(OtlpEncoding::Json);

// prost encodes these, so that our decoder is held to another's reading of protobuf.
#[derive(Clone, PartialEq, Message)]
struct AnyValue {
    #[prost(oneof = "Kind", tags = "1, 2, 3, 4, 5, 6")]
    kind: Option<Kind>,
}

#[derive(Clone, PartialEq, Oneof)]
enum Kind {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(bool, tag = "2")]
    Bool(bool),
    #[prost(int64, tag = "3")]
    Int(i64),
    #[prost(double, tag = "4")]
    Double(f64),
    #[prost(message, tag = "5")]
    Array(Values),
    #[prost(message, tag = "6")]
    Map(Pairs),
}

#[derive(Clone, PartialEq, Message)]
struct Values {
    #[prost(message, repeated, tag = "1")]
    values: Vec<AnyValue>,
}

#[derive(Clone, PartialEq, Message)]
struct Pairs {
    #[prost(message, repeated, tag = "1")]
    values: Vec<Pair>,
}

#[derive(Clone, PartialEq, Message)]
struct Pair {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(message, optional, tag = "2")]
    value: Option<AnyValue>,
}

#[derive(Clone, PartialEq, Message)]
struct LogRecord {
    #[prost(fixed64, tag = "1")]
    time: u64,
    #[prost(message, optional, tag = "5")]
    body: Option<AnyValue>,
    #[prost(message, repeated, tag = "6")]
    attributes: Vec<Pair>,
}

fn any_value(value: &Value) -> AnyValue {
    let kind = match value {
        Value::Null => None,
        Value::Bool(flag) => Some(Kind::Bool(*flag)),
        Value::Number(number) if number.is_f64() => number.as_f64().map(Kind::Double),
        Value::Number(number) => number.as_i64().map(Kind::Int),
        Value::String(text) => Some(Kind::Text(text.clone())),
        Value::Array(items) => Some(Kind::Array(Values {
            values: items.iter().map(any_value).collect(),
        })),
        Value::Object(_) => Some(Kind::Map(pairs(value))),
    };
    AnyValue { kind }
}

fn pairs(object: &Value) -> Pairs {
    let pair = |(key, value): (&String, &Value)| Pair {
        key: key.clone(),
        value: Some(any_value(value)),
    };
    Pairs {
        values: object.as_object().unwrap().iter().map(pair).collect(),
    }
}

fn field(number: u8, content: &[u8]) -> Vec<u8> {
    let mut bytes = vec![number << 3 | 2];
    prost::encode_length_delimiter(content.len(), &mut bytes).unwrap();
    [&bytes[..], content].concat()
}

fn protobuf_record(body: &Value, attributes: &Value) -> Vec<u8> {
    let record = LogRecord {
        time: NANOS,
        body: Some(any_value(body)),
        attributes: pairs(attributes).values,
    };
    record.encode_to_vec()
}

fn protobuf_request(resource: &Value, records: &[Vec<u8>]) -> Vec<u8> {
    let scope_logs: Vec<u8> = records.iter().flat_map(|record| field(2, record)).collect();
    let resource = field(1, &pairs(resource).encode_to_vec());
    field(1, &[resource, field(2, &scope_logs)].concat())
}

fn json_value(value: &Value) -> Value {
    match value {
        Value::Null => json!({}),
        Value::Bool(_) => json!({"boolValue": value}),
        Value::Number(number) => json!({"intValue": number.to_string()}),
        Value::String(_) => json!({"stringValue": value}),
        Value::Array(items) => {
            json!({"arrayValue": {"values": Vec::from_iter(items.iter().map(json_value))}})
        }
        Value::Object(_) => json!({"kvlistValue": {"values": json_pairs(value)}}),
    }
}

fn json_pairs(object: &Value) -> Value {
    let members = object.as_object().unwrap().iter();
    members
        .map(|(key, value)| json!({"key": key, "value": json_value(value)}))
        .collect()
}

fn json_record(body: &Value, attributes: &Value) -> String {
    let record = json!({"timeUnixNano": NANOS.to_string(), "body": json_value(body), "attributes": json_pairs(attributes)});
    record.to_string()
}

/// With the resource last, as JSON allows.
fn json_request(resource: &Value, records: &[String]) -> String {
    format!(
        r#"{{"resourceLogs":[{{"scopeLogs":[{{"logRecords":[{}]}}],"resource":{{"attributes":{}}}}}]}}"#,
        records.join(","),
        json_pairs(resource)
    )
}

pub fn sample_otlp_protobuf() -> Vec<u8> {
    let attributes = json!({"user.name": "mira", "n": [1, 0.5, true, null, {"a": "b"}]});
    let bodies = [json!("hello"), json!({"action": "login", "id": "1"})];
    let records = bodies.map(|body| protobuf_record(&body, &attributes));
    protobuf_request(&on_web_1(), &records)
}

fn on_web_1() -> Value {
    json!({"host.name": "web-1"})
}

/// The entries are masked.
fn received(protocol: &Protocol, body: impl Into<Vec<u8>>) -> Outcome {
    let body = body.into();
    protocol.measure(&body).unwrap();
    let mut outcome = Outcome::default();
    let options = ReadOptions::default();
    let _ = protocol.read(body, &options, DupSalt::default(), &mut |item| {
        match item {
            Item::Entry(entry, keys) => {
                let body = Draft::new(entry, None, &Redactor::default()).body;
                let entry = serde_json::from_str(&format!("{{{body}}}")).unwrap();
                outcome.entries.push(entry);
                outcome.keys.push(keys);
            }
            Item::Note { .. } => {}
            Item::Rejected { line, reason } | Item::Unparsed { line, reason } => {
                outcome.errors.push((line, reason));
            }
        }
        Flow::Continue(())
    });
    outcome
}

fn hec_events(body: &str) -> Outcome {
    received(&Protocol::HecEvents(HecDefaults::default()), body)
}

#[test]
fn a_bad_hec_event_is_kept_and_costs_no_other() {
    let good = r#"{"event":{"action":"a"}}"#;
    for bad in [
        r#"{"event":oops}"#,
        r#"{"host":"web-1"}"#,
        r#"{"event":null}"#,
        "not json\n",
    ] {
        let outcome = hec_events(&format!("{good}\n{bad}{good}"));
        assert_eq!(outcome.actions(), "a hec.unparsed a", "{bad}");
    }
}

#[test]
fn an_event_without_a_readable_time_does_not_get_that_of_the_one_before() {
    let outcome = hec_events(
        r#"{"time":1772366400123,"event":"a"}{"time":0,"event":"b"}{"time":"1772366400.5","event":"c"}"#,
    );
    let times: Vec<_> = outcome
        .entries
        .iter()
        .map(|it| it["time"].as_str())
        .collect();
    let [millis, seconds] = ["2026-03-01T12:00:00.123Z", "2026-03-01T12:00:00.500Z"].map(Some);
    assert_eq!(times, [millis, None, seconds]);
    assert_eq!(outcome.actions(), "hec.message hec.message hec.message");
}

#[test]
fn a_record_with_an_action_is_not_taken_for_a_line_of_dockers() {
    let outcome = hec_events(
        r#"{"event":{"source":"stdout","line":"hi"}}{"event":{"source":"stdout","line":"hi","action":"a"}}"#,
    );
    assert_eq!(outcome.actions(), "hec.message a");
}

#[test]
fn a_syslog_line_with_an_empty_tag_keeps_its_time_and_host() {
    let outcome = hec_events(r#"{"event":"2026-03-01T04:00:00-08:00 nas : no such file"}"#);
    assert_eq!(outcome.actions(), "syslog.message");
    assert_eq!(outcome.entries[0]["time"], "2026-03-01T12:00:00Z");
    assert_eq!(outcome.entries[0]["host"], "nas");
}

#[test]
fn raw_text_in_no_known_format_is_one_entry_a_line() {
    let raw = Protocol::HecRaw(HecDefaults {
        host: Some("web-1".into()),
        ..HecDefaults::default()
    });
    for text in ["one, two\r\n\r\nthree, four", "[INFO] one\n[INFO] two\n"] {
        let outcome = received(&raw, text);
        assert_eq!(outcome.actions(), "hec.message hec.message", "{text}");
        assert!(outcome.entries.iter().all(|it| it["host"] == "web-1"));
    }
}

#[test]
fn in_a_file_an_event_is_hecs_only_if_something_shows_that() {
    let own = r#"{"time":1772366400,"host":"web-1","event":"login"}"#;
    assert_eq!(read_all(own).actions(), "login");
    let posing = r#"{"time":1772366400,"event":"Mar  1 12:00:00 db-1 sshd[1]: Accepted password for root from 192.0.2.1 port 1 ssh2"}"#;
    let logged = read_all(format!("2026-03-01T12:00:00Z web-1 app[7]: {posing}"));
    assert_eq!(logged.entries[0]["host"], "web-1");
}

#[test]
fn a_journal_record_has_its_key_although_the_collector_moved_its_time() {
    let mut record = json!({"__CURSOR": "s=1", "MESSAGE": "tick", "SYSLOG_IDENTIFIER": "cron"});
    let request = protobuf_request(&on_web_1(), &[protobuf_record(&record, &json!({}))]);
    record["__REALTIME_TIMESTAMP"] = json!((NANOS / 1000).to_string());
    let from_file = read_all(record.to_string());
    assert_eq!(
        received(&PROTOBUF, request).keys[0].dup,
        from_file.keys[0].dup
    );
}

#[test]
fn attributes_do_not_move_a_messages_time_or_host() {
    let attributes =
        json!({"time": "12ms", "created_at": "2020-01-01T00:00:00Z", "host": "example.com"});
    let request = protobuf_request(
        &on_web_1(),
        &[protobuf_record(&json!("served"), &attributes)],
    );
    let entry = &received(&PROTOBUF, request).entries[0];
    assert_eq!(
        [&entry["time"], &entry["host"], &entry["metadata"]["_host"]],
        ["2026-03-01T12:00:00Z", "web-1", "example.com"]
    );
}

#[test]
fn a_damaged_otlp_record_is_kept_with_its_host_and_without_its_secrets() {
    let secret = json!({"password": "Tangerine77"});
    let good = protobuf_record(&json!("a"), &json!({}));
    let cut_off = [protobuf_record(&json!("b"), &secret), vec![0x2a, 0x7f]].concat();
    let deep = (0..2000).fold(Vec::new(), |inner, _| field(5, &field(1, &inner)));
    let records = [cut_off, field(5, &deep), good];
    let in_protobuf = received(&PROTOBUF, protobuf_request(&on_web_1(), &records));

    let good = json_record(&json!("a"), &json!({}));
    let invalid = json_record(&json!("b"), &secret).replace("\"b\"", "oops");
    let deep = format!(r#"{{"body":{}{}}}"#, "[".repeat(2000), "]".repeat(2000));
    let in_json = received(&JSON, json_request(&on_web_1(), &[invalid, deep, good]));

    for outcome in [in_protobuf, in_json] {
        assert_eq!(
            outcome.actions(),
            "otlp.unparsed otlp.unparsed otlp.message"
        );
        assert_eq!(outcome.lines(), [1, 2]);
        assert!(outcome.entries.iter().all(|it| it["host"] == "web-1"));
        let kept = outcome.entries[0].to_string();
        assert!(
            kept.contains("password") && !kept.contains("Tangerine"),
            "{kept}"
        );
    }
}

#[test]
fn a_string_that_is_not_utf_8_and_a_whole_double_are_read() {
    let latin_1 = field(5, &field(1, b"caf\xe9"));
    let doubles = protobuf_record(&json!({"action": "a", "time": 1772366400123.0}), &json!({}));
    let outcome = received(
        &PROTOBUF,
        protobuf_request(&on_web_1(), &[latin_1, doubles]),
    );
    assert_eq!(outcome.entries[0]["message"], "caf\u{fffd}");
    assert_eq!(outcome.entries[1]["time"], "2026-03-01T12:00:00.123Z");
}

#[test]
fn a_record_with_too_many_values_is_rejected_alone() {
    let wide = field(5, &field(5, &field(1, &[]).repeat(MAX_VALUES + 1)));
    let good = protobuf_record(&json!("a"), &json!({}));
    let outcome = received(&PROTOBUF, protobuf_request(&on_web_1(), &[wide, good]));
    assert_eq!(outcome.actions(), "otlp.message");
    assert!(outcome.errors[0].1.contains("500,000 values"));
}

#[test]
fn a_request_that_would_expand_is_refused_before_it_is_decoded() {
    let large = json!({"note": "x".repeat(1 << 20)});
    for (protocol, request) in [
        (PROTOBUF, protobuf_request(&large, &vec![vec![]; 200])),
        (
            PROTOBUF,
            protobuf_request(&json!({}), &vec![vec![]; 100_001]),
        ),
        (JSON, json_request(&large, &vec!["{}".into(); 200]).into()),
    ] {
        assert!(matches!(
            protocol.measure(&request),
            Err(Error::TooLarge(_))
        ));
    }
    let file = read_all(json_request(&large, &vec!["{}".into(); 200]));
    assert!(file.entries.is_empty() && file.errors[0].1.contains("128 MiB"));
}

#[test]
fn a_request_in_a_file_may_have_more_values_than_a_record() {
    let attributes = Value::from_iter((0..60).map(|number| (format!("k{number}"), number)));
    let request = json_request(
        &on_web_1(),
        &vec![json_record(&json!("a"), &attributes); 1500],
    );
    assert!(crate::model::json::parse(&request).is_err());
    assert_eq!(read_all(request).entries.len(), 1500);
}

#[test]
fn what_is_no_request_is_refused_and_an_empty_one_is_not() {
    for body in [
        "hello",
        "[]",
        r#"{"action":"a"}"#,
        r#"{"resourceLogs":5}"#,
        r#"{"resourceLogs":[{"#,
    ] {
        assert!(
            matches!(JSON.measure(body.as_bytes()), Err(Error::Input(_))),
            "{body}"
        );
    }
    assert!(matches!(
        PROTOBUF.measure(b"\x0a\x7f"),
        Err(Error::Input(_))
    ));
    for body in [
        "",
        "{}",
        "\u{feff}{\"resourceLogs\": [ ]}\r\n",
        r#"{"resource_logs":null}"#,
    ] {
        assert_eq!(received(&JSON, body), Outcome::default(), "{body}");
    }
}

/// A random key can be that of a secret, such as `pw`.
fn is_masked(entries: &[Value]) -> bool {
    entries.iter().any(|it| it.to_string().contains("***"))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn both_encodings_and_a_file_give_the_value_that_was_sent(value in any_json()) {
        let body = json!({"action": "a", "after": {"value": value}});
        let attributes = json!({"value": value});
        let protobuf = protobuf_request(&on_web_1(), &[protobuf_record(&body, &attributes)]);
        let text = json_request(&on_web_1(), &[json_record(&body, &attributes)]);
        let indented = format!("{:#}", serde_json::from_str::<Value>(&text).unwrap());
        let expected = received(&PROTOBUF, protobuf);
        prop_assume!(!is_masked(&expected.entries));
        prop_assert_eq!(&expected.entries[0]["after"], &body["after"]);
        prop_assert_eq!(&received(&JSON, indented.clone()).entries, &expected.entries);
        prop_assert_eq!(&read_all(text).entries, &expected.entries);
        prop_assert_eq!(&read_all(indented).entries, &expected.entries);
    }

    #[test]
    fn a_request_that_is_cut_off_gives_its_whole_records_and_an_error(cut in 20..500usize) {
        let record = json_record(&json!("a \"}] b"), &json!({}));
        let request = json_request(&json!({}), &vec![record.clone(); 6]);
        let outcome = read_all(&request[..cut]);
        let whole = outcome.entries.iter().filter(|it| it["action"] == "otlp.message");
        prop_assert_eq!(whole.count(), request[..cut].matches(&record).count());
        prop_assert!(!outcome.errors.is_empty());
    }

    #[test]
    fn hec_events_read_alike_in_a_row_in_lines_and_in_an_array(values in proptest::collection::vec(any_json(), 1..4)) {
        let event = |value| json!({"event": {"action": "a", "after": {"value": value}}}).to_string();
        let events: Vec<_> = values.iter().map(event).collect();
        let expected = hec_events(&events.concat()).entries;
        prop_assume!(!is_masked(&expected));
        let sent: Vec<_> = expected.iter().map(|it| it["after"]["value"].clone()).collect();
        prop_assert_eq!(sent, values);
        prop_assert_eq!(&hec_events(&events.join("\r\n")).entries, &expected);
        prop_assert_eq!(&hec_events(&format!("[{}]", events.join(","))).entries, &expected);
    }
}
