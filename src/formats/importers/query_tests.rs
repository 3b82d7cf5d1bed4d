//! Checks the built-in queries against the table in `tests/fixtures/saved-queries.txt`.

use std::io::Cursor;

use crate::formats::{Flow, Item, ReadOptions, read};
use crate::model::document::Document;
use crate::model::entry::Entry;
use crate::model::query::{Query, SavedQueries};
use crate::model::secondary::{MarkingQueue, SecondaryMarker};
use crate::model::time::Time;

const TABLE: &str = include_str!("../../../tests/fixtures/saved-queries.txt");
const QUERIES: [&str; 4] = ["failed-logins", "privileged", "changes", "humans"];

/// For each entry of a log, the first letters of the queries that find it.
fn letters_of_each(log: String) -> Vec<String> {
    let saved = SavedQueries::with_own([]);
    let queries =
        QUERIES.map(|name| Query::parse_typed(&saved[name], &saved, Time::UNIX_EPOCH).unwrap());
    let mut found = Vec::new();
    let mut take = |entry: Entry<'_>, _| {
        let document = Document::unstored(entry.fields);
        let matching = QUERIES
            .iter()
            .zip(&queries)
            .filter(|(_, query)| query.matches(&document));
        let letters: Vec<&str> = matching.map(|(name, _)| &name[..1]).collect();
        found.push(if letters.is_empty() {
            "-".into()
        } else {
            letters.join(",")
        });
        Flow::Continue(())
    };
    let marker = SecondaryMarker::default();
    let mut queue = MarkingQueue::new(&marker, "");
    let flow = read(
        Cursor::new(log),
        &ReadOptions::default(),
        None,
        &mut |item| match item {
            Item::Entry(entry, dup) => queue.push(entry, dup, &mut take),
            Item::Rejected { reason, .. } | Item::Unparsed { reason, .. } => panic!("{reason}"),
            Item::Note { .. } => Flow::Continue(()),
        },
    );
    assert!(flow.is_continue() && queue.end(&mut take).is_continue());
    found
}

#[test]
fn each_record_is_found_by_just_its_queries() {
    let mut wrong = Vec::new();
    for block in TABLE.split("\n\n") {
        let rows = block.lines().filter(|row| !row.starts_with('#'));
        let (expected, records): (Vec<&str>, Vec<&str>) =
            rows.map(|row| row.split_once("  ").unwrap()).unzip();
        if records.is_empty() {
            continue;
        }
        let found = letters_of_each(
            records
                .iter()
                .map(|record| format!("{}\n", record.trim()))
                .collect(),
        );
        assert_eq!(found.len(), expected.len(), "{block}");
        for ((found, expected), record) in found.iter().zip(expected).zip(records) {
            if found != expected {
                wrong.push(format!("{found} and not {expected}: {record}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
