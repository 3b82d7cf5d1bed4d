//! Exports are whole, inert and logged.

use serde_json::json;

use crate::support::receiver::{Receiver, says};
use crate::support::{World, cast, lines, numbered, run};

/// Retitles the window, overwrites the line, reverses text, and starts a sequence in C1.
const HOSTILE: &str = "a\u{1b}]0;x\u{7}\rb\u{202e}c\u{9b}2J\u{7f}";
const ESCAPED: &str = r"a\u001b]0;x\u0007\rb\u202ec\u009b2J\u007f";

fn hostile_record() -> String {
    lines([json!({
        "action": format!("step.{HOSTILE}"), "actor": HOSTILE, "resource": {"type": HOSTILE, "id": HOSTILE},
        "source": HOSTILE, "message": HOSTILE, "after": {HOSTILE: HOSTILE},
    })])
}

#[track_caller]
fn assert_cat_is_safe(what: &str, text: &str) {
    let text = text.replace("\r\n", "\n");
    let is_played = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
    assert!(!text.contains(is_played), "{what}: {text:?}");
}

#[test]
fn control_characters_are_visible_in_every_csv() {
    let receiver = Receiver::start(says(500, HOSTILE));
    let world = World::new().sending("");
    world.hook("ops", &receiver, "");
    world.happen(hostile_record());
    let server = world.serve();
    let admin = server.caller(&world.member("admin", "--role admin"));
    world.until_count("delivery list --status retrying", 1);

    world.type_in("export --full --output out.csv").ok();
    let mut tables = vec![
        ("a file".to_owned(), world.read("out.csv")),
        (
            "a pipe".to_owned(),
            world.type_in("export --format csv").ok().stdout,
        ),
    ];
    for path in [
        "audit/export?format=csv",
        "audit.csv?tab=admin",
        "audit.csv?tab=webhooks",
    ] {
        tables.push((path.to_owned(), admin.get(path).text));
    }
    world
        .run(&[
            "evidence",
            "create",
            &format!("step OR \"{HOSTILE}\""),
            "--output",
            "bundle.tar.gz",
        ])
        .ok();
    let bundle = std::fs::File::open(world.path("bundle.tar.gz")).unwrap();
    for member in tar::Archive::new(flate2::read::GzDecoder::new(bundle))
        .entries()
        .unwrap()
    {
        let member = member.unwrap();
        let name = member.path().unwrap().display().to_string();
        let text = std::io::read_to_string(member).unwrap();
        assert_cat_is_safe(&name, &text);
        if name.ends_with(".csv") {
            tables.push((name, text));
        }
    }
    assert_eq!(tables.len(), 7);
    for (what, table) in &tables {
        assert_cat_is_safe(what, table);
        assert!(table.contains(ESCAPED), "{what}: {table}");
    }

    let delivery = world.lists("delivery list").remove(0)["id"].take();
    for command in [
        "export --format json".to_owned(),
        "export --format jsonl".to_owned(),
        format!("delivery show {delivery}"),
        format!("delivery show {delivery} --json"),
        format!("delivery show {delivery} --curl"),
    ] {
        let printed = world.type_in(&command).ok().stdout;
        assert_cat_is_safe(&command, &printed);
        assert!(printed.contains(ESCAPED), "{command}: {printed}");
    }
    for path in ["audit", "audit/stats", "sources", "deliveries", "/metrics"] {
        let response = admin.get(path);
        response.is(200);
        assert_cat_is_safe(path, &response.text);
    }
}

#[test]
fn control_characters_are_visible_in_exported_recordings() {
    let world = World::new();
    let recording = cast([
        json!([0.5, "o", format!("{HOSTILE}\r\nuser\u{202e}nimda\r\n")]),
        json!([1, "m", HOSTILE]),
    ]);
    let id = world.import_recording(recording, &[]);
    for format in ["text", "asciicast2", "asciicast3"] {
        let exported = world.export_recording(&json!(id), format);
        assert_cat_is_safe(format, &exported);
        assert!(
            exported.contains(r"user\u202enimda"),
            "{format}: {exported}"
        );
    }
    world
        .type_in(&format!("recording screen {id} --at 1 --output screen.txt"))
        .ok();
    assert_cat_is_safe("a saved screen", &world.read("screen.txt"));
    assert!(world.read("screen.txt").contains("nimda"));
    assert_eq!(
        world.type_in(&format!("recording screen {id}")).ok().stdout,
        world.read("screen.txt")
    );
}

#[test]
fn csv_has_its_header_even_when_empty_and_full_adds_the_json() {
    let world = World::new();
    let empty = world.run(&["export", "--format", "csv"]).ok().stdout;
    assert!(
        empty.starts_with("event_id,created_at_iso,action,actor_user_id,actor_name,actor_email,")
    );
    assert!(empty.ends_with("\r\n") && empty.lines().count() == 1 && !empty.contains("metadata"));

    world.import(r#"{"action":"a","after":{"n":1.10}}"#);
    let full = world
        .run(&["export", "action:a", "--format", "csv", "--full"])
        .ok()
        .stdout;
    assert!(
        full.contains(",before,after,metadata\r\n")
            && full.ends_with(",,\"{\"\"n\"\":1.10}\",\r\n")
    );
}

#[test]
fn no_cell_can_become_a_formula() {
    let world = World::new();
    let names = ["=1+1", "+1", "-1+2", "@x", "\tx", "\rx", " =1"];
    world.import(lines(names.map(
        |name| json!({"action": "a", "actor": {"name": name}, "message": "a,\"b\"\nc"}),
    )));
    let exported = world.run(&["export", "--format", "csv"]).ok().stdout;
    let rows: Vec<_> = csv::Reader::from_reader(exported.as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        rows.iter().map(|row| &row[4]).collect::<Vec<_>>(),
        names.map(|name| format!("'{}", name.replace('\r', r"\r")))
    );
    assert!(rows[0].iter().any(|cell| cell == "a,\"b\"\nc"));
}

#[test]
fn json_is_one_array_and_the_export_is_logged() {
    let world = World::new();
    assert_eq!(
        world.run(&["export", "--format", "json"]).ok().json(),
        json!([])
    );
    world.import(numbered(3));
    world
        .run(&["export", "action:step.take", "--output", "out.json"])
        .ok();
    let exported: serde_json::Value = serde_json::from_str(&world.read("out.json")).unwrap();
    assert_eq!(
        exported,
        json!([world.show(2), world.show(3), world.show(4)])
    );

    let logged = world.show(5);
    assert_eq!(
        (&logged["action"], &logged["source"]),
        (&json!("audit.exported"), &json!("auditty"))
    );
    assert_eq!(
        (&logged["metadata"]["query"], &logged["metadata"]["format"]),
        (&json!("action:step.take"), &json!("json"))
    );
}

#[test]
fn a_failed_export_leaves_the_old_file_alone() {
    let world = World::new();
    world.import(numbered(2000));
    world.write("out.csv", "precious");
    world
        .run(&["export", "nope:1", "--output", "out.csv"])
        .exits(2);
    world
        .run(&["export", "--output", "absent/out.csv"])
        .fails(2, "cannot write absent/out.csv");
    world.sql("UPDATE auditty.segments SET data = '\\xff'");
    world
        .run(&["export", "actor:u1", "--output", "out.csv"])
        .fails(3, "auditty db reindex");
    assert_eq!(world.read("out.csv"), "precious");
    assert_eq!(
        run(&mut world.shell("ls -A"), b"").stdout,
        "data\nout.csv\n"
    );
}

#[test]
fn the_chain_is_the_stored_lines_and_takes_only_a_range() {
    let world = World::new();
    world.import(numbered(9));
    let stored =
        world.sql("SELECT line FROM auditty.entries WHERE seq BETWEEN 3 AND 5 ORDER BY seq") + "\n";
    assert_eq!(
        world
            .run(&["export", "seq:3..5", "--format", "chain"])
            .ok()
            .stdout,
        stored
    );
    assert_eq!(
        world
            .run(&["export", "seq:>2 seq:<6", "--format", "chain"])
            .ok()
            .stdout,
        stored
    );
    for query in ["actor:u1", "seq:1,3", "-seq:2"] {
        world
            .run(&["export", query, "--format", "chain"])
            .fails(2, "takes no query but a range");
    }
}

#[test]
fn an_exported_table_imports_again() {
    let world = World::new();
    let other = World::new();
    world.import(r#"{"action":"a","time":"2026-03-01T12:00:00Z","actor":{"id":"u","type":"agent"},"status":200,"after":{"n":1}}"#);
    other.import(
        world
            .run(&["export", "--format", "csv", "--full"])
            .ok()
            .stdout,
    );
    for field in ["action", "time", "actor", "status", "after"] {
        assert_eq!(other.show(1)[field], world.show(1)[field]);
    }
}
