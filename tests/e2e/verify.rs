//! Tampering through SQL is found and named.

use crate::support::{World, numbered, run};

fn problems(world: &World, arguments: &[&str]) -> Vec<String> {
    let report = world
        .run(&[&["verify", "--json"], arguments].concat())
        .exits(1)
        .json();
    assert_eq!(report["ok"], false);
    let problems = report["problems"].as_array().unwrap().iter();
    problems
        .map(|problem| format!("{} {}", problem["seq"], problem["kind"].as_str().unwrap()))
        .collect()
}

fn after(tampering: &str) -> Vec<String> {
    let world = World::new();
    world.import(numbered(12));
    world.tamper(tampering);
    problems(&world, &[])
}

#[test]
fn a_change_in_any_column_names_that_entry_and_verification_goes_on() {
    let world = World::new();
    world.import(numbered(12));
    let columns = "SELECT string_agg(attname, ' ' ORDER BY attname) FROM pg_attribute WHERE attrelid = 'auditty.entries'::regclass AND attnum > 0";
    assert_eq!(
        world.sql(columns),
        "dup hash line org_id seq time",
        "a new column needs a case here"
    );
    world.tamper(
        "UPDATE entries SET line = replace(line, 'step.take', 'step.skip') WHERE seq = 1;
         UPDATE entries SET hash = '\\x00' WHERE seq = 2;
         UPDATE entries SET time = 'infinity' WHERE seq = 3;
         UPDATE entries SET time = NULL WHERE seq = 4;
         UPDATE entries SET dup = NULL WHERE seq = 5;
         UPDATE entries SET org_id = 99 WHERE seq = 7;
         UPDATE entries SET seq = 1000 WHERE seq = 9;
         UPDATE entries SET line = line || ' ', hash = sha256('\\x00'::bytea || (line || ' ')::bytea) WHERE seq = 11",
    );
    let expected = [
        "1 changed",
        "2 changed",
        "3 changed",
        "4 changed",
        "5 changed",
        "7 removed",
        "9 moved",
        "11 changed",
    ];
    assert_eq!(problems(&world, &[]), expected);
    assert_eq!(
        (
            world.count("action:step.*"),
            world.count("action:verify.failed")
        ),
        (10, 1)
    );
}

#[test]
fn deleting_the_oldest_or_the_newest_is_tampering() {
    assert_eq!(
        after("DELETE FROM entries WHERE seq <= 2"),
        ["1 removed", "2 removed"]
    );
    assert_eq!(
        after("DELETE FROM entries WHERE seq > 10"),
        ["11 truncated", "12 truncated"]
    );
    assert_eq!(after("TRUNCATE entries").len(), 12);
}

#[test]
fn an_entry_that_imitates_a_purge_or_a_tombstone_excuses_nothing() {
    let world = World::new();
    world.import(
        numbered(3) + r#"{"action":"log.purged","source":"auditty","metadata":{"through":1}}"#,
    );
    world.tamper(
        "DELETE FROM entries WHERE seq = 1;
         UPDATE entries SET line = json_build_object('seq', 3, 'prev', line::json -> 'prev', 'hash', encode(hash, 'hex'), 'erased', true) WHERE seq = 3",
    );
    assert_eq!(problems(&world, &[]), ["1 removed", "3 changed"]);
}

#[test]
fn swapped_and_added_rows_are_named() {
    assert_eq!(
        after("UPDATE heads SET recorded_at = 'infinity'"),
        ["12 changed"]
    );
    let swap = "UPDATE entries SET seq = -seq WHERE seq IN (4, 8); UPDATE entries SET seq = 12 + seq WHERE seq < 0";
    assert_eq!(after(swap), ["4 moved", "8 moved"]);
    assert_eq!(
        after(
            "INSERT INTO entries SELECT 13, time, org_id, dup, hash, line FROM entries WHERE seq = 5"
        ),
        ["13 inserted"]
    );
    assert_eq!(
        after("UPDATE heads SET seq = 11, hash = (SELECT hash FROM entries WHERE seq = 11)"),
        ["12 inserted"]
    );
}

#[test]
fn a_line_that_is_no_longer_json_is_marked_and_stops_nothing() {
    let world = World::new();
    world.import(numbered(3));
    world.tamper("UPDATE entries SET line = 'not { json' WHERE seq = 2");
    let found = world.search("");
    assert_eq!(
        found
            .iter()
            .map(|entry| entry["tampered"] == true)
            .collect::<Vec<_>>(),
        [false, true, false]
    );
    assert!(world.run(&["search"]).ok().stdout.contains("TAMPERED"));
    assert!(
        world
            .run(&["export", "--format", "csv"])
            .ok()
            .stdout
            .contains("(unreadable)")
    );
    let report = world.run(&["verify"]).exits(1).stdout;
    assert!(
        report.starts_with("#2  changed  ") && report.contains("FAILED"),
        "{report}"
    );
    assert_eq!(
        run(
            &mut world.shell("(auditty verify; echo $? >&2) | true"),
            b""
        )
        .stderr,
        "1\n"
    );
}

#[test]
fn a_tampered_index_is_found_and_can_be_rebuilt() {
    let world = World::new();
    world.import(numbered(2000));
    for tampering in [
        "UPDATE segments SET data = set_byte(data, 9, get_byte(data, 9) # 1)",
        "UPDATE segments SET latest = earliest",
        "UPDATE segments SET first_seq = 2",
    ] {
        world.tamper(tampering);
        assert_eq!(problems(&world, &[])[0], "1 index");
        assert_eq!(problems(&world, &["--full"])[0], "1 index");
        world.run(&["db", "reindex"]).ok();
        let failures = world.count("action:verify.failed");
        assert_eq!(
            (world.verified() - failures, world.count("id:n7")),
            (2000, 1)
        );
    }
    world.tamper("DELETE FROM segments");
    assert_eq!(world.count("id:n7"), 1);
}

#[test]
fn an_exported_chain_verifies_with_no_database() {
    let world = World::new();
    let auditor = World::private();
    world.import(numbered(9));
    let head = world.run(&["verify", "--json"]).ok().json()["head"].clone();
    let chain = world.run(&["export", "--format", "chain"]).ok().stdout;
    auditor.write(
        "good",
        format!("\u{feff}{}\r\n", chain.replace('\n', "\r\n")),
    );
    auditor.write("bad", chain.replace("\"n4\"", "\"n0\""));
    auditor.write("empty", "");
    auditor.write("plain", numbered(3));
    auditor
        .run(&["verify", "--file", "plain"])
        .fails(2, "is not the output of");
    assert_eq!(
        auditor
            .run(&["verify", "--file", "good", "--json"])
            .ok()
            .json()["head"],
        head
    );
    assert_eq!(problems(&auditor, &["--file", "bad"]), ["4 changed"]);
    auditor
        .run(&["verify", "--file", "empty"])
        .fails(2, "proves nothing");
    assert!(!auditor.path("data").exists());
}
