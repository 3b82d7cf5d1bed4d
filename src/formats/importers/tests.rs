//! Tests of each importer, and of formats that the config describes.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::formats::*;
use crate::model::chain::hex;
use crate::model::duplicate::DupSalt;
use crate::model::json::Json;
use crate::model::redact::Redactor;
use crate::model::time::{Time, TimeHints};
use crate::testing::seeded;

fn read_with(text: &str, options: &ReadOptions) -> Vec<Value> {
    let mut entries = Vec::new();
    let _ = read(
        std::io::Cursor::new(text.to_owned()),
        options,
        Some(DupSalt::default()),
        &mut |item| {
            match item {
                Item::Entry(mut entry, _) => {
                    Redactor::default().redact(&mut entry.fields);
                    entries.push(serde_json::from_str(&entry.fields.to_string()).unwrap());
                }
                Item::Rejected { reason, .. } => entries.push(json!({"action": reason})),
                Item::Unparsed { .. } | Item::Note { .. } => {}
            }
            Flow::Continue(())
        },
    );
    entries
}

pub(super) fn read_text(text: &str) -> Vec<Value> {
    read_with(
        text,
        &ReadOptions {
            hints: TimeHints {
                year: Some(2025),
                ..Default::default()
            },
            ..Default::default()
        },
    )
}

/// The values at some paths, between bars, for each entry.
pub(super) fn table(entries: &[Value], paths: &str) -> Vec<String> {
    let cell =
        |entry: &Value, path: &str| match entry.pointer(&format!("/{}", path.replace('.', "/"))) {
            Some(Value::String(text)) => text.clone(),
            other => other.map(Value::to_string).unwrap_or_default(),
        };
    entries
        .iter()
        .map(|entry| {
            paths
                .split(' ')
                .map(|path| cell(entry, path))
                .collect::<Vec<_>>()
                .join("|")
        })
        .collect()
}

fn one(record: Value, paths: &str) -> String {
    table(&read_text(&record.to_string()), paths).join("\n")
}

#[test]
fn syslog_messages_mean_what_they_say() {
    for (message, meaning) in [
        (
            "sshd[7]: Accepted publickey for ops from ::1 port 2 ssh2: RSA ID a from b",
            "ssh.login|user|ops|::1|success|web/7|",
        ),
        (
            "sshd-session[7]: Failed none for invalid user x from 192.0.2.6 from 192.0.2.1 port 2",
            "ssh.login|user|x from 192.0.2.6|192.0.2.1|failure|web/7|",
        ),
        (
            "sshd[7]: Invalid user  from 192.0.2.1",
            "ssh.login|system||192.0.2.1|failure|web/7|",
        ),
        (
            "sshd[7]: error: maximum authentication attempts exceeded for root from 192.0.2.1 port 2",
            "ssh.login|user|root|192.0.2.1|failure|web/7|",
        ),
        (
            "sudo:      ops : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/echo not allowed ; x",
            "sudo.command|user|ops||success||/bin/echo not allowed ; x",
        ),
        (
            "sudo[1]: ops : PWD=/ ; USER=root ; COMMAND=ls",
            "sudo.command|user|ops||success||ls",
        ),
        (
            "sudo: ops : command not allowed ; TTY=x ; COMMAND=ls",
            "sudo.command|user|ops||denied||ls",
        ),
        (
            "sudo: ops : 3 incorrect password attempts ; TTY=x ; COMMAND=ls",
            "sudo.command|user|ops||failure||ls",
        ),
        (
            "sudo: ops : (command continued) COMMAND=x",
            "sudo.message|user|ops||unknown||COMMAND=x",
        ),
        (
            "su[1]:\tpam_unix(su-l:session): session opened for user root(uid=0) by ops(uid=9)",
            "session.open|user|ops||success||root",
        ),
        (
            "su[1]: (pam_unix) session closed for user root",
            "session.close|user|root||success||",
        ),
        (
            "login: pam_unix(login:auth): authentication failure; ruser=a rhost=192.0.2.1  user=ops",
            "user.auth|user|a|192.0.2.1|failure||ops",
        ),
        (
            "gdm-Password]: hello",
            "gdm-password_.message|system|gdm-Password]||unknown||",
        ),
        (": hello", "syslog.message|system|||unknown||"),
        (
            "last message repeated 2 times",
            "syslog.message|system|||unknown||",
        ),
    ] {
        let entries = read_text(&format!("Mar  1 12:00:00 web {message}"));
        assert_eq!(
            table(
                &entries,
                "action actor.type actor.id ip outcome session resource.id"
            ),
            [meaning],
            "{message}"
        );
    }
}

#[test]
fn one_syslog_file_may_mix_stamps_and_cross_new_year() {
    let text = "ial line\r\nDec 31 23:59:59 a x: 1, action, 2\r\n\0\0<38>Jan  1 00:00:01  x[1]: 2\nDec 31 23:59:58 a x: 3\nJan 01 00:00:02.5 a x: 4\n\
                2026-03-01T12:00:00+0200 b x: 5\n<1>1 2026-03-01T12:00:00.1Z c  x - - [a b=\"]\\\"\"][c] \u{feff}6\n2026-03-01 12:00:00 d x: 7";
    let options = ReadOptions {
        format: Some("syslog".into()),
        hints: TimeHints {
            year: Some(2025),
            ..Default::default()
        },
        ..Default::default()
    };
    assert_eq!(
        table(&read_with(text, &options), "time host action message"),
        [
            "||syslog.unparsed|",
            "2025-12-31T23:59:59Z|a|x.message|1, action, 2",
            "2026-01-01T00:00:01Z||x.message|2",
            "2025-12-31T23:59:58Z|a|x.message|3",
            "2026-01-01T00:00:02.500Z|a|x.message|4",
            "2026-03-01T10:00:00Z|b|x.message|5",
            "2026-03-01T12:00:00.100Z|c|x.message|6",
            "2026-03-01T12:00:00Z|d|x.message|7",
        ]
    );
    assert_eq!(
        table(
            &read_text("Mar  1 12:00:00 a x: 1, action, 2\nMar  1 12:00:00 a x: 3\n"),
            "source"
        ),
        ["syslog"; 2]
    );
}

#[test]
fn a_file_without_years_ends_as_late_as_it_can() {
    for (days, now, year) in [
        ("Mar 1,Mar 2", "2026-03-05", 2026),
        ("Mar 1,Mar 9", "2026-03-05", 2025),
        ("Dec 30,Jan 2", "2026-12-31", 2025),
        ("Dec 30,Jan 2", "2026-01-01", 2024),
        ("Feb 28,Feb 29", "2026-06-01", 2024),
    ] {
        let text = String::from_iter(
            days.split(',')
                .map(|day| format!("{day} 20:00:00 a b: c\n")),
        );
        let now: Time = format!("{now}T00:00:00Z").parse().unwrap();
        let mut options = ReadOptions::default();
        options.infer_year(std::io::Cursor::new(text), now);
        assert_eq!(options.hints.year, Some(year), "{days}");
    }
}

#[test]
fn interleaved_audit_records_make_whole_events() {
    let text = "node=a type=SYSCALL msg=audit(1772366400.120:7): syscall=59 success=yes a0=41 auid=1000 uid=0 ses=3\u{1d}AUID=\"ops\"
node=b type=SYSCALL msg=audit(1772366400.120:7): syscall=59 success=no exit=-13 auid=-1 uid=33 ses=4294967295ARCH=x86_64 SYSCALL=execve UID=\"www\"
node=a type=EXECVE msg=audit(1772366400.120:7): argc=3 a0=\"ls\" a1=612062 a2_len=2 a2[0]=C3 a2[1]=A9
node=b type=PATH msg=audit(1772366400.120:7): item=0 name=2F612062
type=UNKNOWN[1329] msg=?
type=LOGIN msg=audit(1772366401.000:8) login uid=0 old-auid=5 auid=0 res=1UID=\"root\" AUID=\"root\"
type=USER_LOGIN msg=audit(1772366402.000:9): uid=0 msg='PAM: auth acct=\"ops\" (hostname=?, addr=192.0.2.1, terminal=ssh res=failed)'
type=AVC msg=audit(1772366403.000:10): avc:  denied  { read } for  pid=1
type=CWD msg=audit(1772366404.000:11): cwd=\"/\"";
    assert_eq!(
        table(
            &read_text(text),
            "time host action actor.type actor.id actor.name resource.id outcome session ip"
        ),
        [
            "2026-03-01T12:00:00.120Z|a|process.exec|user|1000|ops|ls a b é|success|3|",
            "2026-03-01T12:00:00.120Z|b|syscall.execve|system|33|www|/a b|denied||",
            "2026-03-01T12:00:00.120Z||auditd.unparsed|system||||unknown||",
            "2026-03-01T12:00:01Z||audit.login|user|0|root||success||",
            "2026-03-01T12:00:02Z||user.login|user|ops|ops|ops|failure||192.0.2.1",
            "2026-03-01T12:00:03Z||audit.avc|system||||denied||",
            "2026-03-01T12:00:04Z||audit.cwd|system||||unknown||",
        ]
    );
}

#[test]
fn the_output_of_ausearch_i_reads_like_the_raw_log() {
    let text = "----
type=PROCTITLE msg=audit(03/24/25 09:15:10.250:7) : proctitle=rm /srv/a b
type=PATH msg=audit(03/24/25 09:15:10.250:7) : item=1 name=/srv/a b inode=2 nametype=DELETE
type=PATH msg=audit(03/24/25 09:15:10.250:7) : item=0 name=/srv/ inode=1 nametype=PARENT
type=SYSCALL msg=audit(03/24/25 09:15:10.250:7) : syscall=unlinkat success=no exit=EACCES(Permission denied) auid=mira uid=root
----
type=EXECVE msg=audit(24.03.2025 09:15:11.000:8) : argc=3 a0=kill a1=4142 a2=x y
type=SYSCALL msg=audit(24.03.2025 09:15:11.000:8) : syscall=execve success=yes auid=unset uid=www
----
type=USER_CMD msg=audit(2025-03-24 09:15:12.000:9) : auid=mira msg='cwd=/a b cmd=ls -l x=1 terminal=pts/0 res=yes'";
    assert_eq!(
        table(
            &read_text(text),
            "time action actor.name resource.id outcome message"
        ),
        [
            "2025-03-24T09:15:10.250Z|syscall.unlinkat|mira|/srv/a b|denied|rm /srv/a b",
            "2025-03-24T09:15:11Z|process.exec|www|kill 4142 x y|success|",
            "2025-03-24T09:15:12Z|sudo.command|mira|ls -l x=1|success|",
        ]
    );
    let ambiguous = Json::Array(vec![Json::string(
        "type=EOE msg=audit(03/04/2025 09:15:10.250:7) :",
    )]);
    let mistake = (super::auditd::IMPORTER.fields)(&ambiguous, &TimeHints::default()).unwrap_err();
    assert!(mistake.contains("--date-order"), "{mistake}");
}

#[test]
fn hex_is_decoded_and_a_secret_with_a_space_is_masked_whole() {
    let hex = |text: &str| hex(text.as_bytes()).to_uppercase();
    let text = format!(
        "type=SYSCALL msg=audit(1.000:7): syscall=42 success=yes comm={}
         type=SOCKADDR msg=audit(1.000:7): saddr=020001BBC00002010000000000000000
         type=PROCTITLE msg=audit(1.000:7): proctitle={}",
        hex("a b"),
        hex("tool\0--password\0correct horse\0--token\0it's a horse\0x")
    );
    let entries = read_text(&text);
    assert_eq!(
        table(&entries, "metadata.decoded.comm.0 metadata.decoded.saddr.0"),
        ["a b|192.0.2.1:443"]
    );
    assert!(
        entries[0]["message"]
            .as_str()
            .unwrap()
            .starts_with("tool --password")
    );
    let in_syslog = format!(
        "Mar  1 12:00:00 web audit: EXECVE argc=3 a0=\"tool\" a1=\"--password\" a2={}",
        hex("correct horse")
    );
    let stored = json!([entries, read_text(&in_syslog)]).to_string();
    assert!(
        !stored.contains("horse") && !stored.contains(&hex("horse")),
        "{stored}"
    );
}

#[test]
fn a_kubernetes_event_names_the_real_peer_and_its_namespace() {
    for (object, id) in [
        (json!({"resource": "secrets", "namespace": "shop"}), "shop"),
        (
            json!({"resource": "secrets", "namespace": "shop", "name": "db"}),
            "shop/db",
        ),
        (
            json!({"resource": "namespaces", "namespace": "shop", "name": "shop"}),
            "shop",
        ),
        (json!({"resource": "nodes"}), ""),
    ] {
        let event = json!({"auditID": "a", "verb": "delete", "stageTimestamp": "2026-03-01T12:00:00Z", "objectRef": object,
            "sourceIPs": ["198.51.100.1", "::ffff:192.0.2.1"]});
        assert_eq!(one(event, "ip resource.id"), format!("192.0.2.1|{id}"));
    }
}

#[test]
fn github_is_recognised_only_by_what_is_its_own() {
    for (action, extra, is_github) in [
        ("org.add_member", json!({"org": "acme"}), true),
        ("user.login", json!({"actor_location": {}}), true),
        ("user.login", json!({}), false),
        ("invoice.paid", json!({"org": "acme"}), false),
        (
            "team.create",
            json!({"org": "acme", "outcome": "denied"}),
            false,
        ),
    ] {
        let mut record = extra;
        record["action"] = action.into();
        record["created_at"] = 1_772_366_400_000_u64.into();
        assert_eq!(one(record, "source") == "github", is_github, "{action}");
    }
}

#[test]
fn a_failure_outside_the_usual_field_is_no_success() {
    let time = "2026-03-01T12:00:00Z";
    for (record, meaning) in [
        (
            json!({"event": "kube.request", "code": "T3009I", "time": time, "user": "mira", "request_path": "/api", "response_code": 403}),
            "mira|/api|denied",
        ),
        (
            json!({"type": "response", "time": time, "request": {"path": "auth/userpass/login/mira"}, "response": {"data": {"error": "hmac-sha256:0"}}}),
            "mira|auth/userpass/login/mira|failure",
        ),
        (
            json!({"_document_id": "a", "action": "api.request", "@timestamp": 1_772_366_400_000_u64, "actor": "mira", "repository": "a/b", "status_code": 404}),
            "mira|a/b|failure",
        ),
        (
            json!({"eventVersion": "1", "eventTime": time, "eventName": "SwitchRole", "responseElements": {"SwitchRole": "Failure"}, "requestParameters": {"roleName": "r"},
            "userIdentity": {"type": "IdentityCenterUser", "accountId": "1", "onBehalfOf": {"userId": "u"}}}),
            "u|r|failure",
        ),
    ] {
        assert_eq!(one(record, "actor.id resource.id outcome"), meaning);
    }
}

#[test]
fn a_secret_in_hex_or_in_bytes_is_masked_in_the_original_too() {
    let hex = |text: &str| hex(text.as_bytes()).to_uppercase();
    let audit = format!(
        "type=EXECVE msg=audit(1772366400.120:7): argc=3 a0=\"x\" a1=\"--password\" a2=\"hunter2\"
         type=PROCTITLE msg=audit(1772366400.120:7): proctitle={}
         type=USER_CMD msg=audit(1772366400.120:8): msg='cmd={} res=success'",
        hex("x\0--password\0hunter2"),
        hex("x TOKEN=hunter2")
    );
    let entries = read_text(&audit);
    assert_eq!(
        table(&entries, "resource.id"),
        ["x --password ***", "x TOKEN=***"]
    );
    assert!(
        ["hunter2", &hex("hunter2")]
            .iter()
            .all(|secret| !json!(entries).to_string().contains(secret))
    );
    let journal = json!({"__REALTIME_TIMESTAMP": "1", "MESSAGE": "\u{1b}token=hunter2".as_bytes()});
    assert_eq!(
        one(journal, "message metadata.raw.MESSAGE"),
        "\u{1b}token=***|\u{1b}token=***"
    );
}

#[test]
fn the_journal_s_odd_values_are_read() {
    let record = json!({"__CURSOR": "c", "__REALTIME_TIMESTAMP": "1772366400000001", "_HOSTNAME": "web", "_SYSTEMD_UNIT": "ssh.service",
        "SYSLOG_IDENTIFIER": ["sshd", "x"], "MESSAGE": b"Accepted password for \xff from ::1 port 2".to_vec()});
    assert_eq!(
        one(record, "id time action actor.id resource.id"),
        "c|2026-03-01T12:00:00.000001Z|ssh.login|\u{fffd}|ssh.service"
    );
    assert_eq!(
        one(
            json!({"__REALTIME_TIMESTAMP": "1", "_COMM": "cat", "MESSAGE": null}),
            "action"
        ),
        "cat.message"
    );
}

#[test]
fn cloudtrail_records_become_entries() {
    let role = |name: &str| json!({"type": "AssumedRole", "arn": format!("arn:aws:sts::1:assumed-role/admin/{name}")});
    let records = [
        json!({"eventSource": "sts.amazonaws.com", "eventName": "AssumeRole", "userIdentity": role("ci"), "requestId": "r",
               "responseElements": {"credentials": {"sessionToken": "s"}, "n": 1}}),
        json!({"eventSource": "ec2.amazonaws.com", "eventName": "Run", "userIdentity": role("ops@example.com"), "errorCode": "Client.UnauthorizedOperation"}),
        json!({"eventSource": "signin.amazonaws.com", "eventName": "ConsoleLogin", "userIdentity": {"type": "Root"}, "responseElements": {"ConsoleLogin": "Failure"}}),
        json!({"insightDetails": {}}),
    ]
    .map(|mut record| {
        (record["eventVersion"], record["eventTime"]) = (json!("1.08"), json!("2026-03-01T12:00:00Z"));
        record
    });
    let entries = read_text(&json!({"Records": records}).to_string());
    assert_eq!(
        table(
            &entries,
            "action actor.type actor.name actor.email outcome request_id after"
        ),
        [
            r#"sts.AssumeRole|token|ci||success|r|{"n":1}"#,
            "ec2.Run|user|ops@example.com|ops@example.com|denied||",
            r#"signin.ConsoleLogin|user|root||failure||{"ConsoleLogin":"Failure"}"#,
            "cloudtrail.insight|system|||unknown||",
        ]
    );
    assert_eq!(
        entries[0]["metadata"]["raw"]["responseElements"]["credentials"]["sessionToken"],
        "***"
    );
    assert!(read_text(r#"{"Records":[]}"#).is_empty());
}

#[test]
fn vault_github_and_teleport_records_become_entries() {
    let time = "2026-03-01T12:00:00Z";
    let vault = json!({"type": "response", "time": time, "error": "1 error:\n* permission denied", "auth": {"accessor": "a", "display_name": "ci"},
        "request": {"id": "r", "path": "kv/db", "operation": "read", "headers": {"user-agent": ["cli"]}}});
    assert_eq!(
        one(
            vault,
            "id action actor.type actor.name resource.id user_agent outcome"
        ),
        "r/response|kv.read|token|ci|kv/db|cli|denied"
    );
    assert_eq!(
        one(
            json!({"type": "request", "time": time, "request": {"path": "sys/audit/test", "operation": "update"}}),
            "actor outcome"
        ),
        r#"{"type":"system"}|unknown"#
    );

    let github = json!({"action": "org.update_member", "@timestamp": 1_772_366_400_000_u64, "actor": "x[bot]", "user": "ops", "org": "acme",
        "event": "push", "old_permission": "read", "permission": "admin"});
    assert_eq!(
        one(
            github,
            "source time actor.type resource.type before.permission after.permission"
        ),
        format!("github|{time}|agent|user|read|admin")
    );
    assert_eq!(
        one(
            json!({"action": "git.clone", "@timestamp": 1_772_366_400_000_u64}),
            "source actor.type"
        ),
        "github|system"
    );
    assert_eq!(
        one(json!({"action": "a.b", "created_at": time}), "source"),
        ""
    );

    let teleport = json!({"event": "auth", "ei": 0, "time": time, "code": "T3007W", "uid": "0000-0000", "user": "ops@example.com", "addr.remote": "[::1]:22", "login": "root", "action": 1});
    assert_eq!(
        one(teleport, "id action actor.email ip resource.id outcome"),
        "|teleport.auth|ops@example.com|::1|root|denied"
    );
}

#[test]
fn a_mapping_reads_json_and_tables_alike() {
    let mappings: Mappings = toml::from_str(
        "[shop]\naction = '{object}.{verb}'\ntime = 'at'\nactor.id = 'who.name'\noutcome = 'result'\n'metadata.tag' = 'tags.0'\n\
         fixed.actor.type = 'user'\noutcomes.denied = ['403']",
    )
    .unwrap();
    mappings["shop"].check().unwrap();
    let options = ReadOptions {
        mappings,
        ..Default::default()
    };
    for text in [
        r#"{"object":"order","verb":"refund","at":1772366400,"who":{"name":"ops"},"result":403,"tags":["x"]} {"verb":"x"}"#,
        "Title\nObject;Verb;At;who.name;Result;tags.0\norder;refund;2026-03-01 12:00:00;ops;403;x\n;x;;;;",
    ] {
        assert_eq!(
            table(
                &read_with(text, &options),
                "source action time actor.type actor.id outcome metadata.tag"
            ),
            [
                "shop|order.refund|2026-03-01T12:00:00Z|user|ops|denied|x",
                "shop|shop.unparsed|2026-03-01T12:00:00Z|system||unknown|"
            ]
        );
    }
    let typo: Mappings = toml::from_str("[a]\naction = 'x'\nactor.emial = 'y'").unwrap();
    assert!(
        typo["a"]
            .check()
            .unwrap_err()
            .contains("did you mean actor.email?")
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_syslog_line_becomes_one_entry(lines in proptest::collection::vec(
        r#"(<3>)?(Mar  1 12:00:00|Feb 30 1é:0:00|1 2026-03-01T12:00:00Z|1 -|2026-03-01|2026-03-é|x)( h)?( sshd\[1\]:| sudo:)?( Failed a for | from | : |COMMAND=|pam_unix\(|\):|[ é\[\]:"\\-]){0,8}"#, 1..6)) {
        let options = ReadOptions { format: Some("syslog".into()), ..Default::default() };
        prop_assert_eq!(table(&read_with(&lines.join("\n"), &options), "source"), vec!["syslog"; lines.len()]);
    }

    #[test]
    fn every_audit_line_is_kept(lines in proptest::collection::vec(
        r#"(node=é )?type=(EXECVE|SYSCALL|PATH|USER_CMD) msg=(\?|audit\(1\.[0-9]{1,10}:[12]\):?)( a0=| a1\[1\]=| cmd=| msg='|UID=|--token|41|[ é"'=\x1d]){0,8}"#, 1..6)) {
        let entries = read_with(&lines.join("\n"), &ReadOptions { format: Some("auditd".into()), ..Default::default() });
        prop_assert_eq!(entries.iter().map(|entry| entry["metadata"]["raw"].as_array().unwrap().len()).sum::<usize>(), lines.len());
    }
}
