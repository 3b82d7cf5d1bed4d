//! A server as the witness of a log that the tlog_tiles and signed_note crates keep.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use signed_note::{Note, Signer, StandardSigner, StandardVerifier, Verifier, VerifierList, key_id};
use tlog_tiles::Hash;

use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::serving::{Caller, Response, Server};
use crate::support::{World, eventually};

const ORIGIN: &str = "example.com/ledger";
const ADD: &str = "/witness/add-checkpoint";

/// A key as signed notes spell it. The id is always that of the public key.
fn spelled(name: &str, public: &[u8], bytes: &[u8]) -> String {
    let id = key_id(name, &[&[1], public].concat());
    let key = BASE64_STANDARD.encode([&[1], bytes].concat());
    format!("{name}+{id:08x}+{key}")
}

fn now() -> u64 {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    since_1970.unwrap().as_secs()
}

struct Log {
    hashes: Vec<Hash>,
    /// The seed of its key.
    seed: [u8; 32],
}

impl tlog_tiles::HashReader for Log {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<Hash>, tlog_tiles::Error> {
        Ok(indexes.iter().map(|at| self.hashes[*at as usize]).collect())
    }
}

impl Log {
    /// A hundred entries. Logs with different words share only the first three.
    fn of(word: &str) -> Self {
        let mut log = Self {
            hashes: Vec::new(),
            seed: [1; 32],
        };
        for index in 0..100 {
            let entry = format!("{index} {}", if index < 3 { "" } else { word });
            let hashes = tlog_tiles::stored_hashes(index, entry.as_bytes(), &log).unwrap();
            log.hashes.extend(hashes);
        }
        log
    }

    fn public(&self) -> [u8; 32] {
        let key = ed25519_dalek::SigningKey::from_bytes(&self.seed);
        key.verifying_key().to_bytes()
    }

    fn vkey(&self) -> String {
        spelled(ORIGIN, &self.public(), &self.public())
    }

    fn signer(&self) -> StandardSigner {
        let key = spelled(ORIGIN, &self.public(), &self.seed);
        StandardSigner::new(&format!("PRIVATE+KEY+{key}")).unwrap()
    }

    fn body(&self, size: u64) -> String {
        let root = tlog_tiles::tree_hash(size, self).unwrap();
        format!("{ORIGIN}\n{size}\n{}\n", BASE64_STANDARD.encode(root.0))
    }

    fn checkpoint(&self, size: u64) -> String {
        let mut note = Note::new(self.body(size).as_bytes(), &[]).unwrap();
        note.add_sigs(&[&self.signer()]).unwrap();
        String::from_utf8(note.to_bytes()).unwrap()
    }

    fn header(&self, old: u64, size: u64) -> String {
        let mut header = format!("old {old}\n");
        if (1..size).contains(&old) {
            for hash in tlog_tiles::prove_tree(size, old, self).unwrap() {
                header += &format!("{}\n", BASE64_STANDARD.encode(hash.0));
            }
        }
        header + "\n"
    }

    /// What anyone who holds the checkpoint and the entries can send.
    fn request(&self, old: u64, size: u64) -> String {
        self.header(old, size) + &self.checkpoint(size)
    }

    /// What only the log can send, as docs/proof-format.md describes it.
    fn signed_request(&self, old: u64, size: u64, time: u64) -> String {
        let signed = self.header(old, size) + &self.body(size);
        let message = format!("auditty witness request 1\ntime {time}\n{signed}");
        let signature = self.signer().sign(message.as_bytes()).unwrap();
        let id = key_id("auditty-request", &[&[0xff], &self.public()[..]].concat());
        let bytes = [&id.to_be_bytes()[..], &time.to_be_bytes(), &signature].concat();
        let line = BASE64_STANDARD.encode(bytes);
        format!("{}— auditty-request {line}\n", self.request(old, size))
    }
}

/// Checks a witness's reply by C2SP tlog-cosignature, and gives its time.
#[track_caller]
fn cosigned_at(witness_key: &str, body: &str, reply: &Response) -> u64 {
    reply.is(200);
    let parts: Vec<_> = witness_key.splitn(3, '+').collect();
    let typed_key = BASE64_STANDARD.decode(parts[2]).unwrap();
    let id = key_id(parts[0], &typed_key);
    assert_eq!((typed_key[0], format!("{id:08x}")), (4, parts[1].into()));
    let line = reply.text.strip_suffix('\n').unwrap();
    let line = signed_note::Signature::from_bytes(line.as_bytes()).unwrap();
    assert_eq!((line.name(), line.id()), (parts[0], id));
    let (time, signature) = line.signature().split_first_chunk::<8>().unwrap();
    let time = u64::from_be_bytes(*time);
    let plain_key = spelled("plain", &typed_key[1..], &typed_key[1..]);
    let message = format!("cosignature/v1\ntime {time}\n{body}");
    let verifier = StandardVerifier::new(&plain_key).unwrap();
    assert!(verifier.verify(message.as_bytes(), signature));
    time
}

struct Witness {
    server: Server,
    anyone: Caller,
    world: World,
}

impl Witness {
    fn of(log: &Log) -> Self {
        let world = World::new().sending("");
        world.does(&format!("witness allow {ORIGIN} {}", log.vkey()));
        let server = world.serve();
        Self {
            anyone: server.caller(""),
            server,
            world,
        }
    }

    fn add(&self, request: impl ToString) -> Response {
        self.anyone.post(ADD, request)
    }

    fn key(&self) -> String {
        let key = self.world.type_in("witness key").ok().stdout;
        key.trim().into()
    }

    fn latest(&self) -> Response {
        let hash = faster_hex::hex_string(&Sha256::digest(ORIGIN));
        self.anyone.get(&format!("/witness/{hash}/checkpoint"))
    }

    fn state(&self) -> Value {
        self.world.lists("witness list")[0]["state"].clone()
    }

    fn alerts_fired(&self) -> u64 {
        self.world.count("action:alert.fired")
    }

    fn uptime_ms(&self) -> u64 {
        let uptime = self.world.sql("SELECT uptime_ms FROM auditty.cosigners");
        uptime.parse().unwrap()
    }

    /// Returns after the server's next look for quiet logs.
    fn look_again(&self) {
        let counted_at = || self.world.sql("SELECT counted_at FROM auditty.cosigners");
        let before = counted_at();
        eventually("a look for quiet logs", || counted_at() != before);
    }

    fn pass_minutes(&self, minutes: u64) {
        let add = format!("UPDATE auditty.cosigners SET uptime_ms = uptime_ms + {minutes} * 60000");
        self.world.sql(&add);
    }
}

#[test]
fn it_cosigns_what_extends_its_checkpoint_and_refuses_the_rest_as_the_spec_says() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    let key = witness.key();
    witness.latest().is(404);
    assert_eq!(witness.state(), "waiting");
    assert_eq!(witness.add(log.request(5, 7)).text, "0\n");
    let with_proof = log.request(5, 7).replace("old 5", "old 0");
    witness.add(with_proof).is(422);

    let began = now();
    let time = cosigned_at(&key, &log.body(7), &witness.add(log.request(0, 7)));
    assert!((began..=now()).contains(&time));
    let with_a_strangers_line = log.request(7, 20) + "— stranger AAAAAAAAAAAA\n";
    let reply = witness.add(with_a_strangers_line);
    cosigned_at(&key, &log.body(20), &reply);
    assert_eq!(witness.latest().text, log.checkpoint(20) + &reply.text);

    let stale = witness.add(log.request(7, 30));
    assert_eq!((stale.status, stale.text.as_str()), (409, "20\n"));
    assert_eq!(stale.header("content-type"), "text/x.tlog.size");
    let impostor = Log {
        seed: [2; 32],
        ..Log::of("false")
    };
    let good = log.request(20, 30);
    for (request, status, hint) in [
        (good.replace(ORIGIN, "other"), 404, "auditty witness allow"),
        (impostor.request(20, 20), 403, "auditty witness allow"),
        (good.replace("\n30\n", "\n31\n"), 403, "no allowed key"),
        (log.request(20, 7), 400, "exceeds"),
        (format!("old 20\n\n{}", log.checkpoint(30)), 422, "reset"),
        (good.replace("old 20", "old 020"), 400, "line 1"),
        (good.replace("old 20\n", "old 20\nzz\n"), 400, "line 2"),
        (good.replace("\n30\n", "\nmany\n"), 400, "its size"),
        (String::new(), 400, "empty line"),
        ("a".repeat(17_000), 413, "16 KiB"),
    ] {
        let refusal = witness.add(request);
        refusal.is(status);
        assert!(refusal.text.contains(hint), "{refusal:?}");
    }
    witness.anyone.get("/witness/%00/checkpoint").is(404);
    assert_eq!((witness.state(), witness.alerts_fired()), (json!("ok"), 0));

    // A clock that is set back does not take the witness's time with it.
    let later = now() + 500;
    let set_back = format!("UPDATE auditty.cosigners SET last_time = {later}");
    witness.world.sql(&set_back);
    assert_eq!(cosigned_at(&key, &log.body(30), &witness.add(good)), later);
}

#[test]
fn of_racing_requests_to_two_instances_one_wins_and_nobody_is_paged() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    let second = witness.world.serve();
    let callers = [witness.anyone.clone(), second.caller("")];
    let key = witness.key();
    let time = now();
    witness.add(log.signed_request(0, 5, time)).is(200);
    let replies: Vec<_> = std::thread::scope(|scope| {
        let ask = |size: u64| {
            let request = log.signed_request(5, size, time);
            let caller = &callers[size as usize % 2];
            scope.spawn(move || (size, caller.post(ADD, request)))
        };
        let racing: Vec<_> = (10..22).map(ask).collect();
        racing.into_iter().map(|one| one.join().unwrap()).collect()
    });
    let (won, lost): (Vec<_>, Vec<_>) = replies.iter().partition(|(_, reply)| reply.status == 200);
    let [(size, reply)] = won[..] else {
        panic!("{replies:?}");
    };
    cosigned_at(&key, &log.body(*size), reply);
    assert!(lost.iter().all(|(_, one)| one.text == format!("{size}\n")));
    for caller in &callers {
        let reply = caller.post(ADD, log.request(*size, *size));
        cosigned_at(&key, &log.body(*size), &reply);
    }

    // A worker that is behind, and an auditor with an old checkpoint.
    witness.add(log.signed_request(5, 6, time + 1)).is(409);
    witness.add(log.request(*size, 5)).is(400);
    let altered = log.signed_request(0, 5, time);
    let altered = altered.replace("old 0", &format!("old {size}"));
    witness.add(altered).is(400);
    assert_eq!(witness.alerts_fired(), 0);
}

#[test]
fn each_kind_of_other_history_pages_once_and_leaves_both_checkpoints() {
    let log = Log::of("true");
    let other = Log::of("false");
    let witness = Witness::of(&log);
    let world = &witness.world;
    let pager = Receiver::ok();
    world.does(&format!(
        "channel add pager --type webhook --url {}",
        pager.url()
    ));
    let time = now();
    let cases = [
        ("fork", 12, 12, other.request(12, 12), 422),
        ("fork", 12, 12, other.request(0, 12), 409),
        ("fork", 12, 40, other.request(12, 40), 422),
        // From a complete tree a proof shows nothing by itself, so the log must have signed it.
        ("fork", 16, 40, other.signed_request(16, 40, time), 422),
        ("rollback", 12, 2, other.signed_request(12, 2, time), 400),
    ];
    for (done, (kind, held, offered, request, status)) in (1..).zip(cases) {
        let cosignature = witness.add(log.request(0, held));
        cosignature.is(200);
        for _ in 0..3 {
            witness.add(&request).is(status);
        }
        assert_eq!(witness.alerts_fired(), done);
        assert_eq!(world.count("action:witness.fork,witness.rollback"), done);
        let entries = world.search(&format!("action:witness.{kind}"));
        let entry = entries.iter().max_by_key(|one| one["seq"].as_u64());
        let evidence = &entry.unwrap()["metadata"];
        assert_eq!(evidence["held"], log.checkpoint(held) + &cosignature.text);
        assert_eq!(evidence["offered"], other.checkpoint(offered));
        assert_eq!(evidence["request"], request);
        let verifier = StandardVerifier::new(evidence["verifiers"][0].as_str().unwrap());
        let known = VerifierList::new(vec![Box::new(verifier.unwrap())]);
        let note = Note::from_bytes(evidence["offered"].as_str().unwrap().as_bytes());
        note.unwrap().verify(&known).unwrap();
        assert!(witness.latest().text.starts_with(&log.checkpoint(held)));
        let doctor = world.type_in("doctor").exits(1).stdout;
        assert!(doctor.contains("witnessing"), "{doctor}");
        world.does(&format!("witness remove {ORIGIN} --yes"));
        world.does(&format!("witness allow {ORIGIN} {}", log.vkey()));
    }
    assert_eq!(
        world.count("action:alert.fired metadata.severity:critical"),
        5
    );
    let inbox = world.type_in("inbox list").ok().stdout;
    assert!(inbox.contains("Witnessed log"), "{inbox}");
    let pages = pager.gets(5);
    let says = |text| {
        pages
            .iter()
            .any(|page| page.json().to_string().contains(text))
    };
    assert!(says("Witnessed log forked") && says("Witnessed log rolled back"));
    world.verified();
}

#[test]
fn a_resolved_conflict_pages_again_only_if_the_log_itself_repeats_it() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    let time = now() - 100;
    witness.add(log.signed_request(0, 12, time)).is(200);
    let rollback = log.signed_request(12, 5, time + 1);
    witness.add(&rollback).is(400);
    witness.world.does("alert resolve 1");
    witness.look_again();
    witness.add(log.signed_request(12, 6, time + 2)).is(400);
    assert_eq!(witness.state(), "rolled_back");

    witness.add(log.signed_request(12, 14, time + 3)).is(200);
    witness.add(&rollback).is(400);
    assert_eq!((witness.state(), witness.alerts_fired()), (json!("ok"), 1));
    witness.add(log.signed_request(14, 5, time + 4)).is(400);
    assert_eq!(witness.alerts_fired(), 2);
}

#[test]
fn an_open_conflict_stands_for_the_silence_only_until_the_log_is_cosigned_again() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    witness.add(log.request(0, 12)).is(200);
    witness.add(Log::of("false").request(12, 12)).is(422);
    witness.pass_minutes(61);
    witness.look_again();
    assert_eq!(witness.world.count("action:witness.quiet"), 0);
    witness.add(log.request(12, 13)).is(200);
    witness.pass_minutes(61);
    eventually("a second alert", || witness.alerts_fired() == 2);
}

#[test]
fn a_log_is_quiet_unless_it_asks_itself_and_the_witnesss_downtime_does_not_count() {
    let log = Log::of("true");
    let mut witness = Witness::of(&log);
    let time = now() - 100;
    witness.add(log.signed_request(0, 9, time)).is(200);
    witness.pass_minutes(50);
    let idle = log.signed_request(9, 9, time + 1);
    witness.add(&idle).is(200);
    witness.pass_minutes(50);

    witness.server.process.stop();
    let a_day_down = "UPDATE auditty.cosigners SET counted_at = now() - interval '1 day'";
    witness.world.sql(a_day_down);
    witness.server = witness.world.serve();
    witness.anyone = witness.server.caller("");
    let uptime = witness.uptime_ms();
    eventually("more uptime", || witness.uptime_ms() > uptime);
    assert_eq!(witness.state(), "ok");

    witness.add(&idle).is(200);
    witness.add(log.request(9, 9)).is(200);
    witness.pass_minutes(11);
    eventually("an alert", || witness.alerts_fired() == 1);
    witness.add(&idle).is(200);
    witness.look_again();
    assert_eq!(witness.state(), "quiet");
    assert_eq!(witness.world.count("action:witness.quiet"), 1);

    witness.add(log.signed_request(9, 9, time + 2)).is(200);
    assert_eq!(witness.world.count("action:alert.resolved"), 1);
    let patient = format!("witness allow {ORIGIN} --quiet-after 2d");
    witness.world.does(&patient);
    witness.pass_minutes(24 * 60);
    witness.look_again();
    assert_eq!((witness.state(), witness.alerts_fired()), (json!("ok"), 1));
}

#[test]
fn a_new_key_keeps_the_checkpoint_and_a_reset_lets_only_the_log_start_again() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    let world = &witness.world;
    let admin = witness.server.caller(&world.member("ann", "--role admin"));
    let remotely = |line: &str| admin.type_in(world, line);
    let time = now() - 100;
    let first = log.signed_request(0, 12, time);
    witness.add(&first).is(200);

    let with_new_key = |word| Log {
        seed: [2; 32],
        ..Log::of(word)
    };
    let rotated = with_new_key("true");
    witness.add(rotated.request(12, 13)).is(403);
    remotely(&format!("witness allow {ORIGIN} {}", rotated.vkey())).ok();
    assert_eq!(witness.add(rotated.request(0, 13)).text, "12\n");
    witness.add(rotated.request(12, 13)).is(200);
    witness.add(log.request(13, 14)).is(200);
    remotely(&format!("witness allow {ORIGIN} {} --only", rotated.vkey())).ok();
    witness.add(log.request(14, 15)).is(403);

    let restored = with_new_key("restored");
    witness
        .add(restored.signed_request(14, 9, time + 1))
        .is(400);
    remotely(&format!("witness reset {ORIGIN} --reason ' ' --yes")).fails(2, "say why");
    remotely("witness reset example.com/leger --reason typo --yes").fails(2, "did you mean");
    let path = "witnessed-logs/example.com%2Fledger";
    let reason = json!({"reason": "restored a backup"});
    admin.post(&format!("{path}/reset"), reason).is(200);
    let entry = &world.search("action:witness.reset")[0];
    assert_eq!(entry["message"], "restored a backup");
    let given_up = entry["metadata"]["held"].as_str().unwrap();
    assert!(given_up.starts_with(&log.checkpoint(14)));
    assert_eq!(world.count("action:alert.resolved"), 1);

    witness.add(rotated.request(0, 13)).is(403);
    witness.add(rotated.signed_request(0, 13, time)).is(403);
    witness
        .add(restored.signed_request(0, 13, time + 2))
        .is(200);
    witness.add(rotated.request(13, 13)).is(422);
    assert_eq!((witness.state(), witness.alerts_fired()), (json!("ok"), 1));

    assert_eq!(admin.get("witnessed-logs").is(200)["logs"][0]["size"], 13);
    admin.send("DELETE", path, "").is(200);
    witness.add(restored.request(13, 14)).is(404);
}

#[test]
fn its_key_needs_the_secrets_key_comes_back_from_a_backup_and_can_be_replaced() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    let world = &witness.world;
    let key = witness.key();
    witness.add(log.request(0, 7)).is(200);
    world.does("db backup witness.backup");

    let new_home = World::new();
    let backup = world.path("witness.backup");
    new_home.does(&format!("db restore {} --yes", backup.display()));
    let moved = new_home.serve();
    let reply = moved.caller("").post(ADD, log.request(7, 9));
    cosigned_at(&key, &log.body(9), &reply);

    std::fs::remove_file(world.path("data/secrets.key")).unwrap();
    let refusal = witness.add(log.request(7, 9));
    refusal.is(503);
    assert!(!refusal.text.contains("secrets.key"));
    let doctor = world.type_in("doctor").exits(1).stdout;
    assert!(doctor.contains("witness key --replace"), "{doctor}");
    world.does("witness key --replace --yes");
    assert_ne!(witness.key(), key);
    let reply = witness.add(log.request(7, 9));
    cosigned_at(&witness.key(), &log.body(9), &reply);
}

#[test]
fn each_organisation_is_a_witness_of_its_own() {
    let log = Log::of("true");
    let witness = Witness::of(&log);
    let world = &witness.world;
    world.does("org add audit");
    let add_in = |org: &str| {
        let path = format!("/orgs/{org}{ADD}");
        witness.anyone.post(&path, log.request(0, 7))
    };
    let unknown = add_in("audit");
    unknown.is(404);
    assert_eq!(add_in("nobody").text, unknown.text);
    let allow = format!("--org audit witness allow {ORIGIN}");
    world.type_in(&allow).fails(2, "verifier key");
    let allow = format!("{allow} {}", log.vkey());
    let misspelt = format!("{allow} --channel pagr");
    world.type_in(&misspelt).fails(2, "no channel");
    world.does(&allow);
    let key = world.does("--org audit witness key");
    assert_ne!(key["key"], witness.key());
    cosigned_at(key["key"].as_str().unwrap(), &log.body(7), &add_in("audit"));
    assert_eq!(witness.state(), "waiting");
}

#[test]
fn an_address_that_asks_too_often_is_told_to_wait() {
    let world = World::new();
    world.write("auditty.toml", "[server]\nrequests_per_second = 1\n");
    let server = world.serve();
    let anyone = server.caller("");
    eventually("a 429", || anyone.post(ADD, "").status == 429);
}

#[test]
fn the_dashboard_allows_lists_and_resets_a_log() {
    let log = Log::of("true");
    let world = World::new();
    world.does("log first.entry");
    let mut screen = world.dashboard(&[]);
    screen.sees("first.entry").press(":allow-log\r");
    screen.sees("Witness a log");
    screen.press(&format!("{ORIGIN}\t{}\t\t6h\t\r", log.vkey()));
    screen.sees("Allowed example.com/ledger");
    assert_eq!(column(&world.lists("witness list"), "quiet_after"), ["6h"]);
    screen.press(":witnessed-logs\r");
    screen.sees("waiting; nothing cosigned yet").press("\r");
    screen.sees("start again").press("r");
    screen.sees("Reason").press("a drill\r");
    screen.sees("Reset example.com/ledger");
    assert_eq!(world.count("action:witness.reset"), 1);
}
