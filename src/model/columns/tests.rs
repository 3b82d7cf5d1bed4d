//! Columns for rows like those of real sources.

use std::collections::HashSet;

use proptest::prelude::*;
use unicode_width::UnicodeWidthStr;

use super::*;
use crate::model::summary::EntrySummary;
use crate::model::text::is_hidden;
use crate::testing::seeded;

fn row(actor: &str, action: &str, resource: &str, message: &str) -> EntrySummary {
    EntrySummary {
        actor: actor.into(),
        action: action.into(),
        resource: resource.into(),
        message: message.into(),
        outcome: "success".into(),
        host: "bastion-1".into(),
        ..EntrySummary::default()
    }
}

fn syslog() -> Vec<EntrySummary> {
    let sudo = "ops : TTY=pts/0 ; PWD=/home/ops ; USER=root ; COMMAND=/bin/cat /etc/shadow";
    vec![
        row(
            "ops",
            "ssh.login",
            "",
            "Accepted publickey for ops from 192.0.2.4 port 58988 ssh2",
        ),
        row(
            "ops",
            "session.open",
            "",
            "pam_unix(sshd:session): session opened for user ops by (uid=0)",
        ),
        row("ops", "sudo.command", "command/bin/cat /etc/shadow", sudo),
    ]
}

fn arranged(rows: &[EntrySummary], choice: &str, width: usize) -> Arrangement {
    let room = Room {
        width,
        time_width: 15,
        seq_width: 4,
        outcome_width: 9,
        expects_more: true,
    };
    Arrangement::new(rows, &choice.parse().unwrap(), Priorities::Activity, room)
}

fn names(arrangement: &Arrangement) -> String {
    let names: Vec<&str> = arrangement
        .slots
        .iter()
        .map(|slot| slot.column.name())
        .collect();
    names.join(" ")
}

fn cells(column: Column, rows: &[EntrySummary], width: usize) -> Vec<String> {
    let mut shortener = Shortener::of_column(&column, rows, width);
    rows.iter()
        .map(|row| shortener.cell(&column, row))
        .collect()
}

#[test]
fn rows_with_little_but_a_message_show_it_at_80_columns() {
    let arrangement = arranged(&syslog(), "", 79);
    assert_eq!(names(&arrangement), "time actor action outcome message");
    assert_eq!(
        cells(Column::Message, &syslog(), 32),
        [
            "Accepted publickey for ops from…",
            "…session opened for user ops by…",
            "…COMMAND=/bin/cat /etc/shadow"
        ]
    );
}

#[test]
fn an_empty_column_is_left_out_however_much_room_there_is() {
    let rows = [row("ops", "host.update", "host/web-7", "")];
    assert_eq!(
        names(&arranged(&rows, "", 300)),
        "time actor action resource outcome host"
    );
}

#[test]
fn columns_are_added_removed_or_listed_exactly() {
    let with = |choice| names(&arranged(&syslog(), choice, 79));
    assert_eq!(
        with("+metadata.tty,-actor"),
        "time action outcome metadata.tty message"
    );
    assert_eq!(with("message,address,time"), "message ip time");
    assert!(with("-message").contains("resource"));
    let error = "+hots".parse::<ColumnChoice>().unwrap_err();
    assert!(error.contains("did you mean host?"), "{error}");
}

#[test]
fn a_choice_reads_back_from_its_text() {
    for text in ["", "+ip,+metadata.a.b,-resource", "time,actor,source"] {
        assert_eq!(text.parse::<ColumnChoice>().unwrap().to_string(), text);
    }
}

#[test]
fn long_names_keep_what_tells_them_apart() {
    let rows = [
        "platform-cluster-version:default",
        "platform-network-operator:default",
        "platform-image-registry:image-registry-operator",
        "platform-image-registry:image-pruner-operator",
    ]
    .map(|name| {
        row(
            &format!("system:serviceaccount:{name}"),
            "subjectaccessreviews.create",
            "",
            "",
        )
    });
    let actors = cells(Column::Actor, &rows, 18);
    assert_eq!(actors.iter().collect::<HashSet<_>>().len(), 4, "{actors:?}");
    for (actor, word) in actors
        .iter()
        .zip(["version", "network", "registry", "pruner"])
    {
        assert!(actor.contains(word), "{actors:?}");
    }
    assert_eq!(cells(Column::Action, &rows, 18)[0], "subjectacce…create");
}

#[test]
fn a_saved_layout_applies_where_its_query_is_named() {
    let layout = ListLayout {
        oldest_first: true,
        ..ListLayout::default()
    };
    let saved = SavedLayouts([("pods".to_owned(), layout)].into());
    assert!(saved.of_query("host:a (@humans OR @pods)").is_some());
    assert!(saved.of_query("-@pods \"a @pods b\" @pods2").is_none());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_rows_fit_any_width_and_are_safe_to_print(
        texts in proptest::collection::vec(["[a-c東:/.@ )=\u{1b}-]{0,50}"; 4], 1..6),
        width in 1..200_usize,
    ) {
        let rows: Vec<_> = texts.iter().map(|[a, b, c, d]| row(a, b, c, d)).collect();
        let slots = arranged(&rows, "", width).slots;
        prop_assert!(slots.iter().map(|slot| slot.width + GAP).sum::<usize>() <= width + GAP);
        for slot in slots {
            for cell in cells(slot.column, &rows, slot.width) {
                prop_assert!(cell.width() <= slot.width && !cell.contains(is_hidden), "{cell}");
            }
        }
    }
}
