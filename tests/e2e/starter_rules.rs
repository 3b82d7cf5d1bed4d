//! The starter set: each rule fires on made-up records of real sources, and on nothing like them.

use std::collections::BTreeSet;

use serde_json::json;

use crate::support::World;
use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::terminal::Terminal;

const RECORDS: &str = include_str!("../fixtures/starter-rules.txt");

/// The records of one row, each with the rule that it must fire.
fn records_of(row: &str) -> Vec<(String, Option<&str>)> {
    let (rule, record) = row.split_once("  ").unwrap();
    let (times, record) = match record.split_once("x ") {
        Some((times, rest)) if let Ok(times) = times.parse::<usize>() => (times, rest),
        _ => (1, record),
    };
    let numbered = |number: usize| {
        let fires = (number == times && rule != "-").then_some(rule);
        (record.replace("{n}", &number.to_string()), fires)
    };
    (1..=times).map(numbered).collect()
}

#[test]
fn each_starter_rule_fires_on_its_records_and_on_no_others() {
    let world = World::new();
    world.does("rule starter");
    let mut expected = Vec::new();
    for file in RECORDS.split("\n\n").skip(1) {
        let records: Vec<_> = file.lines().flat_map(records_of).collect();
        let lines = records.iter().map(|(record, _)| format!("{record}\n"));
        world.happen(lines.collect::<String>());
        expected.extend(records);
    }
    let _worker = world.worker();
    world.settles();

    let mut entries = world.search("-source:auditty");
    entries.sort_by_key(|entry| entry["seq"].as_u64());
    assert_eq!(entries.len(), expected.len());
    let alerts = world.lists("alert list --limit 0");
    for (entry, (record, rule)) in entries.iter().zip(&expected) {
        let on_it = alerts
            .iter()
            .filter(|alert| alert["first_seq"] == entry["seq"]);
        let fired: Vec<_> = on_it.map(|alert| alert["rule"].as_str().unwrap()).collect();
        assert_eq!(fired, Vec::from_iter(*rule), "{record}");
    }
    let tested: Vec<_> = expected.iter().filter_map(|(_, rule)| *rule).collect();
    assert_eq!(alerts.len(), tested.len());
    assert!(alerts.iter().all(|alert| alert["occurrences"] == 1));

    let rules = world.lists("rule list");
    let names = rules.iter().map(|rule| rule["name"].as_str().unwrap());
    assert_eq!(BTreeSet::from_iter(names), BTreeSet::from_iter(tested));
    // `rule starter` takes its queries on trust. A file's are checked as if they were typed.
    let printed = world.type_in("rule starter --print").ok().stdout;
    world.write("starter.toml", printed);
    let applied = world.does("rule apply starter.toml");
    assert_eq!(applied["unchanged"], rules.len());
    world.does("org add other");
    let applied = world.does("--org other rule apply starter.toml");
    assert_eq!(applied["added"], rules.len());
}

#[test]
fn turning_the_starter_set_on_again_keeps_changes_and_can_add_a_channel() {
    let world = World::new().sending("");
    let hint = world.type_in("rule list").ok().stderr;
    assert!(hint.contains("auditty rule starter"), "{hint}");
    world.does("rule add log-cleared --query action:mine");
    let added = world.does("rule starter")["added"].as_u64().unwrap();
    world.does("rule edit root-login --severity low");
    world.does("rule disable mfa-off");
    assert_eq!(world.does("rule starter")["changes"], json!([]));

    world
        .type_in("rule starter --channel pager")
        .fails(2, "pager");
    let pager = Receiver::ok();
    world.does(&format!(
        "channel add pager --type webhook --url {}",
        pager.url()
    ));
    assert_eq!(world.does("rule starter --channel pager")["updated"], added);
    let shown = ["root-login", "mfa-off", "log-cleared"]
        .map(|name| world.does(&format!("rule show {name}")));
    assert_eq!(
        column(&shown, "channels"),
        [json!(["pager"]), json!(["pager"]), json!([])]
    );
    assert_eq!(shown[0]["severity"], "low");
    assert_eq!(shown[1]["active"], false);
    assert_eq!(shown[2]["query"], "action:mine");
}

#[test]
fn on_a_terminal_each_rule_takes_one_row_and_its_facts_break_between_words() {
    let world = World::new();
    world.does("rule starter");
    let total = world.lists("rule list").len();
    let mut terminal = Terminal::start(&world.command(&["rule", "list"]), 80, 200);
    terminal.sees("vault-root-token");
    assert_eq!(terminal.exit_code(), 0);
    let text = terminal.text();
    assert_eq!(text.trim_end().lines().count(), total + 1, "{text}");
    assert!(
        text.lines().all(|line| line.chars().count() <= 80),
        "{text}"
    );

    let show = world.command(&["rule", "show", "root-login"]);
    let mut terminal = Terminal::start(&show, 80, 24);
    terminal.sees("the starter set");
    let text = terminal.text();
    let mut lines = text.lines().skip_while(|line| !line.starts_with("False"));
    assert!(lines.nth(1).unwrap().starts_with("    "), "{text}");
}
