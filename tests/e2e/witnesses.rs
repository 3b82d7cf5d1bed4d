//! A log and its witness, both auditty.

mod third_party;

use serde_json::{Value, json};

use crate::support::receiver::{Receiver, says};
use crate::support::sending::column;
use crate::support::serving::Server;
use crate::support::{World, eventually, numbered, run};

/// A log that may reach loopback, and signs soon.
fn new_log() -> World {
    World::new().sending("timeout = \"5s\"\n[proof]\ninterval = \"1s\"\n")
}

fn shell(world: &World, script: &str) {
    run(&mut world.shell(script), b"").ok();
}

/// The log's only witness, as `witness list` shows it.
#[track_caller]
fn listed(log: &World) -> Value {
    let mut list = log.lists("witness list");
    assert_eq!(list.len(), 1, "{list:?}");
    list.remove(0)
}

fn log_entries(log: &World, count: u64, action: &str) {
    let record = |n: u64| {
        format!(
            "{}\n",
            json!({"action": action, "id": format!("{action}{n}")})
        )
    };
    log.import((0..count).map(record).collect::<String>());
}

fn last_seq(log: &World) -> u64 {
    log.sql("SELECT seq FROM auditty.heads").parse().unwrap()
}

struct Pair {
    log: World,
    witness: World,
    server: Server,
    origin: String,
    key: String,
}

impl Pair {
    /// The witness has allowed the log, and has cosigned its first entries.
    fn new() -> Self {
        let log = new_log();
        let witness = World::new();
        log.import(numbered(5));
        let origin = log.does("checkpoint")["origin"]
            .as_str()
            .unwrap()
            .to_owned();
        witness.does(&format!("witness allow {origin} {}", log.key()));
        let key = witness.type_in("witness key").ok().stdout.trim().to_owned();
        let server = witness.serve();
        let added = log.does(&format!("witness add w {}/witness/ {key}", server.url));
        assert_eq!((&added["state"], &added["size"]), (&json!("ok"), &json!(7)));
        Self {
            log,
            witness,
            server,
            origin,
            key,
        }
    }

    fn url(&self) -> String {
        format!("{}/witness", self.server.url)
    }

    #[track_caller]
    fn vouches(&self) -> Value {
        self.log.does(&format!("verify --witness {}", self.key))
    }

    /// Why `verify --witness` fails.
    #[track_caller]
    fn objection(&self, flags: &str) -> String {
        let line = format!("verify --json --witness {} {flags}", self.key);
        let report = self.log.type_in(&line).exits(1).json();
        let problems = report["problems"].as_array().unwrap();
        assert_eq!(column(problems, "kind"), ["witness"], "{report}");
        problems[0]["detail"].as_str().unwrap().into()
    }

    /// Copies the database and the data directory, as root on the log's machine can.
    fn copy_machine(&self) -> String {
        shell(&self.log, "cp -a data copy");
        self.log.dump()
    }

    fn roll_back(&self, dump: &str) {
        self.log.restore(dump);
        shell(&self.log, "rm -r data && cp -a copy data");
    }

    fn alerts(&self) -> u64 {
        self.witness.count("action:witness.fork,witness.rollback")
    }

    fn reset(&self) {
        let reset = format!("witness reset {} --yes --reason restored", self.origin);
        self.witness.does(&reset);
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

fn wait_for_critical_notification(world: &World, title: &str) {
    world.until("inbox list", |inbox| {
        inbox.iter().any(|line| {
            line["severity"] == "critical" && line["title"].as_str().unwrap().contains(title)
        })
    });
}

/// Rolls back the whole machine, and writes `count` entries where there were 20.
fn rewrite_history(count: u64) -> Pair {
    let pair = Pair::new();
    let dump = pair.copy_machine();
    log_entries(&pair.log, 20, "true.story");
    assert_eq!(pair.log.does("checkpoint")["size"], 27);
    pair.roll_back(&dump);
    log_entries(&pair.log, count, "other.story");
    // Nothing on the machine itself shows it.
    assert_eq!(pair.log.does("verify --full")["ok"], true);
    assert_eq!(pair.alerts(), 0);
    pair
}

#[test]
fn a_shorter_an_equal_and_a_longer_history_are_each_caught_on_both_sides() {
    for (count, action, title, detail) in [
        (
            3,
            "witness.rollback",
            "rolled back",
            "through #27, but the log ends at",
        ),
        (20, "witness.fork", "forked", "another history through #27"),
        (50, "witness.fork", "forked", "another history through #27"),
    ] {
        let pair = rewrite_history(count);
        let signed = pair.log.type_in("checkpoint").exits(1);
        assert_has(&signed.stderr, detail);
        assert_eq!(signed.stdout.matches("— ").count(), 1);
        assert_has(&pair.objection(""), detail);
        assert_has(
            &pair.objection(&format!("--witness-url {}", pair.url())),
            detail,
        );
        assert_eq!(pair.witness.count(&format!("action:{action}")), 1);
        wait_for_critical_notification(&pair.witness, title);

        assert_eq!(listed(&pair.log)["state"], "conflict");
        assert_has(&pair.log.type_in("verify").ok().stdout, "does not cosign");
        assert_has(&pair.log.type_in("doctor").exits(1).stdout, "break record");
    }
}

#[test]
fn a_worker_shows_the_witness_a_rollback_and_a_recorded_break_is_the_way_on() {
    let pair = rewrite_history(3);
    let server = pair.log.serve();
    wait_for_critical_notification(&pair.witness, "rolled back");
    wait_for_critical_notification(&pair.log, "Witness holds another history");
    let metrics = server
        .caller(&pair.log.token("scraper"))
        .get("/metrics")
        .text;
    assert_has(
        &metrics,
        r#"auditty_witness_conflict{org="default",witness="w"} 1"#,
    );
    assert_has(
        &metrics,
        r#"auditty_witness_up{org="default",witness="w"} 0"#,
    );
    let mut dashboard = pair.log.dashboard(&[]);
    dashboard
        .sees("a witness disagrees")
        .press("2")
        .sees("✗ Witness w: it holds");
    dashboard
        .press("W")
        .sees("conflict")
        .press("\r")
        .sees("break record");
    drop(dashboard);

    let recorded = pair
        .log
        .does("break record --yes --reason 'restored the machine'");
    assert_has(&recorded.to_string(), "holds the log through #27");
    assert_has(&pair.objection(""), "#27");
    pair.reset();
    pair.log
        .until("witness list", |list| list[0]["state"] == "ok");
    assert_eq!(
        pair.vouches()["recorded_breaks"][0]["reason"],
        "restored the machine"
    );
    assert_eq!(pair.log.count("action:witness.conflict"), 1);
}

#[test]
fn editing_the_witness_s_row_does_not_hide_a_rollback() {
    let pair = rewrite_history(3);
    let given = format!("--witness-url {}", pair.url());
    let edit = |change: &str| {
        pair.log
            .sql(&format!("UPDATE auditty.witnesses SET {change}"))
    };
    let silent = Receiver::start(says(503, "later"));
    edit(&format!("url = '{}'", silent.url()));
    assert_has(&pair.objection(""), "it answered 503: later");
    assert_has(&pair.objection(&given), "through #27");

    edit("cosigned = replace(cosigned, E'\\n7\\n', E'\\n9\\n')");
    assert_eq!(listed(&pair.log)["state"], "damaged");
    assert_eq!(pair.log.does("verify")["witnesses"][0]["size"], Value::Null);
    edit("key = 'none', tree = '[', failure = ''");
    assert_eq!(listed(&pair.log)["state"], "damaged");
    assert_has(&pair.objection(""), "not one of this log's witnesses");

    pair.log.does("witness remove w --yes");
    assert_has(&pair.objection(""), "not one of this log's witnesses");
    assert_has(&pair.objection(&given), "through #27");
}

#[test]
fn a_recorded_break_does_not_excuse_an_edit_of_a_cosigned_entry() {
    let pair = Pair::new();
    let edit = |from: &str, to: &str| {
        pair.log.tamper(&format!(
            "UPDATE entries SET line = replace(line, '{from}', '{to}') WHERE seq IN (3, 4)"
        ));
    };
    edit("step.take", "step.fake");
    pair.log.does("break record --yes --reason disk");
    // The stored hashes are as before, so the witness goes on cosigning.
    assert_eq!(listed(&pair.log)["state"], "ok");
    pair.log.does("verify");
    assert_has(&pair.objection(""), "other content for #3 and 1 more");

    edit("step.fake", "step.take");
    pair.log.does("db reindex");
    pair.vouches();
}

#[test]
fn a_recorded_break_does_not_excuse_an_entry_that_was_moved_out_of_sight() {
    let pair = Pair::new();
    pair.log
        .tamper("UPDATE entries SET time = '2001-01-01' WHERE seq = 3");
    pair.log.does("break record --yes --reason disk");
    assert_has(&pair.objection(""), "other content for #3");
}

#[test]
fn a_verification_says_which_log_is_cosigned_and_which_entries_are_not() {
    let pair = Pair::new();
    let required = format!("--witness {}", pair.key);
    let verify = || pair.log.type_in(&format!("verify {required}")).ok().stdout;
    let whole = verify();
    assert_has(&whole, &pair.origin);
    assert!(!whole.contains("does not vouch"), "{whole}");
    log_entries(&pair.log, 4, "not.cosigned");
    assert_has(&verify(), "does not vouch for the 4 entries after that");

    pair.log
        .type_in("evidence create actor:u1 --output b.tgz")
        .ok();
    let check = format!("evidence verify b.tgz --key {} {required}", pair.log.key());
    assert_has(&pair.log.type_in(&check).ok().stdout, &pair.origin);
    assert_eq!(pair.log.does(&check)["origin"], pair.origin);
}

#[test]
fn a_made_up_checkpoint_in_the_database_does_not_stop_the_cosigning() {
    let pair = Pair::new();
    pair.log.tamper(r"UPDATE checkpoints SET note = regexp_replace(note, '\n\d+\n', E'\n999\n'), signed_at = signed_at + '1 day'");
    log_entries(&pair.log, 4, "later.entry");
    let last = last_seq(&pair.log);
    let _worker = pair.log.worker();
    pair.log.until("witness list", |list| {
        list[0]["size"].as_u64() >= Some(last)
    });
    assert_eq!(pair.log.count("action:witness.refused"), 0);
}

#[test]
fn workers_ask_after_each_checkpoint_and_while_idle_and_that_adds_no_entry() {
    let pair = Pair::new();
    let _workers = [pair.log.worker(), pair.log.worker()];
    for round in 0..3 {
        log_entries(&pair.log, 9, &format!("round.{round}"));
        let last = last_seq(&pair.log);
        pair.log.until("witness list", |list| {
            list[0]["size"].as_u64() >= Some(last)
        });
    }
    pair.log.settles();
    let before = last_seq(&pair.log);
    for _ in 0..3 {
        let earlier = listed(&pair.log)["cosigned_at"].clone();
        pair.log
            .until("witness list", |list| list[0]["cosigned_at"] != earlier);
    }
    assert_eq!(last_seq(&pair.log), before);
    assert_eq!(listed(&pair.log)["size"], before);
    assert_eq!(pair.alerts(), 0);
    assert_has(&pair.log.type_in("doctor").stdout, "cosigned through");
}

#[test]
fn a_log_that_no_longer_verifies_goes_quiet_although_its_worker_runs() {
    let pair = Pair::new();
    pair.log.cut_after(3);
    let _worker = pair.log.worker();
    eventually("the alarm", || pair.log.count("action:verify.failed") > 0);
    let origin = &pair.origin;
    pair.witness
        .does(&format!("witness allow {origin} --quiet-after 4s"));
    wait_for_critical_notification(&pair.witness, "quiet");
}

#[test]
fn a_rotated_key_is_refused_until_the_witness_runs_the_command_that_is_printed() {
    let pair = Pair::new();
    let reminder = pair.log.type_in("key rotate").ok().stderr;
    let command = format!("witness allow {} {}", pair.origin, pair.log.key());
    assert_has(&reminder, &command);
    for _ in 0..2 {
        assert_has(&pair.log.type_in("checkpoint").ok().stderr, &command);
    }
    assert_eq!(listed(&pair.log)["state"], "refused");
    assert_eq!(pair.log.count("action:witness.refused"), 1);
    pair.log.type_in("doctor").exits(1);

    pair.witness.does(&command);
    let size = pair.log.does("checkpoint")["size"].clone();
    assert_eq!(pair.vouches()["witnesses"][0]["size"], size);
    assert_eq!(pair.alerts(), 0);
}

#[test]
fn a_purge_and_an_erasure_keep_the_witness_even_while_it_is_down() {
    let pair = Pair::new();
    log_entries(&pair.log, 30, "first.batch");
    pair.log
        .does("erase --yes id:first.batch3 --reason 'personal data'");
    pair.log.does("purge --yes --before now");
    pair.log.does("checkpoint");
    assert_eq!(listed(&pair.log)["size"], last_seq(&pair.log));

    let down = Receiver::start(says(503, ""));
    let point_at = |url: &str| {
        pair.log
            .sql(&format!("UPDATE auditty.witnesses SET url = '{url}'"))
    };
    point_at(&down.url());
    for batch in ["second.batch", "third.batch"] {
        log_entries(&pair.log, 21, batch);
        pair.log.does("purge --yes --before now");
    }
    assert_eq!(listed(&pair.log)["state"], "unreachable");
    point_at(&pair.url());
    pair.log.does("checkpoint");
    assert_eq!(pair.vouches()["witnesses"][0]["size"], last_seq(&pair.log));

    // With the stored hashes gone too, there is no proof. That is no reason for an alert.
    point_at(&down.url());
    log_entries(&pair.log, 5, "fourth.batch");
    pair.log.does("purge --yes --before now");
    pair.log.sql("UPDATE auditty.witnesses SET tree = NULL");
    point_at(&pair.url());
    assert_has(&pair.log.type_in("checkpoint").ok().stderr, "are purged");
    assert_eq!(pair.alerts(), 0);
    pair.reset();
    pair.log.does("checkpoint");
    pair.vouches();
}

#[test]
fn a_backup_keeps_the_witness_and_restoring_an_old_one_needs_a_reset() {
    let pair = Pair::new();
    pair.log.does("db backup old");
    pair.log.does("checkpoint");
    let moved = new_log();
    let backup = pair.log.path("old").display().to_string();
    moved.type_in(&format!("db restore {backup}")).ok();
    assert_eq!(listed(&moved)["size"], 7);

    log_entries(&pair.log, 20, "lost.later");
    pair.log.does("checkpoint");
    pair.log.type_in("db restore old --yes");
    let record = "break record --yes --reason 'restored the backup'";
    let reset = format!("auditty witness reset {} --reason", pair.origin);
    assert_has(&pair.log.type_in(record).ok().stderr, &reset);
    assert_eq!(listed(&pair.log)["state"], "conflict");
    assert_eq!(pair.alerts(), 1);
    pair.reset();
    pair.log.does("checkpoint");
    pair.vouches();
}

#[test]
fn a_restore_says_that_it_drops_a_witness_which_was_added_since() {
    let pair = Pair::new();
    pair.log.does("witness remove w --yes");
    pair.log.does("db backup old");
    let add = format!("witness add w {} {}", pair.url(), pair.key);
    pair.log.does(&add);
    let told = pair.log.type_in("db restore old --yes").ok().stdout;
    assert_has(&told, "witness.added");
}

#[test]
fn every_kind_of_bundle_carries_the_cosignature_or_says_that_it_lacks_it() {
    let Pair {
        log, server, key, ..
    } = &mut Pair::new();
    let log_key = log.key();
    log.does("case open c");
    log.does("case pin c 2");
    log.does("review add r action:step.take --every 7d");
    let kinds = [
        "evidence create actor:u0 --output",
        "case export c --format evidence --output",
        "review report r --format evidence --output",
    ];
    let check = |file: &str, flags: &str| {
        let offline = "--database postgres://nowhere.invalid --data-dir none";
        log.type_in(&format!(
            "evidence verify {file} --key {log_key} {offline} {flags}"
        ))
    };
    let required = format!("--witness {key}");
    for (index, kind) in kinds.iter().enumerate() {
        let file = format!("up{index}.tgz");
        assert!(
            !log.type_in(&format!("{kind} {file}"))
                .ok()
                .stderr
                .contains("Warning")
        );
        assert_has(&check(&file, &required).ok().stdout, "existed by then");
    }
    let stranger = World::new().type_in("witness key").ok().stdout;
    let other = check("up0.tgz", &format!("{required} --witness {stranger}"));
    assert_has(&other.exits(1).stdout, "no valid cosignature");

    log.save_checkpoint("cosigned");
    log.type_in("export --format chain --output chain").ok();
    server.process.0.kill().unwrap();
    server.process.0.wait().unwrap();
    log.does(&format!(
        "verify --file chain --checkpoint cosigned {required}"
    ));
    assert_eq!(log.faults(&format!("--file chain {required}")), "witness");
    for (index, kind) in kinds.iter().enumerate() {
        let file = format!("down{index}.tgz");
        let made = log.type_in(&format!("{kind} {file}")).ok();
        assert_has(
            &made.stderr,
            "The witness w has not cosigned it: cannot connect",
        );
        check(&file, "").ok();
        check(&file, &required).exits(1);
    }
    assert_eq!(log.faults(&required), "witness");
    assert_eq!(log.count("action:verify.failed"), 0);
}

#[test]
fn witnesses_are_managed_through_a_server_and_in_the_dashboard() {
    let pair = Pair::new();
    let server = pair.log.serve();
    let admin = server.caller(&pair.log.member("kim", "--role admin"));
    let viewer = server.caller(&pair.log.member("lee", "--role viewer"));
    let path = "/v1/orgs/default/witnesses";
    let body = json!({"name": "again", "url": pair.url(), "key": pair.key});
    admin.post(path, &body).is(422);
    admin.send("DELETE", &format!("{path}/w"), "").is(200);
    assert_eq!(admin.post(path, &body).is(201)["state"], "ok");
    assert_eq!(viewer.get(path).is(200)["witnesses"][0]["name"], "again");
    let verify = format!("verify --witness {}", pair.key);
    viewer.type_in(&pair.log, &verify).ok();
    let elsewhere = format!("{verify} --witness-url {}", pair.url());
    viewer.type_in(&pair.log, &elsewhere).fails(3, "org.manage");
    admin.type_in(&pair.log, "witness remove again --yes").ok();

    let mut dashboard = pair.log.dashboard(&[]);
    dashboard
        .sees("live")
        .press("2")
        .sees("The log ends")
        // A witness is shown as it is now, and not as it was at the last verification.
        .press("v")
        .sees("✓ OK")
        .press("W")
        .sees("add one");
    dashboard.press("\r").sees("Add a witness");
    dashboard.press(&format!("security\t{}\t{}\r", pair.url(), pair.key));
    dashboard.sees("✓ Witness security cosigned to #");
    dashboard
        .press("W")
        .sees("remove one")
        .press("remove\r")
        .sees("Remove a witness");
    dashboard.press("\r").sees("go quiet").press("y");
    eventually("its removal", || pair.log.lists("witness list").is_empty());
    assert_eq!(pair.log.count("action:witness.added"), 3);
    assert_eq!(pair.log.count("action:witness.removed"), 3);
}
