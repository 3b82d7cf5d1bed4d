//! Checkpoints, keys, and breaks that are put on record.

use serde_json::{Value, json};

use crate::support::receiver::{Receiver, status};
use crate::support::sending::column;
use crate::support::{World, cast, eventually, numbered, psql_command, run};

impl World {
    /// The kinds of the problems that `verify` finds, with these flags.
    #[track_caller]
    pub fn faults(&self, flags: &str) -> String {
        let report = self
            .type_in(&format!("verify --json {flags}"))
            .exits(1)
            .json();
        let mut kinds: Vec<_> = report["problems"]
            .as_array()
            .unwrap()
            .iter()
            .map(|problem| problem["kind"].as_str().unwrap())
            .collect();
        kinds.sort();
        kinds.dedup();
        kinds.join(" ")
    }

    #[track_caller]
    pub fn save_checkpoint(&self, name: &str) {
        self.write(name, self.type_in("checkpoint").ok().stdout);
    }

    pub fn key(&self) -> String {
        self.type_in("key").ok().stdout.trim().into()
    }

    /// Changes an entry as a careful attacker would, with fresh hashes from there to the head.
    pub fn rewrite(&self, seq: u64, old: &str, new: &str) {
        self.tamper(&format!(
            r#"UPDATE entries SET line = replace(line, '{old}', '{new}') WHERE seq = {seq};
               DO $$ DECLARE n bigint; BEGIN FOR n IN SELECT seq FROM entries WHERE seq >= {seq} ORDER BY seq LOOP
                 UPDATE entries SET line = regexp_replace(line, '"prev":"\w+"', '"prev":"' || (SELECT encode(hash, 'hex') FROM entries WHERE seq = n - 1) || '"') WHERE seq = n AND n > {seq};
                 UPDATE entries SET hash = sha256('\x00'::bytea || convert_to(line, 'UTF8')) WHERE seq = n;
               END LOOP; END $$;
               UPDATE heads SET hash = (SELECT hash FROM entries WHERE seq = heads.seq)"#
        ));
    }

    pub fn cut_after(&self, seq: u64) {
        self.tamper(&format!(
            "DELETE FROM entries WHERE seq > {seq}; DELETE FROM checkpoints;
             UPDATE heads SET (seq, hash, recorded_at) = (SELECT seq, hash, (line::json ->> 'recorded_at')::timestamptz FROM entries WHERE seq = {seq})"
        ));
    }

    pub fn restore(&self, dump: &str) {
        self.sql("DROP SCHEMA auditty CASCADE");
        run(&mut psql_command(&self.database_url()), dump.as_bytes()).ok();
    }
}

#[test]
fn a_rewritten_chain_passes_by_itself_and_fails_against_any_checkpoint() {
    let world = World::new();
    let key = world.key();
    world.import(numbered(300));
    world.save_checkpoint("then");
    world.import(numbered(310));
    assert_eq!(
        world.does(&format!("verify --checkpoint then --key {key}"))["checkpoint"],
        301
    );
    world.rewrite(7, "step.take", "step.fake");

    assert_eq!(world.faults("--data-dir elsewhere"), "rewritten");
    world.tamper("DELETE FROM checkpoints");
    assert_eq!(world.does("verify --data-dir elsewhere")["unsigned"], 312);
    assert_eq!(
        world.faults(&format!("--data-dir another --checkpoint then --key {key}")),
        "rewritten"
    );
    assert_eq!(world.faults(""), "rewritten");
    world.type_in("checkpoint").fails(1, "rewritten");
    world.type_in("export --format chain --output chain").ok();
    assert_eq!(world.faults("--file chain --checkpoint then"), "rewritten");
    assert_eq!((world.count("action:verify.failed"), world.key()), (1, key));
    assert!(
        world
            .type_in("doctor")
            .exits(1)
            .stdout
            .contains("break record")
    );
}

#[test]
fn a_cut_tail_an_emptied_log_and_another_log_are_never_ok() {
    let world = World::new();
    world.import(numbered(5));
    world.save_checkpoint("then");
    world.cut_after(3);
    assert_eq!(world.faults(""), "truncated");
    world.type_in("checkpoint").exits(1);
    world.tamper("DELETE FROM entries; UPDATE heads SET seq = DEFAULT, hash = DEFAULT, recorded_at = DEFAULT");
    assert_eq!(world.faults(""), "truncated");
    world.sql("DROP SCHEMA auditty CASCADE");
    assert_eq!(world.faults(""), "replaced");
    world.does("break record --yes --reason 'started afresh'");
    assert_eq!(
        world.does("verify")["recorded_breaks"][0]["reason"],
        "started afresh"
    );
    assert_eq!(world.faults("--checkpoint then"), "replaced");
}

#[test]
fn a_checkpoint_that_was_edited_or_is_a_stranger_s_proves_nothing_and_alarms_nobody() {
    let world = World::new();
    let stranger = World::new();
    world.import(numbered(3));
    world.save_checkpoint("true");
    world.write("edited", world.read("true").replace("\n4\n", "\n3\n"));
    assert_eq!(world.faults("--checkpoint edited"), "checkpoint");
    assert_eq!(
        world.faults(&format!("--checkpoint true --key {}", stranger.key())),
        "checkpoint forged"
    );
    world.write("junk", "hello");
    world
        .type_in("verify --checkpoint junk")
        .fails(2, "junk is not a checkpoint");
    world
        .type_in("verify --key auditty+00")
        .fails(2, "not a whole verifier key");
    assert_eq!(world.count("action:verify.failed"), 0);
}

#[test]
fn a_restore_stops_the_signer_until_it_is_on_record_and_then_stays_visible() {
    let world = World::new();
    world.import(numbered(5));
    world.does("checkpoint");
    let backup = world.dump();
    let first_key = world.key();
    world.import(numbered(50));
    let key = world.does("key rotate")["key"].as_str().unwrap().to_owned();
    world.save_checkpoint("lost");
    world
        .type_in("checkpoint --data-dir other")
        .fails(3, "only verifies");
    world.restore(&backup);
    world.import(numbered(20));
    world.type_in("checkpoint").exits(1);
    assert_eq!(world.faults("--data-dir other"), "truncated");

    world
        .type_in("break record --yes --reason ' '")
        .fails(2, "say why");
    world.does("break record --yes --reason 'restored Monday'");
    for flags in [
        "",
        "--data-dir other",
        "--data-dir fresh",
        &format!("--key {key}"),
    ] {
        assert!(
            world
                .type_in(&format!("verify {flags}"))
                .ok()
                .stdout
                .contains("restored Monday"),
            "{flags}"
        );
    }
    assert_eq!(world.faults("--checkpoint lost"), "truncated");
    world
        .type_in("break record --yes --reason again")
        .fails(2, "no break to record");
    world.does("purge --yes --before now");
    world
        .type_in(&format!("verify --data-dir auditor --key {first_key}"))
        .ok();
    assert_eq!(
        column(&world.lists("break list"), "reason"),
        ["restored Monday"]
    );
    assert_eq!(
        world.does("verify --data-dir fresh")["recorded_breaks"][0]["reason"],
        "restored Monday"
    );
}

#[test]
fn recorded_damage_is_excused_and_no_other() {
    let world = World::new();
    world.import(numbered(9));
    world.does("checkpoint");
    world.tamper("UPDATE entries SET line = replace(line, 'take', 'fake') WHERE seq = 5; DELETE FROM entries WHERE seq IN (1, 7)");
    assert_eq!(world.faults(""), "changed removed rewritten");
    let mut terminal = world.dashboard(&["ui", "--pane", "integrity"]);
    terminal
        .sees("✗ ALARM")
        .press("R")
        .sees("Put the break on record")
        .press("bad disk\r")
        .sees("On record as")
        .press("\r")
        .sees("bad disk");
    drop(terminal);
    world.does("log later");
    world.does("checkpoint");
    world.does("verify");
    world
        .type_in("evidence create seq:2..4 --output ok.tgz")
        .ok();
    world
        .type_in(&format!("evidence verify ok.tgz --key {}", world.key()))
        .ok();
    world
        .type_in("evidence create seq:5 --output bad.tgz")
        .fails(1, "cannot be proved");
    world.tamper("DELETE FROM entries WHERE seq = 8");
    assert_eq!(world.faults("--data-dir fresh"), "removed rewritten");
}

#[test]
fn either_key_of_a_rotation_verifies_and_only_listed_machines_sign() {
    let world = World::new();
    world.import(numbered(3));
    world.save_checkpoint("old");
    let old = world.key();
    let new = world.type_in("key rotate").ok().stdout.trim().to_owned();
    assert!(old != new && world.key() == new);
    world.save_checkpoint("new");
    for key in [&old, &new] {
        world
            .type_in(&format!(
                "verify --data-dir auditor --checkpoint old --checkpoint new --key {key}"
            ))
            .ok();
    }
    let kept = Vec::from_iter(
        std::fs::read_dir(world.path("data/proof"))
            .unwrap()
            .flatten()
            .filter(|file| file.path().extension().unwrap() == "key"),
    );
    assert_eq!(kept.len(), 1);

    let refusal = world
        .type_in("checkpoint --data-dir second")
        .fails(3, "only verifies")
        .stderr;
    let second = refusal
        .split("key add ")
        .nth(1)
        .unwrap()
        .trim()
        .trim_end_matches('`');
    world.does(&format!("key add {second}"));
    world.write(
        "second.txt",
        world.type_in("checkpoint --data-dir second").ok().stdout,
    );
    world
        .type_in(&format!("verify --checkpoint second.txt --key {second}"))
        .ok();
    world.does(&format!("key retire {second}"));
    world
        .type_in(&format!("verify --checkpoint second.txt --key {old}"))
        .ok();
    world.type_in("checkpoint --data-dir second").exits(3);

    // Whoever has the database, and not the key, can only add what does not verify.
    world.does("break record --yes --data-dir thief --reason 'lost key'");
    assert_eq!(world.faults(""), "forged");
}

#[test]
fn the_worker_signs_what_is_new_sends_it_on_and_raises_the_alarm() {
    let receiver = Receiver::start(status(503));
    let world = World::new().sending(&format!(
        "[proof]\ninterval = \"200ms\"\ndirectory = \"worm\"\nwebhook = \"{}\"",
        receiver.url()
    ));
    let server = world.serve();
    let token = world.token("t");
    eventually("the failure showing", || {
        world.type_in("doctor").stdout.contains("it answered 503")
    });
    receiver.answer(status(200));
    world.import(numbered(5));
    let size = |note: &str| note.lines().nth(1).unwrap().parse::<u64>().unwrap();
    let head = || {
        world
            .sql("SELECT seq FROM auditty.heads")
            .parse::<u64>()
            .unwrap()
    };
    eventually("a checkpoint of the head", || {
        receiver
            .requests()
            .last()
            .is_some_and(|request| size(&request.body) == head())
    });
    let newest = std::fs::read_dir(world.path("worm"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .max()
        .unwrap();
    assert_eq!(
        world
            .run(&["verify", "--json", "--checkpoint", newest.to_str().unwrap()])
            .ok()
            .json()["checkpoint"],
        head()
    );
    assert!(size(&server.caller(&token).get("checkpoint").text) >= 7);

    let mut terminal = world.dashboard(&["ui", "--pane", "integrity", "--no-worker"]);
    terminal
        .sees(", signed ")
        .sees("Checkpoints (UTC)")
        .press("\r")
        .sees("— auditty ")
        .press("\r");
    world.rewrite(
        world.search("id:n2")[0]["seq"].as_u64().unwrap(),
        "step.take",
        "step.fake",
    );
    terminal.sees("✗ ALARM").sees("✗ broken");
    let alarm: Value = world
        .until("inbox list", |list| {
            list.iter().any(|line| line["severity"] == "critical")
        })
        .remove(0);
    assert_eq!(alarm["title"], json!("Verification failed"));
}

#[test]
fn what_is_on_record_cannot_change_again_and_can_be_purged() {
    let world = World::new();
    world.import(numbered(9));
    world.tamper(
        "UPDATE entries SET time = time + '1 day' WHERE seq IN (2, 3); UPDATE entries SET line = replace(line, 'take', 'fake') WHERE seq = 5;
         DELETE FROM entries WHERE seq = 7; INSERT INTO entries (org_id, seq, time, line, hash) SELECT org_id, 99, time, line, hash FROM entries WHERE seq = 1",
    );
    world
        .type_in("break record --yes --reason disk")
        .fails(2, "stored as #99");
    world.tamper("DELETE FROM entries WHERE seq = 99");
    world.does("break record --yes --reason disk");
    let backup = world.dump();
    let tombstone = r#"format('{"seq":2,"prev":"%s","hash":"%s","erased":true}', line::json ->> 'prev', encode(hash, 'hex')), time = NULL, dup = NULL"#;
    for (change, seq, kind) in [
        ("line || ' '", 3, "changed"),
        ("line || ' '", 5, "changed"),
        (tombstone, 2, "forged"),
    ] {
        world.tamper(&format!(
            "UPDATE entries SET line = {change} WHERE seq = {seq}"
        ));
        assert_eq!(world.faults("--data-dir fresh"), kind);
        world.restore(&backup);
    }
    world.does("hold add rest --from 8 --reason case");
    assert_eq!(world.does("purge --yes --before now")["purged"], 6);
    world.type_in("verify --full").ok();
}

#[test]
fn a_machine_that_only_verifies_remembers_what_it_saw() {
    let world = World::new();
    world.import(numbered(9));
    world.does("verify");
    world.cut_after(5);
    assert_eq!(world.faults(""), "truncated");
}

#[test]
fn a_later_seal_cannot_overrule_the_first() {
    let world = World::new();
    let id = world.import_recording(cast([json!([0.1, "o", "hello"])]), &[]);
    let seal = world.show(1)["seal"].as_str().unwrap().to_owned();
    world.import(json!({"action": "recording.resealed", "source": "x", "session": id}).to_string());
    world.rewrite(
        2,
        r#""source":"x""#,
        &format!(r#""source":"auditty","seal":"{seal}""#),
    );
    world.type_in("verify --full --data-dir one").ok();
    world.rewrite(1, &seal, &"0".repeat(64));
    assert_eq!(world.faults("--full --data-dir two"), "recording");
}

#[test]
fn a_log_that_regrew_after_a_restore_is_rewritten_only_after_the_checkpoint_that_holds() {
    let world = World::new();
    world.import(numbered(5));
    world.does("checkpoint");
    let backup = world.dump();
    world.import(numbered(20));
    world.does("checkpoint");
    world.restore(&backup);
    world.import(numbered(40));
    let found = world.does("break record --yes --reason restored")["found"].to_string();
    assert!(found.contains("#7..21 rewritten"), "{found}");
}
