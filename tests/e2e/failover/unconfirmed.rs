//! Commits that the primary shows although the standby never confirmed them.

use super::pair::{Node, machine, primary_and_standby};
use crate::support::sending::Running;
use crate::support::{World, eventually};

const WAITING: &str = "Waiting for the synchronous standby to confirm a commit";

/// Starts a command, and returns once it says that it waits for the standby.
fn start_waiting(world: &World, arguments: &[&str]) -> Running {
    let log = format!("{}.log", arguments[0]);
    world.write(&log, "");
    let mut running = Running::start(&mut world.command(arguments), world.log_file(&log));
    eventually(WAITING, || {
        let exit = running.0.try_wait().unwrap();
        assert!(exit.is_none(), "it did not wait: {}", world.read(&log));
        world.read(&log).contains(WAITING)
    });
    running
}

/// Calls `function` on each backend that waits for the standby, once there is one.
fn interrupt_waits(primary: &Node, function: &str) {
    let interrupt =
        format!("SELECT count({function}(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
    eventually("a waiting commit", || primary.sql(&interrupt) != "0");
}

#[test]
fn what_the_standby_lacks_is_not_acknowledged_remembered_or_signed() {
    let (mut old, mut new) = primary_and_standby();
    // auditty must wait for the standby even so.
    old.sql("ALTER ROLE auditty SET synchronous_commit = off");
    let world = machine([&old, &new]);
    world.does("log kept");
    world.write("before", world.type_in("checkpoint").ok().stdout);
    new.kill();

    let mut logging = start_waiting(&world, &["log", "lost"]);
    for _ in 0..3 {
        interrupt_waits(&old, "pg_cancel_backend");
    }
    eventually("a visible entry", || world.count("action:lost") == 1);
    // This gives its report, after it has given up on the standby.
    world.type_in("verify").ok();
    let mut signing = start_waiting(&world, &["checkpoint"]);

    old.kill();
    for command in [&mut logging, &mut signing] {
        assert_eq!(command.0.wait().unwrap().code(), Some(3));
    }
    new.start();
    new.promote();
    new.set("synchronous_standby_names", "");
    assert_eq!(world.count("action:lost"), 0);
    world.does("log next");
    world.does("checkpoint");
    world.type_in("verify --checkpoint before").ok();
}

#[test]
fn a_retry_that_finds_its_event_stored_still_waits_for_the_standby() {
    let (primary, mut standby) = primary_and_standby();
    let world = machine([&primary, &standby]);
    world.does("log first");
    standby.kill();

    let log = ["log", "step.take", "--set", "id=once"];
    let mut first_try = start_waiting(&world, &log);
    interrupt_waits(&primary, "pg_terminate_backend");
    assert_eq!(first_try.0.wait().unwrap().code(), Some(3));
    eventually("a visible entry", || world.count("action:step.take") == 1);
    let mut retry = start_waiting(&world, &log);
    let doctor = world.type_in("doctor").exits(1).stdout;
    assert!(doctor.contains("and none is connected"), "{doctor}");
    assert!(retry.0.try_wait().unwrap().is_none());

    standby.start();
    assert!(retry.0.wait().unwrap().success());
    assert_eq!(world.count("action:step.take"), 1);
    world.verified();
}
