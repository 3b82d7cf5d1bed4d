//! Searches through the store give what the query means.

use std::io::{BufRead, BufReader};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::{World, lines, numbered, run, spawn};

fn ids(entries: &[Value]) -> Vec<u64> {
    entries
        .iter()
        .map(|entry| entry["id"].as_str().unwrap().parse().unwrap())
        .collect()
}

#[test]
fn results_are_complete_and_in_order_across_overlapping_segments_and_the_unindexed_tail() {
    let world = World::new();
    let mut random = StdRng::seed_from_u64(1);
    let start = 1_772_366_400;
    // Few distinct times, so that ties cross every boundary.
    let times: Vec<u64> = (0..5000)
        .map(|n| start + random.random_range(0..40) + if n < 1500 { 30 } else { 0 })
        .collect();
    let record = |n: u64| json!({"id": n, "time": times[n as usize], "action": format!("a.{}", n % 3), "host": format!("web-{}", n % 400), "status": 200 + n % 5 * 100});
    for batch in [0..1500, 1500..1510, 1510..3000, 3000..4700, 4700..5000] {
        world.import(lines(batch.map(record)));
    }
    world.write("all.jsonl", lines((0..5000).map(record)));
    assert!(
        world
            .sql("SELECT count(*) FROM auditty.segments")
            .parse::<u32>()
            .unwrap()
            >= 3
    );

    let in_window = |n: u64| (start + 35..start + 45).contains(&times[n as usize]);
    let window = "since:2026-03-01T12:00:35Z until:2026-03-01T12:00:45Z";
    let windowed = format!("action:a.1 {window}");
    let cases: [(&str, &dyn Fn(u64) -> bool); 9] = [
        ("", &|_| true),
        ("action:a.*", &|_| true),
        ("WEB-7", &|n| n % 400 == 7),
        // The index cannot narrow this one, so its lines are tried on all cores.
        ("id:*42", &|n| n % 100 == 42),
        ("id:4242 OR host:web-9 status:6xx", &|n| {
            n == 4242 || (n % 400 == 9 && n % 5 == 4)
        }),
        ("-action:a.0 status:>500", &|n| n % 3 != 0 && n % 5 == 4),
        ("host:nowhere", &|_| false),
        (window, &in_window),
        (&windowed, &|n| n % 3 == 1 && in_window(n)),
    ];
    for (query, matches) in cases {
        let mut expected: Vec<u64> = (0..5000).filter(|n| matches(*n)).collect();
        expected.sort_by_key(|n| std::cmp::Reverse((times[*n as usize], *n)));
        assert_eq!(ids(&world.search(query)), expected, "{query}");
        assert_eq!(world.count(query), expected.len() as u64, "{query}");
        let from_file = world
            .run(&["search", query, "--json", "--file", "all.jsonl"])
            .ok()
            .json_lines();
        assert_eq!(
            ids(&from_file),
            expected[..expected.len().min(50)],
            "{query}"
        );
        let exported = world
            .run(&["export", query, "-source:auditty", "--format", "jsonl"])
            .ok()
            .json_lines();
        expected.reverse();
        assert_eq!(ids(&exported), expected, "{query}");
        // Takes the export's own entry out of the way of the next case.
        world.tamper("UPDATE entries SET time = NULL WHERE seq > 5000");
    }
    assert_eq!(world.count("seq:1000..3000 action:a.0"), 667);
}

#[test]
fn a_large_file_is_searched_on_all_cores_and_a_bad_line_is_still_named() {
    let world = World::new();
    let record = |n: u64| {
        let actor = if n % 100 == 7 {
            json!("ada")
        } else {
            json!({"id": format!("u{}", n % 3)})
        };
        json!({"id": n, "time": "2026-03-01T12:00:00Z", "action": "a", "actor": actor, "after": {"n": n}})
    };
    let broken = r#"{"time":"2026-03-01T12:00:00Z","action":"a","after":{"n":}}"#;
    let log = format!(
        "{}{broken}\n{}",
        lines((0..4000).map(record)),
        lines((3900..6000).map(record))
    );
    world.write("large.jsonl", log);
    for (query, count) in [
        ("actor:ada", "60"),
        ("actor:u1 id:4000", "1"),
        ("after.n:5", "1"),
        ("ADA", "60"),
    ] {
        let found = world.run(&["search", query, "--count", "--file", "large.jsonl"]);
        assert!(
            found.stdout.trim() == count && found.stderr.contains("4001"),
            "{found:?}"
        );
    }
}

#[test]
fn sql_s_special_characters_are_taken_literally() {
    let world = World::new();
    let actors = ["100%", "100x", "a_b", "axb", r"a\b", "o'b; --"];
    world.import(lines(
        actors.map(|actor| json!({"action": "a", "actor": actor})),
    ));
    for actor in actors {
        let found = world.search(&format!("actor:\"{actor}\""));
        assert_eq!((found.len(), &found[0]["actor"]["id"]), (1, &json!(actor)));
    }
}

#[test]
fn a_query_can_be_several_arguments_and_start_with_a_minus() {
    let world = World::new();
    world.import(numbered(14));
    assert_eq!(
        world
            .run(&["search", "-actor:u1", "action:step.*", "-host:x", "--count"])
            .ok()
            .stdout,
        "12\n"
    );
    world.run(&["search", "--cuont"]).fails(2, "--count");
    world
        .run(&["search", "a", "acton:x"])
        .fails(2, "did you mean action?\n  a acton:x\n    ^^^^^");
}

#[test]
fn logged_text_cannot_reach_the_terminal() {
    let world = World::new();
    let nasty = "\u{1b}]0;x\u{7}\r\u{202e}\u{9b}";
    world.import(lines([json!({"action": nasty, "actor": nasty, "resource": {"type": nasty}, "message": nasty, "after": {nasty: nasty}, "before": {}})]));
    for command in [
        &["search"][..],
        &["show", "1"],
        &["stats"],
        &["search", "--json"],
        &["stats", "--json"],
        &["export", "--format", "chain"],
    ] {
        let printed = world.run(command).ok().stdout;
        assert!(
            printed.contains(r"\u001b]0;x\u0007\r\u202e\u009b"),
            "{command:?}: {printed}"
        );
        assert!(
            printed
                .chars()
                .all(|c| c == '\n' || (' '..='~').contains(&c)),
            "{command:?}: {printed}"
        );
    }
    let mut terminal = world.dashboard(&["export", "--format", "csv"]);
    terminal.sees("u202e");
    assert!(!terminal.bytes().contains('\u{1b}'));
}

#[test]
fn a_reader_that_leaves_early_ends_the_command_quietly() {
    let world = World::new();
    world.import(numbered(5000));
    for command in ["search --limit 0", "export --format csv"] {
        let output = run(
            &mut world.shell(&format!("(auditty {command}; echo $? >&2) | head -1")),
            b"",
        );
        assert_eq!(
            (output.stdout.lines().count(), output.stderr.as_str()),
            (1, "0\n")
        );
    }
}

#[test]
fn searching_a_file_needs_no_database_and_still_redacts() {
    let world = World::private();
    world.write(
        "a.jsonl",
        numbered(3) + &numbered(3) + "{\"action\":\"x\",\"token\":\"t\"}\nbroken\n",
    );
    let output = world
        .run(&["search", "--file", "a.jsonl", "--json", "--limit", "0"])
        .fails(2, "a.jsonl:8:");
    assert_eq!(
        (
            output.json_lines().len(),
            &output.json_lines()[0]["metadata"]["token"]
        ),
        (4, &json!("***"))
    );
    assert!(!world.path("data").exists());
}

#[test]
fn follow_prints_the_latest_and_then_each_new_match() {
    let world = World::new();
    world.import(numbered(3));
    let mut follow = spawn(&mut world.command(&[
        "search",
        "action:step.*",
        "--follow",
        "--limit",
        "2",
        "--json",
    ]));
    let mut printed = BufReader::new(follow.stdout.take().unwrap()).lines();
    let mut next_seq =
        || serde_json::from_str::<Value>(&printed.next().unwrap().unwrap()).unwrap()["seq"].clone();
    assert_eq!([next_seq(), next_seq()], [2, 3]);
    world.run(&["log", "other"]).ok();
    world.run(&["log", "step.new"]).ok();
    assert_eq!(next_seq(), 5);
    world.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'auditty' AND datname = current_database()");
    world.run(&["log", "step.later"]).ok();
    assert_eq!(next_seq(), 6);
    follow.kill().unwrap();
    follow.wait().unwrap();
}

#[test]
fn stats_count_by_action_resource_type_and_any_field() {
    let world = World::new();
    world.import(lines([
        json!({"action": "a", "actor": {"id": "1", "name": "ops"}, "resource": {"type": "host"}, "host": "x"}),
        json!({"action": "a", "actor": {"id": "2", "name": "ops"}, "host": "x"}),
        json!({"action": "b", "actor": "1", "resource": {"type": "host"}}),
        json!({"action": "left.out"}),
    ]));
    assert_eq!(
        world
            .run(&["stats", "action:a,b", "--by", "host", "--json"])
            .ok()
            .json(),
        json!({"total": 3, "unique_actors": 2, "by_action": {"a": 2, "b": 1}, "by_resource": {"host": 2},
               "by_actor": {"ops": 2, "1": 1}, "by_host": {"x": 2}})
    );
    assert_eq!(
        world
            .run(&["stats", "action:a,b", "--by", "host"])
            .ok()
            .stdout,
        "3 entries by 2 actors\n\nby host\n  2  x\n"
    );
    world
        .run(&["stats", "--by", "hots"])
        .fails(2, "did you mean host?");
}

#[test]
fn saved_queries_nest_and_cannot_be_left_broken() {
    let world = World::new();
    world.import(numbered(14));
    world
        .run(&["query", "save", "pair", "actor:u1", "OR", "actor:u2"])
        .ok();
    world.run(&["query", "save", "late", "@pair seq:>7"]).ok();
    assert_eq!((world.count("@pair"), world.count("@late")), (4, 2));
    assert_eq!(
        world.run(&["query", "list", "--json"]).ok().json_lines()[3],
        json!({"name": "late", "query": "@pair seq:>7"})
    );

    world
        .run(&["query", "save", "pair", "@late"])
        .fails(2, "refers to itself");
    world
        .run(&["query", "save", "bad", "nope:1"])
        .fails(2, "unknown field");
    world
        .run(&["query", "remove", "pair", "--yes"])
        .fails(2, "@late uses @pair");
    let mut terminal = world.dashboard(&["query", "remove", "late"]);
    assert_eq!(
        terminal
            .sees("Remove the saved query @late? [y/N]")
            .press("\n")
            .exit_code(),
        2
    );
    world.run(&["query", "remove", "late", "--yes"]).ok();
    world
        .run(&["search", "@late"])
        .fails(2, "no saved query @late");
    assert_eq!(world.count("source:auditty action:query.*"), 3);
}
