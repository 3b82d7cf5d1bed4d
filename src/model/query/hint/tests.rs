//! Tests of the hints for queries that match nothing.

use proptest::prelude::*;

use super::*;
use crate::testing::{chain_of, seeded};

const RECORDS: [&str; 3] = [
    r#"{"action":"sshd.login","actor":"root","host":"web-17","ip":"10.0.0.1, 192.0.2.9","outcome":"denied",
        "message":"Failed password for root from 192.0.2.9"}"#,
    r#"{"action":"host.delete","actor":"oncall@example.com","resource":"db-primary",
        "before":{"warn":80},"after":{"warn":50},"metadata":{"ticket":"OPS-7"}}"#,
    r#"{"action":"deployment.completed","actor":"deploy-bot","message":"Raised the threshold"}"#,
];

fn matches(text: &str) -> bool {
    let query = Query::parse_typed(text, &SavedQueries::default(), Time::default()).unwrap();
    let entries = chain_of(&RECORDS).0;
    entries
        .iter()
        .any(|entry| query.matches(&Document::of_row("acme", entry.row())))
}

fn hint(text: &str) -> Option<String> {
    let mut finder = HintFinder::new(text, &SavedQueries::default(), Time::default())?;
    for entry in chain_of(&RECORDS).0 {
        finder.consider(&Document::of_row("acme", entry.row()));
    }
    finder.hint().map(String::from)
}

#[test]
fn a_near_miss_gets_the_nearest_query_that_matches() {
    let cases = [
        ("actor:Root", "actor:root"),
        (
            "actor:Root -host:x outcome:denied",
            "actor:root -host:x outcome:denied",
        ),
        ("actor:oncall", "actor:oncall*"),
        (
            "message:\"Failed password\"",
            "message:\"Failed password\"*",
        ),
        ("message:\"PASSWORD for\"", "message:*\"password for\"*"),
        ("message:Failed password", "message:Failed* password"),
        ("message:*failed*", "message:*Failed*"),
        ("action:Host.*", "action:host.*"),
        ("action:delete", "action:*delete"),
        ("action:host.delte", "action:host.delete"),
        ("action:*.delte", "action:*.delete"),
        ("action:hots.* actor:ONCALL*", "action:host.* actor:oncall*"),
        ("outcome:\"deneid\"", "outcome:denied"),
        ("changed:Warn", "changed:warn"),
        ("thresh", "thresh*"),
        ("reshold", "threshold"),
        ("\"failed pasword\"", "\"failed password\""),
        ("actor:ro?t", "actor:ro*t"),
        ("actor:nobody|root", "actor:nobody,root"),
        ("resource:/primary/", "resource:*primary*"),
        ("host:db-primary", "\"db-primary\""),
        ("user=root", "actor:root"),
        ("ticket=OPS-7", "metadata.ticket:OPS-7"),
        ("ticket", "metadata.ticket:*"),
        ("absent|threshold", "(\"absent\" OR \"threshold\")"),
        (
            "actor:root actor:nobody -host:x",
            "actor:root,nobody -host:x",
        ),
        ("outcome:failure outcome:denied", "outcome:failure,denied"),
        (
            "failed password or invalid user",
            "failed password OR invalid user",
        ),
        (
            "absent | password outcome:denied",
            "(absent OR password) outcome:denied",
        ),
        ("0123456789abcdef-2", "event_id:0123456789abcdef-2"),
    ];
    for (typed, _) in cases {
        assert!(!matches(typed), "{typed}");
    }
    assert_eq!(
        cases.map(|(typed, _)| hint(typed)),
        cases.map(|(_, meant)| Some(meant.to_owned()))
    );
}

#[test]
fn what_truly_never_happened_gets_no_hint() {
    for typed in [
        "actor:nobody",
        "host:web-1",
        "host:web-18",
        "action:host.create",
        "ip:192.0.2.8",
        "outcome:failure",
        "actor:Root action:host.delete",
        "actor:Root -(host:web-17 OR x)",
        "actor:%",
        "actor:nobody actor:none",
        "no such file or directory",
    ] {
        assert_eq!((matches(typed), hint(typed)), (false, None), "{typed}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, ..seeded() })]

    #[test]
    fn a_hint_always_matches_and_every_probe_parses(
        text in r#"(actor:|message:|action:|ip:|Root|ROOT|pass|host\.|delte| OR |[ *"|%?=/.,é(-]|\)){1,6}"#,
    ) {
        let saved = SavedQueries::default();
        let now = Time::default();
        if Query::parse_typed(&text, &saved, now).is_ok() {
            prop_assert!(hint(&text).is_none_or(|hint| matches(&hint)));
            for probe in HintFinder::new(&text, &saved, now).iter().flat_map(HintFinder::probes) {
                prop_assert!(Query::parse(&probe, &saved, now).is_ok(), "{probe}");
            }
        }
    }
}
