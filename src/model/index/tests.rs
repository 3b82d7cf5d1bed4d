//! Tests that the index and the columns give the plain evaluator's answers.

use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::json;

use super::postings::holders;
use super::tokens::IndexToken;
use super::*;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position, StoredEntry};
use crate::model::duplicate::DupKey;
use crate::model::group::{Group, Grouping, LineGroups};
use crate::model::query::{Field, Query, SavedQueries};
use crate::model::tally::Tally;
use crate::model::time::Time;
use crate::testing::{chain_of, draft_of, seeded};

const START: i64 = 1_772_366_400;

fn document(entry: &StoredEntry) -> Document<'_> {
    Document::of_row("o", entry.row())
}

fn key_of(seq: Seq) -> DupKey {
    DupKey([seq.0 as u8, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 0, 0, 0, 0, 0])
}

/// Those from `first` to `last` that are not in `entries` are missing.
fn segment_of(entries: &[StoredEntry], first: i64, last: i64) -> Segment {
    let mut pieces = PieceBuilder::starting_at(Seq(first));
    for entry in entries
        .iter()
        .filter(|entry| (first..=last).contains(&entry.seq.0))
    {
        pieces.skip_to(entry.seq);
        let indexed = IndexEntry::of(&document(entry).fields);
        pieces.push(entry.time, Some(key_of(entry.seq)), &indexed);
    }
    let mut builder = SegmentBuilder::starting_at(Seq(first));
    pieces
        .finish()
        .into_iter()
        .for_each(|piece| builder.push(piece));
    builder.skip_to(Seq(last + 1));
    builder.finish().unwrap()
}

fn read(segment: &Segment, parts: impl IntoIterator<Item = Part>) -> Parts {
    let bytes = |part: Part| (part.number(), segment.part(part).unwrap().to_vec());
    parts.into_iter().map(bytes).collect()
}

fn select(segment: &Segment, query: &Query, parts: &Parts) -> Selection {
    let view = SegmentView::open(segment.extent, parts).unwrap();
    Filter::of(query).select(&view).unwrap()
}

fn parts_for(segment: &Segment, query: &Query, extra: &[Part]) -> Parts {
    let filter = Filter::of(query);
    let wanted = filter
        .buckets()
        .into_iter()
        .chain(filter.parts(&segment.extent));
    read(segment, wanted.chain(extra.iter().copied()))
}

fn parse(text: &str) -> Query {
    Query::parse(text, &SavedQueries::default(), Time::UNIX_EPOCH).unwrap()
}

#[test]
fn tokens_narrow_exactly_and_columns_need_no_line() {
    let record = |n: usize| json!({"action": "a", "id": n, "host": format!("h{}", n % 50), "status": 200 + n % 2 * 200, "message": format!("{} {}", n % 3, n % 5)});
    let records: Vec<_> = (0..3000).map(|n| record(n).to_string()).collect();
    let segment = segment_of(&chain_of(&records).0, 1, 3000);
    for (text, sure, possible) in [
        ("id:7", 0, 1),
        ("H7", 0, 60),
        ("a", 0, 3000),
        ("\"1 2\"", 0, 200),
        ("id:h7", 0, 0),
        ("status:4xx", 1500, 1500),
        ("-host:h7", 2940, 2940),
        ("host:*7 OR id:1", 300, 301),
        ("seq:11..20", 8, 10),
    ] {
        let query = parse(text);
        let found = select(&segment, &query, &parts_for(&segment, &query, &[]));
        let counts = (found.sure.count(), found.possible.count());
        assert_eq!(counts, (sure, possible), "{text}");
    }
}

#[test]
fn a_column_with_too_many_values_is_left_out_and_its_tokens_serve() {
    let record = |n: usize| json!({"action": "a", "host": format!("{n:0500}")}).to_string();
    let records: Vec<_> = (0..2200).map(record).collect();
    let segment = segment_of(&chain_of(&records).0, 1, 2200);
    let query = parse(&format!("host:{:0500}", 7));
    let found = select(&segment, &query, &parts_for(&segment, &query, &[]));
    assert_eq!((found.sure.count(), found.possible.places()), (0, vec![7]));
}

fn text() -> impl Strategy<Value = String> {
    "(a|B|ß|7|東|京|\u{e48}|abc123|Abcdefghijk1|[ .-]){0,4}"
}

fn record() -> impl Strategy<Value = String> {
    let usual = (
        "(activity|request)",
        "(success|denied)",
        0..12_i64,
        0..3_u32,
    );
    (text(), text(), text(), text(), 199..402, usual).prop_map(|(a, b, c, d, status, usual)| {
        let (kind, outcome, second, nanos) = usual;
        let time = Time::from_timestamp(START + second, nanos * 500).unwrap();
        json!({
            "time": time, "action": format!("a{a}"), "actor": {"id": b, "name": (status % 3 == 0).then_some(&c)},
            "status": status, "kind": kind, "outcome": outcome, "host": (status % 5 > 0).then_some(&d),
            "before": {"a": c, "token": a, "7": {"a.a": 1}}, "after": {"a": d, "token": b, "7": {"a.a": status % 2}},
            "metadata": {"a": [{"a": c}, d], "a.a": a, "7": {}},
        })
        .to_string()
    })
}

/// Stored entries of which some are missing, and some irregular. Also the number of the last.
fn log() -> impl Strategy<Value = (Vec<StoredEntry>, i64)> {
    proptest::collection::vec((record(), 0..30_usize), 1..30).prop_map(|records| {
        let oddities = [
            r#""host":["a","B"]"#,
            r#""actor.id":"a""#,
            r#""actor":[{"id":"7"}]"#,
            r#""status":"200""#,
        ];
        let texts: Vec<_> = records.iter().map(|(record, _)| record).collect();
        let mut entries = chain_of(&texts).0;
        for (entry, (_, fate)) in entries.iter_mut().zip(&records) {
            if let Some(oddity) = oddities.get(*fate).filter(|_| records.len() % 2 == 0) {
                entry
                    .line
                    .insert_str(entry.line.len() - 1, &format!(",{oddity}"));
            }
        }
        entries.retain(|entry| records[entry.seq.0 as usize - 1].1 < 26);
        (entries, records.len() as i64)
    })
}

fn query() -> impl Strategy<Value = String> {
    let field =
        "(action|actor|actor\\.id|host|changed|metadata\\.(a|7|a\\.a|a\\.1|a\\.0\\.a)|after\\.a)";
    let term = prop_oneof![
        (text(), "\\*?")
            .prop_map(|(text, star)| format!("\"{text}.\"{star}").replace(".\"*", "\"*")),
        (field, text()).prop_map(|(field, text)| format!("{field}:\"{text}\"")),
        (field, text(), text()).prop_map(|(field, a, b)| format!("{field}:\"{a}\"*\"{b}\"")),
        "status:([23]xx|200|>300|250\\.\\.350)|changed:(token|7|7\\.a\\.a|a\\.a)|kind:request|host:\\*",
        "(since:|until:|time:>|time:<=|time:)2026-03-01T12:00:0[0-9](\\.0000005|\\.000001)?Z",
        text().prop_map(|text| format!("sigma:auditty(metadata.a:*\"{text}\" OR -host:*)")),
        "hour:1[12]|weekday:(sun|mon)|seq:(>|<=|)[0-9]|seq:[1-5]\\.\\.[12][0-9]",
    ];
    term.prop_recursive(2, 6, 2, |inner| {
        (inner.clone(), " | OR | -", inner)
            .prop_map(|(a, operator, b)| format!("({a}{operator}{b})"))
    })
}

/// Adds a group to sums that do not depend on how the entries were split into groups.
fn add_group(
    sums: &mut BTreeMap<String, (u64, Position, Position)>,
    grouping: &Grouping,
    group: &Group<'_>,
) {
    let values = grouping
        .paths
        .iter()
        .map(|path| Field::path(path).values(group.document));
    let slot = grouping.slot.map(|width| group.first.time.0 / width);
    let key = format!("{:?} {slot:?}", values.collect::<Vec<_>>());
    let (count, first, last) = sums.entry(key).or_insert((0, group.first, group.last));
    *count += group.count;
    *first = group.first.min(*first);
    *last = group.last.max(*last);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_sure_entry_matches_and_every_match_is_possible(
        (entries, last) in log(),
        queries in proptest::collection::vec(query(), 8),
    ) {
        let segment = segment_of(&entries, 1, last);
        for text in queries {
            let query = parse(&text);
            let found = select(&segment, &query, &parts_for(&segment, &query, &[]));
            let by_tokens = select(&segment, &query, &read(&segment, Filter::of(&query).buckets()));
            for place in 0..last as usize {
                let entry = entries.iter().find(|entry| entry.seq.0 == place as i64 + 1);
                let matches = entry.is_some_and(|entry| query.matches(&document(entry)));
                let is_possible = found.possible.contains(place) && by_tokens.possible.contains(place);
                prop_assert!(is_possible || !matches, "{text} hides {entry:?}");
                prop_assert!(matches || !found.sure.contains(place), "{text} takes {entry:?}");
            }
        }
    }

    #[test]
    fn columns_group_as_lines_do(
        (entries, last) in log(),
        paths in proptest::collection::vec("action|actor\\.id|actor\\.name|host|status|source|after\\.a|metadata\\.a\\.a", 0..4),
        slot in proptest::option::of(prop_oneof![Just(1), Just(3_000_000)]),
    ) {
        let grouping = Grouping { paths, slot, needs_positions: true };
        let [mut plain, mut indexed] = Default::default();
        for entry in &entries {
            let position = entry.row().position;
            let alone = Group { document: &document(entry), count: 1, first: position, last: position };
            add_group(&mut plain, &grouping, &alone);
        }

        let mut add = |group: &Group<'_>| {
            add_group(&mut indexed, &grouping, group);
            Ok(())
        };
        let segment = segment_of(&entries, 1, last);
        let mut from_columns = Vec::new();
        if let Some(by_columns) = ColumnGrouping::of(&grouping) {
            let parts = parts_for(&segment, &Query::EVERYTHING, &by_columns.parts());
            from_columns = select(&segment, &Query::EVERYTHING, &parts).sure.places();
            let view = SegmentView::open(segment.extent, &parts).unwrap();
            by_columns.visit(&view, &from_columns, &mut add).unwrap();
        }
        let mut from_lines = LineGroups::default();
        for entry in entries.iter().filter(|entry| !from_columns.contains(&(entry.seq.0 as u32 - 1))) {
            from_lines.add(&grouping, &document(entry));
        }
        from_lines.visit(&mut add).unwrap();
        prop_assert_eq!(indexed, plain);
    }

    #[test]
    fn stored_totals_are_the_tally_of_each_kind((entries, last) in log()) {
        let segment = segment_of(&entries, 1, last);
        let stored = read_totals(segment.part(Part::Totals).unwrap());
        let parts = parts_for(&segment, &Query::EVERYTHING, &[]);
        let are_all_regular = select(&segment, &Query::EVERYTHING, &parts).sure.count() == entries.len() as u64;
        prop_assert_eq!(stored.is_some(), are_all_regular);
        let mut total = 0;
        for (kind, tally) in stored.iter().flatten() {
            let mut plain = Tally::default();
            let documents = entries.iter().map(document);
            documents.filter(|document| document.text(&["kind"]) == *kind).for_each(|document| plain.add(&document));
            prop_assert_eq!(tally, &plain);
            total += tally.total;
        }
        prop_assert!(stored.is_none() || total == entries.len() as u64);
    }

    #[test]
    fn merging_gives_the_bytes_that_building_does((entries, last) in log(), cut in 1..30_i64) {
        let mut builder = SegmentBuilder::starting_at(Seq(1));
        for first in (1..=last).step_by(cut as usize) {
            let part = segment_of(&entries, first, last.min(first + cut - 1));
            builder.push(part.to_piece().unwrap());
        }
        let merged = builder.finish().unwrap();
        for entry in &entries {
            let places: Vec<u32> = places_of_key(merged.part(Part::Keys).unwrap(), key_of(entry.seq)).collect();
            prop_assert_eq!(places, [entry.seq.0 as u32 - 1]);
        }
        prop_assert_eq!(merged, segment_of(&entries, 1, last));
    }

    #[test]
    fn a_draft_is_indexed_as_its_stored_line_is(record in record()) {
        let (entries, _) = chain_of(&[&record]);
        prop_assert_eq!(draft_of(&record).index, IndexEntry::of(&document(&entries[0]).fields));
    }

    #[test]
    fn damaged_bytes_stay_inside_the_segment(bytes in proptest::collection::vec(0..12_u8, 0..20), token in 0..30_u32) {
        let found = holders(IndexToken(token), &bytes, 16);
        prop_assert!(found.is_none_or(|found| found.places().iter().all(|place| *place < 16)));

        let segment = segment_of(&chain_of(&[r#"{"action":"a"}"#; 3]).0, 1, 3);
        let query = parse("action:a");
        for number in parts_for(&segment, &query, &TALLY_PARTS).into_keys() {
            let mut parts = parts_for(&segment, &query, &TALLY_PARTS);
            parts.insert(number, bytes.clone());
            if let Some(view) = SegmentView::open(segment.extent, &parts)
                && let Some(found) = Filter::of(&query).select(&view)
            {
                let mut tally = Tally::default();
                add_to_tally(&view, &found.sure.places(), &mut tally).unwrap();
                prop_assert!(tally.total <= 3);
            }
        }
        prop_assert!(read_totals(&bytes).is_none_or(|tallies| tallies.len() <= bytes.len()));
    }
}
