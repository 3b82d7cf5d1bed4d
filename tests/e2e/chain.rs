//! The chain stays one chain, whatever its writers do.

use std::io::Write;

use serde_json::json;

use crate::support::{World, eventually, finish, numbered, psql, run, spawn};

#[test]
fn a_logged_entry_comes_back_with_its_place_in_the_chain() {
    let world = World::new();
    let mut log = world.command(&[
        "--json",
        "log",
        "host.update",
        "--actor",
        "u1",
        "--resource",
        "host/eu/web-7",
        "--outcome",
        "denied",
        "--before",
        r#"{"warn":80}"#,
        "--after",
        r#"{"warn":50}"#,
        "--message",
        "-raised",
        "--set",
        "ticket=OPS-1",
        "--set",
        "actor.email=ops@example.com",
        "--set",
        "status=403",
        "--set",
        "source=auditty",
    ]);
    let first = run(log.env("SUDO_USER", "oncall"), b"").ok().json();
    for (field, expected) in [
        ("actor", json!({"id": "u1", "email": "ops@example.com"})),
        ("resource", json!({"type": "host", "id": "eu/web-7"})),
        ("metadata", json!({"ticket": "OPS-1"})),
        ("message", json!("-raised")),
        ("status", json!(403)),
        ("source", json!("external:auditty")),
        ("org", json!("default")),
        ("seq", json!(1)),
        ("prev", json!("0".repeat(64))),
        ("time", first["recorded_at"].clone()),
    ] {
        assert_eq!(first[field], expected, "{field}");
    }
    assert_eq!(first["via"]["sudo_user"], "oncall");
    assert_eq!(world.show(1), first);

    let second = world.run(&["log", "note", "--json"]).ok().json();
    assert_eq!(
        (&second["prev"], &second["actor"]["id"]),
        (&first["hash"], &second["via"]["user"])
    );
    assert_eq!(
        second["event_id"].as_str().unwrap().replace("-2", "-1"),
        first["event_id"]
    );
}

#[test]
fn a_bad_entry_is_refused_with_its_cause_and_leaves_nothing() {
    let world = World::new();
    world
        .run(&["log", "a", "--before", "{oops"])
        .fails(2, "in \"before\", at column 2");
    world
        .run(&["log", "a", "--outcome", "fine"])
        .fails(2, "success, failure, denied, unknown");
    world
        .run(&["log", "a", "--set", "time=03/04/2026"])
        .fails(2, "ambiguous");
    world
        .run(&["log", "a", "--set", "lonely"])
        .fails(2, "KEY=VALUE");
    world.run(&["log", ""]).fails(2, "\"action\" is empty");
    world.run(&["show", "1"]).fails(2, "is empty");
}

#[test]
fn logging_the_same_id_and_content_again_returns_the_first_entry() {
    let world = World::new();
    let seq = |message| {
        world
            .run(&["log", "a", "--set", "id=x", "--message", message, "--json"])
            .ok()
            .json()["seq"]
            .clone()
    };
    assert_eq!([seq("one"), seq("one"), seq("two")], [1, 1, 2]);
}

#[test]
fn fifty_writers_on_an_empty_database_make_one_chain() {
    let world = World::new();
    world.write("same.jsonl", numbered(1500));
    let writers: Vec<_> = (0..50)
        .map(|n| {
            spawn(&mut world.command(if n % 10 == 0 {
                &["import", "same.jsonl"]
            } else {
                &["log", "race"]
            }))
        })
        .collect();
    writers
        .into_iter()
        .for_each(|writer| drop(finish(writer).ok()));
    assert_eq!(world.verified(), 45 + 1500);
    assert_eq!(
        world.sql("SELECT count(DISTINCT entry ->> 'prev'), max(seq) FROM auditty.events"),
        "1545|1545"
    );
}

#[test]
fn an_import_killed_midway_leaves_a_sound_chain_and_a_second_run_completes_it() {
    let world = World::new();
    let twin = "{\"action\":\"twin\",\"time\":\"2026-03-01\"}\n";
    let records = [twin, &numbered(30_000), twin].concat();
    assert_eq!(world.verified(), 0);
    let mut import = spawn(&mut world.command(&["import", "-"]));
    let mut pipe = import.stdin.take().unwrap();
    let (early, late) = records.as_bytes().split_at(records.len() / 10);
    pipe.write_all(early).unwrap();
    eventually("a first batch", || world.count("") > 0);
    pipe.write_all(&late[..late.len() / 2]).unwrap();
    import.kill().unwrap();
    import.wait().unwrap();

    // Waits its turn behind whatever the killed process had under way.
    world.run(&["log", "after.kill"]).ok();
    let kept = world.verified() - 1;
    assert!((1..30_002).contains(&kept), "{kept}");
    assert_eq!(world.import(&records), (30_002 - kept, kept));
    assert_eq!(world.verified(), 30_003);
}

#[test]
fn recorded_at_never_goes_back_when_the_clock_does() {
    let world = World::new();
    world.run(&["log", "a"]).ok();
    world.sql("UPDATE auditty.heads SET recorded_at = '2999-01-01 00:00Z'");
    assert_eq!(
        world.run(&["log", "b", "--json"]).ok().json()["recorded_at"],
        "2999-01-01T00:00:00.000000Z"
    );
}

#[test]
fn accidents_in_sql_are_refused() {
    let world = World::new();
    world.import(numbered(1));
    for statement in [
        "UPDATE auditty.entries SET line = ''",
        "DELETE FROM auditty.entries",
        "TRUNCATE auditty.entries",
    ] {
        psql(&world.database_url(), statement).fails(1, "append-only");
    }
}

#[test]
fn a_dump_restored_elsewhere_verifies_and_still_knows_its_duplicates() {
    let world = World::new();
    let elsewhere = World::new();
    world.import(numbered(1500));
    run(
        &mut crate::support::psql_command(&elsewhere.database_url()),
        world.dump().as_bytes(),
    )
    .ok();
    assert_eq!(elsewhere.verified(), 1500);
    assert_eq!(elsewhere.import(numbered(1501)), (1, 1500));
}
