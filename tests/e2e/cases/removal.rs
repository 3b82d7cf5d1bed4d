//! Erasure reaches a case's items, and purges stop at them.

use serde_json::json;

use super::{fire_alert, incident, items, written_up};
use crate::support::sending::column;
use crate::support::{World, cast, lines};

#[test]
fn erasing_leaves_no_copy_in_a_case_and_leaves_the_rest_of_it() {
    let (world, _) = written_up();
    world.does("case edit c 2 --note 'intruder typed this'");
    world.does("case close c --summary 'It was intruder.'");
    world.does("erase --yes --text intruder --reason 'on request'");

    let case = world.does("case show c");
    assert_eq!(case["state"], "closed");
    assert!(case["summary"].is_null());
    let items = items(&world);
    assert_eq!(column(&items, "kind"), ["query", "moment", "note", "entry"]);
    assert_eq!(items[3]["gone"], true);
    assert_eq!(items[3]["note"], "the deletion");
    let report = world.type_in("case export c").ok().stdout;
    assert!(report.contains("| root | 1 |"), "{report}");
    assert!(report.contains("It has 1 match now"), "{report}");
    for text in [report, case.to_string(), world.dump()] {
        assert!(!text.contains("intruder"));
    }
    world.does("case export c --format evidence --output c.tgz");
    let check = format!("evidence verify c.tgz --key {}", world.key());
    world.type_in(&check).ok();
}

#[test]
fn an_erased_recording_is_gone_from_its_moment() {
    let (world, id) = written_up();
    world.does(&format!("erase --yes --recording {id} --reason private"));
    let report = world.type_in("case export c").ok().stdout;
    assert!(
        report.contains("at 0:21 | (erased or purged) | typed"),
        "{report}"
    );
    assert!(!report.contains("rm -rf"));
}

#[test]
fn an_open_case_keeps_its_entries_recordings_and_alerts_from_a_purge() {
    let (world, id) = incident();
    world.import_recording(cast([json!([1, "o", "other"])]), &[]);
    fire_alert(&world, "web-7");
    world.does("alert resolve 1");
    world.does("case open c");
    world.does("case pin c 3");
    world.does(&format!("case pin c --recording {id} --at 21"));
    world.does("case pin c --alert 1");

    let purged = world.does("purge --before now --yes");
    assert_eq!([&purged["purged"], &purged["recordings"]], [2, 1]);
    assert_eq!(purged["kept_for"], "the open case c");
    assert_eq!(column(&items(&world), "gone"), [false; 3]);
    assert_eq!(world.lists("alert list").len(), 1);

    // The recording stays even when the entry that sealed it goes.
    world.does("case unpin c 1");
    world.does("purge --before now --yes");
    assert_eq!(world.count("action:auth.login"), 0);
    assert!(
        world
            .type_in("case export c")
            .ok()
            .stdout
            .contains("rm -rf")
    );
    world.verified();

    world.does("case close c --summary done");
    let purged = world.does("purge --before now --yes");
    assert_eq!(purged["closed_cases"], json!(["c"]));
    assert!(world.recordings(&[]).is_empty());
    assert!(world.lists("alert list").is_empty());
    assert!(world.lists("case list").is_empty());
    world.verified();
}

#[test]
fn a_pinned_query_keeps_its_first_match_in_whatever_order_they_came() {
    let world = World::new();
    let record = |n: u32| {
        let action = if n > 6 && n.is_multiple_of(2) {
            "a.wanted"
        } else {
            "a.other"
        };
        json!({"action": action, "time": 1_772_366_400 - n})
    };
    world.import(lines((1..=50).map(record)));
    world.does("case open c");
    world.does("case pin c --query action:a.wanted");
    assert_eq!(world.does("purge --before now --yes")["purged"], 7);
}

#[test]
fn a_case_says_when_it_has_lost_steps() {
    let (world, _) = written_up();
    world.does("case close c --summary done");
    assert_eq!(world.does("case show c")["missing_steps"], 0);
    world.does("erase --yes --text 'the deletion' --reason asked");
    assert_eq!(world.does("case show c")["missing_steps"], 1);

    // This stops a purge just after the case's first two steps.
    let second_pin = &world.search("action:case.pinned metadata.step:4")[0]["seq"];
    world.does(&format!("hold add h --from {second_pin} --reason asked"));
    world.does("purge --before now --yes");
    assert_eq!(world.does("case show c")["missing_steps"], 3);
    let report = world.type_in("case export c").ok().stdout;
    assert!(report.contains("has lost 3 steps"), "{report}");
    assert!(!report.contains("Opened"), "{report}");
}
