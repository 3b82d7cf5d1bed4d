//! The columns and the order of a list, in the dashboard and on the command line.

use chrono::{TimeDelta, Utc};
use serde_json::json;

use crate::support::sending::column;
use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, eventually, lines};

fn three_steps() -> String {
    lines((1..=3).map(|n| {
        json!({
            "time": (Utc::now() - TimeDelta::minutes(10 - n)).to_rfc3339(), "action": format!("step.{n}"), "actor": "ops",
            "host": "web-7", "ip": "192.0.2.4", "metadata": {"ticket": format!("T-{n}")},
        })
    }))
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[test]
fn the_command_line_shows_the_host_and_the_address_and_takes_any_columns() {
    let world = World::new();
    world.import(three_steps());
    let printed = world.type_in("search").ok().stdout;
    assert_eq!(
        words(printed.lines().next().unwrap()),
        ["SEQ", "TIME", "(UTC)", "ACTOR", "ACTION", "HOST", "ADDRESS"]
    );
    Terminal::start(&world.command(&["search"]), 80, 24).sees("web-7  192.0.2.4");

    world.write("steps.jsonl", three_steps());
    for source in ["", "--file steps.jsonl", "--all-orgs"] {
        let line =
            format!("search --columns metadata.ticket,action --oldest-first --limit 2 {source}");
        let printed = world
            .type_in(&line)
            .ok()
            .stdout
            .replace("ORG", "")
            .replace("default", "");
        assert_eq!(
            words(&printed),
            ["TICKET", "ACTION", "T-1", "step.1", "T-2", "step.2"],
            "{source}"
        );
    }
    let printed = world
        .type_in("search --columns -host,+metadata.ticket")
        .ok()
        .stdout;
    assert!(
        printed.contains("T-3") && !printed.contains("web-7"),
        "{printed}"
    );
    world
        .type_in("search --columns +hots")
        .fails(2, "did you mean host?");
}

#[test]
fn the_entries_around_one_can_keep_to_its_host() {
    let world = World::new();
    world.import(lines((1..=20).map(|n| {
        json!({"time": 1_772_366_400 + n / 8, "action": format!("step.{n}"), "host": format!("web-{}", n % 2)})
    })));
    let seq = &world.search("action:step.9")[0]["seq"];
    let around = |flags: &str| {
        column(
            &world.lists(&format!("search --around {seq} --limit 5 {flags}")),
            "action",
        )
    };
    assert_eq!(
        around(""),
        ["step.7", "step.8", "step.9", "step.10", "step.11"]
    );
    assert_eq!(
        around("--same host"),
        ["step.5", "step.7", "step.9", "step.11", "step.13"]
    );
    world
        .type_in(&format!("search --around {seq} --same actor"))
        .fails(2, "names no actor");
}

#[test]
fn a_value_that_only_a_late_row_has_still_reaches_a_pipe() {
    let world = World::new();
    let early = (1..=300).map(|n| json!({"time": 1_772_366_400 + n, "action": "plain"}));
    let late = json!({"time": 1_772_366_400, "action": "odd", "host": "db-1"});
    world.import(lines(early.chain([late])));
    let printed = world.type_in("search --limit 0").ok().stdout;
    assert_eq!(printed.lines().count(), 302);
    assert!(printed.trim_end().ends_with("odd  host=db-1"), "{printed}");
}

#[test]
fn columns_and_order_are_kept_with_a_saved_query() {
    let world = World::new();
    world.import(three_steps());
    let mut terminal = world.dashboard(&["ui", "action:step.*"]);
    terminal
        .has_selected("step.3")
        .press("c")
        .sees("Add or remove a column");
    terminal.press("ticket\r").has_selected("T-3");
    terminal
        .press("c")
        .sees("Add or remove a column")
        .press("actor\r")
        .stops_seeing("ACTOR");
    terminal.press("R").has_selected("T-1");
    terminal.press("Ssteps\r").sees("Saved as @steps");

    let printed = world.type_in("search @steps --limit 1").ok().stdout;
    assert!(
        printed.contains("T-1") && !printed.contains("ops"),
        "{printed}"
    );
    let newest = world.lists("search @steps --newest-first --limit 1");
    assert_eq!(column(&newest, "action"), ["step.3"]);
    let listed = world.type_in("query list").ok().stdout;
    assert!(
        listed.contains("--columns=+metadata.ticket,-actor --oldest-first"),
        "{listed}"
    );

    let mut terminal = world.dashboard(&["ui", "@steps"]);
    terminal
        .has_selected("T-1")
        .press(ESC)
        .sees("ACTOR")
        .stops_seeing("TICKET");
}

#[test]
fn columns_hold_still_while_scrolling() {
    let world = World::new();
    let start = Utc::now().timestamp() - 1000;
    world.import(lines((1..=600).map(|n| {
        json!({"time": start + n, "action": format!("step.{n}."), "actor": "x".repeat(3 + (600 - n as usize) / 40), "message": "done"})
    })));
    let mut terminal = world.dashboard(&[]);
    let header = |terminal: &Terminal| {
        let screen = terminal.text();
        let line = screen.lines().find(|line| line.contains("ACTOR")).unwrap();
        line.replace('↑', " ").trim_end().to_owned()
    };
    let first = header(terminal.has_selected("step.600."));
    eventually("the oldest entry", || {
        assert_eq!(header(terminal.press("\x04")), first);
        terminal.text().contains("step.1.")
    });
    terminal.press("gR").has_selected("step.1.");
    terminal.press("G").has_selected("step.600.");
}

#[test]
fn syslog_rows_show_their_message_at_80_columns() {
    let world = World::new();
    world.import(
        "Mar  1 12:00:00 bastion-1 sudo: ops : TTY=pts/0 ; PWD=/home/ops ; USER=root ; COMMAND=/bin/cat /etc/shadow\n\
         Mar  1 12:00:01 bastion-1 sshd[7]: Accepted publickey for ops from 192.0.2.4 port 50122 ssh2\n\
         Mar  1 12:00:02 bastion-1 cron[9]: cannot open the spool\n",
    );
    let mut terminal = world.dashboard(&["ui", "source:syslog", "--window", "all"]);
    terminal.has_selected("cannot open the spool");
    terminal
        .press("j")
        .has_selected("Accepted publickey for ops");
    terminal.press("j").has_selected("/bin/cat /etc/shadow");
}
