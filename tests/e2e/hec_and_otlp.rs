//! The receivers for Splunk HEC and OTLP, with plain HTTP clients.

use std::fs;
use std::path::{Path, PathBuf};

use base64::Engine;
use serde_json::{Value, json};

use crate::api::gzipped;
use crate::samples::samples;
use crate::support::serving::{Caller, Response};
use crate::support::{World, eventually, lines};

const EVENT: &str = "/services/collector/event";
const RAW: &str = "/services/collector/raw";
const HEALTH: &str = "/services/collector/health";
const LOGS: &str = "/v1/logs";
const PROTOBUF: [(&str, &str); 1] = [("content-type", "application/x-protobuf")];
/// One record, whose body is `hi`.
const HI_IN_PROTOBUF: &[u8] = b"\x0a\x0a\x12\x08\x12\x06\x2a\x04\x0a\x02hi";

pub fn shipper(world: &World) -> String {
    world.token("shipper --permissions audit_logs.write")
}

fn post(
    caller: &Caller,
    path: &str,
    headers: &[(&str, &str)],
    body: impl Into<Vec<u8>>,
) -> Response {
    caller.try_send("POST", path, headers, body).unwrap()
}

fn any_value(value: &Value) -> Value {
    match value {
        Value::Null => json!({}),
        Value::Bool(_) => json!({"boolValue": value}),
        Value::Number(number) if number.is_f64() => json!({"doubleValue": value}),
        Value::Number(number) => json!({"intValue": number.to_string()}),
        Value::String(_) => json!({"stringValue": value}),
        Value::Array(items) => {
            json!({"arrayValue": {"values": Vec::from_iter(items.iter().map(any_value))}})
        }
        Value::Object(members) => {
            let pair = |(key, value)| json!({"key": key, "value": any_value(value)});
            json!({"kvlistValue": {"values": Vec::from_iter(members.iter().map(pair))}})
        }
    }
}

fn otlp_request(resource: Value, bodies: &[Value]) -> String {
    let records = Vec::from_iter(bodies.iter().map(|body| json!({"body": any_value(body)})));
    let resource = json!({"attributes": any_value(&resource)["kvlistValue"]["values"]});
    json!({"resourceLogs": [{"resource": resource, "scopeLogs": [{"logRecords": records}]}]})
        .to_string()
}

/// Runs `during` while the world's database takes no connection.
pub fn in_an_outage(world: &World, during: impl FnOnce()) {
    let bystander = World::new();
    let name = world.sql("SELECT current_database()");
    bystander.sql(&format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false"));
    let end = format!(
        "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE datname = '{name}'"
    );
    eventually("no connection", || bystander.sql(&end) == "0");
    during();
    bystander.sql(&format!("ALTER DATABASE {name} ALLOW_CONNECTIONS true"));
}

#[test]
fn hec_takes_every_path_and_form_of_token_and_the_token_chooses_the_organisation() {
    let world = World::new();
    world.does("org add rival");
    let token = shipper(&world);
    let server = world.serve();
    let nobody = server.caller("");
    let basic = base64::engine::general_purpose::STANDARD.encode(format!("x:{token}"));
    let event = json!({"time": 1_772_366_400, "host": "web-1", "event": {"action": "step.take"}});
    for (path, authorization) in [
        ("/services/collector", format!("Splunk {token}")),
        (EVENT, format!("Basic {basic}")),
        ("/services/collector/event/1.0", format!("Bearer {token}")),
    ] {
        let headers = [
            ("authorization", &*authorization),
            ("content-encoding", "gzip"),
        ];
        let body = gzipped(format!("{event}{event}").as_bytes());
        assert_eq!(
            post(&nobody, path, &headers, body).is(200),
            json!({"text": "Success", "code": 0})
        );
        nobody.send("OPTIONS", path, "").is(200);
    }
    assert_eq!(
        world.count("action:step.take host:web-1 via.how:hec via.token:shipper"),
        6
    );
    assert_eq!(
        nobody.get(&format!("{HEALTH}/1.0?ack=true")).is(200)["code"],
        17
    );

    let rival = server.caller(&world.token("theirs --org rival"));
    rival
        .post(&format!("{RAW}?host=db-1&sourcetype=notes"), "one\ntwo")
        .is(200);
    rival
        .post(
            LOGS,
            otlp_request(json!({"host.name": "db-1"}), &[json!("three")]),
        )
        .is(200);
    assert_eq!(world.count("host:db-1"), 0);
    assert_eq!(
        world.does("search host:db-1 --count --org rival")["count"],
        3
    );
    let metrics = nobody.get("/metrics").text;
    assert!(
        metrics.contains("auditty_events_total{result=\"imported\"} 9"),
        "{metrics}"
    );
    assert!(
        metrics.contains("route=\"/v1/logs\",status=\"200\""),
        "{metrics}"
    );

    server.process.stop();
    assert_eq!(world.count("action:api.ingest metadata.requests:3"), 1);
    assert_eq!(world.count("action:api.post"), 0);
}

#[test]
fn hec_gives_an_ack_only_on_a_channel_and_confirms_it() {
    let world = World::new();
    let server = world.serve();
    let app = server.caller(&shipper(&world));
    let channel = "0aeeac95-ac74-4aa9-b30d-6c4c0ac581ba";
    let header = [("x-splunk-request-channel", channel)];
    let first = post(&app, EVENT, &header, r#"{"event":"a"}"#).is(200)["ackId"].take();
    let second = app.post(&format!("{RAW}?channel={channel}"), "b").is(200)["ackId"].take();
    assert!(first.is_u64() && first != second);
    let asked = json!({"acks": [first, second]}).to_string();
    assert_eq!(
        post(&app, "/services/collector/ack", &header, asked).is(200),
        json!({"acks": {first.to_string(): true, second.to_string(): true}})
    );
}

#[test]
fn refusals_are_in_each_protocols_words_and_are_logged_without_the_token() {
    let world = World::new();
    let token = shipper(&world);
    let server = world.serve();
    let nobody = server.caller("");
    let app = server.caller(&token);
    let revoked = world.token("old --permissions audit_logs.write");
    world.does("token remove old --yes");
    let with = |authorization: &str| post(&nobody, EVENT, &[("authorization", authorization)], "");
    assert_eq!(
        nobody.post(&format!("{EVENT}?token={token}"), "").is(401)["code"],
        2
    );
    assert_eq!(with(&token).is(401)["code"], 3);
    assert_eq!(with(&format!("Splunk {revoked}")).is(403)["code"], 4);
    assert_eq!(app.post(EVENT, "").is(400)["code"], 5);
    assert_eq!(world.count("action:source.rejected"), 0);

    let bomb = gzipped(" ".repeat(33 << 20).as_bytes());
    assert_eq!(app.send("POST", EVENT, bomb.clone()).is(413)["code"], 6);
    assert_eq!(world.count("action:source.rejected message:*unpacked*"), 1);
    assert_eq!(app.send("POST", LOGS, bomb).is(413)["code"], 8);
    let repeated = otlp_request(json!({"note": "x".repeat(1 << 20)}), &vec![json!("a"); 200]);
    assert!(
        app.post(LOGS, repeated).is(413)["message"]
            .to_string()
            .contains("128 MiB")
    );
    assert_eq!(app.post(LOGS, r#"{"action":"a"}"#).is(400)["code"], 3);
    assert_eq!(nobody.post(LOGS, "{}").is(401)["code"], 16);
    let refused = post(&app, LOGS, &PROTOBUF, *b"\x0a\x7f");
    assert_eq!(
        (refused.status, refused.header("content-type")),
        (400, PROTOBUF[0].1)
    );
    assert!(refused.text.starts_with("\x08\x03\x12") && refused.text.contains("protobuf"));
    app.post(&format!("{EVENT}?token={token}&host={token}"), "")
        .is(400);

    assert_eq!(world.count("action:auth.login_failed"), 4);
    assert_eq!(
        world.count("action:api.post outcome:failure resource:/v1/logs"),
        4
    );
    assert_eq!(world.count("via.how:hec,otlp"), 0);
    let logged = lines(world.search(""));
    assert!(!logged.contains(&token[4..]) && !logged.contains(&revoked[4..]));
}

#[test]
fn otlp_answers_in_the_encoding_of_the_request_and_counts_what_it_could_not_keep() {
    let world = World::new();
    let server = world.serve();
    let app = server.caller(&shipper(&world));
    let stored = post(&app, LOGS, &PROTOBUF, gzipped(HI_IN_PROTOBUF));
    assert_eq!(
        (stored.status, stored.header("content-type"), &*stored.text),
        (200, PROTOBUF[0].1, "")
    );
    assert_eq!(
        app.post(LOGS, otlp_request(json!({}), &[json!("hi")]))
            .is(200),
        json!({})
    );
    assert_eq!(
        world.count("action:otlp.message message:hi via.how:otlp"),
        2
    );

    let too_wide = json!(format!("[{}0]", "0,".repeat(500_000)));
    let request = otlp_request(json!({}), &[json!("BAD"), too_wide, json!("hi")]);
    let answer = app.post(LOGS, request.replace("\"BAD\"", "oops")).is(200);
    assert_eq!(
        answer["partialSuccess"]["rejectedLogRecords"], 1,
        "{answer}"
    );
    assert!(
        answer["partialSuccess"]["errorMessage"]
            .to_string()
            .contains("500,000")
    );
    let counts = [
        "message:hi",
        "action:otlp.unparsed",
        "action:source.rejected",
    ];
    assert_eq!(counts.map(|query| world.count(query)), [3, 1, 1]);
}

#[test]
fn a_limited_token_writes_only_for_its_hosts_and_a_bad_record_costs_it_no_other() {
    let world = World::new();
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role responder --hosts 'web-*'"));
    let event = |host| json!({"host": host, "event": "hi"});
    let request = |host| otlp_request(json!({"host.name": host}), &[json!("hi")]);
    web.post(EVENT, format!("{}{}", event("web-1"), event("db-1")))
        .is(403);
    assert_eq!(web.post(LOGS, request("db-1")).is(403)["code"], 7);
    assert_eq!(world.count("message:hi -source:auditty"), 0);
    web.post(EVENT, format!("{{oops}}\n{}", event("web-1")))
        .is(200);
    web.post(LOGS, request("web-1")).is(200);
    assert_eq!(world.count("via.how:hec,otlp"), 2);
}

#[test]
fn an_outage_and_a_rate_limit_get_statuses_that_senders_retry() {
    let world = World::new();
    let server = world.serve();
    let token = shipper(&world);
    let app = server.caller(&token);
    let event = r#"{"event":"hi"}"#;
    app.post(EVENT, event).is(200);
    in_an_outage(&world, || {
        assert_eq!(app.post(EVENT, event).is(503)["code"], 9);
        assert_eq!(app.get(HEALTH).is(503)["code"], 9);
        let refused = app.post(LOGS, otlp_request(json!({}), &[json!("hi")]));
        assert_eq!(refused.is(503)["code"], 14);
        assert!(!refused.headers.contains_key("retry-after"));
    });
    eventually("an accepted event", || app.post(EVENT, event).status == 200);
    assert_eq!(world.count("via.how:hec,otlp"), 2);

    world.write("auditty.toml", "[server]\nrequests_per_second = 1");
    let limiting = world.serve();
    let app = limiting.caller(&token);
    eventually("HEC's limit", || {
        let answer = app.post(EVENT, event);
        answer.status == 503 && answer.text.contains("requests a second")
    });
    eventually("OTLP's limit", || app.post(LOGS, "{}").status == 429);
}

fn text_of(path: &Path) -> String {
    let bytes = fs::read(path).unwrap();
    let text = if path.extension().is_some_and(|it| it == "gz") {
        std::io::read_to_string(flate2::read::GzDecoder::new(&*bytes)).unwrap()
    } else {
        String::from_utf8_lossy(&bytes).into_owned()
    };
    // Only the rest of its file shows that `TIME HOST : TEXT`, with no program, is syslog.
    let names_program = |line: &&str| line.starts_with('{') || line.split(' ').nth(2) != Some(":");
    let lines = text.split_inclusive('\n').filter(names_program);
    // Nor is ausearch's separator anything but a message, when it comes by itself.
    lines.filter(|line| line.trim_end() != "----").collect()
}

/// A file's JSON values, or else its lines.
fn records_of(text: &str) -> Vec<Value> {
    let text = text.trim_start_matches('\u{feff}');
    let values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
    let values: Result<Vec<_>, _> = values.collect();
    values.unwrap_or_else(|_| text.lines().map(Value::from).collect())
}

fn as_text(record: &Value) -> Value {
    record
        .as_str()
        .map_or(record.to_string(), String::from)
        .into()
}

/// What each entry means, in an order that does not depend on its arrival.
fn meanings(world: &World) -> Vec<String> {
    let meaning = |entry: &Value| {
        let time = Some(&entry["time"]).filter(|time| **time != entry["recorded_at"]);
        // A syslog line has no year. In a file, it depends on the other lines and on today's date.
        let start = if entry["source"] == "syslog" { 4 } else { 0 };
        let time = time.map(|time| &time.as_str().unwrap()[start..]);
        let fields = ["action", "actor", "outcome", "resource", "ip", "host", "id"];
        json!([time, fields.map(|field| &entry[field])]).to_string()
    };
    let mut all: Vec<_> = world
        .search("via.how:http,hec,otlp")
        .iter()
        .map(meaning)
        .collect();
    all.sort();
    all
}

/// Sends the files in each way, and compares that with posting them as they are.
fn assert_carriers_change_nothing(files: &[PathBuf]) {
    type Wrap = fn(&str) -> String;
    let ways: [(&str, Wrap); 6] = [
        ("events", |text| text.into()),
        (RAW, |text| text.into()),
        (EVENT, |text| {
            lines(records_of(text).iter().map(|it| json!({"event": it})))
        }),
        (EVENT, |text| {
            let from_docker = |it| json!({"event": {"line": as_text(it), "source": "stdout"}});
            lines(records_of(text).iter().map(from_docker))
        }),
        (LOGS, |text| otlp_request(json!({}), &records_of(text))),
        (LOGS, |text| {
            otlp_request(
                json!({}),
                &Vec::from_iter(records_of(text).iter().map(as_text)),
            )
        }),
    ];
    let texts: Vec<String> = files.iter().map(|path| text_of(path)).collect();
    let mut expected = None;
    let mut faults = Vec::new();
    for (number, (path, wrap)) in ways.into_iter().enumerate() {
        let world = World::new();
        let server = world.serve();
        let app = server.caller(&shipper(&world));
        for text in &texts {
            app.post(path, wrap(text)).is(200);
        }
        let found = meanings(&world);
        let expected = expected.get_or_insert_with(|| found.clone());
        assert!(expected.len() >= files.len());
        for (verb, these, others) in [("lacks", &*expected, &found), ("adds", &found, &*expected)] {
            let odd = these.iter().filter(|it| others.binary_search(it).is_err());
            faults.extend(odd.take(12).map(|it| format!("way {number} {verb} {it}")));
        }
        let with_id = world.count("id:* -source:auditty");
        assert!(with_id > 0);
        for text in &texts {
            app.post("events", text).is(200);
        }
        if found.len() != expected.len() || world.count("id:* -source:auditty") != with_id {
            faults.push(format!(
                "way {number} has other counts, or other duplicate keys"
            ));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn what_is_inside_reads_as_it_does_from_a_file() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/misread");
    let mut files: Vec<_> = folder
        .read_dir()
        .unwrap()
        .map(|it| it.unwrap().path())
        .collect();
    // Their records need the rest of the file: a header, an open array, the line before, or its time.
    let only_whole = [
        "mysql-enterprise-audit.log",
        "sudo-own-logfile.log",
        "rfc5424-nil-time.log",
    ];
    let is_left_out =
        |name: &str| name.ends_with(".csv") || name == "cases.json" || only_whole.contains(&name);
    files.retain(|path| !is_left_out(path.file_name().unwrap().to_str().unwrap()));
    files.sort();
    assert!(files.len() > 60);
    assert_carriers_change_nothing(&files);
}

#[test]
#[ignore = "needs AUDITTY_SAMPLES"]
fn real_logs_read_as_they_do_from_a_file() {
    let folder = samples("audit");
    let listed: Vec<Value> =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    let files = listed
        .iter()
        .map(|it| folder.join(it["file"].as_str().unwrap()));
    assert_carriers_change_nothing(&Vec::from_iter(files));
}

#[test]
fn each_sending_host_is_a_source_whose_silence_is_noticed() {
    let world = World::new();
    let server = world.serve();
    let app = server.caller(&shipper(&world));
    let record = json!({"action": "step.take", "host": "its-target", "carrier": "rail"});
    let event = json!({"host": "web-1", "event": record});
    post(&app, EVENT, &[], format!(r#"{event}{{"event":"no host"}}"#)).is(200);
    let request = otlp_request(json!({"host.name": "web-2"}), &[json!("hello")]);
    post(&app, LOGS, &[("content-type", "application/json")], request).is(200);
    let sources = world.until("source list", |sources| sources.len() == 3);
    let mut origins = Vec::from_iter(sources.iter().map(|it| it["origin"].as_str().unwrap()));
    origins.sort();
    assert_eq!(origins, ["hec web-1", "http shipper", "otlp web-2"]);
    world.does("policy set hosts.silent_after 1s");
    world.until_count("search action:host.offline", 2);
    assert_eq!(world.count("action:host.offline host:web-1,web-2"), 2);
}

#[test]
fn a_syslog_line_without_a_zone_gets_the_one_that_its_carriers_time_shows() {
    const NOON: u64 = 1_772_366_400;
    let world = World::new();
    let server = world.serve();
    let app = server.caller(&shipper(&world));
    let line = |time: &str, host: &str| format!("Mar  1 {time} {host} backup[7]: done");
    let send = |read_at: u64, line: String| {
        let event = json!({"time": read_at, "event": line});
        app.post(EVENT, event.to_string()).is(200);
    };
    send(NOON + 2, line("14:00:00", "athens"));
    // This one was read ten minutes late.
    send(NOON + 600, line("14:00:00", "athens"));
    send(NOON + 600, line("12:00:00", "london"));
    let with_record = r#"Mar  1 21:00:00 tokyo shop[7]: {"action":"order.place"}"#;
    send(NOON, with_record.into());
    let record = json!({
        "observedTimeUnixNano": format!("{NOON}000000000"),
        "body": {"stringValue": line("07:00:00", "boston")},
    });
    let request = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [record]}]}]});
    app.post(LOGS, request.to_string()).is(200);
    // A time for the whole body says nothing about a line.
    app.post(
        &format!("{RAW}?time={}", NOON - 3600),
        line("12:00:00", "lisbon"),
    )
    .is(200);

    let at_noon = "since:2026-03-01T11:59:59Z until:2026-03-01T12:00:01Z";
    for (host, count) in [
        ("athens", 2),
        ("london", 1),
        ("tokyo", 1),
        ("boston", 1),
        ("lisbon", 1),
    ] {
        assert_eq!(
            world.count(&format!("host:{host} {at_noon}")),
            count,
            "{host}"
        );
    }
    assert_eq!(world.count("metadata.assumed_offset:*"), 4);
}
