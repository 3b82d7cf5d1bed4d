//! Silences for planned work.

use serde_json::{Value, json};

use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::{World, eventually, lines};

fn with_pager() -> (World, Receiver) {
    let world = World::new().sending("");
    let pager = Receiver::ok();
    world.does(&format!(
        "channel add pager --type webhook --url {}",
        pager.url()
    ));
    (world, pager)
}

fn reboot(world: &World, host: &str) {
    world.happen(lines([json!({"action": "reboot", "host": host})]));
    world.settles();
}

fn paged(pager: &Receiver) -> Vec<Value> {
    let requests = pager.requests();
    requests
        .iter()
        .map(|request| request.json()["subject"].take())
        .collect()
}

#[test]
fn what_is_silenced_is_recorded_and_notifies_when_the_silence_is_removed() {
    let (world, pager) = with_pager();
    world.does("rule add reboots --query action:reboot --group-by host --channel pager");
    world.does("rule add other --query 'action:reboot host:web-7' --channel pager");
    let silence =
        world.does("silence add --rule reboots --query host:web-* --reason 'Kernel upgrade'");
    world.does("silence add --rule '*' --from 1h --reason Later");
    let _workers = [world.worker(), world.worker()];
    reboot(&world, "web-7");
    reboot(&world, "db-1");
    assert_eq!(paged(&pager), ["other", "reboots: db-1"]);
    assert_eq!(world.lists("inbox list --category alert").len(), 2);
    let [fired] = &world.search("action:alert.fired metadata.group:web-7")[..] else {
        panic!()
    };
    assert_eq!(fired["metadata"]["silence"], silence["id"]);
    let alert = world.does(&format!("alert show {}", fired["resource"]["id"]));
    assert_eq!(alert["state"], "silenced");
    assert_eq!(alert["silenced_until"], silence["ends_at"]);
    let listed = world.lists("silence list");
    assert_eq!(column(&listed, "state"), ["active", "planned"]);
    assert_eq!(column(&listed, "open_alerts"), [1, 0]);

    world.does(&format!("silence remove {}", silence["id"]));
    world.settles();
    assert_eq!(paged(&pager)[2..], ["reboots: web-7"]);
    assert_eq!(
        column(&world.search("action:silence.* @privileged"), "message"),
        ["Kernel upgrade", "Later", "Kernel upgrade"]
    );
    world.verified();
}

#[test]
fn one_entry_from_outside_the_planned_work_makes_a_shared_alert_notify() {
    let (world, pager) = with_pager();
    world.does("rule add reboots --query action:reboot --channel pager");
    let first = world.does("silence add --query host:web-7 --reason a");
    world.does("silence add --query host:web-8 --reason b");
    let _worker = world.worker();
    reboot(&world, "web-7");
    reboot(&world, "web-8");
    // A second silence with the same filter takes over from the first.
    world.does("silence add --query host:web-7 --for 2h --reason longer");
    world.does(&format!("silence remove {}", first["id"]));
    world.settles();
    assert_eq!(pager.count(), 0);
    reboot(&world, "db-1");
    assert_eq!(paged(&pager), ["reboots"]);
    reboot(&world, "web-7");
    assert_eq!(column(&world.lists("alert list"), "state"), ["firing"]);
}

#[test]
fn an_alert_that_counted_entries_from_outside_the_planned_work_notifies() {
    let (world, pager) = with_pager();
    for (name, hosts) in [("mixed", "db-1,web-7"), ("planned", "web-*")] {
        world.does(&format!(
            "rule add {name} --query 'action:reboot host:{hosts}' --count 2 --window 1h --channel pager"
        ));
    }
    world.does("silence add --query host:web-* --reason Patching");
    let _worker = world.worker();
    for host in ["db-1", "web-8", "web-7"] {
        reboot(&world, host);
    }
    assert_eq!(world.lists("alert list --open").len(), 2);
    assert_eq!(paged(&pager), ["mixed"]);
}

#[test]
fn a_filter_silences_a_rule_that_waits_for_that_host_and_stops_reminders() {
    let (world, pager) = with_pager();
    world.does("rule add down --query 'action:beat host:web-7' --absent 100ms --channel pager");
    world
        .does("rule add each --query action:reboot --absent 100ms --group-by host --channel pager");
    world.does("silence add --query 'host:web-* -host:web-1' --reason Moving");
    let _worker = world.worker();
    reboot(&world, "web-7");
    reboot(&world, "web-1");
    world.until_count("alert list --open", 3);
    world.settles();
    assert_eq!(paged(&pager), ["each: web-1"]);

    world.does("silence add --query host:web-1 --reason 'This too'");
    world.settles();
    assert_eq!(column(&world.lists("alert list"), "state"), ["silenced"; 3]);
}

#[test]
fn someone_who_may_not_read_commands_silences_a_rule_that_waits() {
    let world = World::new();
    let server = world.serve();
    let ops = server.caller(&world.token(
        "ops --permissions audit_logs.view,audit_logs.export,monitoring.view,monitoring.manage",
    ));
    ops.type_in(
        &world,
        "silence add --query metadata.job:nightly --reason Moving",
    )
    .ok();
    world.does("rule add late --query metadata.job:nightly --absent 100ms");
    world.until("alert list", |alerts| {
        alerts.iter().any(|alert| alert["state"] == "silenced")
    });
}

#[test]
fn at_its_end_only_what_is_still_firing_notifies_even_if_no_worker_ran() {
    let (world, pager) = with_pager();
    world.does("rule add brief --query action:reboot --window 100ms --channel pager");
    world.does("rule add lasting --query action:reboot --channel pager");
    world.does("silence add --rule brief --rule lasting --reason Upgrade");
    world.happen(lines([json!({"action": "reboot"})]));
    // The silence is cut short in the database, so that the test need not race its end.
    world.sql(
        "WITH soon AS (SELECT now() + '1s' AS time) UPDATE auditty.silences SET ends_at = time, content =
         jsonb_set(content::jsonb, '{ends_at}', to_jsonb((extract(epoch FROM time) * 1e6)::bigint)) FROM soon",
    );
    eventually("its end", || world.lists("silence list").is_empty());
    assert_eq!(
        column(&world.lists("silence list --all"), "state"),
        ["ended"]
    );
    let _worker = world.worker();
    world.until_count("alert list", 2);
    world.settles();
    assert_eq!(paged(&pager), ["lasting"]);
}

#[test]
fn a_running_worker_notifies_when_a_silence_runs_out() {
    let (world, pager) = with_pager();
    world.does("rule add reboots --query action:reboot --channel pager");
    let long = world.does("silence add --rule reboots --reason Upgrade");
    let _worker = world.worker();
    reboot(&world, "web-7");
    let short = world.does("silence add --rule reboots --for 2s --reason 'Nearly done'");
    world.does(&format!("silence remove {}", long["id"]));
    let sent_at = pager.gets(1)[0].json()["timestamp"].take();
    let time = |text: &Value| chrono::DateTime::parse_from_rfc3339(text.as_str().unwrap()).unwrap();
    assert!(time(&sent_at) >= time(&short["ends_at"]));
}

#[test]
fn a_silence_is_checked_works_through_a_server_and_can_be_erased_from() {
    let world = World::new();
    world.does("rule add reboots --query action:reboot");
    for (options, cause) in [
        ("--rule rebots", "did you mean reboots"),
        ("--query host=web", "query:"),
        ("--query 'x | top host'", "filter only"),
        ("--rule reboots --until 2020-01-01", "has passed"),
        ("--rule reboots --from 2h --until 1h", "after it starts"),
        ("--rule reboots --from soon", "from:"),
        ("--rule reboots --for 2y", "at most a year"),
        ("--rule ''", "name a rule"),
    ] {
        let added = world.type_in(&format!("silence add {options} --reason x"));
        added.fails(2, cause);
    }
    world
        .type_in("silence add --rule reboots --reason ' '")
        .fails(2, "say why");
    world
        .type_in("silence remove 99")
        .fails(2, "there is no silence 99");

    let token = world.member("ops", "--role responder");
    let server = world.serve();
    let ops = server.caller(&token);
    let body =
        json!({"rules": ["reboots"], "for": "2h", "reason": "Ask Quintessa; password=hunter2"});
    let id = ops.post("silences", body).is(201)["id"].take();
    assert_eq!(
        ops.get("silences").is(200)["silences"][0]["by"],
        "ops@example.com"
    );
    assert!(
        ops.type_in(&world, "silence list")
            .ok()
            .stdout
            .contains("Quintessa")
    );
    world.does("erase --text Quintessa --reason asked --yes");
    let dump = world.dump();
    assert!(!dump.contains("Quintessa") && !dump.contains("hunter2"));
    ops.send("DELETE", &format!("silences/{id}"), "").is(200);
    assert_eq!(world.lists("silence list").len(), 0);
}
