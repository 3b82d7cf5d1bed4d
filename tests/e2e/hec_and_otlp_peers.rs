//! The recipes of docs/hec-and-otlp.md, run with the real clients.

use std::process::Command;

use crate::hec_and_otlp::{in_an_outage, shipper};
use crate::support::sending::Running;
use crate::support::serving::Server;
use crate::support::{World, eventually, run};

const PAGE: &str = include_str!("../../docs/hec-and-otlp.md");

/// The page's one block of code that has this text, for this server.
fn recipe(server: &Server, text: &str) -> String {
    let blocks = PAGE.split("```").skip(1).step_by(2);
    let [block] = Vec::from_iter(blocks.filter(|block| block.contains(text)))[..] else {
        panic!("no single recipe has {text}")
    };
    let (_language, code) = block.split_once('\n').unwrap();
    code.replace("8470", server.url.rsplit_once(':').unwrap().1)
}

/// Runs a Python program after the shell commands in `setup`.
fn python(world: &World, token: &str, setup: &str, program: &str) -> Command {
    let python = std::env::var("AUDITTY_PYTHON")
        .expect("AUDITTY_PYTHON must name a Python with tests/peers/requirements.txt");
    world.write("app.py", program);
    let mut command = world.shell(&format!("{setup}\nexec '{python}' app.py"));
    command.env("TOKEN", token);
    command
}

#[test]
#[ignore = "needs curl"]
fn curl_sends_an_event_and_a_file() {
    let world = World::new();
    let server = world.serve();
    world.write(
        "auth.log",
        "Mar  1 12:00:00 web-2 sshd[7]: Failed password for root from 192.0.2.1 port 22 ssh2\n",
    );
    let script = recipe(&server, "curl").replace("auditty serve &", "");
    let script = format!("set -e\n{}", script.replace("/var/log/", ""));
    let printed = run(&mut world.shell(&script), b"").ok().stdout;
    assert_eq!(printed.matches(r#""code":0"#).count(), 2, "{printed}");
    assert_eq!(
        world.count("action:invoice.delete actor:mira host:web-1"),
        1
    );
    assert_eq!(
        world.count("actor:root outcome:failure,denied host:web-2 via.how:hec"),
        1
    );
}

/// Starts the sender while the database is away, and waits until it has ended by itself.
fn send_through_an_outage(world: &World, server: &Server, route: &str, mut sender: Command) {
    let refusals = || {
        let metrics = server.caller("").get("/metrics").text;
        let name = format!("auditty_http_requests_total{{route=\"{route}\",status=\"503\"}} ");
        let count = metrics.lines().find_map(|line| line.strip_prefix(&name));
        count.map(String::from)
    };
    let before = refusals();
    let mut running = None;
    in_an_outage(world, || {
        running = Some(Running::start(&mut sender, world.log_file("sender.log")));
        eventually("a refusal", || refusals() != before);
    });
    let status = running.unwrap().0.wait().unwrap();
    assert!(status.success(), "{}", world.read("sender.log"));
}

#[test]
#[ignore = "needs OpenTelemetry's exporters"]
fn opentelemetrys_exporters_send_both_encodings_and_retry_through_an_outage() {
    let world = World::new();
    let token = shipper(&world);
    let server = world.serve();
    let setup = recipe(&server, "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT");
    let in_protobuf = recipe(&server, "OTLPLogExporter");
    let in_json = in_protobuf.replace("otlp.proto.http", "otlp.json.http");
    assert_ne!(in_json, in_protobuf);
    let query = r#"action:invoice.delete actor:mira ip:203.0.113.7 host:web-1 message:"Deleted invoice 1042"
        metadata."invoice.id":1042 metadata.carrier.otlp.resource."service.name":billing via.how:otlp"#;
    for (program, count) in [(in_protobuf, 2), (in_json, 4)] {
        let sent = run(&mut python(&world, &token, &setup, &program), b"").ok();
        assert_eq!(sent.stderr, "");
        let sender = python(&world, &token, &setup, &program);
        send_through_an_outage(&world, &server, "/v1/logs", sender);
        assert_eq!(world.count(query), count, "{}", world.read("sender.log"));
    }
}

#[test]
#[ignore = "needs splunk-handler"]
fn a_hec_client_sends_and_retries_through_an_outage() {
    let world = World::new();
    let token = shipper(&world);
    let server = world.serve();
    let sender = python(&world, &token, "", &recipe(&server, "SplunkHandler"));
    send_through_an_outage(&world, &server, "/services/collector/event", sender);
    let query = r#"action:hec.message message:"Nightly export failed" host:*"#;
    assert_eq!(world.count(query), 1, "{}", world.read("sender.log"));
}
