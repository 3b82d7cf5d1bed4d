//! An empty answer can be trusted: a mistake is refused, and a near miss gets a hint.

use serde_json::json;

use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::terminal::ESC;
use crate::support::{Output, World, lines, numbered, run};

fn records() -> String {
    lines([
        json!({"action": "sshd.login", "actor": "root", "host": "web-1", "outcome": "denied", "message": "Failed password for root"}),
        json!({"action": "host.delete", "actor": "ops", "host": "db-1", "message": "set actor=root by hand"}),
    ])
}

/// The query that a command's hint names.
fn hinted(output: &Output) -> Option<String> {
    let line = output
        .stderr
        .lines()
        .find_map(|line| line.strip_prefix("hint: this query does match: "))?;
    Some(shlex::split(line).unwrap().concat())
}

#[test]
fn a_query_that_cannot_mean_what_it_says_is_refused_wherever_it_is_typed() {
    let world = World::new().sending("");
    world.import(records());
    world.write("audit.log", records());
    for (query, meant) in [
        ("actor=root", "actor:root"),
        ("actor!=ops", "-actor:ops"),
        ("outcome:deneid", "outcome:denied"),
        ("message:/pass/", "message:*pass*"),
    ] {
        world
            .run(&["search", query])
            .fails(2, &format!("did you mean {meant}?"));
        assert_eq!(column(&world.search(meant), "action"), ["sshd.login"]);
    }
    assert_eq!(
        column(&world.search("\"actor=root\""), "action"),
        ["host.delete"]
    );

    // Pasted text may hold what looks like an operator.
    world.import(lines([
        json!({"action": "a", "message": "curl | sh: no such file or directory"}),
    ]));
    for pasted in ["no such file or directory", "curl | sh"] {
        assert_eq!(world.count(pasted), 1, "{pasted}");
    }

    let receiver = Receiver::ok();
    let advice = "did you mean actor:root? For the text itself, write \"actor=root\"";
    for command in [
        "search --file audit.log --count",
        "stats",
        "export",
        "evidence create --output e.tar.gz",
        "query save mine",
        "rule add mine --query",
        "policy set flagged",
        "import audit.log --filter",
        &format!("webhook add mine {} --filter", receiver.url()),
    ] {
        world
            .type_in(&format!("{command} actor=root"))
            .fails(2, advice);
    }
    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    viewer.type_in(&world, "search actor=root").fails(2, advice);
    assert!(
        viewer.get("audit?q=actor%3Droot").is(400)["detail"]
            .as_str()
            .unwrap()
            .contains(advice)
    );

    let mut terminal = world.dashboard(&[]);
    terminal
        .sees(" found")
        .press("/actor=root\r")
        .sees("^^^^^^^^^^")
        .sees("did you mean actor:root?");
}

#[test]
fn a_stored_query_keeps_its_meaning_though_it_could_no_longer_be_typed() {
    let world = World::new().sending("");
    let receiver = Receiver::ok();
    world.does("query save mine PLACEHOLDER");
    world.does("policy set flagged PLACEHOLDER");
    world.does("rule add mine --query PLACEHOLDER");
    world.hook("mine", &receiver, "--filter PLACEHOLDER");
    // Puts the query where an earlier release, which accepted it, would have.
    let stored = "x or y outcome:denied,deneid actor=root";
    for (table, column) in [
        ("saved_queries", "query"),
        ("policies", "value"),
        ("rules", "content"),
        ("endpoints", "settings"),
    ] {
        world.sql(&format!(
            "UPDATE auditty.{table} SET {column} = replace({column}, 'PLACEHOLDER', '{stored}')"
        ));
    }
    for command in [
        "query list",
        "policy show",
        "rule list",
        "webhook show mine",
    ] {
        assert!(
            world
                .type_in(&format!("{command} --json"))
                .ok()
                .stdout
                .contains("actor=root"),
            "{command}"
        );
    }
    world.does("query save other action:x");
    world.does("policy set redact.keys ssn");
    world.does("rule edit mine --severity high");
    world.does("webhook edit mine --description edited");

    let _worker = world.worker();
    world.does("log step.take --outcome denied --message 'x or y: actor=root'");
    world.does("log step.take --outcome denied --actor root --message 'x or y'");
    assert_eq!(
        receiver.gets(1)[0].json()["data"]["message"],
        "x or y: actor=root"
    );
    world.until_count("alert list", 1);
    world.settles();
    assert_eq!((receiver.count(), world.count("@mine")), (1, 1));
    assert_eq!(
        world.count("action:audit.flagged metadata.action:step.take"),
        1
    );
    let trial = world.type_in("rule test mine").ok();
    assert!(
        format!("{trial:?}").contains("would have fired 1 time"),
        "{trial:?}"
    );

    let mut terminal = world.dashboard(&["ui", "--pane", "inbox"]);
    terminal
        .press("]")
        .has_selected("mine")
        .press("\r")
        .sees(" 1 found")
        .press(ESC)
        .sees("[Alerts]");
    terminal
        .press("]")
        .sees("[Rules]")
        .has_selected("mine")
        .press("\r")
        .sees(" 1 found");
}

#[test]
fn a_near_miss_gets_a_hint_that_matches_on_every_path() {
    let world = World::new();
    world.import(records());
    world.write("audit.log", records());
    let server = world.serve();
    let admin = server.caller(&world.member("admin", "--role admin"));
    for (query, meant) in [
        ("actor:Root", "actor:root"),
        (
            "message:\"Failed password\"",
            "message:\"Failed password\"*",
        ),
        ("passw", "passw*"),
        ("action:host.delte", "action:host.delete"),
        ("host:web-1 host:web-2", "host:web-1,web-2"),
        (
            "failed password or invalid user",
            "failed password OR invalid user",
        ),
    ] {
        let from_stdin = run(
            &mut world.command(&["search", query, "--file", "-"]),
            records().as_bytes(),
        );
        let remote = admin.type_in(&world, &format!("search '{query}'"));
        for output in [
            world.run(&["search", query]),
            world.run(&["search", query, "--file", "audit.log"]),
            from_stdin,
            remote,
        ] {
            assert_eq!(
                (
                    output.code,
                    output.stdout.as_str(),
                    hinted(&output).as_deref()
                ),
                (0, "", Some(meant))
            );
        }
        assert_eq!(world.count(&format!("{meant} -source:auditty")), 1);
    }
    let for_a_script = world.type_in("search --json actor:Root").ok();
    assert_eq!(hinted(&for_a_script), None);
    for command in [
        "search --count",
        "search --all-orgs",
        "stats",
        "export",
        "export --output out.csv",
    ] {
        let command = format!("{command} actor:Root");
        assert_eq!(
            hinted(&world.type_in(&command).ok()).as_deref(),
            Some("actor:root"),
            "{command}"
        );
        assert_eq!(
            hinted(&admin.type_in(&world, &command).ok()).as_deref(),
            Some("actor:root"),
            "{command}"
        );
    }
    for command in [
        "search actor:root",
        "search actor:nobody",
        "export actor:nobody",
        "search actor:Ops host:web-1",
    ] {
        assert_eq!(world.type_in(command).ok().stderr, "", "{command}");
    }
}

#[test]
fn a_hint_reaches_past_the_newest_entries_for_another_case_or_a_misspelt_action() {
    let world = World::new();
    let old =
        json!({"time": "2020-01-01T00:00:00Z", "action": "host.delete", "actor": "Contractor"});
    world.import(lines([old]) + &numbered(2500));
    for (query, meant) in [
        ("actor:contractor", "actor:Contractor"),
        ("action:host.delte", "action:host.delete"),
    ] {
        // A busy machine can run out of the time that is allowed for a hint.
        crate::support::eventually(meant, || {
            hinted(&world.run(&["search", query])).as_deref() == Some(meant)
        });
    }
}

#[test]
fn a_hint_from_a_file_never_shows_what_is_masked() {
    let world = World::new();
    world.write(
        "audit.log",
        lines([json!({"action": "a", "password": "Hunter-Two", "note": "Hello-World"})]),
    );
    let hint_for = |query| hinted(&world.run(&["search", query, "--file", "audit.log"]).ok());
    assert_eq!(
        hint_for("metadata.note:hello-world").as_deref(),
        Some("metadata.note:Hello-World")
    );
    assert_eq!(
        (hint_for("metadata.password:hunter-two"), hint_for("hunt")),
        (None, None)
    );
}

#[test]
fn the_dashboard_shows_a_hint_and_enter_applies_it() {
    let world = World::new();
    world.import(records());
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("2 found")
        .press("/actor:Root\r")
        .sees("0 found")
        .sees("This filter does match: actor:root");
    assert!(!terminal.text().contains("kind:"));
    terminal
        .press("\r")
        .sees("/ actor:root")
        .sees("1 found")
        .has_selected("sshd.login");
    terminal
        .press("/\x15actor:nobody\r")
        .sees("Nothing matches at any time");
    assert!(!terminal.text().contains("does match"));
}
