//! Overdue reviews, the auditor's report, and reviewing in the dashboard.

use serde_json::{Value, json};

use crate::reviews::{assert_ranges_meet, did, reviewed_world, sign_all};
use crate::support::receiver::Receiver;
use crate::support::sending::column;
use crate::support::terminal::ESC;
use crate::support::{lines, run};

#[test]
fn an_overdue_review_alerts_once_until_it_is_signed() {
    let world = reviewed_world("--every 7d").sending("");
    let receiver = Receiver::ok();
    world.does(&format!(
        "channel add chat --type teams --url {}",
        receiver.url()
    ));
    world.does("review edit weekly --every 1s --channel chat");
    world.until("review report weekly", |rows| rows.len() >= 2);
    let _workers = [world.worker(), world.worker()];
    let message = receiver.gets(1)[0].json().to_string();
    assert!(message.contains("Review overdue: weekly"), "{message}");
    assert_eq!(
        column(&world.lists("inbox list"), "title"),
        ["Review overdue: weekly"]
    );

    // A change looks at the alerts too, as a worker does each time.
    world.does("review edit weekly --grace 1ms");
    assert_eq!(world.count("action:alert.fired"), 1);
    assert_eq!(world.count("action:alert.resolved"), 0);
    assert_eq!(sign_all(&world, "")["late"], true);
    assert_eq!(world.count("action:alert.resolved"), 1);
}

#[test]
fn signing_off_only_old_entries_does_not_end_being_overdue() {
    let world = reviewed_world("--every 1s");
    world.until("review show weekly", |shown| shown[0]["overdue"] == true);
    let due = world.does("review show weekly")["due"].clone();
    assert_eq!(
        world.does("review sign weekly --through 1")["next_due"],
        due
    );
}

#[test]
fn the_report_has_every_period_in_each_format_and_its_bundle_verifies() {
    let world = reviewed_world("--every 1s");
    world.until("review report weekly", |rows| rows.len() >= 2);
    sign_all(&world, "--note '=1+1 | <b>bold</b> password=hunter22'");
    world.does("review edit weekly --every 7d");
    world.import(lines([did("cy", "page.view")]));
    sign_all(&world, "");

    let rows = world.lists("review report weekly");
    assert_ranges_meet(&rows);
    let (missed, signed): (Vec<Value>, Vec<Value>) =
        rows.iter().cloned().partition(|row| row["by"].is_null());
    assert!(missed.len() >= 2 && missed.iter().all(|row| row["status"] == "missed"));
    assert_eq!(missed[1]["silent_sources"], json!(["app", "web"]));
    assert_eq!(column(&signed, "status"), ["late", "empty"]);
    assert_eq!(signed[1]["silent_sources"], json!(["web"]));
    let since = signed[1]["end"].as_str().unwrap();
    assert_eq!(
        world
            .lists(&format!("review report weekly --since {since}"))
            .len(),
        1
    );

    let written = world.does("review report weekly --format evidence --output r.tgz");
    let check =
        |file: &str| world.type_in(&format!("evidence verify {file} --key {}", world.key()));
    assert!(check("r.tgz").ok().stdout.contains("the review weekly"));
    let shell = |script: &str| run(&mut world.shell(script), b"").ok().stdout;
    shell("mkdir r; tar xzf r.tgz -C r");
    let csv = world.read("r/report.csv");
    assert_eq!(
        csv,
        world
            .type_in("review report weekly --format csv")
            .ok()
            .stdout
    );
    assert_eq!(csv.lines().count(), rows.len() + 1);
    assert!(
        csv.contains(",'=1+1 | <b>") && !csv.contains("hunter22"),
        "{csv}"
    );
    let markdown = world.read("r/report.md");
    let events: Vec<_> =
        pulldown_cmark::Parser::new_ext(&markdown, pulldown_cmark::Options::ENABLE_TABLES)
            .collect();
    let is_html =
        |event: &pulldown_cmark::Event<'_>| matches!(event, pulldown_cmark::Event::InlineHtml(_));
    assert!(!events.iter().any(is_html), "{markdown}");
    assert!(
        markdown.contains("Silent sources: web") && markdown.contains("1 on time, 1 late"),
        "{markdown}"
    );

    let logged = &world.search("action:evidence.created")[0]["metadata"];
    assert_eq!([&logged["entries"], &written["entries"]], [4, 4]);
    let digest =
        <sha2::Sha256 as sha2::Digest>::digest(std::fs::read(world.path("r.tgz")).unwrap());
    let digest: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!([&logged["sha256"], &written["sha256"]], [&json!(digest); 2]);

    world.write("r/report.csv", csv.replace("missed", "signed"));
    shell("cd r; tar czf ../changed.tgz *");
    assert!(check("changed.tgz").exits(1).stdout.contains("report.csv"));
}

#[test]
fn the_extension_chooses_a_format_that_was_not_named() {
    let world = reviewed_world("--every 7d");
    sign_all(&world, "");
    world.does("review report weekly --output r.csv");
    assert!(world.read("r.csv").starts_with("status,start,"));
    world.does("review report weekly --format markdown --output r.csv");
    assert!(world.read("r.csv").starts_with("# Review: weekly"));

    world.does("review report weekly --output r.tgz");
    let check = format!("evidence verify r.tgz --key {}", world.key());
    world.type_in(&check).ok();
}

#[test]
fn a_review_is_worked_through_and_signed_in_the_dashboard() {
    let world = reviewed_world("--every 7d");
    world.does("case open odd");
    let mut terminal = world.dashboard(&["ui"]);
    terminal
        .sees("page.view")
        .press("6")
        .sees("odd")
        .press("]")
        .sees("action:sudo.*");
    terminal
        .press("\r")
        .sees("0 of 2 done")
        .has_selected("ann")
        .sees("df");
    terminal
        .press("A")
        .sees("Passed 0 groups; 2 left")
        .press(" ")
        .sees("1 of 2 done")
        .has_selected("bob")
        .sees("rm -rf /srv");
    terminal
        .press("\r")
        .sees("person:bob")
        .press(ESC)
        .sees("1 of 2 done");

    // What arrives meanwhile is not signed off unseen.
    world.import(lines([did("cy", "sudo.command")]));
    terminal.press("b").sees("2 of 2 done");
    terminal
        .press("s")
        .sees("you reviewed 3 entries")
        .press("asked bob\r");
    terminal
        .sees("Signed off 3 entries")
        .press("H")
        .sees("asked bob");
    let row = world.does("review report weekly");
    assert_eq!(row["cases"], json!(["odd"]));
    assert_eq!(world.does("review show weekly")["count"], 1);
    assert_eq!(world.does("case show odd")["items"][0]["kind"], "query");
}
