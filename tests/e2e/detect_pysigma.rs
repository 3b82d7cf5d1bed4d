//! The counts of seeded rules on seeded events, against those of pySigma with SQLite.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::detect::{CLOUDTRAIL, call, counts, detect_in_file, rule};
use crate::peers::python;
use crate::support::{World, lines, run};

const FIELDS: [&str; 3] = ["first", "second", "nested.third"];
const WORDS: [&str; 12] = [
    "ab", "AB", "c", "*", "?", r"\", " -x", " /x", "%", "_", "'", "YWI=",
];

fn pick<'a>(choices: &[&'a str], random: &mut StdRng) -> &'a str {
    choices.choose(random).unwrap()
}

fn text(random: &mut StdRng) -> String {
    (0..random.random_range(1..=3))
        .map(|_| pick(&WORDS, random))
        .collect()
}

fn field_and_value(random: &mut StdRng) -> (String, Value) {
    let field = pick(&FIELDS, random);
    let comparison = pick(&["", "|gt", "|gte", "|lt", "|lte", "|neq"], random);
    match random.random_range(0..14) {
        0 => (field.into(), Value::Null),
        1 => (format!("{field}|exists"), json!(random.random_bool(0.5))),
        2 => (
            format!("{field}{}", pick(&["|re", "|re|i"], random)),
            json!(pick(&["^ab", "c$", "b.?c|_", "[/-]x"], random)),
        ),
        3 => (
            format!(
                "{field}|fieldref{}",
                pick(&["", "|contains", "|startswith", "|endswith"], random)
            ),
            json!(pick(&FIELDS, random)),
        ),
        4 => (
            format!("size{comparison}"),
            json!(random.random_range(0..20)),
        ),
        5 => (
            "sourceIPAddress|cidr".into(),
            json!(pick(&["10.0.0.0/14", "10.5.0.0/16"], random)),
        ),
        6 => (
            format!("eventTime|minute{comparison}"),
            json!(random.random_range(0..15)),
        ),
        7 => (
            format!(
                "{field}|{}|contains",
                pick(&["base64", "base64offset"], random)
            ),
            json!("ab"),
        ),
        _ => {
            let place = pick(
                &["", "|contains", "|contains", "|startswith", "|endswith"],
                random,
            );
            let further = pick(&["", "", "|all", "|cased", "|windash", "|neq"], random);
            (
                format!("{field}{place}{further}"),
                json!([text(random), text(random)]),
            )
        }
    }
}

fn selection(random: &mut StdRng) -> Value {
    let map = |random: &mut StdRng| {
        Value::Object(
            (0..random.random_range(1..=2))
                .map(|_| field_and_value(random))
                .collect(),
        )
    };
    match random.random_range(0..8) {
        0 => json!([map(random), map(random)]),
        1 => json!([pick(&["abAB", " -x", "c_", "YWI="], random)]),
        _ => map(random),
    }
}

#[test]
#[ignore = "needs pySigma; .ci/run installs it"]
fn seeded_rules_count_as_in_pysigma() {
    let conditions = [
        "sel_a",
        "not sel_a",
        "sel_a and not other",
        "1 of sel_*",
        "all of sel_*",
        "1 of them",
        "not all of them",
        "sel_a or sel_b and not other",
        "not (sel_a or other) or sel_b",
    ];
    let random = &mut StdRng::seed_from_u64(1);
    let rules: String = (0..500)
        .map(|n| {
            let (a, b, other) = (selection(random), selection(random), selection(random));
            let condition = pick(&conditions, random);
            rule(
                &format!("00000000-0000-4000-8000-{n:012}"),
                CLOUDTRAIL,
                &format!("sel_a: {a}, sel_b: {b}, other: {other}, condition: {condition}"),
            )
        })
        .collect();
    let events = (0..900).map(|second| {
        let mut fields = json!({
            "first": text(random), "nested": {"third": text(random)}, "size": random.random_range(0..20),
            "sourceIPAddress": format!("10.{}.0.1", random.random_range(0..8)),
        });
        if random.random_bool(0.7) {
            fields["second"] = json!(text(random));
        }
        call(second, fields)
    });
    let world = World::new();
    let output = detect_in_file(&world, &rules, &lines(events)).ok();
    let ours = counts(&output);
    let theirs = run(
        &mut python(&world, "ask_pysigma.py", &[".", "cloudtrail", "log"]),
        b"",
    )
    .ok()
    .json();
    for (id, theirs) in theirs.as_object().unwrap() {
        match ours.get(id) {
            Some(ours) => assert_eq!(
                theirs,
                ours,
                "{}",
                rules.split("---").find(|it| it.contains(id)).unwrap()
            ),
            None => assert!(*theirs == 0 && output.stderr.contains(id), "{id}"),
        }
    }
    let telling = ours.values().filter(|count| (1..900).contains(*count));
    assert!(telling.count() > 350 && theirs.as_object().unwrap().len() == 500);
}
