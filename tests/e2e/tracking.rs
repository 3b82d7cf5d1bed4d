//! `auditty.log`, tracked tables, and the view.

use serde_json::json;

use crate::support::sending::column;
use crate::support::{World, psql};

/// Runs SQL as a role that has only what the manual grants an application.
fn as_app(world: &World, role: &str, statements: &str) -> crate::support::Output {
    psql(&world.database_url(), &format!("SET SESSION AUTHORIZATION {role}; {statements}"))
}

#[test]
fn an_event_exists_only_if_its_transaction_commits_and_the_application_cannot_read_it() {
    let world = World::new();
    world.verified();
    world.sql("CREATE ROLE logging_app; GRANT USAGE ON SCHEMA auditty TO logging_app");
    let app = |statements: &str| as_app(&world, "logging_app", statements);
    app(r#"SELECT auditty.log('{"action":"a"}')"#).fails(1, "permission denied for function");
    world.sql("GRANT EXECUTE ON FUNCTION auditty.log(jsonb) TO logging_app");
    app(r#"BEGIN; SELECT auditty.log('{"action":"undone"}'); ROLLBACK"#).ok();
    app(r#"SELECT auditty.log('{"action":"order.refund","id":"1","source":"auditty","password":"hunter2"}') FROM generate_series(1, 2)"#).ok();
    app(r#"SET auditty.actor = '{"type":"agent","id":"ci"}'; SELECT auditty.log('{"action":"a"}'), auditty.log('{"action":"b","outcome":"so-so"}')"#).ok();
    app("SELECT auditty.log('[]')").fails(1, "needs an object with an \"action\"");
    for table in ["inbox", "entries", "events"] {
        app(&format!("SELECT * FROM auditty.{table}")).fails(1, "permission denied");
    }

    let _worker = world.worker();
    let entries = world.until_count("search via.how:database", 3);
    assert_eq!(column(&entries, "action"), ["database.unparsed", "a", "order.refund"]);
    assert_eq!(
        [&entries[1]["actor"]["type"], &entries[2]["actor"]["id"], &entries[2]["source"]],
        ["agent", "logging_app", "external:auditty"]
    );
    assert!(!world.dump().contains("hunter2"));
}

#[test]
fn a_tracked_table_logs_every_change_through_changes_of_its_columns() {
    let world = World::new();
    world.verified();
    world.sql(
        "SET search_path = public; CREATE ROLE tracked_app; CREATE TABLE \"Or'ders\" (id int PRIMARY KEY, total numeric, note text, \"ca'rd\" text) PARTITION BY HASH (id);
         CREATE TABLE part PARTITION OF \"Or'ders\" FOR VALUES WITH (MODULUS 1, REMAINDER 0); ALTER TABLE \"Or'ders\" OWNER TO tracked_app; ALTER TABLE part OWNER TO tracked_app",
    );
    world.run(&["track", "\"Or'ders\"", "--exclude", "card"]).fails(2, "did you mean ca'rd?");
    world.run(&["track", "auditty.entries"]).fails(2, "not one of the application's tables");
    world.run(&["track", "x; DROP TABLE part"]).exits(2);
    world.run(&["track", "\"Or'ders\"", "--exclude", "ca'rd"]).ok();
    assert_eq!(
        world.lists("track"),
        [json!({"table": "\"Or'ders\"", "excluded": ["ca'rd"], "enabled": true})]
    );
    as_app(
        &world,
        "tracked_app",
        r#"SET auditty.actor = 'ops'; INSERT INTO "Or'ders" VALUES (7, 1.10, 'a', '4111');
           ALTER TABLE "Or'ders" DROP note, ADD api_key text; ALTER TABLE "Or'ders" RENAME "ca'rd" TO pan;
           UPDATE "Or'ders" SET total = 2, api_key = 'hunter2'; DELETE FROM "Or'ders"; TRUNCATE "Or'ders""#,
    )
    .ok();
    assert_eq!(world.sql("SELECT count(*), count(*) FILTER (WHERE concat(before, after) LIKE '%4111%') FROM auditty.inbox"), "4|0");

    let _worker = world.worker();
    let entries = world.until_count("search actor:ops", 4);
    assert_eq!(
        column(&entries, "action"),
        ["truncate", "delete", "update", "insert"]
            .map(|verb| format!("Or'ders.{verb}"))
            .map(|action| json!(action))
    );
    assert_eq!(
        (&entries[2]["resource"]["id"], &entries[2]["after"]),
        (&json!("7"), &json!({"id": 7, "total": 2, "api_key": "***"}))
    );
    assert_eq!(world.count("changed:total before.total:1.10 action:*.update"), 1);

    world.sql("ALTER TABLE \"Or'ders\" DISABLE TRIGGER USER");
    assert!(world.type_in("doctor").exits(1).stdout.contains("its trigger is disabled"));
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("● live")
        .press(":untrack\r")
        .sees("without ca'rd")
        .press("\r")
        .sees("Stop tracking")
        .press("y")
        .sees("No longer tracking");
    terminal.press(":track\r").sees("Track a table").press("part\r").sees("Tracking part");
    world.run(&["untrack", "\"Or'ders\""]).fails(2, "is not tracked");
    world.sql("INSERT INTO part VALUES (1)");
    assert_eq!(world.until_count("search action:*.insert", 2)[0]["after"]["id"], 1);
}

#[test]
fn the_view_shows_every_entry_and_is_read_only() {
    let world = World::new();
    world.import(r#"{"action":"a","actor":"ops","message":"x\u0000\\u0000"} {"action":"b","after":{"n":1e999999}} {"action":"c","after":{"n":1}}"#);
    assert_eq!(
        world.sql("SELECT seq, action, actor_id, message, after FROM auditty.events ORDER BY seq"),
        "1|a|ops|x\u{fffd}\\u0000|\n2||||\n3|c|||{\"n\": 1}"
    );
    psql(&world.database_url(), "DELETE FROM auditty.events").fails(1, "cannot delete from view");
}
