//! Questions and facets in the dashboard, by keyboard.

use chrono::{DurationRound, TimeDelta, Utc};
use serde_json::json;

use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, lines, reachable_folder};

const QUESTION: &str = "@failed-logins | stats count, dc(actor) as accounts by ip";

/// Five hours ago one address tried three accounts. Two hours ago a job failed five times.
fn logins() -> String {
    let hour = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap();
    let login = |hours: i64, second: i64, actor: &str, ip: &str, outcome: &str| {
        let time = hour - TimeDelta::hours(hours) + TimeDelta::seconds(second);
        json!({
            "time": time.to_rfc3339(), "action": "auth.login", "actor": actor, "ip": ip, "outcome": outcome,
            "host": if actor == "mailer" { "db-1" } else { "web-1" }, "metadata": {"realm": format!("{outcome}-realm")},
        })
    };
    let guesses = (0..)
        .zip(["root", "admin", "kim"])
        .map(|(n, actor)| login(5, n, actor, "203.0.113.9", "denied"));
    let failures = (0..5).map(|n| login(2, n, "mailer", "192.0.2.80", "failure"));
    let usual = [login(100, 0, "kim", "192.0.2.4", "success")];
    lines(usual.into_iter().chain(guesses).chain(failures))
}

fn with_logins() -> World {
    let world = World::new();
    world.import(logins());
    world
}

/// The main path, which is the same wherever the entries are.
fn ask_sort_open_and_return(terminal: &mut Terminal) {
    terminal
        .press(&format!("/{QUESTION}\r"))
        .sees("2 rows")
        .has_selected("192.0.2.80");
    terminal.press("l").has_selected("203.0.113.9");
    terminal.press("\r").sees("3 found").has_selected("kim");
    terminal
        .press("\r")
        .sees("from this address")
        .sees("new: first seen now");
    terminal
        .press("qq")
        .sees("▼ ACCOUNTS")
        .has_selected("203.0.113.9");
    terminal
        .press("s")
        .sees("By actor (4)")
        .press("f")
        .sees("Go to a field");
    terminal
        .press("realm\r")
        .sees("By metadata.realm (2)")
        .press("b");
    terminal
        .sees("| stats count by metadata.realm")
        .has_selected("failure-realm");
    terminal.press("T").sees("THIS BAR").sees("all series");
    terminal.press("\r").sees("5 found").has_selected("mailer");
}

#[test]
fn a_question_leads_to_its_entries_its_facets_and_its_chart() {
    let world = with_logins();
    ask_sort_open_and_return(world.dashboard(&[]).sees("9 found"));
}

#[test]
fn the_same_works_on_a_file() {
    let world = World::private();
    let temporary = reachable_folder();
    world.write("logins.jsonl", logins());
    let mut open = world.command(&["open", "logins.jsonl"]);
    let mut terminal = Terminal::start(open.env("TMPDIR", temporary.path()), 80, 24);
    ask_sort_open_and_return(terminal.sees("9 found"));
    assert_eq!(terminal.press("\x03").exit_code(), 0);
}

#[test]
fn the_same_works_through_a_server_and_a_live_answer_does_not_feed_the_log() {
    let world = with_logins();
    let server = world.serve();
    let viewer = server.caller(&world.member("viewer", "--role viewer"));
    let mut terminal = Terminal::start(&viewer.command(&world, ""), 80, 24);
    ask_sort_open_and_return(terminal.sees(" found"));

    terminal
        .press("/\x15action:step.* | top action\r")
        .sees("Nothing matches");
    world.does("log step.number0x");
    terminal.sees("step.number0x").sees("peak 1");
    let before = world.count("kind:request");
    for n in 1..=3 {
        world.does(&format!("log step.number{n}x"));
        terminal.sees(&format!("step.number{n}x"));
    }
    assert_eq!(world.count("kind:request"), before);
}

#[test]
fn tab_completes_stages_functions_fields_and_values() {
    let world = with_logins();
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("9 found")
        .press("/outcome:de\t |")
        .sees("timechart");
    terminal
        .press(" sta\t d\tacto\t) by realm")
        .sees("│ metadata.realm");
    terminal
        .press("\t\r")
        .sees("/ outcome:denied | stats dc(actor) by metadata.realm");
    terminal.has_selected("denied-realm").has_selected(" 3");
}

#[test]
fn an_answer_follows_the_window_the_tab_and_the_log() {
    let world = with_logins();
    let mut terminal = world.dashboard(&["ui", "| stats count by ip"]);
    terminal
        .sees("last 7 days · 3 rows")
        .press("t4")
        .sees("last 24 hours · 2 rows");
    terminal
        .press("]")
        .sees("Nothing matches")
        .press("[")
        .sees("2 rows");
    terminal.press("j").has_selected("203.0.113.9");
    world.import(lines((0..6).map(
        |n| json!({"action": "auth.login", "ip": "198.51.100.1", "id": format!("n{n}")}),
    )));
    terminal
        .sees("3 rows")
        .sees("198.51.100.1")
        .has_selected("203.0.113.9");
}

#[test]
fn a_question_is_exported_saved_recalled_and_reopened() {
    let world = with_logins();
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("9 found")
        .press(&format!("/{QUESTION}\r"))
        .sees("2 rows");
    terminal.press("lx\x15out.csv\r").sees("Exported 2 rows");
    assert_eq!(
        world
            .read("out.csv")
            .trim_start_matches('\u{feff}')
            .lines()
            .collect::<Vec<_>>(),
        ["ip,count,accounts", "203.0.113.9,3,3", "192.0.2.80,5,1"]
    );
    terminal.press("x\x15out.md\r").sees("out.md");
    terminal
        .stops_seeing("Export the answer")
        .sees("Exported 2 rows");
    assert!(world.read("out.md").contains("| accounts |"));
    terminal
        .press("Sguessers\r")
        .sees("Saved as @guessers")
        .press("\x03")
        .exit_code();

    world
        .dashboard(&[])
        .sees(" found")
        .press("/\x1b[A\r")
        .sees("ACCOUNTS");
    let mut terminal = world.dashboard(&["ui", "@guessers"]);
    terminal.sees("▼ ACCOUNTS").has_selected("203.0.113.9");
    terminal.press("\r").sees("3 found");
    terminal
        .press(ESC)
        .sees("/ @guessers")
        .has_selected("203.0.113.9");
}

#[test]
fn a_long_table_says_that_it_is_cut_and_is_sorted_as_a_whole() {
    let world = World::new();
    world.import(lines((1..=1500).map(
        |n| json!({"action": "step.take", "actor": format!("user-{n:04}"), "duration_ms": n}),
    )));
    let mut terminal = world.dashboard(&[
        "ui",
        "action:step.take | stats max(duration_ms) as slowest by actor | sort actor",
    ]);
    terminal.sees("first 1,000 rows").has_selected("user-0001");
    terminal.press("l").has_selected("user-1500");
}

#[test]
fn hours_follow_the_zone_on_screen() {
    let world = World::new();
    world.import(lines([
        json!({"time": "2026-03-01T20:00:00Z", "action": "step.take"}),
    ]));
    let mut command = world.command(&[
        "ui",
        "--window",
        "all",
        "action:step.take | stats count by hour",
    ]);
    let mut terminal = Terminal::start(command.env("TZ", "Asia/Tokyo"), 80, 24);
    terminal.has_selected("20").press("u").has_selected("5");
    terminal
        .press("\r")
        .sees("1 found")
        .has_selected("05:00:00");
}
