//! The pin key and the Cases pane, in a terminal.

use serde_json::json;

use super::{fire_alert, incident, items, written_up};
use crate::support::sending::column;
use crate::support::terminal::{ESC, Terminal};
use crate::support::{World, numbered};

fn marks(screen: &str) -> usize {
    screen.matches("⚑").count()
}

#[test]
fn one_key_pins_from_everywhere_and_offers_to_start_a_case() {
    let (world, _) = incident();
    fire_alert(&world, "web-7");
    let mut terminal = world.dashboard(&["ui", "--window", "all", "action:host.delete"]);
    terminal.has_selected("host.delete").press("b");
    terminal
        .sees("Start a case")
        .press("c\tweb-7 deleted\tthe deletion\r");
    terminal.sees("Pinned to c, as item 1").has_selected("⚑");

    terminal.press("o").sees("rm -rf /srv").press("b");
    terminal.sees("as item 2").sees("⚑ pinned").press("q");
    terminal
        .press("/\x15outcome:denied | top ip\r")
        .sees("PERCENT");
    terminal
        .press("B")
        .sees("Pin with a note")
        .press("spraying\r");
    terminal.sees("as item 3");
    terminal
        .press(":alerts\r")
        .has_selected("reboots")
        .press("b");
    terminal.sees("as item 4").has_selected("⚑ reboots");
    terminal.press("3").has_selected("⚑");

    let items = items(&world);
    assert_eq!(
        column(&items, "kind"),
        ["query", "entry", "moment", "alert"]
    );
    assert_eq!(column(&items[..2], "note"), ["spraying", "the deletion"]);
    assert_eq!(items[2]["at"], 30.0);
}

#[test]
fn a_marked_range_is_pinned_whole_however_far_it_reaches() {
    let world = World::new();
    world.import(numbered(900));
    world.does("case open c");
    world.does("case open d");
    let mut terminal = world.dashboard(&["ui", "--window", "all", "action:step.take -actor:u0"]);
    terminal.sees("772 found").has_selected("12:15:00");
    terminal.press("j G").has_selected("12:00:01");
    terminal.press("k").has_selected("12:00:02");
    terminal.press("b").sees("Pin to which case?").press("c\r");
    terminal.sees("Pinned 770 items to c");
    terminal.until("marks on the rows", |screen| marks(screen) > 5);
    let wanted: Vec<_> = (2..900).filter(|n| n % 7 != 0).map(|n| json!(n)).collect();
    assert_eq!(column(&items(&world), "seq"), wanted);
}

#[test]
fn the_timeline_is_live_and_enter_goes_back_to_each_item() {
    let (world, _) = written_up();
    fire_alert(&world, "web-7");
    let server = world.serve();
    let ann = server.caller(&world.member("ann", "--role responder"));
    let mut terminal = Terminal::start(&ann.command(&world, "ui --pane cases"), 80, 24);
    let title = "web-7 deleted · open";
    terminal
        .has_selected("web-7 deleted")
        .press("\r")
        .sees(title);

    terminal
        .has_selected("? 2")
        .press("\r")
        .sees("COUNT")
        .sees("root");
    terminal
        .press(ESC)
        .sees(title)
        .press("j")
        .has_selected("typed");
    terminal.press("\r").sees("rm -rf /srv").sees("0:21");
    terminal
        .press("q")
        .sees(title)
        .press("j")
        .has_selected("the deletion");
    terminal
        .press("\r")
        .stops_seeing(title)
        .has_selected("host.delete");
    terminal.press(ESC).sees(title);

    world.does("case pin c 2 --note 'a colleague'");
    world.does("case pin c --alert 1");
    terminal
        .sees("6 items")
        .sees("a colleague")
        .has_selected("the deletion");
    terminal
        .press("G\r")
        .sees("SEVERITY")
        .press(ESC)
        .sees(title);
    world.does("erase --yes seq:2 --reason test");
    terminal.sees("(erased or purged)");
}

#[test]
fn a_case_is_written_closed_and_exported_without_leaving_the_pane() {
    let (world, _) = written_up();
    let mut terminal = world.dashboard(&["ui", "--pane", "cases"]);
    terminal
        .has_selected("web-7 deleted")
        .press("\r")
        .sees("4 items");
    terminal.press("espraying\r").has_selected("spraying");
    terminal.press("nkeys rotated\r").sees("5 items");
    terminal
        .press("jD")
        .sees("Take item 2")
        .press("y")
        .sees("4 items");
    terminal
        .press("C\r")
        .sees("cannot be empty")
        .press("guessed\r");
    terminal.sees("· closed ·").press("n").sees("R reopens it");
    terminal.press("x\r").sees("Wrote a report of 4 items");
    let report = world.read("case-c.md");
    for text in ["spraying", "keys rotated", "## Summary\n\nguessed"] {
        assert!(report.contains(text), "{report}");
    }
    terminal
        .press(ESC)
        .press("x\t \r")
        .sees("with its evidence");
    let check = format!("evidence verify case-c.tar.gz --key {}", world.key());
    world.type_in(&check).ok();
    terminal.press(ESC).press("R").sees("· open ·");
}
