//! The recipes of docs/syslog.md, with the real `logger` and rsyslog.

use std::net::SocketAddr;

use crate::support::sending::{Running, column};
use crate::support::serving::spare_address;
use crate::support::{World, eventually, run};
use crate::syslog::{listen, until_received};

const PAGE: &str = include_str!("../../docs/syslog.md");
const FAILED_LOGIN: &str = "Failed password for ops from 10.1.1.1 port 4000 ssh2";

/// The page's block of code that holds `text`.
fn recipe(text: &str) -> &'static str {
    let mut blocks = PAGE.split("```").skip(1).step_by(2);
    let block = blocks.find(|block| block.contains(text)).unwrap();
    block.split_once('\n').unwrap().1
}

/// Starts an rsyslog that forwards what `log` gives it.
fn rsyslog(world: &World, zone: &str, forwarding: &str) -> Running {
    let folder = world.folder.path().display();
    let forwarding = forwarding
        .replace("audit.example.com", "localhost")
        .replace("/etc/auditty", &folder.to_string());
    world.write(
        "rsyslog.conf",
        format!(
            "global(workDirectory=\"{folder}\" localHostname=\"web-1\" internalmsg.severity=\"emerg\")\n\
             module(load=\"imuxsock\" SysSock.Name=\"{folder}/log\")\n{forwarding}"
        ),
    );
    let config = format!("{folder}/rsyslog.conf");
    let mut command = world.program("/usr/sbin/rsyslogd", &["-n", "-iNONE", "-f", &config]);
    let rsyslog = Running::start(command.env("TZ", zone), world.log_file("rsyslog.log"));
    eventually("rsyslog's socket", || world.path("log").exists());
    rsyslog
}

fn log(world: &World, lines: &str) {
    let mut logger = world.shell("logger --socket log --tag sshd --id=7");
    run(&mut logger, lines.as_bytes()).ok();
}

fn port_of(address: SocketAddr) -> String {
    format!("port=\"{}\"", address.port())
}

#[test]
#[ignore = "needs logger"]
fn logger_works_in_each_of_its_forms() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["tcp://127.0.0.1:0", "udp://127.0.0.1:0"]);
    let [tcp, udp] = [0, 1].map(|index| addresses[index].port().to_string());
    run(
        &mut world.shell(&recipe("logger").replace("5140", &tcp)),
        b"",
    )
    .ok();
    assert_eq!(until_received(&world, 1)[0]["message"], "web 1.4.2 is live");
    for form in ["--rfc3164", "--rfc5424", "--rfc5424=notime,nohost"] {
        for to in [
            format!("-T -P {tcp}"),
            format!("-T -P {tcp} --octet-count"),
            format!("-d -P {udp}"),
        ] {
            let logger =
                format!("TZ=JST-9 logger -n 127.0.0.1 {to} {form} -t sshd '{FAILED_LOGIN}'");
            run(&mut world.shell(&logger), b"").ok();
        }
    }
    until_received(&world, 10);
    let right = "actor:ops ip:10.1.1.1 outcome:failure host:* since:10m until:now";
    assert_eq!(world.count(right), 9);
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_with_its_defaults_gets_the_right_time_from_another_zone() {
    let world = World::new();
    let (_server, addresses) = listen(&world, &["udp://127.0.0.1:0"]);
    let _rsyslog = rsyslog(&world, "EST5", &format!("*.* @{}\n", addresses[0]));
    log(&world, FAILED_LOGIN);
    let entry = &until_received(&world, 1)[0];
    assert_eq!(entry["metadata"]["assumed_offset"], "-05:00");
    assert_eq!(world.count("host:web-1 actor:ops since:10m until:now"), 1);
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_loses_nothing_when_the_server_restarts() {
    let world = World::new();
    let address: SocketAddr = spare_address().parse().unwrap();
    let listener = format!("tcp://{address}");
    let (server, _) = listen(&world, &[&listener]);
    let forwarding = recipe("port=\"514\"")
        .replace("port=\"514\"", &port_of(address))
        .replace("audit.example.com", &address.ip().to_string());
    let _rsyslog = rsyslog(&world, "UTC", &forwarding);
    let numbers = |from: u32| {
        (from..from + 100)
            .map(|it| format!("{it}\n"))
            .collect::<String>()
    };
    log(&world, &numbers(0));
    until_received(&world, 100);
    assert_eq!(server.stop(), Some(0));
    log(&world, &numbers(100));
    let (_server, _) = listen(&world, &[&listener]);
    let expected: Vec<_> = (0..200).map(|number| number.to_string()).collect();
    assert_eq!(column(&until_received(&world, 200), "message"), expected);
}

#[test]
#[ignore = "needs rsyslog-gnutls and openssl"]
fn over_tls_a_host_is_known_by_its_certificate_and_others_are_refused() {
    let world = World::new();
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf = "-addext basicConstraints=CA:FALSE -CA ca.pem -CAkey ca.key";
    let script = format!(
        "{request} -subj /CN=authority -keyout ca.key -out ca.pem &&
         {request} -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout key.pem -out cert.pem {leaf} &&
         {request} -subj /CN=web-1 -keyout host.key -out host.pem {leaf} &&
         {request} -subj /CN=stranger -addext basicConstraints=CA:FALSE -keyout other.key -out other.pem"
    );
    run(&mut world.shell(&script), b"").ok();
    let listener = recipe("tls://").split('\'').nth(1).unwrap();
    let listener = listener.replace("0.0.0.0:6514", "127.0.0.1:0");
    let (server, addresses) = listen(&world, &[&listener]);
    for certificate in ["", "-cert other.pem -key other.key"] {
        let client = format!("openssl s_client -connect {} {certificate}", addresses[0]);
        run(&mut world.shell(&client), b"<13>forged\n");
    }
    let forwarding = recipe("gtls").replace("port=\"6514\"", &port_of(addresses[0]));
    let _rsyslog = rsyslog(&world, "UTC", &forwarding);
    log(&world, FAILED_LOGIN);
    let entry = &until_received(&world, 1)[0];
    assert_eq!(entry["via"]["user"], "certificate:CN=web-1");
    assert_eq!(entry["via"]["transport"], "tls");
    assert_eq!(entry["actor"]["name"], "ops");
    assert_eq!(server.stop(), Some(0));
    let refusals = world.search("action:source.rejected");
    let counts = refusals
        .iter()
        .map(|it| it["metadata"]["count"].as_u64().unwrap());
    assert_eq!(counts.sum::<u64>(), 2);

    log(&world, "while the server is down");
    let listener = listener.replace("127.0.0.1:0", &addresses[0].to_string());
    let (_server, _) = listen(&world, &[&listener]);
    let received = until_received(&world, 2);
    assert_eq!(received[1]["message"], "while the server is down");
}

/// The peer must not be on loopback, so both ends run in a network namespace of their own.
#[test]
#[ignore = "needs unshare, ip and logger"]
fn another_machine_is_refused_until_its_network_is_named() {
    let world = World::new();
    let script = r#"
        set -e
        ip link set lo up && ip address add 10.9.0.1/32 dev lo
        auditty serve --syslog tcp://10.9.0.1:1514 --syslog udp://10.9.0.1:1514 \
            --syslog 'tcp://10.9.0.1:1515?allow=10.9.0.0/24' 2>serve.log &
        until grep -qs 'on tcp://10.9.0.1:1515' serve.log; do kill -0 $!; sleep 0.1; done
        logger -n 10.9.0.1 -T -P 1514 refused || true
        logger -n 10.9.0.1 -d -P 1514 refused
        logger -n 10.9.0.1 -T -P 1515 allowed
        until [ "$(auditty search --count action:source.rejected)" = 2 ]; do sleep 0.1; done
        kill $! && wait
    "#;
    world.write("script", script);
    let namespace = "PATH=$PATH:/usr/sbin:/sbin unshare $([ $(id -u) = 0 ] || echo --map-current-user --keep-caps) --net sh script";
    run(&mut world.shell(namespace), b"").ok();
    let received = until_received(&world, 1);
    assert_eq!(received[0]["message"], "allowed");
    assert_eq!(received[0]["via"]["peer"], "10.9.0.1");
    assert!(world.read("serve.log").contains("refuses other machines"));
}
