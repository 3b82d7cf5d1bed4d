//! `record`: invisible to its user, and hard to lose.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::support::terminal::Terminal;
use crate::support::{World, eventually, run};

fn recorded_shell(world: &World, options: &str) -> Terminal {
    let mut terminal = Terminal::start(
        world
            .shell(&format!("exec auditty record {options} -- sh -i"))
            .env("PS1", "ready$ "),
        80,
        24,
    );
    terminal.sees("ready$");
    terminal
}

fn the_ended_recording(world: &World) -> Value {
    eventually("a sealed recording", || {
        world
            .recordings(&[])
            .first()
            .is_some_and(|recording| !recording["ended_at"].is_null())
    });
    world.recordings(&[]).remove(0)
}

#[test]
fn resizes_interrupts_and_the_exit_code_pass_through_and_are_recorded() {
    let world = World::new();
    let mut terminal = recorded_shell(&world, "");
    terminal
        .press("sh -c \"trap 'stty size' WINCH; echo sle''eping; while :; do sleep 0.1; done\"\r")
        .sees("sleeping");
    terminal
        .resize(100, 30)
        .sees("30 100")
        .press("\x03")
        .sees("^C")
        .press("auditty log from.inside >/dev/null; exit 7\r");
    assert_eq!(terminal.exit_code(), 7);

    let recording = the_ended_recording(&world);
    for (field, expected) in [
        ("state", json!("finished")),
        ("exit_code", json!(7)),
        ("command", json!("sh -i")),
        ("bytes_out", json!(terminal.bytes().len())),
    ] {
        assert_eq!(recording[field], expected, "{field}");
    }
    assert!(
        recording["bytes_in"].as_u64() > Some(100)
            && recording["host"].is_string()
            && recording["user"].is_string()
    );
    let cast = world.export_recording(&recording["id"], "asciicast2");
    assert!(cast.contains("\"r\", \"100x30\"") && !cast.contains("\"i\""));

    let of_session = world.search(&format!(
        "session:{} -action:shell.command",
        recording["id"].as_str().unwrap()
    ));
    assert_eq!(
        of_session
            .iter()
            .map(|entry| &entry["action"])
            .collect::<Vec<_>>(),
        ["session.ended", "from.inside", "session.started"]
    );
    let linked = world
        .recordings(&["--entry", &of_session[1]["seq"].to_string()])
        .remove(0);
    assert!(linked["inferred"] == false && linked["at"].as_f64() > Some(0.0));
    world.verified();
}

#[test]
fn a_pipe_goes_in_and_a_signal_comes_out() {
    let world = World::new();
    assert!(
        run(&mut world.command(&["record", "--", "wc", "-c"]), b"abc")
            .ok()
            .stdout
            .ends_with("3\r\n")
    );
    world
        .run(&["record", "--", "sh", "-c", "kill -TERM $$"])
        .exits(143);
    world
        .run(&["record", "--", "no-such-program"])
        .fails(127, "cannot run no-such-program");
    world
        .run(&[
            "record",
            "--",
            "sh",
            "-c",
            "trap '' HUP; sleep 3 & true --password hunter2",
        ])
        .ok();
    assert!(!world.dump().contains("hunter2"));

    let mut terminal = world.dashboard(&[
        "record",
        "--",
        "sh",
        "-c",
        "trap 'exit 5' TERM; echo up; while :; do sleep 0.1; done",
    ]);
    kill(Pid::from_raw(terminal.sees("up").pid()), Signal::SIGTERM).unwrap();
    assert_eq!(terminal.exit_code(), 5);
}

#[test]
fn a_program_that_stops_gives_the_outer_shell_back() {
    let world = World::new();
    let mut terminal = Terminal::start(&world.shell("exec sh -i"), 80, 24);
    terminal
        .press("auditty record -- sh -c 'kill -STOP $$; echo $((6 * 7))'\n")
        .sees("Stopped")
        .press("fg\n")
        .sees("42");
    assert_eq!(the_ended_recording(&world)["exit_code"], 0);
}

#[test]
fn keystrokes_are_kept_on_request_but_not_at_a_password_prompt() {
    let world = World::new();
    let mut terminal = recorded_shell(&world, "--input");
    terminal
        .press("stty -echo; echo pass''word:; read -r secret; stty echo; echo tha''nks\r")
        .sees("password:");
    terminal
        .press("hunter2\r")
        .sees("thanks")
        .press("exit\r")
        .exit_code();
    let cast = world.export_recording(&the_ended_recording(&world)["id"], "asciicast2");
    assert!(cast.contains("\"i\", \"exit\\r\"") && !cast.contains("hunter2"));
}

#[test]
fn a_killed_recorder_loses_nothing_that_was_seen_and_is_marked_interrupted() {
    let world = World::new();
    let mut terminal = recorded_shell(&world, "");
    assert_eq!(world.recordings(&["--active"]).len(), 1);
    terminal
        .press("seq 40000; echo last'' words\r")
        .sees("last words");
    kill(Pid::from_raw(terminal.pid()), Signal::SIGKILL).unwrap();
    eventually("the sender seals it unaided", || {
        world.count("action:session.ended outcome:unknown metadata.interrupted:true") == 1
    });

    let recording = the_ended_recording(&world);
    assert_eq!(
        (
            &recording["interrupted"],
            world.recordings(&["--active"]).len()
        ),
        (&json!(true), 0)
    );
    let transcript = world.export_recording(&recording["id"], "text");
    assert!(
        transcript.contains(&(1..=40_000).map(|n| format!("{n}\n")).collect::<String>())
            && transcript.contains("last words")
    );
    world.verified();
}

#[test]
fn the_shell_runs_on_while_the_database_is_away_and_the_spool_follows_later() {
    let world = World::private();
    world.run(&["log", "first"]).ok();
    let mut terminal = recorded_shell(&world, "");
    eventually("the session's start", || {
        world.count("action:session.started") == 1
    });
    world.run(&["db", "stop"]).ok();
    terminal
        .press("seq 30000; echo in the ''dark; exit\r")
        .sees("in the dark");
    assert_eq!(terminal.exit_code(), 0);
    assert_eq!(
        world.run(&["db", "status", "--json"]).ok().json()["running"],
        false
    );

    let recording = the_ended_recording(&world);
    assert_eq!(
        (&recording["state"], &recording["bytes_out"]),
        (&json!("finished"), &json!(terminal.bytes().len()))
    );
    assert_eq!(
        (
            world.verified(),
            world.path("data/spool").read_dir().unwrap().count()
        ),
        (4, 0)
    );
}

#[test]
fn a_session_that_cannot_be_recorded_is_allowed_or_denied_and_logged_either_way() {
    let world = World::new();
    let record = |limit: &str, on_failure: &str, script: &str| {
        world.write(
            "config.toml",
            format!("[recording]\nspool_limit = \"{limit}\"\non_failure = \"{on_failure}\""),
        );
        world.run(&[
            "record",
            "--config",
            "config.toml",
            "--",
            "sh",
            "-c",
            script,
        ])
    };
    assert_eq!(
        record("0 B", "allow", "echo ran")
            .fails(0, "not being recorded")
            .stdout,
        "ran\n"
    );
    assert_eq!(
        record("0 B", "deny", "echo ran").fails(3, "refused").stdout,
        ""
    );
    assert!(
        record("4 KiB", "allow", "seq 9000; echo ran")
            .fails(0, "no longer recorded")
            .stdout
            .ends_with("ran\r\n")
    );
    eventually("an empty spool", || {
        world.recordings(&[]).len() == 1
            && world.path("data/spool").read_dir().unwrap().count() == 0
    });
    assert!(
        !record("4 KiB", "deny", "seq 9000; sleep 60; echo ran")
            .fails(3, "was ended")
            .stdout
            .contains("ran")
    );

    eventually("four entries", || {
        world.count("action:session.unrecorded full") == 4
    });
    assert_eq!(world.count("action:session.unrecorded outcome:denied"), 2);
    world.write("file", "");
    run(
        world
            .command(&["record", "--", "true"])
            .env("AUDITTY_DATA_DIR", world.path("file/data")),
        b"",
    )
    .ok();
    assert_eq!(world.count("action:session.unrecorded"), 5);
}
