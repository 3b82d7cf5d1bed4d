//! Logs of every kind are read right, and in the same way however they come.
//!
//! Each folder has made-up logs, and a cases.json that says how many entries some queries match.

use std::fs;
use std::io::Write;

use serde_json::{Value, json};

use crate::support::sending::Running;
use crate::support::{World, eventually};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const GENERIC: &str = "{\"ts\":1772366400,\"event\":\"login\",\"user\":\"mira\"}\n";
const ASSUMED: &str = "assumed action from \"event\"; time from \"ts\"; actor from \"user\"";

fn cases(folder: &str) -> Vec<Value> {
    serde_json::from_slice(&fs::read(format!("{FIXTURES}/{folder}/cases.json")).unwrap()).unwrap()
}

fn texts(list: &Value) -> impl Iterator<Item = &str> {
    let items = list.as_array().unwrap().iter();
    items.map(|item| item.as_str().unwrap())
}

fn follower(world: &World, path: &str) -> Running {
    let mut command = world.command(&["import", "--follow", path]);
    Running::start(&mut command, world.log_file("follower.out"))
}

fn check_cases(folder: &str) {
    let world = World::new();
    let mut faults = Vec::new();
    for case in cases(folder) {
        let name = case["file"].as_str().unwrap();
        let path = format!("{FIXTURES}/{folder}/{name}");
        let search = |query: &str| {
            let mut arguments = vec!["search", "--json", "--limit", "0", "--file", &path];
            arguments.extend(texts(&case["args"]).chain(["--", query]));
            world.run(&arguments).ok().stdout
        };
        let whole = search("");
        let shown = texts(&case["absent"]).filter(|secret| whole.contains(secret));
        faults.extend(shown.map(|secret| format!("{name} shows {secret}")));
        for check in case["checks"].as_array().unwrap() {
            let count = search(check["query"].as_str().unwrap()).lines().count();
            if check["count"] != count {
                faults.push(format!("{name} gives {count} for {check}"));
            }
        }
    }
    assert_eq!(faults, [""; 0]);
}

#[test]
fn logs_that_are_easy_to_misread_are_read_right() {
    check_cases("misread");
}

#[test]
fn every_carrier_and_export_form_is_read_right() {
    check_cases("forms");
}

/// The entries without what the chain adds, in an order that does not depend on their arrival.
fn contents(mut entries: Vec<Value>) -> Vec<String> {
    for entry in &mut entries {
        let fields = entry.as_object_mut().unwrap();
        for added in [
            "org",
            "seq",
            "event_id",
            "recorded_at",
            "via",
            "prev",
            "hash",
            "salt",
        ] {
            fields.remove(added);
        }
        let has_id = fields.contains_key("id");
        let metadata = fields.entry("metadata").or_insert(json!({}));
        // One sender's files are compared with each other to count a login attempt once.
        // Of a record that comes in several carriers, whichever is read first is stored.
        let depends_on_order = |key: &str| key == "secondary" || (has_id && key == "carrier");
        metadata
            .as_object_mut()
            .unwrap()
            .retain(|key, _| !depends_on_order(key));
    }
    let mut texts: Vec<_> = entries.iter().map(Value::to_string).collect();
    texts.sort();
    texts
}

fn stored(world: &World) -> Vec<String> {
    let output = world.run(&["search", "--json", "--limit", "0", "--", "-source:auditty"]);
    contents(output.ok().json_lines())
}

#[track_caller]
fn assert_same(way: &str, found: &[String], expected: &[String]) {
    let missing: Vec<_> = expected.iter().filter(|it| !found.contains(it)).collect();
    let extra: Vec<_> = found.iter().filter(|it| !expected.contains(it)).collect();
    assert!(
        found == expected,
        "{way} lacks {missing:#?} and adds {extra:#?}"
    );
}

#[test]
fn importing_following_posting_and_searching_files_agree() {
    let mut logs = Vec::new();
    for folder in ["misread", "forms"] {
        for case in cases(folder) {
            let name = case["file"].as_str().unwrap();
            let text = fs::read_to_string(format!("{FIXTURES}/{folder}/{name}")).unwrap();
            // A follower waits for the end of a line.
            logs.push((name.to_owned(), text + "\n"));
        }
    }
    let with_logs = || {
        let world = World::new();
        fs::create_dir(world.path("logs")).unwrap();
        for (name, text) in &logs {
            world.write(&format!("logs/{name}"), text);
        }
        world
    };
    let imported = with_logs();
    imported.run(&["import", "logs"]).ok();
    let expected = stored(&imported);
    assert!(expected.len() > logs.len());
    assert_eq!(imported.does("import logs")["imported"], 0);
    let searched = imported.run(&["search", "--json", "--limit", "0", "--file", "logs"]);
    assert_same(
        "search --file",
        &contents(searched.ok().json_lines()),
        &expected,
    );

    let followed = with_logs();
    let running = follower(&followed, "logs");
    eventually("every record", || {
        followed.count("-source:auditty") >= expected.len() as u64
    });
    running.stop();
    assert_same("--follow", &stored(&followed), &expected);
    assert_eq!(followed.does("import logs")["imported"], 0);

    let posted = World::new();
    let token = posted.token("shipper --permissions audit_logs.write");
    let server = posted.serve();
    for (name, text) in &logs {
        let answer = server.caller(&token).post("events", text.clone()).is(200);
        assert_eq!(answer["rejected"], 0, "{name}");
    }
    assert_same("POST", &stored(&posted), &expected);
}

#[test]
fn a_follower_that_restarts_inside_a_split_line_stores_it_once_and_whole() {
    let world = World::new();
    let line = |rest: &str| format!("2026-03-01T12:00:00Z {rest}\n");
    let append = |text: String| {
        let file = fs::File::options().append(true).open(world.path("app.log"));
        file.unwrap().write_all(text.as_bytes()).unwrap();
    };
    let start = line("stdout F first") + &line("stdout P {\"action\":") + &line("stderr F between");
    world.write("app.log", start);
    let running = follower(&world, "app.log");
    eventually("the first line", || world.count("message:first") == 1);
    running.stop();

    append(line("stdout F \"split\"}"));
    let running = follower(&world, "app.log");
    eventually("the line behind it", || world.count("message:between") == 1);
    running.stop();

    append(line("stdout F last"));
    let _running = follower(&world, "app.log");
    eventually("the last line", || world.count("message:last") == 1);
    assert_eq!(
        (world.count("action:split"), world.count("source:cri")),
        (1, 4)
    );
}

#[test]
fn a_follower_does_not_wait_for_a_record_that_it_recognises() {
    let world = World::new();
    world.write("app.log", "{\"wer\":\"mira\"}\n");
    let _running = follower(&world, "app.log");
    eventually("the record", || {
        world.count("action:native.unparsed metadata.wer:mira") == 1
    });
}

#[test]
fn what_was_assumed_is_said_once_on_every_path() {
    let world = World::new();
    world.write("a.log", GENERIC.repeat(3));
    world.write("b.log", GENERIC);
    let token = world.token("shipper --permissions audit_logs.write");
    let server = world.serve();
    let app = server.caller(&token);
    for output in [
        world.type_in("search --file a.log --file b.log"),
        world.type_in("import a.log b.log --dry-run"),
        world.type_in("import a.log b.log"),
        app.type_in(&world, "import a.log b.log"),
    ] {
        assert_eq!(output.ok().stderr, format!("a.log: note: {ASSUMED}\n"));
    }
    let answer = app.post("events", GENERIC.repeat(2)).is(200);
    assert_eq!(answer["errors"], json!([]));
    assert_eq!(answer["notes"][0]["assumed"][1], "time from \"ts\"");

    world.write("c.log", GENERIC.replace("login", "logout"));
    let running = follower(&world, "c.log");
    eventually("the note", || world.read("follower.out").contains(ASSUMED));
    running.stop();
    let sources = world.run(&["source", "list", "--json"]).ok().json_lines();
    assert!(
        sources.iter().all(|source| source["rejected"] == 0),
        "{sources:?}"
    );

    world
        .dashboard(&["open", "a.log"])
        .sees("assumed action from \"event\"");
}

#[test]
fn a_table_that_cannot_be_read_ends_in_a_mapping_to_paste() {
    let world = World::new();
    world.write("a.csv", "Zeit;Vorgang\n2026-03-01 12:00:00;Anmeldung\n");
    let refused = world.type_in("import a.csv").exits(2).stderr;
    assert!(
        refused.starts_with("a.csv:2: the record has no \"action\""),
        "{refused}"
    );
    world.write("mine.toml", refused.split_once("\n\n").unwrap().1);
    world.type_in("--config mine.toml import a.csv").ok();
    assert_eq!(world.count("action:Anmeldung time:2026-03-01"), 1);
}

#[test]
fn a_posted_record_that_had_no_time_before_is_not_stored_again_with_one() {
    let world = World::new();
    let record = json!({"id": "7", "action": "a", "actor": {"id": "ops"}, "timestamp": "2026-03-01T12:00:00Z"});
    // `log` takes no time from another key, so it stores the record as release 0.1 did.
    world
        .type_in("log a --set id=7 --set timestamp=2026-03-01T12:00:00Z --actor ops")
        .ok();
    let token = world.token("shipper --permissions audit_logs.write");
    let server = world.serve();
    let answer = server
        .caller(&token)
        .post("events", record.to_string())
        .is(200);
    assert_eq!(answer["duplicates"], 1);
    assert_eq!(world.import(record.to_string()), (0, 1));
}

#[test]
fn a_followed_line_with_no_time_takes_that_of_an_earlier_batch() {
    let world = World::new();
    world.write("app.log", "ts=2026-03-02T09:15:10Z msg=started user=mira\n");
    let running = follower(&world, "app.log");
    eventually("the first line", || world.count("source:logfmt") == 1);
    world.append("app.log", "goroutine 1 [running]:\n");
    eventually("the second line", || world.count("source:logfmt") == 2);
    running.stop();
    assert_eq!(world.count("source:logfmt time:2026-03-02"), 2);
}

#[test]
fn a_restarted_follower_remembers_the_last_time_and_the_run_of_unparsed_lines() {
    let world = World::new();
    world.write("app.log", "ts=2026-03-02T09:15:10Z msg=started user=mira\n");
    let follow_until = |path: &str, query: &str, count: u64| {
        let running = follower(&world, path);
        eventually(query, || world.count(query) == count);
        running.stop();
    };
    follow_until("app.log", "source:logfmt", 1);
    world.append("app.log", "goroutine 1 [running]:\n");
    follow_until("app.log", "source:logfmt", 2);
    world.append("app.log", "ts=2026-13-45T09:15:10Z msg=odd user=mira\n");
    follow_until("app.log", "source:logfmt", 3);
    assert_eq!(world.count("source:logfmt time:2026-03-02"), 3);

    let broken = |numbers: std::ops::Range<u32>| -> String {
        numbers
            .map(|n| format!("{{\"nameless\":{n}}} x\n"))
            .collect()
    };
    world.write("own.log", "{\"action\":\"first\"}\n".repeat(20));
    follow_until("own.log", "action:first", 20);
    world.append("own.log", broken(0..600));
    follow_until("own.log", "action:native.unparsed", 600);
    world.append("own.log", &(broken(600..1200) + "{\"action\":\"last\"}\n"));
    follow_until("own.log", "action:last", 1);
    assert_eq!(world.count("action:native.unparsed"), 1000);
}

#[test]
fn a_postgres_statement_counts_once_and_not_at_all_if_it_is_refused() {
    let world = World::new();
    let log = [
        "[1] LOG:  statement: DROP TABLE refused;",
        "[2] LOG:  statement: DROP TABLE audited;",
        "[1] ERROR:  must be owner of table refused",
        "[1] STATEMENT:  DROP TABLE refused;",
        "[2] LOG:  AUDIT: SESSION,1,1,DDL,DROP TABLE,TABLE,public.audited,DROP TABLE audited;,<none>",
        "[2] LOG:  statement: DROP TABLE audited;",
        "[2] ERROR:  table \"audited\" does not exist",
        "[2] STATEMENT:  DROP TABLE audited;",
        "[3] LOG:  AUDIT: SESSION,1,1,WRITE,INSERT,,,\"INSERT INTO clash VALUES (1, 2)\",<none>",
        "[3] ERROR:  duplicate key value violates unique constraint \"clash_pkey\"",
        "[3] STATEMENT:  INSERT INTO clash VALUES (1, 2)",
        "[4] LOG:  statement: DELETE FROM kept",
        "[4] ERROR:  syntax error at end of input",
        "[4] STATEMENT:  DELETE FROM kept WHERE",
        "[5] LOG:  AUDIT: SESSION,1,1,WRITE,UPDATE,,,UPDATE timed SET a = 1,<none>",
        "[5] LOG:  duration: 1.500 ms  statement: UPDATE timed SET a = 1",
    ];
    let log = log.map(|line| {
        format!(
            "2026-03-02 09:00:00 UTC {}\n",
            line.replacen(']', "] ops@shop", 1)
        )
    });
    world.write("postgres.log", log.concat());
    world.does("import postgres.log");
    for (table, changes) in [
        ("refused", 0),
        ("audited", 1),
        ("clash", 0),
        ("kept", 1),
        ("timed", 1),
    ] {
        assert_eq!(
            world.count(&format!("@changes {table}")),
            changes,
            "{table}"
        );
    }
    assert_eq!(world.count("source:postgres"), 12);
}
