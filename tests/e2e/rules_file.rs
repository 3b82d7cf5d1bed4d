//! `rule export` and `rule apply`.

use serde_json::{Value, json};

use crate::support::World;
use crate::support::sending::column;

const SIGMA_CORRELATION: &str = r#"
[[rule]]
name = "imported"
author = "The Example Project"
false_positives = ["Tests"]
sigma = { id = "7f1", title = "Two steps", severity = "high", condition_hash = "00", tags = ["attack.t1110"] }

[rule.correlation]
window = "5m"
test.threshold = { measure = { percentile = 95 }, bounds = [{ comparison = "gte", value = 2.5 }] }
inputs = [{ source.query = "action:slow", group_by = ["host"], fields = ["duration_ms"] }]
"#;

fn export(world: &World, options: &str) -> String {
    world.type_in(&format!("{options} rule export")).ok().stdout
}

fn counts(applied: &Value) -> [u64; 4] {
    ["added", "updated", "unchanged", "removed"].map(|key| applied[key].as_u64().unwrap())
}

#[test]
fn every_kind_of_rule_survives_export_and_apply_and_no_secret_is_exported() {
    let world = World::new();
    world.does("org add copy");
    for org in ["default", "copy"] {
        world.does(&format!(
            "--org {org} channel add pager --type pagerduty --routing-key 0123456789abcdef0123456789abcdef"
        ));
    }
    world.write("sigma.toml", SIGMA_CORRELATION);
    world.does("rule apply sigma.toml");
    for rule in [
        "z-count --query 'message:\"a \"\"b\"\" \\c\"' --count 5 --window 10m --group-by actor,ip --channel pager",
        "absent --query host:web-7 --absent 15m --renotify never",
        "metric --promql 'up{job=\"a\"} == 0' --for 5m --escalate-after 3 --escalate-to pager",
        "distinct --query @failed-logins --distinct actor --count 9 --window 5m --group-by ip",
        "new --query action:login --new actor,ip --learn 7d",
        "sequence --query outcome:failure --count 3 --then outcome:success --window 1h --severity info",
    ] {
        world.does(&format!("rule add {rule}"));
    }
    world.does("rule disable absent");
    world.does("rule starter");

    let text = export(&world, "");
    assert!(!text.contains("0123456789abcdef"));
    assert!(text.find("\"absent\"") < text.find("\"z-count\""));
    world.write(
        "rules.toml",
        format!("\u{feff}{}", text.replace('\n', "\r\n")),
    );
    let total = world.lists("rule list").len() as u64;
    let logged = world.count("action:rule.*");
    assert_eq!(
        counts(&world.does("rule apply rules.toml --prune")),
        [0, 0, total, 0]
    );
    assert_eq!(world.count("action:rule.*"), logged);

    assert_eq!(
        counts(&world.does("--org copy rule apply rules.toml")),
        [total, 0, 0, 0]
    );
    assert_eq!(export(&world, "--org copy"), text);
    let without_ids = |org: &str| {
        let mut rules = world.lists(&format!("--org {org} rule list"));
        rules.iter_mut().for_each(|rule| rule["id"] = Value::Null);
        rules
    };
    assert_eq!(without_ids("copy"), without_ids("default"));
}

#[test]
fn apply_changes_only_what_differs_and_keeps_alerts_and_exceptions() {
    let world = World::new();
    world.does("rule add kept --query action:bad --renotify 1h");
    world.does("rule add other --query action:worse");
    world.does("exception add kept --actor backup");
    let _worker = world.worker();
    world.does("log bad");
    world.until_count("alert list --open", 1);
    world.write(
        "rules.toml",
        "[[rule]]\nname = 'kept'\nquery = 'action:bad'\nseverity = 'high'\n[[rule]]\nname = 'fresh'\nquery = 'x'\n",
    );

    let before = export(&world, "");
    let planned = world.does("rule apply rules.toml --prune --dry-run");
    assert_eq!(counts(&planned), [1, 1, 0, 1]);
    let settings = planned["changes"][0]["settings"].as_array().unwrap();
    assert!(
        settings.len() == 2 && settings.contains(&json!("renotify")),
        "{planned}"
    );
    assert_eq!(export(&world, ""), before);

    assert_eq!(
        world.does("rule apply rules.toml")["not_in_file"],
        json!(["other"])
    );
    assert_eq!(
        counts(&world.does("rule apply rules.toml --prune")),
        [0, 0, 2, 1]
    );
    world.settles();
    assert_eq!(column(&world.lists("rule list"), "name"), ["fresh", "kept"]);
    assert_eq!(world.lists("alert list --open").len(), 1);
    assert_eq!(world.lists("exception list kept").len(), 1);
    assert_eq!(
        column(&world.search("action:rule.*"), "action")[..3],
        ["rule.deleted", "rule.created", "rule.updated"]
    );
    world.verified();
}

#[test]
fn a_newer_version_of_a_sigma_rule_leaves_its_open_alert_to_a_person() {
    let world = World::new();
    let apply = |query: &str| {
        let sigma = "{ id = '7f2', title = 'Wiped', severity = 'high', condition_hash = '00' }";
        let text = format!("[[rule]]\nname = 'Wiped'\nquery = '{query}'\nsigma = {sigma}\n");
        world.write("rules.toml", text);
        world.does("rule apply rules.toml");
    };
    apply("action:wipe");
    let _worker = world.worker();
    world.does("log wipe");
    world.settles();
    apply("action:wipe,shred");
    world.does("log shred");
    world.settles();
    let open = world.lists("alert list --open");
    assert_eq!(column(&open, "occurrences"), [1, 1]);

    world.does("rule disable Wiped");
    world.settles();
    assert!(world.lists("alert list --open").is_empty());
}

#[test]
fn a_rule_that_the_file_renames_keeps_its_exceptions() {
    let world = World::new();
    world.does("rule add before --query action:bad");
    world.does("exception add before --actor backup");
    world.write(
        "rules.toml",
        "[[rule]]\nname = 'after'\nquery = 'action:bad'\n",
    );
    assert_eq!(
        counts(&world.does("rule apply rules.toml --dry-run")),
        [1, 0, 0, 0]
    );
    assert_eq!(
        counts(&world.does("rule apply rules.toml --prune")),
        [0, 1, 0, 0]
    );
    assert_eq!(column(&world.lists("exception list"), "rule"), ["after"]);
}

#[test]
fn a_file_with_a_mistake_changes_nothing_and_names_the_line() {
    let world = World::new();
    world.does("rule add old --query x");
    let before = export(&world, "");
    let good = "[[rule]]\nname = 'good'\nquery = 'x'\n\n[[rule]]\n";
    for (rest, expected) in [
        ("name = 'b'\nquery = 'actor=root'", "line 7, rule b: query:"),
        (
            "name = 'b'\nquery = 'x'\nwindow = '5m'\nthen = 'nofield:1'",
            "line 9, rule b: then:",
        ),
        (
            "name = 'b'\nquery = 'x'\ngroup_by = 'hots'",
            "line 8, rule b: group by:",
        ),
        (
            "name = 'b'\nquery = 'x'\nchannels = ['nope']",
            "line 8, rule b: channels:",
        ),
        (
            "name = 'b'\nquery = 'x'\ncount = 5",
            "line 5, rule b: window:",
        ),
        (
            "name = 'good'\nquery = 'y'",
            "line 6, rule good: name: an earlier rule",
        ),
        ("name = 'b'\nqeury = 'x'", "line 7: unknown field `qeury`"),
        ("name = 'b'\nseverity = 'dire'", "line 7:"),
        ("name = 'b\n", "line 6:"),
    ] {
        world.write("rules.toml", format!("{good}{rest}\n"));
        let applied = world.type_in("rule apply rules.toml --prune");
        applied.fails(2, &format!("rules.toml: {expected}"));
    }
    world.write("empty.toml", "");
    world
        .type_in("rule apply empty.toml --prune")
        .fails(2, "no [[rule]]");
    world.write("sigma.yml", "title: x\ndetection:\n  condition: a\n");
    world
        .type_in("rule apply sigma.yml")
        .fails(2, "rule import");
    world
        .type_in("rule apply missing.toml")
        .fails(2, "cannot read missing.toml");
    assert_eq!(export(&world, ""), before);

    world.write("none.toml", "rule = []");
    assert_eq!(
        counts(&world.does("rule apply none.toml --prune")),
        [0, 0, 0, 1]
    );
    world.write("none.toml", export(&world, ""));
    assert_eq!(counts(&world.does("rule apply none.toml")), [0; 4]);
}

#[test]
fn the_rules_file_works_through_a_server() {
    let world = World::new();
    let token = world.member("ops", "--role admin");
    let server = world.serve();
    let ops = server.caller(&token);
    let added = ops.post("starter-rules", "").is(200)["added"].take();
    let text = ops.get("rules-file").is(200)["text"].take();
    assert_eq!(ops.type_in(&world, "rule export").ok().stdout, text);
    assert_eq!(
        ops.post("rules-file", json!({"text": text})).is(200)["unchanged"],
        added
    );
    assert_eq!(
        ops.get("rules/root-login").is(200)["fires_when"],
        "an entry matches, for each host"
    );
    ops.get("rules/root-logni").is(404);
    world.write("bad.toml", "[[rule]]\nname = 'a'\n");
    ops.type_in(&world, "rule apply bad.toml")
        .fails(2, "bad.toml: line 1, rule a: query:");
}

const SIGMA_RULES: &str = r#"
title: Trail stopped
id: 0c1f0a52-6f0e-4a57-9d53-3f1f6c1f7a01
name: stopped
level: high
author: The Example Project
description: |
  Somebody stopped a trail.
  Ask them "why".
falsepositives: [Tests]
tags: [attack.t1562]
logsource: {product: aws, service: cloudtrail}
detection:
  selection: {eventName|re: '^Stop\w+', userAgent|contains: 'a "b" | c'}
  condition: selection
---
title: Many trails stopped
id: 0c1f0a52-6f0e-4a57-9d53-3f1f6c1f7a02
level: critical
correlation:
  type: event_count
  rules: [stopped]
  group-by: [userIdentity.arn]
  timespan: 5m
  condition: {gte: 3}
  generate: true
"#;

#[test]
fn imported_rules_survive_the_file_and_keep_their_exceptions_through_the_next_import() {
    let world = World::new();
    world.write("sigma.yml", SIGMA_RULES);
    assert_eq!(world.does("rule import sigma.yml")["added"], 2);
    let text = export(&world, "");
    world.does("org add copy");
    world.write("rules.toml", &text);
    assert_eq!(
        counts(&world.does("--org copy rule apply rules.toml")),
        [2, 0, 0, 0]
    );
    assert_eq!(export(&world, "--org copy"), text);
    assert_eq!(
        world.does("--org copy rule import sigma.yml")["unchanged"],
        2
    );

    world.does("exception add 'Trail stopped' --actor terraform");
    world.write(
        "rules.toml",
        text.replace("name = \"Trail stopped\"", "name = \"renamed\""),
    );
    assert_eq!(
        counts(&world.does("rule apply rules.toml --prune")),
        [0, 1, 1, 0]
    );
    world.write("sigma.yml", SIGMA_RULES.replace("^Stop", "^(Stop|Delete)"));
    assert_eq!(world.does("rule import sigma.yml")["updated"], 2);
    assert_eq!(column(&world.lists("exception list"), "rule"), ["renamed"]);
}
