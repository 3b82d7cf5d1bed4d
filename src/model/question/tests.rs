//! Tests of what stages mean, how other tools may spell them, and what is refused.

use proptest::prelude::*;

use super::*;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::group::Group;
use crate::model::people::People;
use crate::testing::{chain_of, seeded};

const RECORDS: [&str; 6] = [
    r#"{"time":"2026-03-01T10:00:00Z","action":"login","actor":"ann","ip":"192.0.2.1","duration_ms":10,
        "outcome":"failure","message":"user ann port 9","metadata":{"tags":["a","b","a"],"n":1}}"#,
    r#"{"time":"2026-03-01T10:30:00Z","action":"login","actor":{"id":"u7","email":"ann@example.com"},
        "ip":"192.0.2.1:22","duration_ms":0.5,"message":"user bob port 10","metadata":{"tags":["b"],"n":"1"}}"#,
    r#"{"time":"2026-03-01T23:30:00Z","action":"login","actor":"bob","ip":"192.0.2.2, 192.0.2.1","duration_ms":30,
        "resource":{"name":"db"},"metadata":{"n":{"deep":true}}}"#,
    r#"{"time":"2026-03-02T01:00:00Z","action":"sudo.command","actor":{"id":"bob","name":"Robert"},
        "resource":{"id":"r1","name":"db"},"ip":"10.0.0","host":"-web"}"#,
    r#"{"time":"2026-03-07T01:00:00Z","action":"sudo.command","host":"a | top \"b\""}"#,
    r#"{"time":"2026-03-07T01:00:00Z","action":"note","host":""}"#,
];

fn saved() -> SavedQueries {
    let own = [
        ("busy", "action:login OR host:* | top 1 action"),
        ("busier", "@busy | fields count"),
        ("all", "| count"),
        ("loop", "@loop | head"),
    ];
    let mut saved = SavedQueries::with_own(own.map(|(name, text)| (name.into(), text.into())));
    saved.people = People::read(&["ann@* ann".into()]).unwrap();
    saved
}

fn parse(text: &str) -> Result<Question, QueryError> {
    Question::parse(text, &saved(), "2026-03-08T00:00:00Z".parse().unwrap())
}

fn answer_within(question: &Question, limit: usize) -> Result<Table> {
    let mut run = Run::new(question, Arrival::Any, limit);
    run.set_people(&saved().people);
    for entry in chain_of(&RECORDS).0 {
        let document = Document::of_row("acme", entry.row());
        if question.filter.matches(&document) {
            run.add(&Group::of(&document, entry.row().position))
                .map(drop)?;
        }
    }
    run.finish().into_table()
}

fn answer(text: &str) -> Table {
    let question = parse(text).unwrap_or_else(|error| panic!("{error}"));
    answer_within(&question, usize::MAX).unwrap()
}

/// Cells between spaces and rows between semicolons. An entry is its number.
fn rows(text: &str) -> String {
    let spelled = answer(text).rows.into_iter().map(|row| match row.entry {
        Some(found) => format!("#{}", found.entry.seq),
        None => {
            let cells: Vec<String> = row
                .cells
                .iter()
                .map(|it| it.to_json().to_string())
                .collect();
            cells.join(" ").replace('"', "")
        }
    });
    spelled.collect::<Vec<_>>().join("; ")
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    let wrong: Vec<String> = cases
        .iter()
        .filter(|(text, expected)| rows(text) != *expected)
        .map(|(text, _)| format!("{text} => {}", rows(text)))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn functions_skip_what_is_absent_and_are_exact() {
    check(&[
        (
            "| stats count, count(ip), dc(ip), dc(actor), dc(actor.id)",
            "6 4 3 3 3",
        ),
        (
            "| stats sum(duration_ms), avg(duration_ms), p50(duration_ms), p99(duration_ms)",
            "40.5 13.5 10 30",
        ),
        (
            "| stats min(duration_ms), max(action), values(metadata.tags)",
            "0.5 sudo.command [a,b]",
        ),
        (
            "| stats earliest(time), latest(actor), latest(action)",
            "2026-03-01T10:00:00Z Robert note",
        ),
        (
            "action:none | stats count, dc(ip), sum(status), values(ip), min(time)",
            "0 0 null [] null",
        ),
        ("action:none | stats count by ip", ""),
        (
            r#"| rex message "port (?<port>\d+)" | stats max(port), sum(port)"#,
            "10 19",
        ),
    ]);
}

#[test]
fn groups_are_what_a_filter_would_find() {
    check(&[
        ("| stats count by actor", "ann 2; null 2; Robert 1; bob 1"),
        (
            "| stats count by ip",
            "192.0.2.1 3; null 2; 10.0.0 1; 192.0.2.2 1",
        ),
        ("| stats count by metadata.tags", "null 4; b 2; a 1"),
        ("| stats count by metadata.n", "null 3; 1 2; {deep:true} 1"),
        ("| stats count by weekday", "mon 1; sat 2; sun 3"),
        (
            "timezone:Asia/Tokyo | stats count by hour",
            "8 1; 10 3; 19 2",
        ),
        ("| top 2 action", "login 3 50; sudo.command 2 33.333333"),
        ("| rare 1 action", "note 1 16.666667"),
        (
            "ip:* | top 1 actor by action",
            "login ann 2 66.666667; sudo.command Robert 1 100",
        ),
    ]);
}

#[test]
fn a_timechart_is_oldest_first_and_chooses_a_span_that_fits() {
    check(&[
        (
            "ip:* | timechart span=1d by action",
            "2026-03-01T00:00:00Z login 3; 2026-03-02T00:00:00Z sudo.command 1",
        ),
        (
            "ip:* timezone:Europe/Berlin | timechart span=1d",
            "2026-02-28T23:00:00Z 2; 2026-03-01T23:00:00Z 2",
        ),
        (
            "| timechart dc(action)",
            "2026-03-01T09:00:00Z 1; 2026-03-01T21:00:00Z 1; 2026-03-02T00:00:00Z 1; 2026-03-07T00:00:00Z 2",
        ),
    ]);
    let chart = Chart::of(&answer("| timechart span=1d by action")).unwrap();
    assert_eq!(chart.starts.len(), 7);
    assert_eq!(
        (chart.series[1].label.as_str(), chart.series[1].values[6]),
        ("sudo.command", Some(1.0))
    );
}

#[test]
fn stages_chain_in_any_order() {
    check(&[
        ("| head 2", "#6; #5"),
        ("| tail 2", "#1; #2"),
        ("| count by action | rare 1 by count", "note 1"),
        (
            "| count by action | top 0 by count",
            "login 3; sudo.command 2; note 1",
        ),
        ("| sort duration_ms", "#2; #1; #3; #6; #5; #4"),
        ("| sort -duration_ms | head 2 | where actor:ann", "#1"),
        ("| dedup action", "#6; #5; #3"),
        ("| sort time | dedup action", "#1; #4; #6"),
        ("| head 3 | stats count by action", "sudo.command 2; note 1"),
        (
            "| stats count by action | stats max(count), earliest(action)",
            "3 login",
        ),
        (
            "| stats count by bin(1h) | stats sum(count) by bin(1w)",
            "2026-02-23T00:00:00Z 3; 2026-03-02T00:00:00Z 3",
        ),
        (
            r#"| rex message "user (?<user>\w+)" | where user:bob OR action:note"#,
            "#6; #2",
        ),
        (
            r#"| top 1 action | rex action "^(?<first>.)" | fields first"#,
            "l",
        ),
        (
            "| fields action, metadata.tags | where login | head 2",
            "login null; login [b]",
        ),
        (
            "| stats latest(time) as last by action | where last:>2026-03-02 | fields action",
            "note; sudo.command",
        ),
        ("@busy -ip:* | fields action", "note"),
        ("@busier", "3"),
        ("@all AND host:*", "3"),
    ]);
}

#[test]
fn a_row_is_keyed_as_it_was_typed() {
    let table = answer("| stats count, dc(ip), max(seq) as last by actor.id, bin(1d) | head 1");
    assert_eq!(
        table.row_json(&table.rows[0]).to_string(),
        r#"{"actor.id":"ann","time":"2026-03-01T00:00:00Z","count":1,"dc(ip)":1,"last":1}"#
    );
    let table = answer(r#"seq:1 | rex "port (?<port>\d+)""#);
    let entry = table.row_json(&table.rows[0]);
    assert_eq!(
        [entry.text_at(&["port"]), entry.text_at(&["seq"])],
        [Some("9"), Some("1")]
    );
}

#[test]
fn other_tools_spellings_give_the_same_rows() {
    let families: [&[&str]; 7] = [
        &[
            "| stats count by action | where count:>1 | sort -count | head 5",
            "* | stats count by action | where count>1 | sort count desc | limit 5",
            "| summarize count() by action | where count_ >= 2 and action != 'x' | order by count_ desc | take 5",
            "| STATS n = COUNT(*) BY action | WHERE n > 1 | SORT n DESC | LIMIT 5 | KEEP action, n",
            "| stats by (action) count() n | filter n:>1 | sort by (n desc) limit 5",
            "| count by action | search not count=1 | sort 5 - count | table action count",
            "| count by action | where (action in (\"login\", sudo.command)) | top 5 by count",
            "| top limit=2 action | fields - percent | rename count as n",
        ],
        &[
            "| stats dc(ip), p50(duration_ms)",
            "| stats distinct_count(ip) median(duration_ms)",
            "| summarize dcount(ip), percentile(duration_ms, 50)",
            "| stats count(distinct ip) as \"how many\", perc50(duration_ms) | where \"how many\" > 0",
        ],
        &[
            "| timechart span=1h",
            "| timechart count span=60m",
            "| stats count by bin(1h)",
            "| summarize count() by bin(TimeGenerated, 1h)",
            "| STATS COUNT(*) BY t = BUCKET(@timestamp, 1 hour)",
            "| stats by (_time:1h) count()",
            "| bin _time span=1h | stats count by _time",
        ],
        &["| top 2 ip", "| top ip limit=2", "| top 2 by (ip)"],
        &[
            r#"| rex message "user (?<u>\w+)" | distinct u"#,
            r#"| rex field=_raw "user (?P<u>\w+)" | uniq by (u)"#,
            r#"| extract_regexp 'user (?<u>\w+)' from message | distinct u"#,
        ],
        &[
            "action:sudo*",
            "| where action like '%udo%'",
            "| where action like '_udo.c%'",
            "| where action startswith \"sudo\"",
            "| where action =~ \"^s.do\"",
            "| head 99 | where action contains sudo",
        ],
        &[
            "-ip:*",
            "| where isnull(ip)",
            "| where ip IS NULL",
            "| where not(isnotnull(ip))",
        ],
    ];
    for family in families {
        let expected = rows(family[0]);
        assert!(!expected.is_empty());
        check(
            &family
                .iter()
                .map(|text| (*text, expected.as_str()))
                .collect::<Vec<_>>(),
        );
    }
}

#[test]
fn a_mistake_is_pointed_at_with_a_fix() {
    let mut wrong = Vec::new();
    for (text, culprit, advice) in [
        ("a | stast count", "| stast", "did you mean stats?"),
        ("| head | sotr x", "sotr", "did you mean sort?"),
        ("| head |", "", "a stage must follow"),
        ("| eval x=1", "eval", "rex makes a field"),
        ("| stats", "stats", "a function such as count must follow"),
        ("| stats cuont", "cuont", "did you mean count?"),
        ("| stats count ip", "ip", "write by ip"),
        ("| stats dc(ip) host", "host", "write by host"),
        ("| stats count by", "by", "a field must follow"),
        ("| stats count by acton", "acton", "did you mean action?"),
        ("| stats dc by ip", "dc", "needs a field"),
        ("| stats dc(ip by host", "by", "expected a )"),
        ("| stats avg(time)", "time", "earliest or latest"),
        ("| stats count, count", "count", "name one with as"),
        ("| stats count by bin(5)", "5", "not a span"),
        ("| stats count by bin(ip, 1h)", "ip", "only a time"),
        (
            "| stats count as accounts by ip | sort -acounts",
            "acounts",
            "did you mean accounts?",
        ),
        (
            "| top ip | where actor = root",
            "actor = root",
            "leave ip, count, percent",
        ),
        (
            "| top ip | where count > many",
            "count > many",
            "not a number",
        ),
        (
            "| top ip | where count > percent",
            "count > percent",
            "cannot be compared",
        ),
        (
            "| where a outcome:deneid",
            "outcome:deneid",
            "did you mean outcome:denied?",
        ),
        ("| head ten", "ten", "not a number of rows"),
        ("| head 5 6", "6", "the end of the query"),
        ("| rex message user", "user", "in quotes"),
        (r#"| rex message "(a)""#, r#""(a)""#, "name the part"),
        (r#"| rex message "(?<a>""#, r#""(?<a>""#, "unclosed group"),
        ("| fields - ip", "ip", "name the fields to keep"),
        ("-@busy", "@busy", "cannot be excluded"),
        ("@busy OR a", "@busy", "an alternative"),
        ("@busy @all", "@all", "both have stages"),
        ("@busy acton:x", "acton", "did you mean action?"),
        ("@loop", "@loop", "refers to itself"),
        ("| where @busy", "@busy", "filter only"),
    ] {
        match parse(text) {
            Err(error)
                if &text[error.place.clone()] == culprit && error.message.contains(advice) => {}
            other => wrong.push(format!("{text}: {:?}", other.err())),
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn the_entries_behind_a_row_are_as_many_as_it_counts() {
    for text in [
        "| stats count",
        "| stats count by actor",
        "| stats count by resource, host",
        "| top ip, metadata.tags",
        "| stats count by metadata.n",
        "| stats count by time",
        "a OR action:* timezone:Asia/Tokyo | where hour:8..10 | stats count by hour, weekday",
        "| timechart count by actor",
        "| bin _time span=1d | stats count by _time",
        r#"| rex message "user (?<user>\w+)" | rename user as who | top who"#,
        "| dedup actor | head 3 | fields actor, action | stats count by action",
        "| stats count as n by action, actor | stats sum(n) as count by actor",
        "@busy seq:>1",
    ] {
        let question = parse(text).unwrap();
        let table = answer(text);
        let count = table
            .columns
            .iter()
            .position(|it| it.name == "count")
            .unwrap();
        assert!(!table.rows.is_empty(), "{text}");
        for row in &table.rows {
            let behind = question.entries_behind(&table, row).unwrap();
            assert_eq!(
                Value::number(answer(&behind).rows.len()),
                row.cells[count],
                "{text}: {behind}"
            );
        }
    }
    for text in [
        "| top ip | stats count as n by count",
        "| top ip | fields count",
        "| stats count by bin(1h) as short, bin(1d) as long",
        "| fields actor, action | where actor:bob | stats count by action",
        "| fields action | where -port | stats count by action",
    ] {
        let table = answer(text);
        assert_eq!(
            parse(text).unwrap().entries_behind(&table, &table.rows[0]),
            None
        );
    }
}

#[test]
fn a_limit_says_whether_it_left_rows_out() {
    for text in [
        "| stats count by action",
        "| dedup action",
        "| head 3 | sort action",
    ] {
        let cut_at = |limit| answer_within(&parse(text).unwrap(), limit).unwrap();
        assert_eq!(
            [2, 3].map(|limit| (cut_at(limit).rows.len(), cut_at(limit).is_cut)),
            [(2, true), (3, false)]
        );
    }
}

#[test]
fn an_aggregate_asks_storage_only_for_what_it_reads() {
    let grouping = |text| {
        parse(text)
            .unwrap()
            .grouping()
            .map(|it| (it.paths.join(" "), it.slot))
    };
    assert_eq!(
        grouping("| where word | stats count, earliest(time), dc(ip) by host"),
        Some(("host ip".into(), None))
    );
    assert_eq!(
        grouping("| stats count by bin(90m), hour"),
        Some((String::new(), Some(1_800_000_000)))
    );
    assert_eq!(
        grouping("| fields time | where word | count"),
        Some((String::new(), Some(1)))
    );
    assert_eq!(
        [grouping("| head | top ip"), grouping("| stats max(seq)")],
        [None, None]
    );
    let keys = parse("host:a | top metadata.a")
        .unwrap()
        .top_level_keys()
        .unwrap();
    assert_eq!(Vec::from_iter(keys), ["host", "metadata", "time"]);
}

#[test]
fn too_many_rows_are_refused_unless_a_head_follows_the_sort() {
    let line = format!(r#"{{"action":"a","message":"{}"}}"#, "x".repeat(1 << 20));
    let document = Document::unstored(crate::model::json::parse(&line).unwrap());
    let sort = |text| {
        let mut run = Run::new(&parse(text).unwrap(), Arrival::NewestFirst, usize::MAX);
        (0..200).try_for_each(|_| run.add(&Group::of(&document, Default::default())).map(drop))
    };
    let refusal = sort("| fields action, message | sort action")
        .unwrap_err()
        .to_string();
    assert!(
        refusal.contains("160 MB") && refusal.contains("put a head"),
        "{refusal}"
    );
    assert_eq!(
        sort("| fields action, message | sort action | head 3"),
        Ok(())
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..seeded() })]

    #[test]
    fn any_text_is_answered_or_pointed_into(
        text in concat!(
            r#"(\| ?(stats|top|timechart|where|sort|head|fields|dedup|rex|rename|bin|distinct) "#,
            r#"(count |dc\(ip\) |by |as |ip |time |bin\(1h\) |span=1d |"\(\?<a>\.\)" |a |[-,()='`é2>: ]){0,5}){1,3}"#,
        ),
    ) {
        match parse(&text) {
            Ok(question) => {
                let table = answer_within(&question, 5).unwrap();
                for row in &table.rows {
                    prop_assert_eq!(row.cells.len(), table.columns.len());
                    if let Some(behind) = question.entries_behind(&table, row) {
                        prop_assert!(parse(&behind).is_ok(), "{}", behind);
                    }
                }
            }
            Err(error) => prop_assert!(error.to_string().contains('^')),
        }
        for cursor in 0..=text.len() {
            prop_assert!(text.get(complete(&text, cursor, &SavedQueries::default()).range).is_some());
        }
    }
}
