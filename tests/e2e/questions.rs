//! Questions and facets on the command line: of the log, of files, saved and exported.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::terminal::Terminal;
use crate::support::{World, lines, run};

const BY_ADDRESS: &str =
    "outcome:failure | stats count, dc(actor) as accounts, earliest(time) as first by ip";

/// A minute apart from midnight on Sunday, 2026-03-01. Every third has no address.
pub fn logins(count: i64) -> String {
    lines((0..count).map(|number| {
        json!({
            "time": chrono::DateTime::from_timestamp(1_772_323_200 + 60 * number, 0),
            "action": "auth.login",
            "actor": format!("u{}", number % 4),
            "host": if number % 2 == 0 { "web-1" } else { "db-1" },
            "ip": (number % 3 > 0).then(|| format!("192.0.2.{}", number % 3)),
            "outcome": if number < 7 { "failure" } else { "success" },
            "message": format!("attempt {number}"),
            "metadata": {"k8s": {"namespace": if number == 5 { "kube-system" } else { "shop" }}},
        })
    }))
}

fn with_logins(count: i64) -> World {
    let world = World::new();
    world.write("log.jsonl", logins(count));
    world.does("import log.jsonl");
    world
}

fn ask(world: &World, query: &str, flags: &[&str]) -> Value {
    let arguments = [&["search", "--json", query], flags].concat();
    world.run(&arguments).ok().json_lines().into()
}

#[test]
fn the_log_and_a_file_give_the_same_whole_answer() {
    let world = with_logins(1200);
    for source in [&[][..], &["--file", "log.jsonl", "log.jsonl"]] {
        assert_eq!(
            ask(&world, BY_ADDRESS, source),
            json!([
                {"ip": null, "count": 3, "accounts": 3, "first": "2026-03-01T00:00:00Z"},
                {"ip": "192.0.2.1", "count": 2, "accounts": 2, "first": "2026-03-01T00:01:00Z"},
                {"ip": "192.0.2.2", "count": 2, "accounts": 2, "first": "2026-03-01T00:02:00Z"},
            ])
        );
        for query in [
            "attempt | stats count by message",
            "attempt | fields message",
            "attempt | sort time",
        ] {
            assert_eq!(
                ask(&world, query, source).as_array().unwrap().len(),
                1200,
                "{query}"
            );
            let cut = world
                .run(&[&["search", "--json", "--limit", "3", query], source].concat())
                .ok();
            assert!(
                cut.json_lines().len() == 3 && cut.stderr.contains("the first 3 rows"),
                "{cut:?}"
            );
        }
        let zoned = [&["--timezone", "America/New_York"], source].concat();
        assert_eq!(
            ask(
                &world,
                "attempt weekday:sat hour:>21 | stats count by hour",
                &zoned
            ),
            json!([{"hour": 22, "count": 60}, {"hour": 23, "count": 60}])
        );
        let counted = [&["--count"], source].concat();
        assert_eq!(
            ask(&world, "attempt | dedup actor", &counted),
            json!([{"count": 4}])
        );
    }
    let hinted = world.run(&["search", "actor:U1 | top ip"]).ok();
    assert!(hinted.stderr.contains("'actor:u1 | top ip'"), "{hinted:?}");
    world
        .run(&["search", "a | top acton"])
        .fails(2, "column 9: unknown field \"acton\"; did you mean action?");
}

#[test]
fn people_and_organisations_are_groups() {
    let world = with_logins(8);
    world.does("policy set people 'u0 u1 u2'");
    assert_eq!(
        ask(
            &world,
            "attempt | stats count, dc(actor.id) as ids by actor",
            &[]
        ),
        json!([{"actor": "u0", "count": 6, "ids": 3}, {"actor": "u3", "count": 2, "ids": 1}])
    );
    assert_eq!(world.count("person:u0"), 6);
    world.does("org add rival");
    world.does("--org rival import log.jsonl");
    assert_eq!(
        ask(
            &world,
            "attempt | stats dc(actor) as people by org",
            &["--all-orgs"]
        ),
        json!([{"org": "rival", "people": 4}, {"org": "default", "people": 2}])
    );
}

#[test]
fn a_terminal_gets_bars_and_a_chart_in_which_logged_text_is_inert() {
    let world = with_logins(120);
    world.import(lines([
        json!({"time": "2026-03-01T00:30:00Z", "action": "a", "host": "x\u{1b}[2Jy"}),
    ]));
    let shown = |query: &str| {
        let mut terminal = Terminal::start(&world.command(&["search", query]), 80, 40);
        assert_eq!(terminal.exit_code(), 0);
        terminal.sees(r"x\u001b[2Jy");
        terminal
    };
    shown("host:* | top host").sees("60 ████").sees("49.59");
    shown("host:* | timechart span=10m by host")
        .sees("5 ┤████")
        .sees("2026-03-01 00:00")
        .sees("Bins of 10m, in UTC.");
}

#[test]
fn a_saved_question_can_be_narrowed_continued_and_exported() {
    let world = with_logins(12);
    world.import(lines([
        json!({"action": "a", "outcome": "failure", "host": "=1|2"}),
    ]));
    world.does("query save hosts 'outcome:failure | stats count by host'");
    assert_eq!(
        ask(&world, "@hosts ip:* | head 1", &[]),
        json!([{"host": "db-1", "count": 2}])
    );
    assert!(
        world
            .type_in("stats @hosts")
            .ok()
            .stdout
            .starts_with("HOST")
    );

    let written = world.type_in("export @hosts --output hosts.md").ok();
    assert!(written.stderr.contains("Exported 3 rows"), "{written:?}");
    assert_eq!(
        world.read("hosts.md"),
        "| host | count |\n| --- | ---: |\n| web-1 | 4 |\n| db-1 | 3 |\n| =1\\|2 | 1 |\n"
    );
    let exported = |format| {
        world
            .run(&["export", "@hosts | tail 1", "--format", format])
            .ok()
    };
    assert_eq!(exported("csv").stdout, "host,count\r\n'=1|2,1\r\n");
    assert_eq!(
        exported("json").json(),
        json!([{"host": "=1|2", "count": 1}])
    );
    assert_eq!(world.count("action:audit.exported"), 3);
    let entries = world
        .run(&["export", r#"seq:2 | rex "(?<n>\d+)""#, "--format", "csv"])
        .ok()
        .stdout;
    assert!(
        entries.contains(",tampered,n\r\n") && entries.ends_with(",1\r\n"),
        "{entries}"
    );
}

#[test]
fn what_acts_on_entries_takes_a_filter_only() {
    let world = with_logins(3).sending("");
    world.does("query save hosts '| top host'");
    for query in ["'action:a | head 1'", "@hosts"] {
        for command in [
            format!("webhook add siem http://127.0.0.1:9/ --filter {query}"),
            format!("rule add steps --query {query}"),
            format!("erase {query} --reason test --yes"),
            format!("evidence create {query} --output evidence.tar.gz"),
            format!("policy set flagged {query}"),
            format!("search {query} --follow"),
            format!("facets {query}"),
        ] {
            world.type_in(&command).fails(2, "takes a filter only");
        }
    }
    world.does("query save plain action:a");
    world.does("rule add steps --query @plain");
    world
        .type_in("query save plain 'action:a | head'")
        .fails(2, "the rule steps uses @plain");
}

#[test]
fn facets_list_every_field_and_usual_says_what_is_new() {
    let world = with_logins(12);
    for source in ["", "--file log.jsonl"] {
        let facets = world.lists(&format!("facets outcome:failure --rare --limit 1 {source}"));
        let facet = |name: &str| {
            facets
                .iter()
                .find(|it| it["field"] == name)
                .unwrap()
                .clone()
        };
        assert_eq!(
            facet("metadata.k8s.namespace"),
            json!({
                "field": "metadata.k8s.namespace", "distinct": 2, "present": 7, "exact": true,
                "top": [{"value": "shop", "count": 6}], "rare": [{"value": "kube-system", "count": 1}],
            })
        );
        assert_eq!(
            [&facet("actor")["distinct"], &facet("ip")["present"]],
            [4, 4]
        );
    }
    assert!(
        world
            .type_in("facets attempt")
            .ok()
            .stdout
            .contains("\nip  (2 values in 8 entries)\n")
    );

    // u0 came with no address, then from .1, and then from .2.
    let usual = world.lists("show 9 --usual");
    assert_eq!(
        [&usual[0]["what"], &usual[0]["is_first"]],
        [&json!("from this address"), &json!(true)]
    );
    assert_eq!([&usual[1]["first_seq"], &usual[1]["count"]], [1, 3]);
    for line in usual {
        assert_eq!(line["count"], world.count(line["query"].as_str().unwrap()));
    }
}

#[test]
fn the_guide_s_commands_print_what_it_shows() {
    let world = World::new();
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    std::fs::copy(root.join("examples/auth.log"), world.path("auth.log")).unwrap();
    let guide = std::fs::read_to_string(root.join("docs/investigating.md")).unwrap();
    let blocks: Vec<&str> = guide.split("```").skip(1).step_by(2).collect();
    assert!(blocks.len() > 8);
    for block in blocks {
        let (language, text) = block.split_once('\n').unwrap();
        let shell = |script: &str| {
            let script = script.replace("export AUDITTY_DATA_DIR=", "# ");
            run(&mut world.shell(&format!("set -e\n{script}")), b"")
                .ok()
                .stdout
        };
        if language == "sh" {
            shell(text);
        } else {
            let (command, printed) = text.split_once('\n').unwrap();
            assert_eq!(shell(&command["$ ".len()..]), printed, "{command}");
        }
    }
    assert!(
        world
            .read("guesses.md")
            .contains("| 203.0.113.66 | 23 | 8 |")
    );
}
