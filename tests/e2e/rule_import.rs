//! Importing Sigma rules as live rules.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::terminal::Terminal;
use crate::support::{World, lines};

const AUTHOR: &str = "A. Writer, B. Writer";

/// A rule for any entry with this action.
fn rule(id: &str, title: &str, level: &str, action: &str) -> String {
    format!(
        "title: '{title}'\nid: {id}\nlevel: {level}\nauthor: {AUTHOR}\ndescription: About {action}\n\
         logsource: {{product: auditty}}\ndetection:\n  selection: {{action: {action}}}\n  condition: selection\n"
    )
}

/// Writes the folder `rules`, with rules of two levels and two that cannot be run.
fn checkout(world: &World) {
    std::fs::create_dir_all(world.path("rules")).unwrap();
    let other = rule("o", "Other log", "high", "x").replace("auditty", "mainframe");
    for (name, text) in [
        (
            "stop",
            rule("s", "Logging stopped, by hand", "high", "trail.stop"),
        ),
        ("wipe", rule("d", "Disk wiped", "critical", "disk.wipe")),
        ("copy", rule("c", "File copied", "low", "file.copy")),
        ("other", other),
        ("broken", "title: [".into()),
    ] {
        world.write(&format!("rules/{name}.yml"), text);
    }
}

fn entry(action: &str, actor: &str, minutes_ago: i64) -> Value {
    json!({"action": action, "actor": actor, "time": Utc::now() - TimeDelta::minutes(minutes_ago)})
}

fn counts(summary: &Value) -> [u64; 4] {
    ["added", "updated", "unchanged", "skipped"].map(|key| summary[key].as_u64().unwrap())
}

fn channel(world: &World, name: &str, kind: &str) -> Receiver {
    let receiver = Receiver::ok();
    world.does(&format!(
        "channel add {name} --type {kind} --url {}",
        receiver.url()
    ));
    receiver
}

#[test]
fn an_import_first_shows_what_would_have_fired_and_takes_rules_from_level_high() {
    let world = World::new();
    checkout(&world);
    let ago = [5, 60, 10 * 24 * 60];
    world.import(lines(
        ago.map(|minutes| entry("trail.stop", "ann", minutes)),
    ));

    let tried = world.does("rule import rules --dry-run");
    assert_eq!(counts(&tried), [2, 0, 0, 3]);
    let preview = tried["preview"].as_array().unwrap();
    assert_eq!(column(preview, "occurrences"), [2, 0]);
    assert_eq!(column(preview, "id"), ["s", "d"]);
    assert!(world.lists("rule list").is_empty());

    let said = world.type_in("rule import rules --since 30d").ok();
    for part in [
        "3×",
        "Logging stopped by hand",
        AUTHOR,
        "2 added, 0 updated",
    ] {
        assert!(said.stdout.contains(part), "{part} in {said:?}");
    }
    assert!(said.stderr.contains("broken.yml"), "{said:?}");
    let rules = world.lists("rule list");
    assert_eq!(column(&rules, "severity"), ["critical", "high"]);
    assert_eq!(column(&rules, "sigma_id"), ["d", "s"]);
    assert_eq!(counts(&world.does("rule import rules")), [0, 0, 2, 3]);
    assert_eq!(
        counts(&world.does("rule import rules --level low")),
        [1, 0, 2, 2]
    );
    assert_eq!(world.count("action:rule.*"), 3);
    world.verified();

    world
        .type_in("rule import rules/broken.yml")
        .fails(2, "broken.yml");
    world
        .type_in("rule import rules --channel nowhere")
        .fails(2, "nowhere");
}

#[test]
fn each_host_and_actor_gets_an_alert_of_its_own() {
    let world = World::new();
    checkout(&world);
    world.does("rule import rules");
    let _worker = world.worker();
    world.happen(lines([
        json!({"action": "disk.wipe", "actor": "ann", "host": "web-1"}),
        json!({"action": "disk.wipe", "actor": "ann", "host": "web-2"}),
        json!({"action": "disk.wipe", "actor": "bob"}),
    ]));
    world.until_count("alert list", 3);
    let inbox = json!(world.lists("inbox list --category alert")).to_string();
    for group in ["web-1, ann", "web-2, ann", "bob"] {
        assert!(inbox.contains(&format!("Disk wiped: {group}")), "{inbox}");
    }
}

#[test]
fn a_silenced_alert_whose_rule_is_updated_notifies_when_the_silence_ends() {
    let world = World::new().sending("");
    checkout(&world);
    let pager = channel(&world, "pager", "webhook");
    world.does("rule import rules --channel pager");
    let silence = world.does("silence add --query host:web-1 --reason upgrade");
    let _worker = world.worker();
    world.happen(lines([json!({"action": "disk.wipe", "host": "web-1"})]));
    world.until_count("alert list", 1);
    world.write(
        "rules/wipe.yml",
        rule("d", "Disk wiped", "critical", "disk.erase"),
    );
    assert_eq!(world.does("rule import rules")["updated"], 1);
    world.settles();
    assert_eq!(pager.count(), 0);

    world.does(&format!("silence remove {}", silence["id"]));
    world.settles();
    assert_eq!(pager.count(), 1);
    assert_eq!(column(&world.lists("alert list"), "state"), ["firing"]);
}

#[test]
fn the_author_is_in_every_message_about_a_match() {
    let world = World::new().sending("");
    checkout(&world);
    let channels = ["webhook", "slack", "teams"].map(|kind| channel(&world, kind, kind));
    let hook = Receiver::ok();
    world.does(&format!(
        "webhook add alerts {} --events alert.fired",
        hook.url()
    ));
    world.does("rule import rules --channel webhook --channel slack,teams");
    let _worker = world.worker();
    world.happen(lines([
        entry("disk.wipe", "ann", 0),
        entry("file.copy", "ann", 0),
    ]));

    let alert = world.until_count("alert list", 1).remove(0);
    assert_eq!(alert["author"], AUTHOR);
    assert_eq!(world.count(alert["matches_query"].as_str().unwrap()), 1);
    let inbox = world.lists("inbox list --category alert");
    assert!(inbox[0].to_string().contains(AUTHOR), "{inbox:?}");
    for receiver in channels.iter().chain([&hook]) {
        let sent = receiver.gets(1)[0].json().to_string();
        assert!(sent.contains(AUTHOR), "{sent}");
    }
    for command in ["alert list", "inbox list", "rule test d"] {
        let said = world.type_in(command).ok();
        assert!(format!("{said:?}").contains(AUTHOR), "{command}: {said:?}");
    }
}

#[test]
fn an_author_of_several_lines_becomes_one_line() {
    let world = World::new();
    let text = rule("s", "Stopped", "high", "trail.stop");
    world.write(
        "rule.yml",
        text.replace(AUTHOR, "|\n  A. Writer,\n  B. Writer"),
    );
    world.does("rule import rule.yml");
    assert_eq!(column(&world.lists("rule list"), "author"), [AUTHOR]);
}

#[test]
fn a_newer_checkout_updates_by_id_and_keeps_what_the_user_chose() {
    let world = World::new().sending("");
    checkout(&world);
    let _receivers = ["chat", "pager"].map(|name| channel(&world, name, "webhook"));
    world.does("rule add 'Disk wiped' --query x");
    world.does("rule import rules --level low --channel chat");
    world.does("rule edit s --name stopped --severity critical --channel '' --renotify 1h");
    world.does("exception add stopped --actor terraform");
    world.does("rule edit d --query action:disk.shred");
    world.does("rule disable c");

    world.write(
        "rules/stop.yml",
        rule("s", "Trail deleted", "medium", "trail.delete"),
    );
    world.write(
        "rules/wipe.yml",
        rule("d", "Disk wiped", "high", "disk.erase"),
    );
    world.write("rules/copy.yml", rule("c", "Copied", "high", "file.copy"));
    let summary = world.does("rule import rules --level medium --channel chat,pager");
    assert_eq!(counts(&summary), [0, 3, 0, 2]);
    assert_eq!(summary["edited_here"], json!(["Disk wiped (2)"]));
    let rules: Vec<String> = (world.lists("rule list").iter())
        .map(|rule| {
            let settings = ["name", "active", "severity", "channels", "renotify"];
            settings
                .map(|key| rule[key].to_string())
                .join(" ")
                .replace('"', "")
        })
        .collect();
    assert_eq!(
        rules,
        [
            "Copied false high [chat,pager] 4h",
            "Disk wiped true medium [] 4h",
            "Disk wiped (2) true high [chat,pager] 4h",
            "stopped true critical [pager] 1h",
        ]
    );

    let _worker = world.worker();
    world.happen(lines([
        entry("trail.stop", "ann", 0),
        entry("trail.delete", "terraform", 0),
        entry("trail.delete", "ann", 0),
        entry("disk.erase", "ann", 0),
    ]));
    world.settles();
    let alerts = world.lists("alert list");
    assert_eq!(column(&alerts, "rule"), ["stopped"]);
    assert_eq!(column(&alerts, "occurrences"), [1]);
}

#[test]
fn a_chain_of_correlations_fires_live_across_a_restart() {
    let world = World::new();
    let named = |name: &str| format!("{}name: {name}\n---\n", rule(name, name, "low", name));
    let correlations = "\
title: Many failures
name: many
correlation: {type: event_count, rules: [failure], group-by: [actor], timespan: 5m, condition: {gte: 3}}
---
title: Guessed
id: guessed
level: high
correlation: {type: temporal_ordered, rules: [many, success], group-by: [actor], timespan: 10m}
";
    world.write(
        "chain.yml",
        named("failure") + &named("success") + correlations,
    );
    assert_eq!(counts(&world.does("rule import chain.yml")), [1, 0, 0, 0]);
    let worker = world.worker();
    world.happen(lines([
        entry("success", "ann", 1),
        entry("failure", "ann", 4),
        entry("failure", "ann", 3),
        entry("success", "bob", 1),
        entry("failure", "bob", 9),
        entry("failure", "bob", 3),
    ]));
    world.settles();
    assert!(world.lists("alert list").is_empty());
    drop(worker);

    let _worker = world.worker();
    world.happen(lines([
        entry("failure", "ann", 5),
        entry("failure", "bob", 2),
    ]));
    world.settles();
    let alerts = world.lists("alert list");
    assert_eq!(column(&alerts, "group"), ["ann"]);
    assert_eq!(world.count(alerts[0]["matches_query"].as_str().unwrap()), 4);
    assert_eq!(column(&world.lists("rule test Guessed"), "group"), ["ann"]);
    assert_eq!(world.does("rule edit Guessed --window 1h")["window"], "1h");
    world
        .type_in("rule edit Guessed --count 2")
        .fails(2, "only the window");
}

#[test]
fn a_server_imports_for_a_client_and_over_http() {
    let world = World::new();
    checkout(&world);
    world.import(lines([entry("file.copy", "ann", 5)]));
    let token = world.member("ops", "--role responder");
    let server = world.serve();
    let caller = server.caller(&token);
    let summary = caller
        .type_in(&world, "rule import rules --json")
        .ok()
        .json();
    assert_eq!(counts(&summary), [2, 0, 0, 3]);

    let body = json!({"rules": [{"text": world.read("rules/copy.yml")}], "level": "low"});
    let preview = caller.post("rule-imports/preview", &body).is(200);
    assert_eq!(preview["preview"][0]["occurrences"], 1);
    assert_eq!(
        counts(&caller.post("rule-imports", &body).is(200)),
        [1, 0, 0, 0]
    );
    assert_eq!(world.lists("rule list").len(), 3);
}

#[test]
fn a_terminal_and_the_dashboard_ask_before_they_import() {
    let world = World::new();
    checkout(&world);
    world.import(lines([entry("trail.stop", "ann", 5)]));
    let mut terminal = Terminal::start(&world.command(&["rule", "import", "rules"]), 80, 24);
    terminal
        .sees("1 would have fired")
        .sees("Add 2 rules? [y/N]");
    assert_eq!(terminal.press("n\r").exit_code(), 2);

    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("trail.stop")
        .press(":rules\r")
        .sees("No rules yet")
        .press("I")
        .sees("Import Sigma rules")
        .press("rules\r")
        .sees("Add 2 rules?")
        .sees("1× Logging stopped by hand")
        .sees(AUTHOR);
    assert!(world.lists("rule list").is_empty());
    terminal
        .press("y")
        .stops_seeing("It would be")
        .sees("2 added")
        .sees("Disk wiped");
}
