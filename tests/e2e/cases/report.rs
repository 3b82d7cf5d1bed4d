//! A case's report, and its evidence bundle.

use pulldown_cmark::{Event, Options, Parser, Tag};
use serde_json::{Value, json};

use super::written_up;
use crate::support::{World, cast, lines, run};

#[test]
fn the_report_has_every_section_in_order() {
    let (world, _) = written_up();
    world.does("case close c --summary 'A password was guessed.'");
    let report = world.type_in("case export c --format markdown").ok().stdout;
    let mut rest = report.as_str();
    for expected in [
        "# web-7 deleted\n",
        "## Summary\n\nA password was guessed.",
        "## Timeline",
        "| 2026-03-01 12:00:01 | 2 matches | outcome:denied \\| stats count by actor |",
        "at 0:21 | intruder@web-7",
        "| #1 | intruder host.delete on web-7 from 203.0.113.66 | the deletion |",
        "| note |  | paged |",
        "## People",
        "| intruder | 203.0.113.66 | web-7 | 2 | 2026-03-01 12:00:21 | 2026-03-01 12:00:30 |",
        "## Addresses",
        "| 203.0.113.66 | intruder |",
        "## Changes",
        "| rack | \"r4\" | \"none\" |",
        "## Screens",
        "```text\n$ whoami\n$ rm -rf /srv\n```",
        "## Queries",
        "| root | 1 |",
    ] {
        let found = rest.split_once(expected);
        rest = found.unwrap_or_else(|| panic!("{expected}\n{report}")).1;
    }
    assert_eq!(world.count("action:case.exported"), 1);
    assert_eq!(world.count("action:recording.exported"), 1);
    assert_eq!(world.count("action:recording.viewed"), 0);
}

#[test]
fn logged_and_written_text_stays_text() {
    const MARKUP: &str = "a|b <img src=x> ![i](http://e.test) *b* `c`\n```\n# h\n- l\u{1b}[2J";
    let world = World::new();
    world.import(lines([json!({
        "action": MARKUP, "actor": MARKUP, "message": MARKUP, "host": MARKUP,
        "before": {MARKUP: 1}, "after": {MARKUP: MARKUP},
    })]));
    let shown = cast([json!([1, "o", "```\r\n````\r\n<b>[x](y)\r\n"])]);
    let id = world.import_recording(shown, &[]);
    for arguments in [
        &["open", "c", "--title", MARKUP][..],
        &["pin", "c", "1", "--note", MARKUP],
        &[
            "pin",
            "c",
            "--recording",
            &id,
            "--at",
            "1",
            "--note",
            MARKUP,
        ],
        &["pin", "c", "--query", "seq:1 \"`c`\" | top actor"],
        &["note", "c", MARKUP],
        &["close", "c", "--summary", MARKUP],
    ] {
        world.run(&[&["case"], arguments].concat()).ok();
    }
    let report = world.type_in("case export c").ok().stdout;
    assert!(!report.contains('\u{1b}'));
    assert!(!world.type_in("case show c").ok().stdout.contains('\u{1b}'));

    let mut text = String::new();
    let mut blocks = Vec::new();
    for event in Parser::new_ext(&report, Options::ENABLE_TABLES) {
        match event {
            Event::Text(part) => text += &part,
            Event::Start(Tag::CodeBlock(_)) => blocks.push("code"),
            Event::Start(Tag::List(_)) => blocks.push("list"),
            Event::Start(Tag::Heading { level, .. }) if level as u8 == 1 => blocks.push("title"),
            Event::Start(Tag::Link { .. } | Tag::Image { .. } | Tag::Emphasis)
            | Event::Html(_)
            | Event::InlineHtml(_)
            | Event::Code(_) => panic!("{event:?} in\n{report}"),
            _ => {}
        }
    }
    assert_eq!(blocks, ["title", "list", "code", "code"], "{report}");
    assert!(text.contains("a|b <img src=x> ![i](http://e.test) *b* `c`"));
    assert!(text.contains("```\n````\n<b>[x](y)\n"));
}

#[test]
fn a_stranger_can_check_the_bundle_and_notices_any_edit() {
    let (world, _) = written_up();
    world.does("case open unrelated --title 'not for this auditor'");
    world.does("case export c --format evidence --output c.tgz");
    let key = world.key();
    let check = |file: &str| {
        world.type_in(&format!(
            "evidence verify {file} --key {key} --database postgres://nowhere.invalid --data-dir none"
        ))
    };
    assert!(check("c.tgz").ok().stdout.contains("About: the case c"));

    let shell = |script: &str| run(&mut world.shell(script), b"").ok();
    shell("mkdir c; tar xzf c.tgz -C c; tar czf same.tgz -C c .");
    check("same.tgz").ok();
    let entries = world.read("c/entries.jsonl");
    let action_of = |line| serde_json::from_str::<Value>(line).unwrap()["action"].take();
    assert_eq!(
        entries.lines().map(action_of).collect::<Vec<_>>(),
        [
            "host.delete",
            "auth.login",
            "auth.login",
            "recording.imported",
            "case.opened",
            "case.pinned",
            "case.annotated",
            "case.pinned",
            "case.annotated",
            "case.pinned",
            "case.noted"
        ]
    );
    assert!(world.read("c/report.md").contains("clips/item-2.cast"));
    let clip = world.read("c/clips/item-2.cast");
    assert!(clip.contains("rm -rf") && !clip.contains("exit"), "{clip}");

    for (edit, told) in [
        ("sed -i s/paged/slept/ report.md", "report.md was changed"),
        ("sed -i s/paged/slept/ entries.jsonl", "line 11 of entries"),
        (
            "sed -i s/rm/ls/ clips/item-2.cast",
            "item-2.cast was changed",
        ),
        ("rm clips/item-2.cast", "item-2.cast was removed"),
    ] {
        shell(&format!(
            "rm -rf edited; cp -r c edited; cd edited; {edit}; tar czf ../edited.tgz ."
        ));
        let printed = check("edited.tgz").exits(1).stdout;
        assert!(printed.contains(told), "{edit}: {printed}");
    }
}

#[test]
fn a_file_named_as_an_archive_gets_the_evidence() {
    let (world, _) = written_up();
    world.does("case export c --output c.tar.gz");
    let check = format!("evidence verify c.tar.gz --key {}", world.key());
    world.type_in(&check).ok();

    world.does("case export c --output c.txt");
    assert!(world.read("c.txt").starts_with("# web-7 deleted"));
}

#[test]
fn a_person_with_several_names_has_one_row() {
    let (world, _) = written_up();
    world.does("policy set people 'mallory intruder oidc:ext-*'");
    let actor = json!({"id": "oidc:ext-7", "name": "Guest"});
    world.import(lines([json!({"action": "pods.delete", "actor": actor})]));
    let found = world.search("action:pods.delete");
    world.does(&format!("case pin c {}", found[0]["seq"]));
    let report = world.type_in("case export c").ok().stdout;
    for row in [
        "| mallory | 203.0.113.66 | web-7 | 3 |",
        "| 203.0.113.66 | mallory |",
    ] {
        assert!(report.contains(row), "{report}");
    }
}

#[test]
fn every_change_has_a_name_and_a_command_is_told_once() {
    let world = World::new();
    world.import(lines([
        json!({"action": "ec2.Stop", "after": "null"}),
        json!({"action": "mode.set", "before": "on", "after": "off"}),
    ]));
    world.import("2026-03-02T09:00:00Z s1 sudo: ann : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/ls /srv\n");
    world.does("case open c");
    for entry in world.search("action:ec2.Stop,mode.set,sudo.command") {
        world.does(&format!("case pin c {}", entry["seq"]));
    }
    let report = world.type_in("case export c").ok().stdout;
    assert!(!report.contains("null"), "{report}");
    let row = "| (the whole value) | \"on\" | \"off\" |";
    assert!(report.contains(row), "{report}");
    assert_eq!(report.matches("bin/ls /srv").count(), 1, "{report}");
}
