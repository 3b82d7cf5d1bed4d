//! A log with witnesses that are not auditty. The tlog_tiles and signed_note crates check what it
//! sends.

use std::sync::{Arc, Mutex};
use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ed25519_dalek::{Signer, SigningKey};
use signed_note::{Note, StandardVerifier, VerifierList, key_id};
use tlog_tiles::Hash;

use super::{assert_has, last_seq, listed, log_entries, new_log};
use crate::support::receiver::{Answer, Receiver, Request, says, status};
use crate::support::{World, eventually};

const NAME: &str = "witness.example/w1";

fn now() -> u64 {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    since_1970.unwrap().as_secs()
}

fn hash(line: &str) -> Hash {
    Hash(BASE64_STANDARD.decode(line).unwrap().try_into().unwrap())
}

#[derive(Clone)]
struct Key(SigningKey);

impl Key {
    fn new(seed: u8) -> Self {
        Self(SigningKey::from_bytes(&[seed; 32]))
    }

    fn typed(&self) -> Vec<u8> {
        [&[4], &self.0.verifying_key().to_bytes()[..]].concat()
    }

    fn vkey(&self) -> String {
        let id = key_id(NAME, &self.typed());
        format!("{NAME}+{id:08x}+{}", BASE64_STANDARD.encode(self.typed()))
    }

    fn cosign(&self, text: &str, time: u64) -> String {
        let message = format!("cosignature/v1\ntime {time}\n{text}");
        let signature = self.0.sign(message.as_bytes()).to_bytes();
        let id = key_id(NAME, &self.typed()).to_be_bytes();
        let bytes = [&id[..], &time.to_be_bytes(), &signature].concat();
        format!("— {NAME} {}\n", BASE64_STANDARD.encode(bytes))
    }
}

/// Follows version 1.0 of tlog-witness, so it answers no GET. It signs with a second key too.
struct Witness {
    key: Key,
    receiver: Receiver,
    /// The size and root of each checkpoint that it has cosigned.
    history: Arc<Mutex<Vec<(u64, Hash)>>>,
}

impl Witness {
    fn of(log: &World, name: &str) -> Self {
        let witness = Self {
            key: Key::new(1),
            receiver: Receiver::ok(),
            history: Arc::default(),
        };
        let log_key = log.key();
        let key = witness.key.clone();
        let history = witness.history.clone();
        witness
            .receiver
            .script(move |request| answer(request, &log_key, &key, &mut history.lock().unwrap()));
        let url = witness.receiver.url();
        log.does(&format!("witness add {name} {url} {}", witness.key.vkey()));
        witness
    }

    fn size(&self) -> u64 {
        self.history.lock().unwrap().last().map_or(0, |held| held.0)
    }

    /// The statuses that it gives during `work`.
    fn statuses_during(&self, work: impl FnOnce()) -> Vec<u16> {
        let before = self.receiver.count();
        work();
        let requests = self.receiver.requests();
        requests[before..]
            .iter()
            .filter_map(|request| request.status)
            .collect()
    }
}

fn answer(request: &Request, log_key: &str, key: &Key, history: &mut Vec<(u64, Hash)>) -> Answer {
    if request.path != "/hook/add-checkpoint" {
        return status(404);
    }
    let (header, note) = request.body.split_once("\n\n").unwrap();
    let mut lines = header.lines();
    let old = lines.next().unwrap().strip_prefix("old ").unwrap();
    let old: u64 = old.parse().unwrap();
    let proof: Vec<Hash> = lines.map(hash).collect();
    let note = Note::from_bytes(note.as_bytes()).unwrap();
    let known = VerifierList::new(vec![Box::new(StandardVerifier::new(log_key).unwrap())]);
    if note.verify(&known).is_err() {
        return status(403);
    }
    let text = std::str::from_utf8(note.text()).unwrap();
    let lines: Vec<&str> = text.lines().collect();
    let size: u64 = lines[1].parse().unwrap();
    let root = hash(lines[2]);
    let (held, held_root) = history.last().copied().unwrap_or((0, root));
    if old > size {
        return status(400);
    }
    if old != held || (old == size && root != held_root) {
        return says(409, format!("{held}\n"));
    }
    let is_proven = match old {
        0 => proof.is_empty(),
        _ => tlog_tiles::check_tree(&proof, size, root, old, held_root).is_ok(),
    };
    if !is_proven {
        return status(422);
    }
    history.push((size, root));
    says(
        200,
        Key::new(9).cosign(text, now()) + &key.cosign(text, now()),
    )
}

#[test]
fn proofs_are_accepted_from_any_size_and_whatever_the_stored_hashes_are() {
    let log = new_log();
    let witness = Witness::of(&log, "w");
    let sign = || drop(log.does("checkpoint"));
    for count in [1, 1, 4, 8, 15, 300] {
        log_entries(&log, count, &format!("batch.{}", last_seq(&log)));
        assert_eq!(witness.statuses_during(sign), [200]);
        assert_eq!(witness.size(), last_seq(&log));
    }
    let printed = log.type_in("checkpoint").ok().stdout;
    let signers = printed
        .lines()
        .filter_map(|line| line.strip_prefix("— ")?.split(' ').next());
    assert_eq!(signers.collect::<Vec<_>>(), ["auditty", NAME]);

    // The witness is restored from its own backups.
    let history = witness.history.lock().unwrap().clone();
    for earlier in &history[..6] {
        witness.history.lock().unwrap().push(*earlier);
        assert_eq!(witness.statuses_during(sign), [409, 200]);
    }
    let zeros = "0".repeat(64);
    for edit in [
        format!("regexp_replace(tree, '[0-9a-f]{{64}}', '{zeros}')"),
        "'junk'".into(),
    ] {
        log.sql(&format!("UPDATE auditty.witnesses SET tree = {edit}"));
        log.does("log more");
        assert!(!witness.statuses_during(sign).contains(&422));
        assert_eq!(witness.size(), last_seq(&log));
    }
    log.does(&format!("verify --witness {}", witness.key.vkey()));
}

#[test]
fn a_proof_reads_only_the_entries_that_the_witness_has_not_seen() {
    let log = new_log();
    log_entries(&log, 40, "old.entry");
    let witness = Witness::of(&log, "w");
    // A proof that read these hashes would not lead to the checkpoint.
    log.tamper("UPDATE entries SET hash = sha256(hash) WHERE seq < 30");
    log_entries(&log, 5, "new.entry");
    log.does("checkpoint");
    assert_eq!(witness.size(), last_seq(&log));

    log.sql("UPDATE auditty.witnesses SET tree = NULL");
    log.does("log more");
    let statuses = witness.statuses_during(|| {
        assert_has(
            &log.type_in("checkpoint").ok().stderr,
            "no proof to give it",
        );
    });
    assert_eq!(statuses, [409]);
}

#[test]
fn another_history_is_caught_without_fetching_the_witness_s_checkpoint() {
    let log = new_log();
    let witness = Witness::of(&log, "w");
    let required = format!("--witness {}", witness.key.vkey());
    let other_root = Hash([7; 32]);
    for size in [last_seq(&log), 1, 999] {
        witness.history.lock().unwrap().push((size, other_root));
        log.sql("UPDATE auditty.witnesses SET failure = NULL");
        assert_eq!(log.faults(&required), "witness");
        assert_eq!(listed(&log)["state"], "conflict");
    }
}

#[test]
fn an_old_cosignature_from_the_stored_url_is_taken_for_a_replay() {
    let log = new_log();
    let key = Key::new(1);
    let replayer = Receiver::start(status(503));
    log.does(&format!("witness add w {} {}", replayer.url(), key.vkey()));
    let note = log.does("checkpoint")["note"].as_str().unwrap().to_owned();
    let text = format!("{}\n", note.split_once("\n\n").unwrap().0);
    let line = key.cosign(&text, now() - 3 * 86_400);
    replayer.script(move |request| match request.path.as_str() {
        "/hook/add-checkpoint" => says(200, line.clone()),
        _ => says(200, format!("{note}{line}")),
    });
    let verify = format!("verify --witness {}", key.vkey());
    assert_has(
        &log.type_in(&verify).exits(1).stdout,
        "3d 0h ago, and may be a replay",
    );
    let given = log.type_in(&format!("{verify} --witness-url {}", replayer.url()));
    assert_has(&given.ok().stdout, "3d 0h ago");
}

#[test]
fn a_cosignature_from_the_future_is_taken_for_a_replay() {
    let log = new_log();
    let key = Key::new(1);
    let replayer = Receiver::start(status(503));
    log.does(&format!("witness add w {} {}", replayer.url(), key.vkey()));
    let note = log.does("checkpoint")["note"].as_str().unwrap().to_owned();
    let text = format!("{}\n", note.split_once("\n\n").unwrap().0);
    replayer.answer(says(200, key.cosign(&text, now() + 86_400)));
    let verify = format!("verify --witness {}", key.vkey());
    assert_has(&log.type_in(&verify).exits(1).stdout, "in the future");
    log.does(&format!("{verify} --witness-url {}", replayer.url()));
}

#[test]
fn a_witness_that_hangs_delays_no_other() {
    let log = World::new().sending("timeout = \"10m\"\n[proof]\ninterval = \"1s\"\n");
    let slow = Receiver::start(status(503));
    log.does(&format!(
        "witness add a {} {}",
        slow.url(),
        Key::new(2).vkey()
    ));
    let witness = Witness::of(&log, "b");
    slow.answer(Answer::Hang);
    let asked = slow.count();
    let _worker = log.worker();
    slow.gets(asked + 1);
    for round in 0..2 {
        log_entries(&log, 3, &format!("round.{round}"));
        let last = last_seq(&log);
        eventually("a cosignature", || witness.size() >= last);
    }
    assert_eq!(slow.count(), asked + 1);
}

#[test]
fn a_bad_answer_is_named_and_never_counts() {
    let log = World::new().sending("timeout = \"2s\"\n");
    let receiver = Receiver::ok();
    let forged = Key::new(1).cosign("another text\n", now());
    for (answer, state, error) in [
        (says(200, forged), "refused", "no valid cosignature"),
        (
            says(400, "who?\u{1b}[2J"),
            "refused",
            "it answered 400: who?",
        ),
        (status(404), "refused", "does not know this log"),
        (says(409, "-1\n"), "refused", "it answered 409"),
        (
            Answer::With(302, "Location: /elsewhere\r\n", Vec::new()),
            "refused",
            "it answered 302",
        ),
        (
            Answer::Endless { drips: false },
            "unreachable",
            "over 128 KiB",
        ),
        (Answer::Endless { drips: true }, "unreachable", "broke off"),
        (Answer::Hang, "unreachable", "no answer within 2s"),
    ] {
        receiver.answer(answer);
        let add = format!("witness add w {} {}", receiver.url(), Key::new(1).vkey());
        let told = log.type_in(&add).ok().stderr;
        assert_has(&told, error);
        assert!(!told.contains('\u{1b}'));
        let witness = listed(&log);
        assert!(
            witness["state"] == state && witness["size"].is_null(),
            "{witness}"
        );
        log.does("witness remove w --yes");
    }
}

#[test]
fn a_mistake_in_adding_one_is_named_and_the_guard_applies() {
    let log = World::new();
    let receiver = Receiver::ok();
    let url = receiver.url();
    let key = Key::new(1).vkey();
    let secure = url.replace("http:", "https:");
    for (arguments, mistake) in [
        (format!("w {url} {key}"), "allow_http"),
        (format!("w {secure} {key}"), "allow_networks"),
        (
            format!("w {} {key}", secure.replace("//", "//kim:secret@")),
            "no password",
        ),
        (format!("w nowhere {key}"), "write it like"),
        (format!("w {url} {}", log.key()), "this is a log's key"),
        (format!("a,b {url} {key}"), "no comma"),
    ] {
        log.type_in(&format!("witness add {arguments}"))
            .fails(2, mistake);
    }
    log.type_in("witness remove w --yes")
        .fails(2, "there is no witness");
    log.type_in(&format!("verify --key {key}"))
        .fails(2, "this is a witness's key");

    log.sql(&format!(
        "INSERT INTO auditty.witnesses SELECT id, 'w', '{secure}', '{key}' FROM auditty.orgs"
    ));
    assert_has(&log.type_in("checkpoint").ok().stderr, "loopback address");
    log.type_in(&format!("verify --witness {key} --witness-url {url}"))
        .fails(2, "allow_http");
    assert_eq!(receiver.count(), 0);
}
