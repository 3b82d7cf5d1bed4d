//! What the built-in formats need from the rest: one count for an attempt, and addresses in any
//! spelling, however the records come in.

use serde_json::json;

use crate::support::{World, eventually, lines};

/// One wrong password, and then a right one that only the second PAM module knows.
const LINES: [&str; 7] = [
    "2026-03-02T09:00:00Z web sshd[7]: Invalid user eve from 192.0.2.1 port 4\n",
    "2026-03-02T09:00:01Z web sshd[7]: pam_unix(sshd:auth): authentication failure; ruser= rhost=192.0.2.1\n",
    "2026-03-02T09:00:03Z web sshd[7]: Failed password for invalid user eve from 192.0.2.1 port 4 ssh2\n",
    "2026-03-02T09:00:04Z web sshd[7]: Connection closed by invalid user eve 192.0.2.1 port 4 [preauth]\n",
    "2026-03-02T09:01:00Z web sshd[8]: pam_unix(sshd:auth): authentication failure; ruser= rhost=192.0.2.2  user=mira\n",
    "2026-03-02T09:01:00Z web sshd[8]: pam_sss(sshd:auth): authentication success; ruser= rhost=192.0.2.2 user=mira\n",
    "2026-03-02T09:01:00Z web sshd[8]: Accepted password for mira from 192.0.2.2 port 5 ssh2\n",
];

#[test]
fn an_imported_attempt_counts_once() {
    let world = World::new();
    assert_eq!(world.import(LINES.concat()), (7, 0));
    assert_eq!(world.count("@failed-logins"), 1);
}

#[test]
fn a_followed_attempt_counts_once_though_each_line_is_a_batch() {
    let world = World::new();
    world.append("auth.log", "");
    let _follower = world.follower(&["auth.log"]);
    for (number, line) in (1..).zip(LINES) {
        world.append("auth.log", line);
        eventually("the line", || world.count("source:syslog") == number);
    }
    assert_eq!(world.count("@failed-logins"), 1);
}

#[test]
fn a_posted_attempt_counts_once_though_each_line_is_a_request() {
    let world = World::new();
    let token = world.token("shipper --permissions audit_logs.write");
    let server = world.serve();
    for line in LINES {
        server.caller(&token).post("events", line).is(200);
    }
    assert_eq!(
        [world.count("source:syslog"), world.count("@failed-logins")],
        [7, 1]
    );
}

#[test]
fn a_stored_address_matches_in_any_spelling() {
    let world = World::new();
    let addresses = [
        "192.0.2.1",
        "192.0.2.1:22",
        "::FFFF:192.0.2.1",
        "192.0.2.10",
        "2001:0DB8:0:0:0:0:0:1",
        "[2001:db8::1]:22",
    ];
    world.import(lines(
        addresses.map(|ip| json!({"action": "login", "ip": ip})),
    ));
    for (query, count) in [
        ("ip:192.0.2.1", 3),
        ("ip:::ffff:c000:201", 3),
        ("ip:\"[2001:DB8::1]\"", 2),
        ("action:login -ip:2001:db8::1", 4),
    ] {
        assert_eq!(world.count(query), count, "{query}");
    }
}
