//! Commands in recorded shells, as entries.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::serving::Caller;
use crate::support::terminal::Terminal;
use crate::support::{World, cast, eventually, spawn};

/// Every command of `session` has this in it.
const PRIVATE: &str = "hushhush";
const COMMAND_LINE: &str = "sigma.process.CommandLine";

/// Two commands, entered at seconds 5 and 65.
fn session() -> String {
    cast([
        json!([0, "o", "ops@web-1:~$ "]),
        json!([4, "o", format!("mysql -phunter2 {PRIVATE}")]),
        json!([5, "o", "\r\nbye\r\nops@web-1:~$ "]),
        json!([64, "o", format!("rm -r {PRIVATE}; sync")]),
        json!([65, "o", "\r\n"]),
        json!([90, "o", "removed at last\r\n"]),
    ])
}

fn commands(world: &World) -> Vec<Value> {
    let mut entries = world.search("action:shell.command");
    entries.sort_by_key(|entry| entry["seq"].as_u64());
    entries
}

fn recorded_bash(world: &World, options: &str) -> Terminal {
    let line = format!("exec auditty record {options} -- bash --rcfile bashrc -i");
    let mut terminal = Terminal::start(world.shell(&line).env("TERM", "xterm"), 80, 24);
    terminal.sees("ready$");
    terminal
}

fn wait_for_commands(world: &World, count: u64) {
    eventually(&format!("{count} commands"), || {
        world.count("action:shell.command") >= count
    });
}

fn wait_for_the_seal(world: &World) {
    eventually("the seal", || world.count("action:session.ended") == 1);
}

#[test]
fn bash_s_commands_are_logged_as_they_happen_and_without_secrets() {
    let world = World::new();
    world.write("bashrc", "PS1='ready$ '; unset HISTFILE");
    world.does("rule add removal --query 'action:shell.command rm'");
    let _worker = world.worker();
    let mut terminal = recorded_bash(&world, "--input");
    terminal.press("rm -f nothinx\x7fg\r");
    wait_for_commands(&world, 1);
    world.until_count("alert list", 1);

    terminal.press("never run").sees("never run").press("\x03");
    terminal.sees("^C").press("read -rsp 'pin''code> ' pin\r");
    terminal.sees("pincode>").press("hunter2\r");
    terminal.sees("pincode> ready$");
    let long = format!("true {}", "long ".repeat(500));
    terminal.press(&format!("{long}end\r"));
    terminal.press("for n in 1 2; do\rtrue --password swordfish\rdone\rexit\r");
    terminal.exit_code();
    wait_for_the_seal(&world);

    let entries = commands(&world);
    assert_eq!(
        column(&entries, "message"),
        [
            "rm -f nothing",
            "read -rsp 'pin''code> ' pin",
            &format!("{long}end"),
            "for n in 1 2; do\ntrue --password ***\ndone",
            "exit"
        ]
    );
    let recording = world.recordings(&[]).remove(0);
    for entry in &entries {
        assert_eq!(entry["session"], recording["id"]);
        assert_eq!(entry["host"], recording["host"]);
        assert_eq!(entry["actor"]["id"], recording["user"]);
        assert_eq!(entry["metadata"]["inferred"], true);
    }
    let stored = world.dump();
    assert!(!stored.contains("hunter2") && !stored.contains("swordfish"));
    world.verified();
}

#[test]
fn a_shell_that_marks_its_commands_gives_entries_that_are_not_inferred() {
    let world = World::new();
    // The last two lines are those in the manual.
    let bashrc = r"PS1='ready$ '; unset HISTFILE
        PS1+='\[\e]133;B\a\]'
        PS0='\e]133;C\a'";
    world.write("bashrc", bashrc);
    let mut terminal = recorded_bash(&world, "");
    terminal.press("echo 'a\rb'\r\rexit\r").exit_code();
    wait_for_the_seal(&world);
    assert_eq!(
        column(&commands(&world), "message"),
        ["echo 'a\nb'", "exit"]
    );
    assert_eq!(world.count("metadata.inferred:false"), 2);
}

#[test]
fn a_shell_with_no_line_editor_gives_each_typed_command() {
    let world = World::new();
    let mut shell = world.shell("exec auditty record -- sh -i");
    let mut terminal = Terminal::start(shell.env("PS1", "ready$ "), 80, 24);
    terminal.sees("ready$");
    // The first takes so long that a count of its keys is recorded by itself.
    let typed = ["sleep 6; echo 1", "echo 2", "echo 3"];
    for (done, command) in (1..).zip(typed) {
        terminal.press(&format!("{command}\r"));
        terminal.until("a prompt", |screen| screen.matches("ready$").count() > done);
    }
    terminal.press("\x04").exit_code();
    wait_for_the_seal(&world);
    assert_eq!(column(&commands(&world), "message"), typed);
}

/// The process that sends this recording.
fn sender_of(id: &str) -> Option<Pid> {
    let arguments = format!("recording\0send\0--follow\0{id}\0");
    std::fs::read_dir("/proc").unwrap().find_map(|process| {
        let path = process.ok()?.path();
        let line = std::fs::read(path.join("cmdline")).ok()?;
        let pid = path.file_name()?.to_str()?.parse().ok()?;
        line.ends_with(arguments.as_bytes())
            .then(|| Pid::from_raw(pid))
    })
}

#[test]
fn each_command_is_logged_once_through_kills_takeovers_and_reindexing() {
    let world = World::new();
    world.write("bashrc", "PS1='ready$ '; unset HISTFILE");
    let mut terminal = recorded_bash(&world, "");
    terminal.press("true\rtrue\r");
    wait_for_commands(&world, 2);
    let recording = world.recordings(&[]).remove(0);
    let id = recording["id"].as_str().unwrap();
    kill(sender_of(id).unwrap(), Signal::SIGKILL).unwrap();

    let mut expected = vec!["true".to_owned(); 2];
    for round in 0..6 {
        let follow = ["recording", "send", "--follow", id];
        let mut senders = [(); 2].map(|()| spawn(&mut world.command(&follow)));
        // Each round fills most of a chunk.
        let command = format!("seq 15000; echo round $(({round}))");
        terminal.press(&format!("{command}\r"));
        expected.push(command);
        terminal.sees(&format!("round {round}"));
        if round % 2 == 0 {
            wait_for_commands(&world, expected.len() as u64);
        }
        for sender in &mut senders {
            sender.kill().unwrap();
            sender.wait().unwrap();
        }
    }
    kill(Pid::from_raw(terminal.pid()), Signal::SIGKILL).unwrap();
    eventually("the seal", || {
        world.run(&["recording", "send"]).ok();
        world.count("action:session.ended") == 1
    });
    world.run(&["db", "reindex"]).ok();
    assert_eq!(column(&commands(&world), "message"), expected);
    world.verified();
}

#[test]
fn an_imported_command_leads_to_its_second() {
    let world = World::new();
    world.does("rule add any --query action:shell.command");
    let id = world.import_recording(session(), &["--host", "web-1", "--user", "ops"]);
    world.import_recording(session(), &["--host", "web-1", "--user", "ops"]);
    let entries = commands(&world);
    assert_eq!(
        column(&entries, "message"),
        ["mysql -p*** hushhush", "rm -r hushhush; sync"]
    );
    assert_eq!(entries[1]["time"], "2026-03-01T12:01:05Z");
    assert_eq!(entries[1]["session"], id);
    assert_eq!(entries[1]["metadata"]["prompt"], "ops@web-1:~$");
    let _worker = world.worker();
    world.settles();
    assert!(world.lists("alert list").is_empty(), "history is quiet");

    let mut terminal = world.dashboard(&["ui", "action:shell.command", "--window", "all"]);
    terminal
        .has_selected("rm -r")
        .press("o")
        .sees("paused 1:05")
        .sees("$ rm -r");

    world.import_recording(session(), &["--deliver"]);
    world.until_count("alert list", 1);
    assert_eq!(world.count("action:shell.command -actor:*"), 2);
}

#[test]
fn a_command_that_is_typed_across_chunks_is_whole() {
    let world = World::new();
    let keys = (0..60_000).map(|n| json!([1 + n, "o", "x\u{8}"]));
    let events = [json!([0, "o", "$ "]), json!([1, "o", "make"])]
        .into_iter()
        .chain(keys)
        .chain([json!([70_000, "o", " all\r\n"])]);
    world.import_recording(cast(events), &[]);
    assert_eq!(column(&commands(&world), "message"), ["make all"]);
}

#[test]
fn only_those_who_may_play_a_recording_read_its_commands() {
    let world = World::new().sending("");
    let [all, named] = [(); 2].map(|()| Receiver::ok());
    world.does(&format!("webhook add all {}", all.url()));
    world.does(&format!(
        "webhook add named {} --events shell.command",
        named.url()
    ));
    world.does("rule add each --query action:shell.command --group-by message");
    world.does(&format!(
        "rule add part --query 'action:shell.command rm' --group-by {COMMAND_LINE}"
    ));
    world.does("policy set flagged action:shell.command");
    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    let mut stream = viewer.socket("stream?q=host:web-1");
    world.import_recording(session(), &["--host", "web-1", "--deliver"]);
    world.does("log after.that --host web-1");
    let alerts = world.until_count("alert list", 3);
    let of_each = alerts.iter().filter(|alert| alert["rule"] == "each");
    assert_eq!(of_each.clone().count(), 2);
    for alert in of_each {
        assert_eq!(
            world.count(alert["matches_query"].as_str().unwrap()),
            1,
            "{alert}"
        );
    }
    world.settles();
    assert_eq!(named.count(), 2);
    let sent: Vec<Value> = all.requests().iter().map(|one| one.json()).collect();
    assert!(!sent.is_empty() && !json!(sent).to_string().contains(PRIVATE));
    let streamed = std::iter::repeat_with(|| stream.next_of(&["entry"])["entry"]["action"].take());
    let mut streamed = streamed.take_while(|action| action != "after.that");
    assert!(streamed.all(|action| action != "shell.command"));

    let seq = commands(&world)[0]["seq"].clone();
    let delivery = world.lists("delivery list --webhook named")[0]["id"].clone();
    let delivery = format!("delivery show {} --json", delivery.as_str().unwrap());
    let auditor = server.caller(&world.member("auditor", "--role auditor --hosts 'web-*'"));
    let other = server.caller(&world.member("other", "--role auditor --hosts 'db-*'"));
    let exporter = server.caller(&world.token(
        "exporter --permissions audit_logs.view,audit_logs.export,monitoring.view,monitoring.manage",
    ));
    assert!(world.type_in(&delivery).ok().stdout.contains(PRIVATE));
    for is_indexed in [false, true] {
        if is_indexed {
            world.run(&["db", "compact"]).ok();
        }
        for line in [
            "search --json --limit 900",
            "search '| top 50 message'",
            "stats --by message",
            "facets action:shell.command",
            "export --format csv",
            &format!("show {seq}"),
        ] {
            let reads = |caller: &Caller| caller.type_in(&world, line).stdout.contains(PRIVATE);
            assert!(reads(&auditor), "{line}");
            assert!(
                ![&viewer, &other, &exporter].into_iter().any(reads),
                "{line}"
            );
        }
        let count = viewer.type_in(&world, "search action:shell.command --count");
        assert_eq!(count.ok().stdout, "0\n");
    }
    for line in ["alert list --json", "inbox list --json", &delivery] {
        let shown = viewer.type_in(&world, line).ok().stdout;
        assert!(!shown.is_empty() && !shown.contains(PRIVATE), "{shown}");
    }
    assert!(
        !viewer
            .get("event-types")
            .is(200)
            .to_string()
            .contains(PRIVATE)
    );
    for line in [
        &format!("show {seq}"),
        "export --format chain",
        &format!("webhook add mine {} --events shell.command", all.url()),
        &format!("webhook edit named --url {}", all.url()),
    ] {
        exporter
            .type_in(&world, line)
            .fails(3, "session_recordings.view");
    }
    exporter
        .type_in(&world, "export --format chain seq:1..2")
        .ok();
}

#[test]
fn no_rule_exception_or_silence_tests_a_guess_for_someone_who_may_not_read_commands() {
    let world = World::new();
    for name in ["excepted", "silenced", "planned"] {
        world.does(&format!(
            "rule add {name} --query 'action:shell.command rm'"
        ));
    }
    let server = world.serve();
    let guesser = server.caller(&world.token(
        "guesser --permissions audit_logs.view,audit_logs.export,monitoring.view,monitoring.manage",
    ));
    let does = |line: &str| guesser.type_in(&world, line).ok();
    let added = does(&format!(
        "rule add guess --query 'action:shell.command {PRIVATE}'"
    ));
    assert!(added.stderr.contains("does not see recorded commands"));
    assert!(does("rule show guess").stdout.contains("recorded commands"));
    let command = format!("rm -r {PRIVATE}; sync");
    let exception = json!({"rule": "excepted", "values": {"message": command}});
    guesser.post("exceptions", exception).is(201);
    does(&format!(
        "silence add --rule silenced --query {PRIVATE} --reason guess"
    ));
    does("silence add --rule planned --query 'host:web-1 actor:ops' --reason upgrade");
    // Someone who may read commands changes something else of the rule.
    world.does("rule edit guess --severity high");
    let options = ["--host", "web-1", "--user", "ops", "--deliver"];
    world.import_recording(session(), &options);
    world.settles();

    let states = || {
        let alerts = world.lists("alert list");
        let states = alerts
            .iter()
            .map(|it| format!("{} {}", it["rule"], it["state"]));
        let mut states: Vec<_> = states.map(|text| text.replace('"', "")).collect();
        states.sort();
        states
    };
    assert_eq!(
        states(),
        ["excepted firing", "planned silenced", "silenced firing"]
    );
    for name in ["guess", "excepted"] {
        assert!(
            does(&format!("rule test {name}"))
                .stderr
                .contains(" 0 times")
        );
    }

    world.does("rule disable guess");
    world.does("rule enable guess");
    world.import_recording(session(), &["--host", "web-2", "--deliver"]);
    world.settles();
    assert!(states().contains(&"guess firing".into()));
}

#[test]
fn erasing_a_recording_or_a_text_reaches_its_commands() {
    let world = World::new();
    world.does("rule add any --query action:shell.command");
    let erased = world.import_recording(session(), &["--host", "a", "--deliver"]);
    let kept = world.import_recording(session(), &["--host", "b"]);
    let server = world.serve();
    world.until_count("alert list", 1);
    let token = world.token("eraser --permissions audit_logs.view,audit_logs.purge");
    let eraser = server.caller(&token);

    let erase = format!("erase --recording {erased} --reason asked --yes");
    let said = eraser.type_in(&world, &erase).ok();
    assert!((said.stdout + &said.stderr).contains("its 2 commands"));
    assert_eq!(column(&commands(&world), "session"), [kept.as_str(); 2]);

    // A right guess and a wrong one get the same answer.
    for guess in [PRIVATE, "something-else"] {
        let plan = eraser.type_in(&world, &format!("erase {guess} --reason asked"));
        plan.fails(3, "session_recordings.view");
    }
    world.does(&format!("erase {PRIVATE} --reason asked --yes"));
    assert!(commands(&world).is_empty() && !world.dump().contains(PRIVATE));
    world.verified();
}
