//! Syslog listeners, with plain sockets. `syslog_peers` has the real clients.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::proxy::Proxy;
use crate::support::sending::{Running, column};
use crate::support::{World, eventually};

/// A server with these listeners, and their addresses.
pub fn listen(world: &World, listeners: &[&str]) -> (Running, Vec<SocketAddr>) {
    world.write("syslog.log", "");
    let mut command = world.command(&["serve", "--listen", "127.0.0.1:0"]);
    command.args(listeners.iter().flat_map(|listener| ["--syslog", listener]));
    let mut server = Running::start(&mut command, world.log_file("syslog.log"));
    let addresses = || -> Vec<SocketAddr> {
        let log = world.read("syslog.log");
        let lines = log.lines().filter(|it| it.contains("receiving syslog on"));
        lines
            .filter_map(|line| line.split_once("://")?.1.parse().ok())
            .collect()
    };
    eventually("the listeners", || {
        let has_ended = server.0.try_wait().unwrap().is_some();
        assert!(!has_ended, "{}", world.read("syslog.log"));
        addresses().len() == listeners.len()
    });
    (server, addresses())
}

pub fn until_received(world: &World, count: u64) -> Vec<Value> {
    eventually("the messages", || world.count("via.how:syslog") >= count);
    let mut entries = world.search("via.how:syslog");
    entries.sort_by_key(|entry| entry["seq"].as_u64());
    assert_eq!(entries.len() as u64, count);
    entries
}

fn send(address: SocketAddr, text: impl AsRef<[u8]>) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(text.as_ref()).unwrap();
}

fn line(host: &str, text: impl std::fmt::Display) -> String {
    format!("<13>1 2026-03-01T12:00:00Z {host} app - - - {text}\n")
}

fn counted_losses(world: &World, cause: &str) -> u64 {
    let entries = world.search(&format!("source:auditty metadata.cause:{cause}"));
    let counts = entries.iter().map(|it| it["metadata"]["count"].as_u64());
    counts.map(Option::unwrap).sum()
}

#[test]
fn a_message_reads_as_the_same_line_in_a_file_does() {
    let audit = "msg=audit(1772366400.000:9):";
    let messages = [
        "sshd[7]: pam_unix(sshd:auth): authentication failure; logname= uid=0 euid=0 tty=ssh ruser= rhost=10.1.1.1  user=ops".into(),
        "sshd[7]: Failed password for ops from 10.1.1.1 port 4000 ssh2".into(),
        "sudo:      ops : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/usr/bin/mysql --password=hunter2hunter2".into(),
        format!("audisp-syslog: type=SYSCALL {audit} arch=c000003e syscall=59 success=yes auid=1000 exe=\"/bin/ls\""),
        format!("audisp-syslog: type=EXECVE {audit} argc=2 a0=\"ls\" a1=\"/root\""),
        format!("audisp-syslog: type=EOE {audit}"),
        r#"shop: {"action":"order.refund","actor":{"id":"u1"},"id":"r-1"}"#.into(),
        "fw: CEF:0|Vendor|Wall|1|100|blocked|5|src=10.2.2.2 suser=guest".into(),
    ];
    let line = |message: String| format!("<38>2026-03-01T13:00:00+01:00 web-1 {message}\n");
    let text: String = messages.map(line).concat();
    let from_file = World::new();
    assert_eq!(from_file.import(&text), (6, 0));
    let mut expected = from_file.search("-source:auditty");
    expected.sort_by_key(|entry| entry["seq"].as_u64());

    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    send(addresses[0], &text);
    let received = until_received(&world, 6);
    for field in [
        "time", "action", "actor", "host", "ip", "outcome", "message", "metadata",
    ] {
        assert_eq!(
            column(&received, field),
            column(&expected, field),
            "{field}"
        );
    }
    assert_eq!(
        received[0]["via"],
        json!({"how": "syslog", "user": "anonymous", "peer": "127.0.0.1", "transport": "tcp"})
    );
    assert_eq!(world.count("via.peer:127.0.0.1 via.transport:tcp"), 6);
    assert!(!world.dump().contains("hunter2") && world.count("hunter2hunter2") == 0);

    // Only the record with an id can be known again.
    send(addresses[0], &text);
    until_received(&world, 11);
    world.verified();
}

#[test]
fn each_listener_writes_to_its_organisation_under_its_policy() {
    let world = World::new();
    world.does("org add shop");
    world.does("--org shop policy set redact.patterns 'card-[0-9]+'");
    let (server, addresses) = listen(&world, &["udp://127.0.0.1:0?org=shop", "tcp://127.0.0.1:0"]);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .send_to(
            line("till", "two\nlines card-1234").as_bytes(),
            addresses[0],
        )
        .unwrap();
    let counted = line("web", "caf\u{e9}\nau lait");
    let mut bytes = format!("{} {counted}<13>bare\0", counted.len()).into_bytes();
    bytes.extend(b"<13>Mar  1 12:00:00 web app: \xff\x1b]0;x\x07 no line feed");
    send(addresses[1], bytes);
    let messages = column(&until_received(&world, 3), "message");
    assert_eq!(
        messages,
        [
            "café au lait",
            "bare",
            "\u{fffd}\u{1b}]0;x\u{7} no line feed"
        ]
    );
    assert_eq!(server.stop(), Some(0));
    let shop = world.lists("--org shop search via.transport:udp");
    assert_eq!(column(&shop, "message"), ["two lines ***"]);
}

#[test]
fn a_secret_is_masked_in_the_place_of_a_host_or_a_program() {
    let world = World::new();
    world.does("policy set redact.patterns 'card-[0-9]+'");
    let (server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    let messages = [
        line("card-1234", "a"),
        line("postgres://ops:hunter2@db/shop", "b"),
        "<14>password: hunter2\n".into(),
        "<14>postgres://ops:hunter2@db/shop\n".into(),
        "<14>Mar  1 12:00:00 127.0.0.1 password: hunter2\n".into(),
        "<14>Mar  1 12:00:00 127.0.0.1 postgres://ops:hunter2@db/shop\n".into(),
    ];
    send(addresses[0], messages.concat());
    let received = until_received(&world, 6);
    assert!(!json!(received).to_string().contains("hunter2"));
    assert_eq!(server.stop(), Some(0));
    let sources = world.lists("source list");
    assert_eq!(sources.len(), 3);
    let listed = json!(sources).to_string();
    assert!(!listed.contains("hunter2") && !listed.contains("card-1234"));
}

#[test]
fn a_listener_that_cannot_work_stops_the_server_at_its_start() {
    let world = World::new();
    world.write("empty.pem", "");
    for (listener, cause) in [
        (
            "tls://127.0.0.1:0?cert=empty.pem&key=empty.pem",
            "holds no private key",
        ),
        ("tcp://127.0.0.1:0?org=nobody", "nobody"),
        ("tls://127.0.0.1:0", "needs a certificate"),
        ("tls://127.0.0.1:0?cert=no.pem&key=no.pem", "no.pem"),
        ("127.0.0.1:514", "write it like tcp://"),
    ] {
        let output = world.run(&["serve", "--listen", "127.0.0.1:0", "--syslog", listener]);
        output.fails(2, cause);
    }
}

#[test]
fn a_message_over_the_limit_keeps_its_start_and_is_counted() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    send(
        addresses[0],
        line("web", "start ".repeat(100_000)) + &line("web", "next"),
    );
    let received = until_received(&world, 2);
    assert!(
        received[0]["message"]
            .as_str()
            .unwrap()
            .starts_with("start")
    );
    assert_eq!(received[1]["message"], "next");
    eventually("the count", || counted_losses(&world, "truncated") == 1);
}

#[test]
fn a_message_that_expands_without_end_is_cut_off_and_counted() {
    use base64::Engine;
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    let zipped = crate::api::gzipped("a line\n".repeat(200_000).as_bytes());
    let data = base64::engine::general_purpose::STANDARD.encode(zipped);
    send(
        addresses[0],
        line("web", json!({"awslogs": {"data": data}})),
    );
    eventually("the count", || counted_losses(&world, "unreadable") == 1);
    assert!((1000..100_000).contains(&world.count("via.how:syslog")));
}

#[test]
fn a_stopping_server_stores_all_that_was_written() {
    let world = World::new();
    let (server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    let mut stream = TcpStream::connect(addresses[0]).unwrap();
    let text: String = (0..3000).map(|number| line("web", number)).collect();
    stream.write_all(text.as_bytes()).unwrap();
    assert_eq!(server.stop(), Some(0));
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    assert_eq!(world.count("via.how:syslog"), 3000);
    assert_eq!(world.lists("source list")[0]["origin"], "syslog web");
}

#[test]
fn half_a_line_at_the_stop_is_stored_and_counted() {
    let world = World::new();
    let (server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    let mut stream = TcpStream::connect(addresses[0]).unwrap();
    stream.write_all(b"<13>whole\n<13>ha").unwrap();
    until_received(&world, 1);
    assert_eq!(server.stop(), Some(0));
    let received = until_received(&world, 2);
    assert_eq!(column(&received, "message"), ["whole", "ha"]);
    assert_eq!(counted_losses(&world, "truncated"), 1);
}

/// Makes the database refuse new entries, until `mend` is called.
fn break_the_log(world: &World) {
    world.sql("ALTER TABLE auditty.heads RENAME TO away");
}

fn mend(world: &World) {
    world.sql("ALTER TABLE auditty.away RENAME TO heads");
}

#[test]
fn tcp_is_held_back_while_the_database_is_away_and_loses_nothing() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    break_the_log(&world);
    let mut stream = TcpStream::connect(addresses[0]).unwrap();
    stream
        .set_write_timeout(Some(Duration::from_secs(3)))
        .unwrap();
    let message = line("web", " ".repeat(50_000) + "x");
    let mut written = 0;
    while let Ok(length) = stream.write(&message.as_bytes()[written % message.len()..]) {
        written += length;
        assert!(written < 200 << 20, "the server reads on");
    }
    mend(&world);
    stream.set_write_timeout(None).unwrap();
    stream
        .write_all(&message.as_bytes()[written % message.len()..])
        .unwrap();
    let sent = (written / message.len() + 1) as u64;
    eventually("every message", || world.count("source:syslog") == sent);
    assert_eq!(world.count("action:source.gap"), 0);
}

#[test]
fn every_datagram_is_stored_or_counted_as_dropped() {
    let world = World::new();
    let (server, addresses) = listen(&world, &["udp://127.0.0.1:0"]);
    break_the_log(&world);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let message = line("web", " ".repeat(60_000) + "x");
    let pid = nix::unistd::Pid::from_raw(server.0.id() as i32);
    for number in 0..1500 {
        // At first the kernel drops them, and then the server does.
        match number {
            0 => nix::sys::signal::kill(pid, nix::sys::signal::SIGSTOP).unwrap(),
            500 => nix::sys::signal::kill(pid, nix::sys::signal::SIGCONT).unwrap(),
            501.. => std::thread::sleep(Duration::from_millis(2)),
            _ => {}
        }
        socket.send_to(message.as_bytes(), addresses[0]).unwrap();
    }
    mend(&world);
    eventually("the first count", || counted_losses(&world, "dropped") > 0);
    world.until("inbox list", |inbox| {
        inbox
            .iter()
            .any(|it| it.to_string().contains("Records may be lost"))
    });
    assert_eq!(server.stop(), Some(0));
    let stored = world.count("source:syslog");
    assert!(stored > 0);
    assert_eq!(stored + counted_losses(&world, "dropped"), 1500);
}

#[test]
fn a_commit_whose_answer_is_lost_is_neither_lost_nor_doubled() {
    let mut world = World::private();
    world.run(&["org", "list"]).ok();
    let proxy = Proxy::to(world.path("data/postgres/.s.PGSQL.5432"));
    world.url = Some(format!(
        "postgres://auditty@{}/postgres?sslmode=disable",
        proxy.address
    ));
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    world.url = None;
    // The commit takes effect after its connection was cut.
    world.sql(
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(2); RETURN NULL; END $$;
         CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON auditty.entries INITIALLY DEFERRED
         FOR EACH ROW WHEN (NEW.line LIKE '%in-doubt%') EXECUTE FUNCTION slow()",
    );
    send(addresses[0], line("web", "in-doubt"));
    let sleeping = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
    eventually("the commit", || world.sql(sleeping) == "1");
    proxy.cut();
    send(addresses[0], line("web", "after"));
    eventually("the next message", || world.count("message:after") == 1);
    assert_eq!(world.count("message:in-doubt"), 1);
}

#[test]
fn a_full_list_takes_no_more_hosts_and_still_hears_those_in_it() {
    let world = World::new();
    let (server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    world.sql(
        "INSERT INTO auditty.sources (org_id, origin, name, rejected, heard_at)
         SELECT id, 'syslog web-' || number, 'old', 0, now() - interval '1 hour'
         FROM auditty.orgs, generate_series(1, 19999) number",
    );
    send(
        addresses[0],
        line("new-1", "a") + &line("new-2", "b") + &line("web-1", "c"),
    );
    until_received(&world, 3);
    assert_eq!(server.stop(), Some(0));
    let heard =
        "SELECT string_agg(origin || ' ' || name, ', ' ORDER BY origin) FROM auditty.sources
                 WHERE heard_at > now() - interval '30 minutes'";
    assert_eq!(world.sql(heard), "syslog new-1 syslog, syslog web-1 old");
}

#[test]
fn hosts_get_time_to_reconnect_to_a_server_that_was_down() {
    let world = World::new();
    world.does("policy set hosts.silent_after 5s");
    world.sql(
        "INSERT INTO auditty.sources (org_id, origin, name, rejected, heard_at)
         SELECT id, 'syslog web', 'syslog', 0, now() - interval '1 day' FROM auditty.orgs",
    );
    let (_server, _) = listen(&world, &["tcp://127.0.0.1:0"]);
    let started = world.search("action:policy.*")[0]["time"].clone();
    let offline = world.until_count("search action:host.offline", 1);
    let time = |value: &Value| chrono::DateTime::parse_from_rfc3339(value.as_str().unwrap());
    let waited = time(&offline[0]["time"]).unwrap() - time(&started).unwrap();
    assert!(waited.num_seconds() >= 5, "{waited}");
}

#[test]
fn an_open_entry_says_which_address_sent_it() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    send(addresses[0], line("web-1", "deployed"));
    until_received(&world, 1);
    world
        .dashboard(&["ui", "via.how:syslog", "--window", "all"])
        .sees("deployed")
        .press("\r")
        .sees("by syslog · from 127.0.0.1 · over tcp");
}

#[test]
fn forgetting_an_imported_file_in_the_dashboard_keeps_the_hosts() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    send(addresses[0], line("web-1", "a"));
    world.write("old.log", line("old", "b"));
    world.does("import old.log");
    let sources = world.until("source list", |sources| sources.len() == 2);
    assert_eq!(column(&sources, "name"), ["syslog", "syslog"]);
    world
        .dashboard(&[])
        .sees("● live")
        .press(":remove-source\r")
        .sees("Forget a source")
        .press("import\r")
        .sees("Forget 1 source from import?")
        .press("y")
        .sees("Forgot");
    let left = world.lists("source list");
    assert_eq!(column(&left, "origin"), ["syslog web-1"]);
}

#[test]
fn a_host_that_goes_silent_is_noticed_and_so_is_its_return() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0"]);
    send(addresses[0], line("web-1", "a") + &line("web-2", "b"));
    let sources = world.until("source list", |sources| sources.len() == 2);
    assert_eq!(column(&sources, "origin"), ["syslog web-1", "syslog web-2"]);
    assert_eq!(column(&sources, "state"), ["online", "online"]);

    world
        .type_in("policy set hosts.silent_after soon")
        .fails(2, "hosts.silent_after");
    world.sql("UPDATE auditty.sources SET heard_at = now() + interval '1 day' WHERE origin = 'syslog web-2'");
    world.does("policy set hosts.silent_after 1s");
    let offline = world.until_count("search action:host.offline", 1);
    assert_eq!(offline[0]["host"], "web-1");
    world.until("inbox list", |inbox| {
        inbox
            .iter()
            .any(|it| it.to_string().contains("Host offline"))
    });
    assert_eq!(
        column(&world.lists("source list"), "state"),
        ["offline", "online"]
    );
    let table = world.type_in("source list").ok().stdout;
    assert!(table.trim_end().ends_with("syslog web-1"), "{table}");
    let doctor = world.type_in("doctor").exits(1).stdout;
    assert!(doctor.contains("1 online, 1 offline: web-1"), "{doctor}");
    world
        .dashboard(&[])
        .sees("web-1")
        .press(":sources\r")
        .sees("Sources: 1 offline")
        .sees("▌web-1 syslog")
        .sees("offline, heard");

    world.does("policy set hosts.silent_after never");
    send(addresses[0], line("web-1", "c"));
    world.until_count("search action:host.online", 1);
    world.does("source remove web-1 --yes");
    assert_eq!(
        column(&world.lists("source list"), "origin"),
        ["syslog web-2"]
    );
    assert_eq!(world.count("action:host.offline"), 1);
}
