//! Cases on the command line: the timeline, its steps in the log, and bad input.

mod access;
mod clips;
mod dashboard;
mod removal;
mod report;

use serde_json::{Value, json};

use crate::support::sending::column;
use crate::support::{World, cast, finish, lines, numbered, spawn};

/// Entries 1 to 4, which are not in the order of time, and a recording. Returns its id too.
fn incident() -> (World, String) {
    let world = World::new();
    let at = |second: u32| format!("2026-03-01T12:00:{second:02}Z");
    world.import(lines([
        json!({"time": at(30), "action": "host.delete", "actor": "intruder", "ip": "203.0.113.66",
               "host": "web-7", "before": {"rack": "r4"}, "after": {"rack": "none"}}),
        json!({"time": at(1), "action": "auth.login", "actor": "root", "ip": "203.0.113.66",
               "host": "web-1", "outcome": "denied"}),
        json!({"time": at(2), "action": "auth.login", "actor": "intruder", "ip": "203.0.113.66",
               "host": "web-1", "outcome": "denied"}),
        json!({"time": at(40), "action": "table.drop", "actor": "dbonly", "host": "dbonly-1"}),
    ]));
    let session = cast([
        json!([5, "o", "$ whoami\r\n"]),
        json!([20, "o", "$ rm -rf /srv\r\n"]),
        json!([100, "o", "$ exit\r\n"]),
    ]);
    let id = world.import_recording(session, &["--host", "web-7", "--user", "intruder"]);
    (world, id)
}

/// The case `c`, with an entry, a moment, a query and a note as its items 1 to 4.
fn written_up() -> (World, String) {
    let (world, id) = incident();
    world.does("case open c --title 'web-7 deleted'");
    world.does("case pin c 1 --note 'the deletion'");
    world.does(&format!(
        "case pin c --recording {id} --at 0:21 --note typed"
    ));
    world.does("case pin c --query 'outcome:denied | stats count by actor'");
    world.does("case note c 'paged' --at 2026-03-01T12:10:00Z");
    (world, id)
}

#[track_caller]
fn items(world: &World) -> Vec<Value> {
    items_of(&world.does("case show c"))
}

fn items_of(case: &Value) -> Vec<Value> {
    case["items"].as_array().unwrap().clone()
}

/// Makes alert 1 fire, on `host`.
fn fire_alert(world: &World, host: &str) {
    world.does("rule add reboots --query action:host.reboot --group-by host");
    let _worker = world.worker();
    world.happen(lines([json!({"action": "host.reboot", "host": host})]));
    world.until("alert list", |alerts| alerts.len() == 1);
}

#[test]
fn every_kind_of_item_takes_its_place_by_time() {
    let (world, id) = written_up();
    fire_alert(&world, "web-7");
    world.does("case pin c --alert 1 --note 'it paged us'");
    let items = items(&world);
    assert_eq!(
        column(&items, "kind"),
        ["query", "moment", "entry", "note", "alert"]
    );
    assert_eq!(column(&items, "item"), [3, 2, 1, 4, 5]);
    assert_eq!(
        column(&items[..4], "time"),
        ["00:01", "00:21", "00:30", "10:00"].map(|time| json!(format!("2026-03-01T12:{time}Z")))
    );
    assert_eq!(items[0]["count"], 2);
    assert_eq!(items[1]["recording"], id);
    assert_eq!(items[1]["at"], 21.0);
    assert_eq!(items[2]["seq"], 1);
    assert_eq!(items[2]["note"], "the deletion");
    assert_eq!(items[4]["description"], "reboots: web-7");

    let printed = world.type_in("case show c").ok().stdout;
    assert!(printed.starts_with("web-7 deleted · open · 5 items"));
    assert!(printed.contains("#1  intruder host.delete on web-7 from 203.0.113.66"));
    assert_eq!(world.lists("case list")[0]["items"], 5);
    world.verified();
}

#[test]
fn a_pinned_alert_names_the_author_of_its_rule() {
    let world = World::new();
    world.does("rule add reboots --query action:host.reboot --author 'Blue Team'");
    let _worker = world.worker();
    world.happen(lines([json!({"action": "host.reboot"})]));
    world.until("alert list", |alerts| alerts.len() == 1);
    world.does("case open c");
    world.does("case pin c --alert 1");
    let report = world.type_in("case export c").ok().stdout;
    assert!(report.contains("(rule by Blue Team)"), "{report}");
}

#[test]
fn a_pinned_query_keeps_its_result_as_the_log_and_its_saved_query_change() {
    let (world, _) = incident();
    world.does("query save guesses 'outcome:denied | stats count by ip'");
    world.does("case open c");
    world.does("case pin c --query '@guesses since:100y'");
    let late = json!({"time": "2026-03-01T12:00:00Z", "action": "a.b", "outcome": "denied", "ip": "192.0.2.9"});
    world.import(lines([late]));
    let query = items(&world)[0]["query"].as_str().unwrap().to_owned();
    assert!(!query.contains("100y"), "{query}");
    assert_eq!(
        world.search(&query),
        [json!({"ip": "203.0.113.66", "count": 2})]
    );

    world.does("query remove guesses --yes");
    let report = world.type_in("case export c").ok().stdout;
    assert!(report.contains("| 203.0.113.66 | 2 |"), "{report}");
    assert!(!report.contains("192.0.2.9"), "{report}");
}

#[test]
fn every_built_in_query_can_be_pinned_and_answered_again() {
    let (world, _) = incident();
    world.does("case open c");
    let saved = world.lists("query list");
    for query in &saved {
        let name = query["name"].as_str().unwrap();
        world.does(&format!("case pin c --query @{name}"));
    }
    let report = world.type_in("case export c").ok().stdout;
    assert_eq!(
        report.matches("```text\n@").count(),
        saved.len(),
        "{report}"
    );
    assert!(
        !report.contains("no result") && !report.contains(" now."),
        "{report}"
    );
}

#[test]
fn an_edit_is_a_new_entry_and_a_number_is_never_used_again() {
    let (world, _) = written_up();
    let steps = world.count("action:case.*");
    world.does("case edit c 1 --note 'the first deletion'");
    assert_eq!(world.does("case pin c 1 2..3")["already"], json!([1]));
    world.does("case unpin c 6");
    assert_eq!(
        world.does("case pin c --matches action:table.drop")["items"],
        json!([7])
    );
    world.does("case edit c --title 'two deletions'");
    assert_eq!(world.count("action:case.*"), steps + 5);
    assert_eq!(world.count("action:case.* \"the deletion\""), 1);

    let case = world.does("case show c");
    let items = items_of(&case);
    let edited = items.iter().find(|item| item["item"] == 1).unwrap();
    assert_eq!(edited["note"], "the first deletion");
    assert_eq!(edited["edited"], true);
    assert_eq!(case["title"], "two deletions");
    assert!(!column(&items, "seq").contains(&json!(3)));

    world.does("case close c --summary 'A password was guessed.'");
    assert_eq!(world.does("case show c")["state"], "closed");
    for line in ["pin c 3", "note c more", "unpin c 1", "close c --summary x"] {
        world.type_in(&format!("case {line}")).fails(2, "is closed");
    }
    world.does("case reopen c");
    world.does("case pin c 3");
}

#[test]
fn bad_input_is_refused_and_leaves_no_step() {
    let (world, id) = written_up();
    world.does("case open other");
    let steps = world.count("action:case.*");
    for (line, cause) in [
        ("open c", "exists already"),
        ("open 'a,b'", "no comma"),
        ("show othr", "did you mean other?"),
        ("pin c 2 9999", "there is no entry #9999"),
        ("pin c 1..999999999999", "pin a query"),
        ("pin c 3..2", "a range such as"),
        ("pin c", "required"),
        ("pin c 2 --alert 1", "cannot be used with"),
        ("pin c 2 --at 5", "cannot be used with"),
        ("pin c --alert 7", "there is no alert 7"),
        ("pin c --matches action:none", "no entry to pin"),
        ("pin c --query 'acter:x'", "did you mean actor?"),
        ("pin c --query '\"password=hunter2x\"'", "holds a secret"),
        ("pin c --recording r-0 --at 1", "there is no recording"),
        (
            &format!("pin c --recording {id} --at 9:00"),
            "runs for 1:40",
        ),
        (
            &format!("pin c --recording {id} --at 2026-02-01T00:00:00Z"),
            "runs for",
        ),
        ("note c ' '", "cannot be empty"),
        ("note c text --at soon", "at: "),
        ("edit c 4 --note ''", "unpin it"),
        ("unpin c 9", "has no item 9"),
        ("close c --summary ''", "cannot be empty"),
        ("reopen c", "open already"),
    ] {
        world.type_in(&format!("case {line}")).fails(2, cause);
    }
    assert_eq!(world.count("action:case.*"), steps);
    let by_the_clock = format!("case pin c --recording {id} --at 2026-03-01T12:00:21Z");
    assert_eq!(world.does(&by_the_clock)["already"], json!([2]));
}

#[test]
fn pins_that_race_each_get_a_number_of_their_own() {
    let world = World::new();
    world.import(numbered(1200));
    world.does("case open c");
    let racing = ["1..300", "301..600", "601..900", "901..1200", "1..300"]
        .map(|range| spawn(&mut world.command(&["case", "pin", "c", range])));
    for pin in racing {
        finish(pin).ok();
    }
    let items = items(&world);
    let all: Vec<Value> = (1..=1200).map(|number| json!(number)).collect();
    assert_eq!(column(&items, "seq"), all);
    let mut numbers = column(&items, "item");
    numbers.sort_by_key(Value::as_u64);
    assert_eq!(numbers, all);
}

#[test]
fn a_changed_note_or_entry_is_flagged() {
    for (text, changed) in [("the deletion", "a mistake"), ("r4", "r5")] {
        let (world, _) = written_up();
        world.tamper(&format!(
            r#"UPDATE entries SET line = replace(line, '"{text}"', '"{changed}"')"#
        ));
        let shown = world.type_in("case show c").ok();
        assert!(shown.stderr.contains("TAMPERED"), "{shown:?}");
        let report = world.type_in("case export c").ok().stdout;
        assert!(report.contains("TAMPERED"), "{report}");
        world
            .type_in("case export c --format evidence --output c.tgz")
            .exits(1);
        assert!(!world.path("c.tgz").exists());
    }
}
