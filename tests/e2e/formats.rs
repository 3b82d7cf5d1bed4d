//! The formats that are mappings, and `auditty format`.

use serde_json::{Value, json};

use crate::support::World;

const SHOP: &str = r#"
[formats.shop]
title = "The shop's doors"
patterns = ['^(?<at>\S+) door: (?<user>\S+) (?<verb>\w+)']
continues = '^\s'
time = "at"
action = "door.{verb | lower}"
actor.id = "user"
message = "rest"

[[formats.shop.examples]]
record = "2026-03-02T09:15:10Z door: ops OPEN"
action = "door.open"
"#;

/// The source, action, actor and outcome of each entry in a file, oldest first.
fn read(world: &World, options: &[&str], content: &str) -> Vec<String> {
    world.write("log", content);
    let arguments = [&["search", "--json", "--file", "log"], options].concat();
    let row = |entry: &Value| {
        let fields = ["/source", "/action", "/actor/id", "/outcome"];
        let texts = fields.map(|field| entry.pointer(field).and_then(Value::as_str).unwrap_or("-"));
        texts.join(" ")
    };
    let entries = world.run(&arguments).ok().json_lines();
    entries.iter().rev().map(row).collect()
}

#[test]
fn a_shown_mapping_can_be_pasted_changed_and_used() {
    let world = World::new();
    let shown = world.run(&["format", "show", "slack"]).ok().stdout;
    let changed = shown.replace("action = \"action\"", "action = \"slack.{action}\"");
    world.write("own.toml", changed + SHOP);
    let config = ["--config", "own.toml"];
    let login = r#"{"date_create":1772442910,"action":"user_login","actor":{"user":{"id":"W1"}}}"#;
    assert_eq!(read(&world, &[], login), ["slack user_login W1 success"]);
    assert_eq!(
        read(&world, &config, login),
        ["slack slack.user_login W1 success"]
    );
    let doors =
        "2026-03-02T09:15:10Z door: ops OPEN\n  by hand\n2026-03-02T09:16:10Z door: dba SHUT\n";
    assert_eq!(
        read(&world, &config, doors),
        ["shop door.open ops -", "shop door.shut dba -"]
    );

    let listed = world
        .run(&["format", "list", "--json", "--config", "own.toml"])
        .ok()
        .json_lines();
    assert_eq!(
        listed[0],
        json!({"name": "shop", "title": "The shop's doors", "defined_by": "config"})
    );
    assert_eq!(
        listed
            .iter()
            .filter(|format| format["name"] == "slack")
            .count(),
        1
    );
    assert!(listed.iter().all(|format| format["title"] != ""));
    let shop = world
        .run(&["format", "show", "shop", "--json", "--config", "own.toml"])
        .ok()
        .json();
    assert_eq!(shop["mapping"]["time"], "at");

    let tested = world
        .run(&["format", "test", "--config", "own.toml"])
        .fails(2, "examples fail in slack");
    assert!(tested.stdout.contains("shop: 1 example passes"));
    assert!(
        tested
            .stdout
            .contains("slack: example 1: action is \"slack.role_change_to_admin\"")
    );
    world
        .run(&["format", "show", "octa"])
        .fails(2, "did you mean okta?");
    world.write("typo.toml", SHOP.replace("lower", "lowr"));
    world
        .run(&["format", "list", "--config", "typo.toml"])
        .fails(
            2,
            "in [formats.shop]: in action, there is no filter \"lowr\"; did you mean lower?",
        );
}

#[test]
fn the_dashboard_lists_formats_and_shows_a_mapping() {
    let world = World::new();
    world.write("own.toml", SHOP);
    world
        .dashboard(&["--config", "own.toml"])
        .sees("This log is empty")
        .press(":formats\r")
        .sees("The shop's doors")
        .press("okta\r")
        .sees("examples pass")
        .sees("[formats.okta]");
}

#[test]
fn the_manuals_mappings_pass_their_examples() {
    let manual = include_str!("../../docs/formats.md");
    let blocks = manual.split("```toml\n").skip(1);
    let blocks = blocks.filter_map(|block| Some(block.split_once("```")?.0));
    let whole: String = blocks
        .filter(|block| block.starts_with("[formats."))
        .collect();
    let world = World::new();
    world.write("manual.toml", whole);
    let tested = world
        .run(&["format", "test", "--config", "manual.toml"])
        .ok();
    assert_eq!(
        tested.stdout,
        "gate: 1 example passes\nshop: 1 example passes\n"
    );
    for format in world.run(&["format", "list", "--json"]).ok().json_lines() {
        let name = format["name"].as_str().unwrap();
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn records_that_span_lines_and_exported_tables_are_read() {
    let world = World::new();
    for (content, expected) in [
        (
            "2026-03-02 09:15:10 UTC [7] ops@shop ERROR:  must be owner of table t\r\n\
             2026-03-02 09:15:10 UTC [7] ops@shop STATEMENT:  drop\r\n\ttable t\r\n\
             2026-03-02 09:15:11 UTC [8] LOG:  checkpoint starting: time\r\n",
            &[
                "postgres postgres.drop_table ops denied",
                "postgres postgres.message - unknown",
            ][..],
        ),
        (
            "2026-03-02 09:15:10 UTC,\"ops\",\"shop\",7,,a.b,1,,,,0,LOG,00000,\"statement: delete\n\
             from \"\"t\"\"\",,,,,,,,,\"psql\"\n",
            &["postgres postgres.delete ops unknown"],
        ),
        (
            "<?xml version=\"1.0\"?>\n<AUDIT>\n<AUDIT_RECORD\n  NAME=\"Connect\"\n  RECORD=\"2_2026\"\n  \
             TIMESTAMP=\"2026-03-02T09:15:10 UTC\"\n  STATUS=\"1045\"\n  USER=\"ops\"\n/>\n</AUDIT>\n",
            &["mysql mysql.login ops failure"],
        ),
        (
            "\u{feff}Date (UTC),Request ID,User ID,Username,Application,Status,Sign-in error code\r\n\
             2026-03-02T09:15:10Z,r1,u1,ops@example.com,Portal,Failure,50126\r\n",
            &["entra entra.login u1 failure"],
        ),
        (
            "ID,Author ID,Author Name,Entity Type,Target Details,Action,Created At (UTC)\n\
             8,12,ops,User,ops,Signed in with STANDARD authentication,2026-03-02 09:15:10\n",
            &["gitlab gitlab.login 12 success"],
        ),
        (
            "CreationDate,Operations,AuditData\n3/2/2026 9:15:10 AM,Send,\"{\"\"CreationTime\"\":\
             \"\"2026-03-02T09:15:10\"\",\"\"Operation\"\":\"\"Send\"\",\
             \"\"Workload\"\":\"\"Exchange\"\",\"\"UserId\"\":\"\"ops\"\"}\"\n",
            &["microsoft-365 exchange.Send ops unknown"],
        ),
    ] {
        assert_eq!(read(&world, &[], content), expected);
    }
}

#[test]
fn secrets_are_masked_in_every_syntax() {
    let world = World::new();
    for (source, record) in include_str!("../fixtures/format-secrets.txt")
        .lines()
        .filter_map(|row| row.split_once(' '))
    {
        assert_eq!(world.import(record), (1, 0), "{record}");
        assert_eq!(world.import(record), (0, 1), "{record}");
        assert!(
            world.count(&format!("source:{source} -action:*.unparsed")) > 0,
            "{record}"
        );
    }
    let stored = json!(world.search("")).to_string();
    assert!(
        stored.contains("***") && !stored.contains("hunter"),
        "{stored}"
    );
}
