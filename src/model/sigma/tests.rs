//! Properties of rules, from their text to their matches. `tests/e2e/detect*.rs` has the examples.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::model::document::Document;
use crate::model::json;
use crate::model::query::{Query, QuerySet, SavedQueries, without_free_text};
use crate::model::time::Time;
use crate::testing::seeded;

/// None if the rule can never match. JSON is YAML too.
fn query_of(detection: &Value) -> Option<Query> {
    let rule = json!({"title": "t", "logsource": {"product": "aws"}, "detection": detection});
    let file = RuleFile {
        path: "t.yml".into(),
        text: rule.to_string(),
    };
    let loaded = load(&[file], Level::Informational);
    assert!(
        loaded
            .skipped
            .iter()
            .all(|it| it.kind == SkipKind::NeverMatches),
        "{:?}",
        loaded.skipped
    );
    let text = loaded.rules.first()?.logic.query();
    assert_eq!(without_free_text(&text), "…");
    Some(Query::parse_typed(&text, &SavedQueries::default(), Time::default()).unwrap())
}

fn entry_of(record: &Value) -> String {
    json!({"action": "a", "source": "cloudtrail", "metadata": {"raw": record}}).to_string()
}

fn document(line: &str) -> Document<'_> {
    Document::unstored(json::parse(line).unwrap())
}

#[test]
fn a_set_finds_terms_on_more_fields_and_texts_than_it_indexes() {
    let values = |field: usize| (0..4).map(move |n| format!("{field:030}-{n}"));
    let queries = (0..600).map(|field| {
        let values = values(field).collect::<Vec<_>>().join(",");
        let text = format!("sigma:cloudtrail(f{field}:{values})");
        Query::parse(&text, &SavedQueries::default(), Time::default()).unwrap()
    });
    let set = QuerySet::new(queries.collect());
    for field in [0, 99, 499, 500, 599] {
        let name = format!("f{field}");
        let line = entry_of(&json!({name: values(field).next()}));
        assert_eq!(set.matching(&document(&line)), [field]);
    }
}

#[test]
fn rules_that_a_client_loaded_are_limited_again() {
    let rule = SigmaRule {
        info: RuleInfo::default(),
        logic: Logic::Match {
            query: "x".repeat(17 << 20),
        },
    };
    let loaded = LoadedRules {
        rules: vec![rule],
        ..LoadedRules::default()
    };
    let refused = Detector::new(loaded, &SavedQueries::default(), Time::default()).err();
    assert!(refused.is_some_and(|error| error.to_string().contains("too large together")));
}

fn text() -> impl Strategy<Value = String> {
    "[abAÉé \"(),|$±:\n-]{0,4}"
}

fn pattern() -> impl Strategy<Value = String> {
    "[abAÉ \"(),|$±:\n*?-]{0,3}"
}

fn selection() -> impl Strategy<Value = Value> {
    let key = r"(x|y|z\.w|)(\|contains|\|startswith|\|endswith|)(\|all|\|cased|\|windash|\|neq|)";
    prop::collection::btree_map(key, prop::collection::vec(pattern(), 1..3), 1..3)
        .prop_map(|it| json!(it))
}

fn detection() -> impl Strategy<Value = Value> {
    let condition = r"(a|not a|1 of them|all of them|\(a or b\) and not c|a and b or c)";
    (selection(), selection(), selection(), condition).prop_map(
        |(a, b, c, condition)| json!({"a": a, "b": [b, c], "c": c, "condition": condition}),
    )
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_value_matches_as_its_regular_expression_does(pattern in pattern(), texts in prop::collection::vec(text(), 20)) {
        let query = query_of(&json!({"s": {"x|startswith": pattern}, "condition": "s"})).unwrap();
        let source = regex::escape(&pattern).replace(r"\*", ".*").replace(r"\?", ".");
        let regex = regex::Regex::new(&format!("(?is)^{source}")).unwrap();
        for text in texts {
            let line = entry_of(&json!({"x": text}));
            prop_assert_eq!(query.matches(&document(&line)), regex.is_match(&text), "{}", text);
        }
    }

    #[test]
    fn a_set_finds_what_each_of_its_queries_does(
        detections in prop::collection::vec(detection(), 4),
        records in prop::collection::vec((text(), text(), text(), text()), 12),
    ) {
        let mut queries: Vec<Query> = detections.iter().filter_map(query_of).collect();
        for text in ["source:cloudtrail -metadata.raw.x:a", "b", "sigma:cloudtrail(y:*) metadata.raw.x:a*"] {
            queries.push(Query::parse(text, &SavedQueries::default(), Time::default()).unwrap());
        }
        let set = QuerySet::new(queries.clone());
        for (x, y, first, second) in records {
            let line = entry_of(&json!({"x": x, "y": y, "z": [{"w": first}, {"w": second}]}));
            let document = document(&line);
            let each: Vec<usize> = (0..queries.len()).filter(|it| queries[*it].matches(&document)).collect();
            prop_assert_eq!(set.matching(&document), each);
        }
    }
}
