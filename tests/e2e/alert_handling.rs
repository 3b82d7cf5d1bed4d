//! Why an alert fired, notes on it, and exceptions.

use serde_json::{Value, json};

use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::{World, lines};

const SPRAYING: &str = r#"
[[rule]]
name = "spraying"
description = "One address tried many accounts."
author = "The Example Project"
false_positives = ["An office shares one address"]
query = "action:login"
distinct = "actor"
count = 3
window = "10m"
group_by = "ip"
"#;

fn login(actor: &str, host: &str) -> Value {
    json!({"action": "login", "actor": actor, "host": host, "ip": "203.0.113.7"})
}

fn happen(world: &World, records: impl IntoIterator<Item = Value>) {
    world.happen(lines(records));
    world.settles();
}

#[test]
fn an_alert_says_why_it_fired_everywhere_and_still_does_once_its_rule_is_gone() {
    let world = World::new().sending("");
    let chat = Receiver::ok();
    world.does(&format!(
        "channel add chat --type webhook --url {}",
        chat.url()
    ));
    world.write("rules.toml", format!("{SPRAYING}channels = ['chat']"));
    world.does("rule apply rules.toml");
    let _worker = world.worker();
    happen(
        &world,
        ["ann", "bob", "cy\u{1b}[2J"].map(|actor| login(actor, "web-1")),
    );
    let last_seq = &world.search("action:login")[0]["seq"];

    world.does("rule remove spraying --yes");
    let message = chat.gets(1)[0].json()["message"].take();
    let shown = world.type_in("alert show 1").ok().stdout;
    for text in [message.as_str().unwrap(), &shown] {
        for expected in [
            "The Example Project",
            "One address tried many accounts.",
            "3 or more values of actor within 10m, for each ip",
            "ip 203.0.113.7",
            "ann, bob",
            "An office shares one address",
            &format!("#{last_seq}"),
        ] {
            assert!(text.contains(expected), "{expected} in {text}");
        }
    }
    assert!(!shown.contains('\u{1b}'));
    let alert = world.does("alert show 1");
    assert_eq!(alert["entries"][0]["summary"], "login by ann");
    assert_eq!(alert["entries"][2]["seq"], *last_seq);
    assert_eq!(
        world.count("action:alert.fired metadata.author:\"The Example Project\""),
        1
    );
    let inbox = world.lists("inbox list --category alert");
    assert!(
        inbox[0]["body"]
            .as_str()
            .unwrap()
            .starts_with("Rule by The Example Project")
    );
    world
        .type_in("alert show 2")
        .fails(2, "there is no alert 2");
    world.type_in("alert except 1 ip").fails(2, "has no rule");
}

#[test]
fn notes_are_kept_logged_masked_and_erased_with_the_alert() {
    let world = World::new();
    world.does("rule add logins --query action:login");
    let _worker = world.worker();
    happen(&world, [login("quintessa", "web-1")]);
    world.does("alert ack 1 --note 'It was quintessa; password=hunter2'");
    world.does("alert ack 1");
    world.does("alert ack 1 --note second");
    let alert = world.does("alert resolve 1 --note done");
    assert_eq!(
        column(alert["notes"].as_array().unwrap(), "text"),
        ["It was quintessa; password=***", "second", "done"]
    );
    assert_eq!(
        column(&world.search("metadata.note:*"), "action"),
        ["alert.resolved", "alert.noted", "alert.acknowledged"]
    );
    let too_long = format!("alert resolve 1 --note {}", "x".repeat(2001));
    world.type_in(&too_long).fails(2, "note: use at most 2000");

    world.does("erase actor:quintessa --reason asked --yes");
    let dump = world.dump();
    assert!(!dump.contains("quintessa") && !dump.contains("hunter2"));
    world.verified();
}

#[test]
fn an_exception_is_exact_resolves_only_what_it_covers_and_can_be_undone() {
    let world = World::new();
    world.does("rule add each --query action:login --group-by actor");
    world.does("rule add all --query action:login");
    let _worker = world.worker();
    happen(&world, [login("ops", "web-1"), login("o*", "web-1")]);
    let open = || {
        let mut titles: Vec<_> = (world.lists("alert list --open").iter())
            .map(|alert| {
                format!(
                    "{} {} {}",
                    alert["rule"], alert["group"], alert["occurrences"]
                )
                .replace('"', "")
            })
            .collect();
        titles.sort();
        titles
    };

    let added = world.does("alert except 2 actor host");
    assert_eq!(added["values"], json!({"actor.id": "o*", "host": "web-1"}));
    assert_eq!(added["resolved_alerts"], json!([2]));
    assert_eq!(
        world.does("exception add all --actor 'o*'")["resolved_alerts"],
        json!([])
    );
    world
        .type_in("exception add all --actor 'o*'")
        .fails(2, "already");
    let impostor =
        json!({"action": "login", "host": "web-1", "actor": {"id": "eve", "name": "o*"}});
    happen(
        &world,
        [login("o*", "web-1"), login("ops", "web-1"), impostor],
    );
    assert_eq!(open(), ["all null 3", "each eve 1", "each ops 2"]);
    assert_eq!(
        column(&world.lists("rule test each"), "group"),
        ["ops", "eve"]
    );

    // The new alert's entries leave out the excepted ones between them.
    world.does("alert resolve 3");
    happen(
        &world,
        ["ann", "o*", "ann"].map(|actor| login(actor, "db-1")),
    );
    let newest = world.lists("alert list --open");
    let newest = newest.iter().find(|alert| alert["rule"] == "all").unwrap();
    let shown = world.does(&format!("alert show {}", newest["id"]));
    assert_eq!(
        column(shown["entries"].as_array().unwrap(), "summary"),
        ["login by ann"; 2]
    );
    assert!(open().contains(&"each o* 1".into()));

    world.does("rule edit each --name renamed --severity low");
    assert_eq!(
        column(&world.lists("exception list"), "rule"),
        ["all", "renamed"]
    );
    world.does(&format!("exception remove {}", added["id"]));
    happen(&world, [login("o*", "web-1")]);
    assert!(open().contains(&"each o* 2".into()), "{:?}", open());
    assert_eq!(
        column(&world.search("action:rule.exception_*"), "action"),
        [
            "rule.exception_removed",
            "rule.exception_added",
            "rule.exception_added"
        ]
    );

    world.does("rule add quiet --query action:login --absent 1h");
    world
        .type_in("exception add quiet --host a")
        .fails(2, "takes no exception");
    world
        .type_in("exception add all --field hots=a")
        .fails(2, "did you mean host");
    world
        .type_in("exception add all --ip 192.0.2.0/24")
        .fails(2, "takes one address");
    world
        .type_in("exception add all --field status=gone")
        .fails(2, "is not a number");
    world
        .type_in("exception add all --host ''")
        .fails(2, "host:");
    world
        .type_in("alert except 1 resource")
        .fails(2, "has no resource");
    world
        .type_in("exception remove 1")
        .fails(2, "there is no exception 1");
    world.verified();
}

#[test]
fn a_server_shows_each_caller_only_what_they_may_see_of_an_alert() {
    let world = World::new();
    world.does("rule add logins --query action:login --group-by host");
    let ops = world.member("ops", "--role responder");
    let web = world.member("web", "--role responder --hosts 'web-*'");
    let monitor = world.token("monitor --permissions monitoring.view");
    let server = world.serve();
    let [ops, web, monitor] = [ops, web, monitor].map(|token| server.caller(&token));
    happen(&world, [login("quintessa", "db-1")]);

    ops.post("alerts/1/ack", json!({"note": "asked quintessa"}))
        .is(200);
    let shown = ops.get("alerts/1").is(200);
    assert_eq!(shown["notes"][0]["by"], "ops@example.com");
    assert_eq!(shown["subjects"]["actor.id"], "quintessa");
    web.get("alerts/1").is(404);
    let hidden = monitor.get("alerts/1").is(200).to_string();
    assert!(
        !hidden.contains("quintessa") && !hidden.contains("db-1"),
        "{hidden}"
    );

    let body = json!({"rule": "logins", "values": {"host": "db-1"}});
    let added = ops.post("exceptions", body).is(201);
    assert_eq!(added["resolved_alerts"], json!([1]));
    happen(&world, [login("ann", "web-1")]);
    for answer in [
        web.get("alerts/2"),
        web.get("rules/logins"),
        web.post("rules/logins/test", ""),
        monitor.post("operations/rules", ""),
    ] {
        assert!(!answer.is(200).to_string().contains("db-1"), "{answer:?}");
    }
    assert_eq!(
        ops.get("rules/logins").is(200)["exceptions"][0]["id"],
        added["id"]
    );
    assert!(
        ops.type_in(&world, "rule show logins")
            .ok()
            .stdout
            .contains("host:db-1")
    );
    ops.send("DELETE", &format!("exceptions/{}", added["id"]), "")
        .is(200);
    assert_eq!(
        ops.get("exceptions?rule=logins").is(200)["exceptions"],
        json!([])
    );
}

#[test]
fn the_dashboard_goes_from_no_rules_to_an_explained_excepted_and_silenced_alert() {
    let world = World::new();
    let mut terminal = world.dashboard(&["ui", "--pane", "inbox"]);
    terminal
        .sees("Nothing yet")
        .press(":rules\r")
        .sees("Press + to turn on the starter set");
    terminal
        .press("+")
        .sees("Channels")
        .press("\r")
        .sees("aws-root-used");
    terminal
        .press("/HIGH vault\r")
        .has_selected("vault-root-token")
        .stops_seeing("aws-root-used")
        .press("/ nonsense\r")
        .sees("No rule has these words")
        .press("q")
        .sees("aws-root-used");
    terminal
        .press("i")
        .sees("False positives")
        .press("q")
        .stops_seeing("False positives");
    world.happen("2026-03-02T09:00:00Z db-1 sshd[1]: Accepted publickey for root from 192.0.2.9 port 4 ssh2\n");

    terminal.press(":alerts\r").has_selected("root-login: db-1");
    terminal
        .press("i")
        .sees("Entries")
        .sees("cannot say who")
        .press("q")
        .stops_seeing("Entries");
    terminal
        .press("n")
        .sees("Note")
        .press("the backup\r")
        .sees(": the backup");
    terminal
        .press("x")
        .sees("▌f  this actor from this address")
        .sees("ip:192.0.2.9")
        .press("i")
        .sees("now ignores ip:192.0.2.9");
    terminal.has_selected("resolved");
    terminal
        .press(":exceptions\r")
        .sees("From alert 1")
        .press("j\r")
        .sees("Are you sure?")
        .press("y");
    terminal.sees("no longer ignores");
    assert_eq!(world.lists("exception list").len(), 0);

    terminal
        .press("S")
        .sees("none is active")
        .press("a")
        .sees("Reason")
        .press("Upgrade\r");
    terminal.sees("1 silence (S)");
    assert_eq!(
        world.lists("silence list")[0]["rules"],
        json!(["root-login"])
    );
    terminal
        .press("S")
        .sees("to end it")
        .press("j\r")
        .sees("Are you sure?")
        .press("y");
    terminal.stops_seeing("1 silence (S)");

    terminal
        .press(":export-rules\r")
        .sees("rules.toml")
        .press("\r")
        .sees("Wrote");
    world.write("rules.toml", world.read("rules.toml") + SPRAYING);
    terminal
        .press("A")
        .sees("Other rules")
        .press("\r")
        .sees("add spraying")
        .press("y")
        .sees("Added 1 rule");
    assert_eq!(world.does("rule show spraying")["count"], 3);
}

#[test]
fn erasing_an_actor_s_entries_erases_the_exceptions_that_name_them() {
    let world = World::new();
    world.does("rule add logins --query action:login");
    let earlier = world.does("exception add logins --actor wilhelmina --host web-2");
    world.does(&format!("exception remove {}", earlier["id"]));
    world.does("exception add logins --actor wilhelmina");
    world.does("exception add logins --host web-1");
    let _worker = world.worker();
    let logins = [("wilhelmina", "web-1"), ("bob", "web-1"), ("bob", "db-1")];
    happen(&world, logins.map(|(actor, host)| login(actor, host)));
    assert_eq!(world.lists("alert list").len(), 1);

    let erased = world
        .type_in("erase actor:wilhelmina --reason asked --yes")
        .ok();
    assert!((erased.stdout + &erased.stderr).contains("1 exception"));
    assert!(!world.dump().contains("wilhelmina"));
    assert_eq!(world.count("wilhelmina"), 0);
    // Others use that host, so its exception stays.
    let kept = world.lists("exception list");
    assert!(kept.len() == 1 && kept[0].to_string().contains("web-1"));
    let alert = world.lists("alert list").remove(0);
    assert_eq!(world.count(alert["matches_query"].as_str().unwrap()), 1);
    world.verified();
}
