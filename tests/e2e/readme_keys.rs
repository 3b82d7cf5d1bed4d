//! The README's tour and its "At 3 a.m." table. The keys that are pressed are read from the README.

use std::collections::VecDeque;

use chrono::{Datelike, Days, Utc, Weekday};
use serde_json::json;

use crate::support::receiver::{Receiver, says};
use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, lines, reachable_folder};

const README: &str = include_str!("../../README.md");

/// The keys of one step or row, in order. A test must press them all.
struct Keys(VecDeque<String>);

impl Keys {
    fn of_tour_step(number: usize) -> Self {
        let (_, rest) = README.split_once(&format!("\n{number}. ")).unwrap();
        let first_line_and_indented = rest
            .lines()
            .enumerate()
            .take_while(|(at, line)| *at == 0 || line.starts_with("   "));
        Self::read(
            &first_line_and_indented
                .map(|(_, line)| line)
                .collect::<String>(),
        )
    }

    fn of_row(task: &str) -> Self {
        let row = README
            .lines()
            .find(|line| line.starts_with(&format!("| {task}")))
            .unwrap();
        Self::read(row.split('|').nth(2).unwrap())
    }

    /// Takes what is in backticks, and keys that are named. What is in parentheses after a space is an aside.
    fn read(text: &str) -> Self {
        let aside = regex::Regex::new(r" \([^)]*\)").unwrap();
        let text = aside.replace_all(text, "");
        let mut keys = VecDeque::new();
        for (index, piece) in text.split('`').enumerate() {
            if index % 2 == 1 {
                keys.push_back(piece.to_owned());
                continue;
            }
            for word in piece.split([' ', ',', ';', '.']) {
                match word {
                    "Enter" => keys.push_back("\r".into()),
                    "Space" => keys.push_back(" ".into()),
                    "Ctrl-U" => keys.push_back("\x15".into()),
                    "twice" => keys.extend(keys.back().cloned()),
                    _ => {}
                }
            }
        }
        Self(keys)
    }

    #[track_caller]
    fn next(&mut self, count: usize) -> String {
        assert!(
            count <= self.0.len(),
            "the README has only {:?} left",
            self.0
        );
        self.0.drain(..count).collect()
    }

    /// The last `count` keys.
    #[track_caller]
    fn last(self, count: usize) -> String {
        assert_eq!(self.0.len(), count, "the README has {:?} left", self.0);
        self.0.into_iter().collect()
    }
}

/// The one file in the test's folder whose name begins with `start`.
fn file_named(world: &World, start: &str) -> String {
    let names = world
        .folder
        .path()
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().file_name());
    let names: Vec<String> = names
        .map(|name| name.into_string().unwrap())
        .filter(|name| name.starts_with(start))
        .collect();
    assert_eq!(names.len(), 1, "{names:?}");
    names[0].clone()
}

fn take_the_tour(columns: u16, rows: u16) {
    let world = World::new();
    let temporary = reachable_folder();
    let mut terminal = Terminal::start(
        world.command(&["demo"]).env("TMPDIR", temporary.path()),
        columns,
        rows,
    );
    terminal.sees("acme (demo)").sees(" found");

    terminal
        .press(&Keys::of_tour_step(1).last(3))
        .sees("ACCOUNTS")
        .has_selected("192.0.2.80")
        .has_selected("200 ■");

    let mut keys = Keys::of_tour_step(2);
    terminal
        .press(&keys.next(1))
        .has_selected("203.0.113.66")
        .has_selected(" 12 ■");
    terminal
        .press(&keys.last(1))
        .sees("last 7 days · 60 found")
        .has_selected("wrong password");

    let mut keys = Keys::of_tour_step(3);
    terminal
        .press(&keys.next(1))
        .sees("Show all entries with the same");
    terminal
        .press(&keys.last(1))
        .sees("/ ip:203.0.113.66")
        .sees("66 found")
        .sees("role.update");

    let mut keys = Keys::of_tour_step(4);
    terminal.press(&keys.next(3)).has_selected("role.update");
    terminal
        .press(&keys.last(1))
        .stops_seeing("66 found")
        .sees("new: first seen")
        .sees("viewer")
        .sees("admin");

    let mut keys = Keys::of_tour_step(5);
    terminal
        .press(&keys.next(1))
        .sees("role of contractor: viewer → admin")
        .sees("paused");
    assert!(!terminal.text().contains("token create"));
    terminal.press(&keys.last(1)).sees("acmectl token");

    let mut keys = Keys::of_tour_step(6);
    terminal.press(&keys.next(2)).sees("66 found");
    terminal.press(&keys.next(2)).sees("Exported 66 entries");
    let exported = world.read(&file_named(&world, "audit-"));
    assert_eq!(
        exported
            .lines()
            .filter(|row| row.contains(",203.0.113.66,"))
            .count(),
        66
    );
    terminal.press(&keys.last(1)).sees("✓ OK");

    let mut keys = Keys::of_tour_step(7);
    terminal
        .press(&keys.next(5))
        .sees(" 1 found")
        .has_selected("oidc:ext-0042");
    terminal
        .press(&keys.last(1))
        .sees("contractor@bastion-1")
        .sees("kubectl delete namespace checkout");

    let mut keys = Keys::of_tour_step(8);
    terminal.press(&keys.next(1)).sees("Start a case");
    terminal.press(&keys.next(2)).sees("as item 1");
    terminal.press(&keys.last(2)).sees("as item 2");

    let mut keys = Keys::of_tour_step(9);
    terminal.press(&keys.next(1)).sees("Checkout lost web-7");
    terminal.has_selected("break-in");
    terminal.press(&keys.next(1)).sees("open · 2 items");
    terminal.press(&keys.last(2)).sees("Wrote a report");
    let report = world.read("case-break-in.md");
    assert!(report.contains("namespaces.delete") && report.contains("kubectl delete namespace"));

    assert!(!README.contains("\n10. "));
    assert_eq!(terminal.press("\x03").exit_code(), 0);
}

#[test]
fn the_tour_works_on_a_small_screen() {
    take_the_tour(80, 24);
}

#[test]
fn the_tour_works_on_a_large_screen() {
    take_the_tour(200, 60);
}

#[test]
fn every_3_am_row_has_its_test_here() {
    let (_, table) = README.split_once("## At 3 a.m.").unwrap();
    let rows = table
        .split("\n## ")
        .next()
        .unwrap()
        .lines()
        .filter(|line| line.starts_with("| "));
    assert_eq!(
        rows.skip(1).count(),
        include_str!("readme_keys.rs")
            .matches("\nfn at_3_am_")
            .count()
    );
}

#[test]
fn at_3_am_see_who_deleted_something_and_watch_them() {
    let world = World::new();
    let mut earlier_days = (1..).map(|back| Utc::now().date_naive() - Days::new(back));
    let tuesday = earlier_days
        .find(|day| day.weekday() == Weekday::Tue)
        .unwrap();
    let start = tuesday.and_hms_opt(0, 0, 0).unwrap().and_utc().timestamp();
    let cast = lines([
        json!({"version": 2, "width": 80, "height": 24, "timestamp": start}),
        json!([5, "o", "$ dropdb orders\r\n"]),
        json!([60, "o", "$ exit\r\n"]),
    ]);
    world.import_recording(cast, &["--user", "dba", "--host", "db-1"]);
    world.import(lines([
        json!({"time": start + 6, "action": "database.delete", "actor": "dba", "host": "db-1"}),
        json!({"time": start - 1, "action": "database.delete", "actor": "on-monday"}),
        json!({"time": start + 7, "action": "database.create", "actor": "creator"}),
    ]));

    let mut keys = Keys::of_row("See who deleted");
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees(" found")
        .press(&keys.next(3))
        .sees("as filtered · 1 found")
        .has_selected("dba");
    terminal.press(&keys.last(1)).sees("$ dropdb orders");
    assert!(!terminal.text().contains("$ exit"));
}

#[test]
fn at_3_am_mend_a_failing_webhook() {
    let world = World::new().sending("retry_schedule = [\"5h\"]");
    let broken = Receiver::start(says(404, "we have moved"));
    let mended = Receiver::ok();
    world.hook("siem", &broken, "");
    let mut terminal = world.dashboard(&[]);
    // One delivery has used up its attempts, and one waits for its next.
    world.does("log step.first");
    world.until_count("delivery list --status retrying", 1);
    world.does("webhook edit siem --description 'not mended yet'");
    world.until_count("delivery list --status failed", 1);
    world.does("log step.second");
    world.until_count("delivery list --status retrying", 1);

    let mut keys = Keys::of_row("Mend a failing webhook");
    terminal
        .sees(" found")
        .press(&keys.next(1))
        .has_selected("siem")
        .sees("✗ failing");
    terminal.press(&keys.next(1)).has_selected("step.second");
    terminal
        .press(&keys.next(1))
        .sees("404 Not Found")
        .sees("we have moved");
    terminal.press(&keys.next(2)).has_selected("✗ failing");
    terminal
        .press(&keys.next(1))
        .sees("Edit the webhook")
        .press(&format!("\t\x15{}\r", mended.url()));
    assert_eq!(mended.gets(1)[0].json()["event_type"], "step.second");
    terminal
        .sees("1 delivered")
        .press(&keys.last(1))
        .sees("2 delivered");
    assert_eq!(mended.gets(2)[1].json()["event_type"], "step.first");
}

#[test]
fn at_3_am_get_paged_on_repeated_failed_logins() {
    let world = World::new().sending("");
    let pager = Receiver::ok();
    let mut keys = Keys::of_row("Get paged");
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees(" found")
        .press(&keys.next(3))
        .sees("[Channels]");
    terminal.press(&keys.next(1)).sees("Add a channel");
    terminal
        .press(&format!("wpager\t{}\r", pager.url()))
        .has_selected("pager");
    terminal
        .press(&keys.last(5))
        .sees("Add a rule")
        .sees("@failed-logins");
    terminal
        .press("logins\t\t\x153\t10m\t\t\tpager\r")
        .sees("Added the rule logins");

    for _ in 0..3 {
        world.does("log auth.login --outcome denied");
    }
    let page = pager.gets(1)[0].json();
    assert_eq!(page["subject"], "logins");
    assert!(
        page["message"]
            .as_str()
            .unwrap()
            .contains("3 or more matches within 10m"),
        "{page}"
    );
}

#[test]
fn at_3_am_give_an_auditor_90_days_of_privileged_changes() {
    let world = World::new();
    let days_ago = |days: i64| Utc::now().timestamp() - days * 86_400;
    world.import(lines([
        json!({"time": days_ago(1), "action": "role.update", "message": "wanted"}),
        json!({"time": days_ago(89), "action": "user.add", "kind": "scim", "message": "wanted"}),
        json!({"time": days_ago(91), "action": "role.update", "message": "too old"}),
        json!({"time": days_ago(1), "action": "page.view", "message": "not privileged"}),
    ]));

    let mut keys = Keys::of_row("Give an auditor");
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees(" found")
        .press(&keys.next(4))
        .sees("[All]")
        .sees("as filtered · 2 found");
    terminal
        .press(&keys.next(1))
        .sees("One archive with the matching entries");
    terminal.press(&keys.last(1)).sees("2 entries").press(ESC);

    let bundle = file_named(&world, "evidence-");
    let key = world.type_in("key").ok().stdout;
    let verdict = world
        .run(&["evidence", "verify", &bundle, "--key", key.trim()])
        .ok()
        .stdout;
    assert!(
        verdict.contains("2 entries") && verdict.contains("Proved"),
        "{verdict}"
    );
}

#[test]
fn at_3_am_erase_a_leaked_secret() {
    const SECRET: &str = "Tr0ub4dor-and-3";
    let world = World::new();
    world.import(lines([
        json!({"action": "note.add", "message": format!("try {SECRET} on the bastion")}),
        json!({"action": "note.add", "message": "harmless"}),
    ]));
    assert!(world.dump().contains(SECRET));

    let mut keys = Keys::of_row("Erase a leaked secret");
    let mut terminal = world.dashboard(&[]);
    terminal
        .sees("2 found")
        .press(&keys.next(1))
        .press(&format!("\"{SECRET}\""));
    terminal.press(&keys.next(1)).sees("1 found");
    terminal
        .press(&keys.next(1))
        .sees("Reason")
        .press("pasted by mistake\r")
        .sees("Are you sure?");
    terminal.press(&keys.last(1)).sees("Erased");
    assert_eq!(terminal.press("\x03").exit_code(), 0);

    assert!(!world.dump().contains(SECRET));
    assert_eq!(world.count("harmless"), 1);
    world.verified();
}
