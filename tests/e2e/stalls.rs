//! A stalled process loses its locks, a live one keeps them, and every wait says what it is for.

use std::fs::File;
use std::io::Write;
use std::process::Child;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::support::sending::Running;
use crate::support::terminal::Terminal;
use crate::support::{World, eventually, finish, lines, psql_command, spawn};

/// A psql that has run `statement` in a transaction, which lasts until this is dropped.
struct Holder(Child);

impl Holder {
    fn start(world: &World, statement: &str) -> Self {
        let mut psql = spawn(&mut psql_command(&world.database_url()));
        writeln!(
            psql.stdin.as_mut().unwrap(),
            "BEGIN; {statement}; SELECT 'holding';"
        )
        .unwrap();
        until_session(world, "query = 'SELECT ''holding'';'");
        Self(psql)
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        drop(self.0.stdin.take());
        self.0.wait().unwrap();
    }
}

fn until_session(world: &World, condition: &str) {
    let count = format!(
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND {condition}"
    );
    eventually(condition, || world.sql(&count) != "0");
}

fn signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

/// Starts a command, and stops it at the moment that it gets past the lock that `statement` takes.
fn stopped_after(world: &World, statement: &str, arguments: &[&str]) -> Child {
    let holder = Holder::start(world, statement);
    let command = spawn(&mut world.command(arguments));
    until_session(world, "wait_event_type = 'Lock'");
    signal(&command, Signal::SIGSTOP);
    drop(holder);
    command
}

#[test]
fn an_import_stopped_in_mid_copy_loses_the_lock_and_carries_on_when_resumed() {
    let world = World::new();
    world.does("log first");
    // Twins with no id: only the stream that is saved with the batch tells them from a copy.
    let twins = (0..6000).map(|n| json!({"time": 1_772_366_400 + n / 3, "action": "step.take"}));
    world.write("steps", lines(twins));
    // The import's COPY waits at its first row, while the rest fills the socket.
    world.sql(
        "CREATE FUNCTION public.pause() RETURNS trigger LANGUAGE plpgsql AS $$
             BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NEW; END $$;
         CREATE TRIGGER pause BEFORE INSERT ON auditty.entries FOR EACH ROW EXECUTE FUNCTION public.pause()",
    );
    let import = stopped_after(
        &world,
        "SELECT pg_advisory_xact_lock(7)",
        &["import", "steps", "--json"],
    );
    until_session(&world, "wait_event = 'ClientRead' AND state <> 'idle'");
    let logged = world.type_in("log meanwhile").ok();
    let told = format!(
        "Waiting for the log's lock, held by auditty import, pid {} ",
        import.id()
    );
    assert!(logged.stderr.contains(&told), "{logged:?}");

    signal(&import, Signal::SIGCONT);
    let summary = finish(import).ok().json();
    assert_eq!([&summary["imported"], &summary["duplicates"]], [6000, 0]);
    assert_eq!(world.verified(), 6002);
    assert_eq!(world.does("import steps")["duplicates"], 6000);
}

#[test]
fn a_stopped_holder_of_any_database_lock_loses_it_and_is_told_why() {
    let world = World::new();
    world.does("log first");
    world.does("hold add one --reason test");
    let counter = "SELECT FROM auditty.counters WHERE name = 'forgetting' FOR UPDATE";
    let stopped = stopped_after(&world, counter, &["hold", "add", "two", "--reason", "test"]);
    world.does("hold add three --reason test");
    signal(&stopped, Signal::SIGCONT);
    finish(stopped).fails(3, "while this process was suspended");
    assert_eq!(world.lists("hold list").len(), 2);
}

#[test]
fn a_role_with_few_rights_ends_the_owners_stalled_session() {
    let world = World::new();
    world.does("log first");
    world.sql("CREATE ROLE few_rights LOGIN");
    world.sql(
        &include_str!("../../assets/least-privilege.sql").replace("auditty_server", "few_rights"),
    );
    let mut stopped = stopped_after(
        &world,
        "SELECT FROM auditty.heads FOR UPDATE",
        &["log", "a"],
    );
    let url = world
        .database_url()
        .replace("user=auditty", "user=few_rights");
    world.run(&["log", "b", "--database", &url]).ok();
    stopped.kill().unwrap();
    stopped.wait().unwrap();
}

#[test]
fn a_process_stopped_while_migrating_does_not_block_the_next() {
    let world = World::new();
    let stopped = stopped_after(&world, "CREATE SCHEMA auditty", &["log", "first"]);
    let next = world.type_in("log second").ok();
    assert!(next.stderr.contains("Waiting for the"), "{next:?}");
    signal(&stopped, Signal::SIGCONT);
    finish(stopped).fails(3, "while this process was suspended");
}

#[test]
fn a_live_holder_keeps_its_lock_however_long_it_idles() {
    let world = World::new();
    world.does("log first");
    // An erasure takes the turn to forget, and then idles while its second connection waits to index.
    world.does("checkpoint");
    let holder = Holder::start(&world, "LOCK auditty.segments IN EXCLUSIVE MODE");
    let erasure = spawn(&mut world.command(&["erase", "seq:1", "--reason", "test", "--yes"]));
    until_session(&world, "wait_event_type = 'Lock'");
    let reindex = spawn(&mut world.command(&["db", "reindex"]));
    until_session(
        &world,
        "query LIKE '%auditty.counters%' AND wait_event_type = 'Lock' AND query_start < now() - interval '9 seconds'",
    );
    drop(holder);
    finish(erasure).ok();
    let said = finish(reindex).ok().stderr;
    assert!(
        said.contains("Waiting for a lock on counters, held by auditty"),
        "{said}"
    );
}

#[test]
fn a_wait_is_shown_in_the_dashboard_and_through_a_server() {
    let world = World::new();
    let token = world.member("ops", "--role admin");
    let server = world.serve();
    let caller = server.caller(&token);
    let mut local = world.dashboard(&["ui", "--no-worker"]);
    let mut remote = Terminal::start(&caller.command(&world, "ui"), 80, 24);
    local.sees("role.granted");
    remote.sees("role.granted");

    let holder = Holder::start(&world, "LOCK auditty.policies");
    let told = "Waiting for a lock on policies, held by psql";
    for dashboard in [&mut local, &mut remote] {
        dashboard.press(":policy\r").sees(told);
    }
    let mut command = Running::start(
        &mut caller.command(&world, "policy show"),
        world.log_file("remote"),
    );
    eventually("the reason", || {
        world.read("remote").contains("Waiting for")
    });
    drop(holder);
    assert!(command.0.wait().unwrap().success());
    for dashboard in [&mut local, &mut remote] {
        // The wait ends before the form opens, and a form that opened later would take the keys.
        dashboard.stops_seeing("Waiting for").sees("What is masked");
    }

    signal(&server.process.0, Signal::SIGSTOP);
    remote
        .press(crate::support::terminal::ESC)
        .press(":policy\r");
    remote.sees("Waiting for an answer from the server");
}

#[test]
fn a_server_that_falls_silent_during_a_wait_is_noticed() {
    let world = World::new();
    let token = world.member("ops", "--role admin");
    let server = world.serve();
    let mut remote = Terminal::start(&server.caller(&token).command(&world, "ui"), 80, 24);
    remote.sees("role.granted");
    let _holder = Holder::start(&world, "LOCK auditty.policies");
    remote.press(":policy\r").sees("Waiting for a lock");
    signal(&server.process.0, Signal::SIGSTOP);
    remote.sees("Waiting for an answer from the server");
    signal(&server.process.0, Signal::SIGCONT);
    remote.sees("Waiting for a lock");
}

#[test]
fn a_stalled_holder_of_the_start_lock_or_the_signers_lock_loses_it() {
    let world = World::private();
    world.does("log first");
    world.does("checkpoint");
    world.does("db stop");
    let log = world.lists("org list")[0]["log"]
        .as_str()
        .unwrap()
        .to_owned();
    world.does("db stop");
    // Held, and never touched again.
    let _stalled = [
        "data/postgres.lock".into(),
        format!("data/proof/{log}.lock"),
    ]
    .map(|name| {
        let file = File::create(world.path(&name)).unwrap();
        file.lock().unwrap();
        file
    });
    let told = world.type_in("checkpoint").ok().stderr;
    assert!(
        told.contains("starting or stopping") && told.contains("verifying or signing"),
        "{told}"
    );
}
