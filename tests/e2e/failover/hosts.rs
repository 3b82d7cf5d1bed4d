//! A URL that names several hosts.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::pair::{HOST, machine, primary_and_standby, url_of};
use crate::support::{Output, World, eventually, run};

fn run_at(world: &World, url: &str, command: &[&str], variables: &[(&str, &str)]) -> Output {
    let mut command = world.command(command);
    command.args(["--database", url]);
    run(command.envs(variables.iter().copied()), b"")
}

fn log_at(world: &World, url: &str) -> Output {
    run_at(world, url, &["log", "a"], &[])
}

#[test]
fn the_primary_is_found_however_the_hosts_are_listed() {
    let (primary, standby) = primary_and_standby();
    let world = machine([&standby, &primary]);
    let silent = TcpListener::bind((HOST, 0)).unwrap();
    let silent = silent.local_addr().unwrap().to_string();
    let ports = format!("{},{}", standby.port, primary.port);
    let sockets = format!("{},{}", standby.data().display(), primary.data().display());
    for url in [
        url_of(&[primary.address(), standby.address()]),
        url_of(&[standby.address(), primary.address()]),
        // Waiting for the silent host would outlast the 30 s that a command tries for.
        url_of(&[silent, primary.address()]) + "?connect_timeout=600",
        format!("postgres://auditty@/audit?host={HOST},{HOST}&port={ports}"),
        format!("postgres://auditty@/audit?hostaddr={HOST},{HOST}&port={ports}"),
        format!("postgres://auditty@/audit?host={sockets}&port={ports}"),
    ] {
        log_at(&world, &url).ok();
    }
    let hosts = format!("{HOST},{}", primary.data().display());
    let variables = [("PGHOST", hosts.as_str()), ("PGPORT", &ports)];
    run_at(
        &world,
        "postgres://auditty@/audit",
        &["log", "a"],
        &variables,
    )
    .ok();
    assert_eq!(world.count("action:a"), 7);

    // Each host has its own line in the password file.
    primary.sql("CREATE ROLE guarded LOGIN PASSWORD 'right' IN ROLE auditty");
    let guarded = world.database_url().replace("auditty@", "guarded@");
    let log_with = |on_standby: &str, on_primary: &str| {
        let line = |address, password| format!("{address}:audit:guarded:{password}\n");
        let file = line(standby.address(), on_standby) + &line(primary.address(), on_primary);
        world.write("pgpass", file);
        fs::set_permissions(world.path("pgpass"), Permissions::from_mode(0o600)).unwrap();
        run_at(&world, &guarded, &["log", "a"], &[("PGPASSFILE", "pgpass")])
    };
    log_with("wrong", "right").ok();
    let refusal = format!("{}: password authentication failed", primary.address());
    log_with("right", "wrong").fails(3, &refusal);
}

#[test]
fn target_session_attrs_chooses_and_an_error_names_each_host() {
    let (mut primary, standby) = primary_and_standby();
    let world = machine([&primary, &standby]);
    world.does("log first");
    let wanting = |attrs: &str| format!("{}?target_session_attrs={attrs}", world.database_url());
    let search = |url: &str| run_at(&world, url, &["search"], &[]);
    eventually("the standby's copy", || {
        search(&wanting("standby")).stdout.contains("first")
    });
    for attrs in ["read-write", "primary"] {
        log_at(&world, &wanting(attrs)).ok();
    }
    for attrs in ["read-only", "standby"] {
        log_at(&world, &wanting(attrs)).fails(3, "read-only transaction");
    }
    // These two are preferences, which a host loses if it is much slower to answer.
    eventually("the first host", || {
        log_at(&world, &wanting("any")).code == 0
    });
    eventually("the standby", || {
        let stderr = log_at(&world, &wanting("prefer-standby")).stderr;
        stderr.contains("read-only transaction")
    });
    let only_primary = url_of(&[primary.address()]) + "?target_session_attrs=";
    log_at(&world, &format!("{only_primary}prefer-standby")).ok();
    search(&format!("{only_primary}standby")).fails(3, "it is a primary");
    // One host is used as it is.
    search(&url_of(&[standby.address()])).ok();

    primary.kill();
    search(&wanting("any")).ok();
    let silent = TcpListener::bind((HOST, 0)).unwrap();
    let silent = silent.local_addr().unwrap().to_string();
    let url = url_of(&[primary.address(), silent.clone()]) + "?connect_timeout=2";
    search(&url).fails(3, &format!("{silent}: it does not answer"));
    search(&world.database_url())
        .fails(3, &format!("{}: Connection refused", primary.address()))
        .fails(3, &format!("{}: it is a standby", standby.address()));
}

#[test]
fn a_read_only_primary_is_a_passing_fault() {
    let (primary, standby) = primary_and_standby();
    let world = machine([&primary, &standby]);
    let server = world.serve();
    let app = server.caller(&world.token("app --permissions audit_logs.write"));
    let event = json!({"id": "once", "action": "step.take"});
    app.post("events", &event).is(200);

    primary.set("default_transaction_read_only", "on");
    assert_eq!(app.post("events", &event).is(503)["error"], "unavailable");
    world
        .type_in("log a")
        .fails(3, "it is a primary that is set to read-only");
    primary.set("default_transaction_read_only", "off");
    eventually("an acknowledgement", || {
        app.post("events", &event).status == 200
    });
}
