//! A user who is limited to some hosts.

use std::io::Read;

use serde_json::{Value, json};

use crate::support::sending::{Running, column};
use crate::support::terminal::Terminal;
use crate::support::{World, cast, eventually, lines};

/// Every text that tells of the other host has this in it.
const HIDDEN: &str = "dbonly";

fn event(host: &str, action: &str) -> Value {
    let mark = if host.starts_with("web") {
        "webonly"
    } else {
        HIDDEN
    };
    json!({"action": action, "host": host, "actor": mark, "message": mark, "source": mark})
}

/// 3 entries of `web-1`, among enough of another host to fill a segment of the index.
fn two_hosts() -> World {
    let world = World::new();
    let others = (0..1100)
        .map(|n| json!({"id": n, "action": "dbonly.query", "host": "dbonly-1", "actor": HIDDEN}));
    let own = (0..3)
        .map(|n| json!({"id": n, "action": "page.serve", "host": "web-1", "actor": "webonly"}));
    world.import(lines(
        others
            .chain(own)
            .chain([json!({"action": "dbonly.hostless"})]),
    ));
    world
}

#[test]
fn the_limit_binds_every_way_to_read_entries() {
    let world = two_hosts();
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role admin --hosts 'web-*'"));
    let assert_bound = |what: &str, text: String| {
        assert!(
            text.contains("page.serve") && !text.contains(HIDDEN),
            "{what}: {text:.600}"
        );
    };
    for line in [
        "search --limit 0",
        "search 'action:* OR host:dbonly-1' --all-orgs",
        "stats",
        "stats --by host --json",
        "export --format csv",
        "show 1101",
    ] {
        assert_bound(line, web.type_in(&world, line).ok().stdout);
    }
    for path in [
        "audit",
        "/v1/audit",
        "audit.csv",
        "audit/recent",
        "audit/stats",
        "audit/export",
        "event-types",
    ] {
        assert_bound(path, web.get(path).text);
    }
    let mut socket = web.socket("stream");
    for (call, args) in [
        ("vocabulary", json!({})),
        ("page", json!({"request": {"query": ""}})),
        ("tally", json!({"query": ""})),
    ] {
        assert_bound(call, socket.call(call, args).to_string());
    }
    assert_eq!(web.type_in(&world, "search --count").ok().stdout, "3\n");
    assert_eq!(web.get("audit").is(200)["aggregations"]["totalEvents"], 3);
    assert_eq!(socket.call("orgs", json!({}))["value"][0]["entries"], 0);
    web.type_in(&world, "show 1").fails(2, "on your hosts");
    web.get("audit/1104").is(404);
    web.type_in(&world, "export --format chain")
        .fails(3, "all hosts");

    let mut stream = web.socket("stream?q=&after=0");
    world.happen(lines([event("dbonly-1", "live"), event("web-2", "live")]));
    let hosts: Vec<_> = (0..4)
        .map(|_| stream.next_of(&["entry"])["entry"]["host"].clone())
        .collect();
    assert_eq!(hosts, ["web-1", "web-1", "web-1", "web-2"]);
}

#[test]
fn evidence_holds_and_counts_only_their_hosts() {
    let world = two_hosts();
    world.import(lines([event("dbonly-1", "late")]));
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role auditor --hosts 'web-*'"));
    let made = web
        .type_in(&world, "evidence create --output bundle.tar.gz --json")
        .ok()
        .json();
    assert_eq!(made["entries"], 3);
    world.does(&format!(
        "evidence verify bundle.tar.gz --key {}",
        made["key"].as_str().unwrap()
    ));
    let mut bundle = Vec::new();
    let file = std::fs::File::open(world.path("bundle.tar.gz")).unwrap();
    flate2::read::GzDecoder::new(file)
        .read_to_end(&mut bundle)
        .unwrap();
    let bundle = String::from_utf8_lossy(&bundle);
    assert!(bundle.contains("page.serve") && !bundle.contains(HIDDEN));
}

#[test]
fn the_limit_binds_alerts_notifications_trials_and_sources() {
    let world = World::new();
    world.does("rule add each --query action:disk.full --group-by host");
    world.does("rule add mixed --query action:disk.full");
    world.does("rule add ours --query action:web.slow");
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role responder --hosts 'web-*'"));
    let mut stream = web.socket("stream");
    world.happen(lines([
        event("dbonly-1", "disk.full"),
        event("dbonly-1", "job.failed"),
        event("web-1", "disk.full"),
        event("web-1", "web.slow"),
    ]));
    let all = world.until_count("alert list", 4);
    world.does("notify 'for everyone'");

    let own = web.get("alerts").is(200)["alerts"]
        .as_array()
        .unwrap()
        .clone();
    let mut rules = column(&own, "rule");
    rules.sort_by_key(Value::to_string);
    assert_eq!(rules, ["each", "ours"]);
    for alert in &all {
        let is_own = own.iter().any(|other| other["id"] == alert["id"]);
        let act = |verb| {
            web.post(&format!("alerts/{}/{verb}", alert["id"]), "")
                .status
        };
        let expected = match alert["rule"].as_str() {
            _ if !is_own => [404, 404],
            Some("each") => [200, 200],
            _ => [200, 403],
        };
        assert_eq!([act("ack"), act("silence")], expected, "{alert}");
    }
    let rules = web.get("rules").is(200);
    assert_eq!(
        column(rules["rules"].as_array().unwrap(), "open_alerts"),
        [1, 0, 1]
    );
    let trial = web.post("rules/each/test", "").is(200);
    assert_eq!(
        column(trial["alerts"].as_array().unwrap(), "group"),
        ["web-1"]
    );

    let inbox = web.get("notifications").is(200);
    let mut titles = column(inbox["notifications"].as_array().unwrap(), "title");
    let pushed: Vec<_> = (0..3)
        .map(|_| stream.next_of(&["notification"])["title"].clone())
        .collect();
    titles.reverse();
    assert_eq!(titles, ["each: web-1", "ours", "for everyone"]);
    assert_eq!(pushed, titles);
    assert_eq!(inbox["unread"], 3);
    let hidden = world
        .lists("inbox list")
        .into_iter()
        .find(|line| line["title"] == "mixed")
        .unwrap();
    web.post(&format!("notifications/{}/read", hidden["id"]), "")
        .is(404);
    assert_eq!(web.post("notifications/read", "").is(200)["read"], 3);

    world.write("app.log", lines([event("web-1", "page.serve")]));
    let _follower = Running::start(
        &mut world.command(&["import", "--follow", "app.log"]),
        world.log_file("follow.log"),
    );
    eventually("a followed file", || world.count("action:page.serve") == 1);
    assert_eq!(web.get("sources").is(200)["sources"], json!([]));
    let metrics = web.get("/metrics");
    assert_eq!(
        (metrics.status, metrics.text.contains(HIDDEN)),
        (200, false)
    );
    let here = nix::unistd::gethostname().unwrap().into_string().unwrap();
    world.does(&format!(
        "user edit web@example.com --role responder --hosts {here}"
    ));
    let sources = web.get("sources").is(200);
    assert_eq!(
        column(sources["sources"].as_array().unwrap(), "name"),
        ["webonly"]
    );
}

#[test]
fn the_limit_binds_what_they_write() {
    let world = World::new();
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role responder --hosts 'web-*'"));
    world.write("session.cast", cast([json!([1, "o", "hello"])]));
    world.write("own.jsonl", lines([event("web-1", "step.take")]));
    world.write("other.jsonl", lines([event("dbonly-1", "step.take")]));
    for line in [
        "log step.take --host dbonly-1",
        "log step.take",
        "import other.jsonl",
        "import --follow other.jsonl",
        "recording import session.cast --host dbonly-1",
        "recording import session.cast",
    ] {
        web.type_in(&world, line)
            .fails(3, "only for the hosts web-*");
    }
    web.post(
        "events",
        lines([event("web-1", "step.take"), event("dbonly-1", "step.take")]),
    )
    .is(403);
    web.post("recordings?host=dbonly-1", world.read("session.cast"))
        .is(403);
    let mut socket = web.socket("stream");
    let follower = json!({"id": 1, "host": "dbonly-1", "filter": ""});
    let answer = socket.call("heartbeat", json!({"follower": follower, "beats": []}));
    assert_eq!(answer["error"], "forbidden", "{answer}");
    web.post(
        "events",
        json!({"action": "step.take", "source": "auditty"}),
    )
    .is(403);
    assert_eq!(world.count("action:step.take"), 0);
    assert!(world.recordings(&[]).is_empty());

    for line in [
        "log step.take --host web-1",
        "import own.jsonl",
        "recording import session.cast --host web-1",
    ] {
        web.type_in(&world, line).ok();
    }
    web.post("events", event("web-2", "step.take")).is(200);
    assert_eq!(world.count("action:step.take"), 3);
    world.verified();
}

#[test]
fn a_follower_stops_when_its_host_is_taken_from_its_user() {
    let world = World::new();
    let server = world.serve();
    let here = nix::unistd::gethostname().unwrap().into_string().unwrap();
    let web =
        server.caller(&world.member("web", &format!("--role responder --hosts {here},web-1")));
    world.write("app.log", lines([event("web-1", "step.take")]));
    let mut command = web.command(&world, "import --follow app.log");
    let mut follower = Running::start(&mut command, world.log_file("follow.log"));
    eventually("a followed file", || world.count("action:step.take") == 1);
    world.does("user edit web@example.com --role responder --hosts web-1");
    world.write(
        "app.log",
        lines([event("web-1", "step.take"), event("web-1", "step.late")]),
    );
    eventually("its end", || follower.0.try_wait().unwrap().is_some());
    assert!(
        world
            .read("follow.log")
            .contains("only for the hosts web-1")
    );
    assert_eq!(world.count("action:step.late"), 0);
}

#[test]
fn their_dashboard_works_and_says_what_it_leaves_out() {
    let world = two_hosts();
    world.import_recording(cast([json!([0, "o", "on tape"])]), &["--host", "web-1"]);
    let server = world.serve();
    let web = server.caller(&world.member("web", "--role admin --hosts 'web-*'"));
    let mut screen = Terminal::start(&web.command(&world, ""), 80, 24);
    screen.sees("page.serve").sees("default (web-*) ●");
    world.happen(lines([
        event("dbonly-1", "live.other"),
        event("web-2", "live.own"),
    ]));
    screen.sees("live.own").press("4").sees("spans all hosts");
    screen
        .press("3")
        .has_selected("web-1")
        .press("\r")
        .sees("on tape");
    assert!(!screen.bytes().contains(HIDDEN));
}
