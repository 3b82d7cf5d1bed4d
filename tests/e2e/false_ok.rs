//! Verification and evidence trust nothing that can be written in the database.

use serde_json::json;

use crate::support::{World, cast, long_cast, numbered};

#[test]
fn evidence_finds_its_entries_without_the_index() {
    let world = World::new();
    world.import(numbered(2100));
    // Else the newest entries may be in no segment yet.
    world.does("db reindex");
    world.tamper("UPDATE segments SET offsets[1:1025] = array_fill(offsets[1025], '{1025}')");
    assert_eq!(world.count("actor:u3"), 0);
    assert_eq!(
        world.does("evidence create actor:u3 --output bundle")["entries"],
        300
    );
    assert_eq!(
        world.does(&format!("evidence verify bundle --key {}", world.key()))["entries"],
        300
    );
}

#[test]
fn a_segment_that_was_found_right_is_still_checked_next_time() {
    let world = World::new();
    world.import(numbered(2100));
    world.does("verify");
    world.tamper("CREATE TABLE public.sound AS SELECT * FROM segments");
    world.tamper("UPDATE segments SET data = set_byte(data, 1, get_byte(data, 1) # 1)");
    assert_eq!(world.faults(""), "index");
    world.tamper("DELETE FROM segments; INSERT INTO segments SELECT * FROM public.sound");
    assert!(world.type_in("doctor").exits(1).stdout.contains("index"));
    world.does("verify");
    world.type_in("doctor").ok();
}

#[test]
fn a_plain_verification_and_evidence_miss_no_recording() {
    for tampering in [
        "DELETE FROM chunks; DELETE FROM recordings",
        "DELETE FROM recordings",
        "DELETE FROM chunks WHERE part = 0 AND number = 1",
        "UPDATE recordings SET description = replace(description, 'web-7', 'web-8')",
    ] {
        let world = World::new();
        world.import_recording(long_cast(), &["--host", "web-7"]);
        world.does("verify");
        world.tamper(tampering);
        assert_eq!(world.faults(""), "recording", "{tampering}");
        world
            .type_in("evidence create --with-recordings --output bundle")
            .fails(1, "recording");
    }
}

#[test]
fn a_lesser_check_does_not_end_the_alarm_of_a_full_one() {
    let world = World::new();
    world.import_recording(cast([json!([1, "o", "hello"])]), &[]);
    world.tamper("UPDATE chunks SET data = 'junk'");
    assert_eq!(world.faults("--full"), "recording");
    world.does("evidence create --output bundle");
    assert_eq!(world.faults(""), "recording");
    world.type_in("doctor").exits(1);
}

#[test]
fn a_second_machine_holds_the_log_to_its_stored_checkpoints() {
    let world = World::new();
    world.import(numbered(3));
    let key = world.key();
    world.import(numbered(9));
    world.does("checkpoint");
    world.tamper("CREATE TABLE public.signed AS SELECT * FROM checkpoints");
    world.cut_after(6);
    world.tamper("INSERT INTO checkpoints SELECT * FROM public.signed");
    assert_eq!(
        world.faults(&format!("--data-dir second --key {key}")),
        "truncated"
    );
    world.does("break record --reason cut --yes");
    world.does(&format!("verify --data-dir second --key {key}"));

    world.tamper(r"UPDATE checkpoints SET note = regexp_replace(note, '\n\d+\n', E'\n999\n'), signed_at = signed_at + '1 day'");
    assert_eq!(
        world.does(&format!("verify --data-dir second --key {key}"))["unsigned"],
        8
    );
}

#[test]
fn what_a_command_appended_is_remembered_with_no_worker() {
    let empty = "DELETE FROM entries; UPDATE heads SET seq = DEFAULT, hash = DEFAULT, recorded_at = DEFAULT";
    type Attack<'a> = &'a dyn Fn(&World);
    let attacks: [(Attack<'_>, &str); 5] = [
        (&|world| world.cut_after(2), "truncated"),
        (&|world| world.tamper(empty), "truncated"),
        (
            &|world| world.rewrite(1, "step.take", "step.fake"),
            "rewritten",
        ),
        (
            &|world| drop(world.sql("DROP SCHEMA auditty CASCADE")),
            "replaced",
        ),
        (
            &|world| {
                world.cut_after(2);
                (0..2).for_each(|_| drop(world.does("log cover.up")));
            },
            "rewritten",
        ),
    ];
    for (attack, kind) in attacks {
        let world = World::new();
        (0..3).for_each(|_| drop(world.does("log step.take")));
        attack(&world);
        assert_eq!(world.faults(""), kind);
        world.type_in("checkpoint").exits(1);
        world.does("break record --reason known --yes");
        world.does("verify");
    }
}

#[test]
fn the_verdict_says_how_many_entries_no_signature_covers() {
    let world = World::new();
    assert!(world.type_in("verify").ok().stdout.contains("no signature"));
    world.import(numbered(10));
    assert!(
        world
            .type_in("verify")
            .ok()
            .stdout
            .contains("no signature covers 10 entries.")
    );
    world.does("checkpoint");
    assert!(!world.type_in("verify").ok().stdout.contains("no signature"));
    world.does("log later");
    for flags in ["", "--data-dir second"] {
        assert_eq!(world.does(&format!("verify {flags}"))["unsigned"], 1);
    }
}
