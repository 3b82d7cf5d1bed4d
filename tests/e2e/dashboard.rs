//! The dashboard, by keyboard.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, eventually, lines, numbered};

fn ago(minutes: i64) -> String {
    (Utc::now() - TimeDelta::minutes(minutes)).to_rfc3339()
}

/// Newest first in the dashboard: host.delete, host.update, auth.login.
fn small_world() -> World {
    let world = World::new();
    world.import(lines([
        json!({"time": ago(20_000), "action": "ancient.deed", "actor": "ops"}),
        json!({"time": ago(3000), "action": "auth.login", "actor": "ops", "ip": "192.0.2.4"}),
        json!({"time": ago(40), "action": "api.get", "actor": "ops", "kind": "request", "status": 503, "request_id": "r1"}),
        json!({"time": ago(35), "action": "scim.create", "kind": "scim", "status": 201}),
        json!({"time": ago(30), "action": "host.update", "actor": "ops", "resource": {"type": "host", "id": "web-7"}, "request_id": "r1",
               "before": {"warn": 80}, "after": {"warn": 50}, "metadata": {"deep": {"deeper": {"word": "treasure"}}}}),
        json!({"time": ago(5), "action": "host.delete", "actor": "bot", "outcome": "denied"}),
    ]));
    world
}

fn opened(world: &World) -> Terminal {
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("last 7 days · 3 found")
        .has_selected("host.delete");
    terminal
}

fn colour_of(terminal: &Terminal, text: &str) -> vt100::Color {
    let screen = terminal.text();
    let (row, line) = screen
        .lines()
        .enumerate()
        .find(|(_, line)| line.contains(text))
        .unwrap();
    let column = line[..line.find(text).unwrap()].chars().count();
    terminal
        .screen()
        .cell(row as u16, column as u16)
        .unwrap()
        .fgcolor()
}

#[test]
fn an_entry_opens_with_a_red_and_green_diff_and_json_that_folds() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .resize(100, 50)
        .press("j\r")
        .sees("JSON")
        .sees("▸ deeper: {1 key}");
    assert_eq!(
        [colour_of(&terminal, "- 80"), colour_of(&terminal, "+ 50")],
        [1, 2].map(vt100::Color::Idx)
    );
    terminal
        .press("z")
        .sees("word: \"treasure\"")
        .press("z")
        .sees("▸ metadata: {1 key}");
    terminal
        .press("J")
        .sees("#2 auth.login")
        .press("q")
        .has_selected("auth.login")
        .press("q");
    assert_eq!(terminal.exit_code(), 0);
}

#[test]
fn the_filter_completes_points_at_mistakes_and_remembers() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .press("/acton:x\r")
        .sees("did you mean action?")
        .sees("^^^^^")
        .sees("host.update");
    terminal
        .press("\x15acti\t")
        .sees("/ action:")
        .press("host.u")
        .sees("│ host.update")
        .press("\t\r");
    terminal
        .sees("1 found")
        .has_selected("host.update")
        .press("q");
    terminal.exit_code();

    opened(&world)
        .press("/\x1b[A\r")
        .sees("/ action:host.update")
        .sees("1 found")
        .press(ESC)
        .sees("3 found");
}

#[test]
fn windows_and_tabs_change_what_is_listed_and_an_empty_list_says_why() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .press("t1")
        .sees("last 15 minutes · 1 found")
        .press("ta")
        .sees("all time · 4 found");
    terminal
        .press("]")
        .has_selected("api.get")
        .sees("STATUS")
        .press("]")
        .has_selected("scim.create");
    terminal
        .press("]")
        .sees("6 found")
        .press("tc")
        .sees("Custom")
        .press("36h\t1h\r")
        .sees("Nothing in this window");
    terminal
        .press("t5/ancient\r")
        .sees("Nothing matches in the last 7 days. 1 earlier entry: press t.");
    terminal.press("/since:1y\r").sees("as filtered · 1 found");
}

#[test]
fn pivots_hiding_and_context_all_lead_back() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .press("jp")
        .sees("request id")
        .press("a")
        .sees("/ actor:ops")
        .sees("api.get")
        .has_selected("host.update");
    terminal
        .press("C")
        .sees("all time · 6 found")
        .has_selected("host.update");
    terminal
        .press("o")
        .sees("/ request_id:r1")
        .sees("No recording covers this entry")
        .sees("2 found")
        .press("qqq")
        .sees("no filter")
        .sees("3 found");
    terminal
        .has_selected("host.update")
        .press("-")
        .sees("Hide")
        .press("a")
        .sees("/ -actor:ops")
        .sees("1 found");
}

#[test]
fn facets_and_the_histogram_narrow_the_list() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .press("s")
        .sees("By resource type")
        .press("ll")
        .has_selected("ops")
        .sees("2 ■")
        .press("\r");
    terminal
        .sees("/ person:ops")
        .sees("2 found")
        .has_selected("host.update")
        .press("G")
        .has_selected("auth.login");
    terminal
        .press("z")
        .sees("1 entry")
        .press("\r")
        .sees("1 found")
        .press(ESC)
        .sees("last 7 days · 2 found");
}

#[test]
fn queries_are_saved_and_the_view_is_exported_and_reopened() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .press("/action:host.*\r")
        .sees("2 found")
        .press("Sbad name\r")
        .sees("cannot name a query")
        .sees("bad name");
    terminal
        .press("\x15hosts\r")
        .sees("Saved as @hosts")
        .press(ESC)
        .press("@")
        .sees("Saved queries")
        .press("hosts\r");
    terminal
        .sees("/ @hosts")
        .sees("2 found")
        .press("x\x15out.jsonl\r")
        .sees("Exported 2 entries");
    let exported: Vec<Value> = world
        .read("out.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(
        [&exported[0]["action"], &exported[1]["action"]],
        ["host.update", "host.delete"]
    );
    terminal
        .press("x\x15out.jsonl\r")
        .sees("out.jsonl exists")
        .press(ESC);

    terminal
        .press("t4")
        .sees("last 24 hours · 2 found")
        .stops_seeing("searching…")
        .has_selected("host.delete")
        .press("jY")
        .sees("Sent to the clipboard");
    assert!(terminal.bytes().contains("\x1b]52;c;"));
    let command = terminal
        .text()
        .lines()
        .find(|line| line.starts_with("auditty ui"))
        .unwrap()
        .to_owned();
    Terminal::start(&world.shell(&command), 80, 24)
        .sees("last 24 hours · 2 found")
        .has_selected("host.update");
}

#[test]
fn the_palette_reaches_logging_importing_policy_and_organisations() {
    let world = small_world();
    world.write("more.jsonl", "{\"action\":\"from.file\",\"pin\":1}\noops\n");
    let mut terminal = opened(&world);
    terminal
        .press(":log\rincident.note\tall clear\r")
        .sees("Logged as #7")
        .sees("incident.note");
    terminal
        .press(":policy\r")
        .sees("redact.keys")
        .press("pin\r")
        .sees("The policy applies");
    terminal
        .press(":import\rmore.jsonl\r")
        .sees("more.jsonl:2:")
        .press(ESC)
        .sees("from.file");
    assert_eq!(
        world.search("action:from.file")[0]["metadata"]["pin"],
        "***"
    );
    terminal
        .press(":database\r")
        .sees("external server, running")
        .press(ESC);
    terminal
        .press(":add-org\racme\r")
        .sees("Added acme")
        .press(":remove-org\r")
        .sees("Remove another")
        .press("\r");
    terminal
        .sees("Remove the organisation acme?")
        .press("nO")
        .sees("Organisations")
        .press("acme\r");
    terminal.sees("acme ● live").sees("This log is empty");
    terminal
        .press("?")
        .sees("In the list")
        .press("G")
        .sees("suspend");
}

#[test]
fn new_entries_appear_without_moving_the_selection_unless_following() {
    let world = small_world();
    let mut terminal = opened(&world);
    world.run(&["log", "brand.new"]).ok();
    terminal
        .sees("brand.new")
        .sees("4 found")
        .has_selected("host.delete");
    terminal.press("F").has_selected("brand.new");
    world.run(&["log", "newer.still"]).ok();
    terminal.has_selected("newer.still");
}

#[test]
fn entries_with_one_timestamp_are_each_passed_once_while_others_arrive() {
    let world = World::new();
    let time = ago(5);
    world.import(lines(
        (1..=500).map(|n| json!({"time": time, "action": format!("step.{n}.")})),
    ));
    let mut terminal = world.dashboard(&[]);
    for n in (3..=500).rev().step_by(7) {
        terminal
            .has_selected(&format!("step.{n}."))
            .press("jjjjjjj");
        if n % 10 == 0 {
            world.import(lines([json!({"time": time, "action": "late"})]));
        }
    }
    terminal
        .has_selected("step.1.")
        .press("g")
        .has_selected("late")
        .press("G")
        .has_selected("step.1.");
}

#[test]
fn the_integrity_pane_names_an_edited_row_and_jumps_to_it() {
    let world = World::new();
    world.import(numbered(60));
    world
        .run(&["export", "--format", "chain", "--output", "good.chain"])
        .ok();
    let mut terminal = world.dashboard(&["ui", "--pane", "integrity", "--no-worker"]);
    terminal
        .sees("The log ends at #61")
        .press("v")
        .sees("✓ verified to #61");
    world.tamper("UPDATE entries SET line = replace(line, 'step.take', 'step.fake') WHERE seq = 17; DELETE FROM entries WHERE seq IN (40, 41)");
    terminal
        .press("v")
        .sees("✗ FAILED")
        .has_selected("#17")
        .sees("#40..41  removed")
        .sees("■✗■");
    terminal
        .press("\r")
        .sees("TAMPERED: its line no longer")
        .sees("#17 step.fake");
    terminal
        .press("2j\r")
        .sees("/ seq:30..51")
        .sees("MISSING after this entry: #40..41");
    terminal
        .press("2fgood.chain\r")
        .sees("✓ OK")
        .sees("Checked good.chain")
        .sees("✗ 3 breaks");
}

#[test]
fn open_shows_a_pipe_while_it_loads_and_keeps_nothing() {
    let world = World::private();
    let temporary = crate::support::reachable_folder();
    world.write("a.jsonl", numbered(3));
    let mut open = world.shell("(cat a.jsonl; until [ -e go ]; do sleep 0.1; done; echo '{\"action\":\"last.one\"}') | auditty open -");
    let mut terminal = Terminal::start(open.env("TMPDIR", temporary.path()), 100, 24);
    terminal
        .sees("2026-03-01 12:00:01")
        .sees("3 found")
        .sees("Loading…");
    world.write("go", "");
    terminal
        .has_selected("last.one")
        .sees("Imported 4 entries")
        .press("q");
    assert_eq!(terminal.exit_code(), 0);
    assert!(temporary.path().read_dir().unwrap().next().is_none() && !world.path("data").exists());
}

#[test]
fn the_demo_is_lively_apart_from_real_data_and_gone_even_after_kill_9() {
    let world = World::new();
    let temporary = crate::support::reachable_folder();
    let mut terminal = Terminal::start(
        world.command(&["demo"]).env("TMPDIR", temporary.path()),
        80,
        24,
    );
    terminal
        .sees("acme (demo)")
        .sees(" found")
        .press("/@incident\r")
        .sees("66 found")
        .has_selected("host.delete");
    terminal
        .press("o")
        .sees("draining web-7")
        .press("q3")
        .has_selected("● live")
        .press("\r")
        .sees("GET /")
        .press("q");
    terminal.press("2V").sees("✓ OK").sees("came");
    assert_eq!(
        world.run(&["org", "list", "--json"]).ok().json()["entries"],
        0
    );

    nix::sys::signal::kill(
        nix::unistd::Pid::from_raw(terminal.pid()),
        nix::sys::signal::SIGKILL,
    )
    .unwrap();
    eventually("the store is removed", || {
        temporary.path().read_dir().unwrap().next().is_none()
    });
}

#[test]
fn a_typed_time_ends_a_zoom_and_a_later_zoom_narrows_it() {
    let world = small_world();
    let mut terminal = opened(&world);
    terminal
        .press("G")
        .has_selected("auth.login")
        .press("z")
        .sees("1 entry")
        .press("\r");
    terminal
        .sees("1 found")
        .press("/since:5d\r")
        .sees("as filtered · 3 found");
    terminal
        .press("G")
        .has_selected("auth.login")
        .press("z")
        .sees("1 entry")
        .press("\r");
    terminal
        .sees("1 found")
        .press("/ actor:ops\r")
        .sees("actor:ops")
        .stops_seeing("ctrl-u");
    assert!(!terminal.sees("1 found").text().contains("as filtered"));
}

#[test]
fn the_integrity_map_starts_at_the_first_kept_entry() {
    let world = World::new();
    world.long_ago(|| world.import(crate::support::numbered(30)));
    world.does("purge --before 30d --yes");
    let mut terminal = world.dashboard(&["ui", "--pane", "integrity"]);
    terminal.sees("#31 ■").press("v").sees("✓ OK").sees("#31 ■");
}

#[test]
fn the_form_for_a_user_describes_the_admin_too() {
    let world = small_world();
    opened(&world)
        .press(":add-user\r")
        .sees("Add a user")
        .sees("purges");
}

#[test]
fn the_history_file_gets_no_excluded_value_and_no_secret_as_an_alias() {
    let world = World::new();
    world.does("log host.update --actor mira");
    let mut terminal = world.dashboard(&["ui"]);
    terminal.sees("host.update");
    for (filter, shown) in [
        ("-actor:hunter2hunter2", "/ -actor:hunter2hunter2"),
        ("| stats count as sw0rdfish", "SW0RDFISH"),
        ("actor:mira", "host.update"),
    ] {
        terminal.press(&format!("/\x15{filter}\r")).sees(shown);
    }
    let history = || std::fs::read_to_string(world.path("data/filter-history"));
    crate::support::eventually("the history", || {
        history().is_ok_and(|text| text.contains("mira"))
    });
    assert_eq!(history().unwrap(), "actor:mira\n");
}
