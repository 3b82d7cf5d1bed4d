use chrono::{TimeDelta, Utc};
use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::testing::seeded;

struct Sender {
    reader: MessageReader,
    unfinished: Unfinished,
    now: Time,
}

impl Sender {
    fn new() -> Self {
        Self {
            reader: MessageReader::new(ReadOptions::default(), DupSalt::default()),
            unfinished: Unfinished::default(),
            now: Time::from_timestamp(Utc::now().timestamp(), 0).unwrap(),
        }
    }

    fn send(&mut self, messages: &[&str], then: Then) -> Vec<Value> {
        let arrivals = Arrivals {
            address: [10, 0, 0, 7].into(),
            messages: messages.iter().map(|message| (*message, self.now)),
            then,
        };
        let mut entries = Vec::new();
        let mut take = |received: Received<'_>| match received {
            Received::Entry { entry, .. } => {
                entries.push(serde_json::from_str(&entry.fields.to_string()).unwrap());
                Flow::Continue(())
            }
            Received::Rejected(reason) => panic!("{reason}"),
        };
        let unfinished = std::mem::take(&mut self.unfinished);
        self.unfinished = self.reader.read(unfinished, arrivals, &mut take);
        entries
    }

    fn one(&mut self, message: &str) -> Value {
        self.send(&[message], Then::Finish).remove(0)
    }
}

#[test]
fn the_sender_and_the_arrival_stand_in_for_a_missing_header() {
    let mut sender = Sender::new();
    for message in [
        "<38>sshd[7]: Accepted password for ops from 10.1.1.1 port 22 ssh2",
        "<38>1 - - sshd 7 - - Accepted password for ops from 10.1.1.1 port 22 ssh2",
    ] {
        let entry = sender.one(message);
        assert_eq!(entry["actor"]["name"], "ops", "{entry}");
        assert_eq!(entry["host"], "10.0.0.7");
        assert_eq!(entry["time"], rfc3339(sender.now));
    }
    for text in [
        "just some words",
        "password: hunter2",
        "postgres://ops:hunter2@db/shop",
        "123: *Mar  1 18:46:11: %SYS-5-CONFIG_I: Configured",
        "2026-03-01 10:00:00,123 INFO started",
    ] {
        let entry = sender.one(&format!("<14>{text}"));
        assert_eq!(entry["message"], text);
        assert_eq!(entry["action"], "syslog.message");
        assert_eq!(entry["host"], "10.0.0.7");
    }
    for message in [r#"<14>{"action":"a.b"}"#, r#"<14>shop: {"action":"a.b"}"#] {
        assert_eq!(sender.one(message)["action"], "a.b");
    }
}

#[test]
fn a_stamp_without_a_zone_gets_the_one_that_its_arrival_shows() {
    let mut sender = Sender::new();
    for (host, hours) in [("east", 9), ("west", -8), ("utc", 0)] {
        let stamp = (sender.now + TimeDelta::hours(hours)).format("%b %e %T");
        let entry = sender.one(&format!("<13>{stamp} {host} app: hello"));
        assert_eq!(entry["time"], rfc3339(sender.now), "{entry}");
        let offset = (hours != 0).then(|| format!("{hours:+03}:00"));
        assert_eq!(
            entry["metadata"]["assumed_offset"].as_str(),
            offset.as_deref()
        );
    }
    let stamp = (sender.now + TimeDelta::hours(2)).format("%F %T");
    let entry = sender.one(&format!("<13>{stamp} switch app: hello"));
    assert_eq!(entry["time"], rfc3339(sender.now));
    let stamp = (sender.now + TimeDelta::hours(9)).format("%b %e %T");
    let own = r#"{"action":"a.b","time":"2026-03-01T12:00:00Z"}"#;
    let entry = sender.one(&format!("<13>{stamp} east app: {own}"));
    assert_eq!(entry["time"], "2026-03-01T12:00:00Z");
}

#[test]
fn an_audit_event_is_one_entry_however_its_lines_arrive() {
    let line = |rest: &str| format!("<14>1 2026-03-01T12:00:00Z web audisp-syslog - - - {rest}");
    let stamp = "msg=audit(1772366400.000:9):";
    let call = line(&format!(
        "type=SYSCALL {stamp} arch=c000003e syscall=59 success=yes auid=1000 exe=\"/bin/ls\""
    ));
    let arguments = line(&format!(
        "type=EXECVE {stamp} argc=2 a0=\"ls\" a1=\"/root\""
    ));
    let end = line(&format!("type=EOE {stamp}"));
    let mut sender = Sender::new();
    let pause = Then::Pause(Duration::ZERO);
    assert!(sender.send(&[&call], pause).is_empty());
    assert!(sender.send(&[&arguments], pause).is_empty());
    let entries = sender.send(&[&end], pause);
    assert_eq!(entries.len(), 1);
    assert_eq!(entries[0]["source"], "auditd");
    assert!(
        entries[0].to_string().contains("ls /root"),
        "{}",
        entries[0]
    );

    assert!(sender.send(&[&call], pause).is_empty());
    assert_eq!(
        sender.send(&[], Then::Pause(Duration::from_secs(11))).len(),
        1
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_message_gives_a_dated_entry_with_a_host(
        message in "(<[0-9]{1,4}>)?(1 - |Mar  1 12:00:00 |Feb 30 01:00:00 |2026-03-01T)?[a-z0-9é:=\\[\\] -]{0,30}[a-z]",
    ) {
        let entry = Sender::new().one(&message);
        prop_assert!(entry["time"].is_string() && entry["host"].is_string(), "{}", entry);
    }
}
