//! Tests of parsing and evaluating queries.

use proptest::prelude::*;

use super::*;
use crate::model::document::Document;
use crate::model::json::Json;
use crate::testing::{chain_of, seeded};

const RECORDS: [&str; 4] = [
    r#"{"time":"2026-03-01T12:00:00.123456789Z","action":"host.update","host":"web-7","status":200,
        "actor":{"type":"user","id":"u1","email":"ops@example.com"},"ip":"192.0.2.4","duration_ms":47,
        "before":{"limits":{"warn":80},"token":"a"},"after":{"limits":{"warn":50},"token":"b"},
        "message":"Raised the STRASSE threshold"}"#,
    r#"{"time":"2026-03-02T00:00:00Z","action":"host.delete","actor":"DOMAIN\\o'b_%","status":403,
        "outcome":"denied","ip":"10.0.0.1, 192.0.2.9","resource":{"type":"host","id":"h7","name":"web-77"}}"#,
    r#"{"time":"2026-03-03T00:00:00Z","action":"user.delete","status":503,"duration_ms":900.5,"ip":"[::1]:443",
        "metadata":{"k8s.io/by":"x","tags":["a","b"],"rows":[{"n":18446744073709551617}],"a b":"say \"hi\""}}"#,
    r#"{"time":"2026-03-04T00:00:00Z","action":"note","message":"東京タワーに行く 100%"}"#,
];

fn parse(text: &str) -> Result<Query, QueryError> {
    let saved = [
        ("deletes", "action:*.delete OR note"),
        ("loop", "a @loop"),
        ("bad", "nope:1"),
    ];
    let saved =
        SavedQueries::with_own(saved.map(|(name, text)| (name.to_owned(), text.to_owned())));
    Query::parse(text, &saved, "2026-03-04T12:00:00Z".parse().unwrap())
}

fn found(text: &str) -> Vec<i64> {
    let query = parse(text).unwrap();
    let (entries, _) = chain_of(&RECORDS);
    let matching = entries
        .iter()
        .filter(|entry| query.matches(&Document::of_row("acme", entry.row())));
    matching.map(|entry| entry.seq.0).collect()
}

fn check(cases: &[(&str, &[i64])]) {
    for (query, expected) in cases {
        assert_eq!(found(query), *expected, "{query}");
    }
}

#[test]
fn fields_match_exactly_by_wildcard_or_by_list() {
    check(&[
        ("", &[1, 2, 3, 4]),
        ("action:host.update", &[1]),
        ("action:HOST.update", &[]),
        ("action:host.*", &[1, 2]),
        ("action:*.delete", &[2, 3]),
        ("action:h*t.*e*e", &[2]),
        ("action:\"host.*\"", &[]),
        ("action:note,user.delete", &[3, 4]),
        ("actor:ops@example.com actor:u1 actor.type:user", &[1]),
        ("resource:web-77 resource.type:host", &[2]),
        (r"actor:DOMAIN\o'b_%", &[2]),
        (r#"actor:"DOMAIN\o'b_%""#, &[2]),
        ("actor:u_", &[]),
        ("org:acme via.how:log event_id:0123456789abcdef-3", &[3]),
    ]);
}

#[test]
fn paths_pass_through_arrays_and_dotted_keys() {
    check(&[
        ("after.limits.warn:50", &[1]),
        ("after.limits:*", &[1]),
        ("metadata.k8s.io/by:x", &[3]),
        ("metadata.tags:b", &[3]),
        ("metadata.tags.0:b", &[]),
        ("metadata.tags.1:b", &[3]),
        (r#"metadata."a b":"say ""hi""""#, &[3]),
        ("metadata.rows.n:>18446744073709551616", &[3]),
        (
            "changed:warn changed:limits changed:limits.warn changed:token",
            &[1],
        ),
        ("changed:other", &[]),
    ]);
}

#[test]
fn numbers_networks_and_times_compare() {
    check(&[
        ("status:4xx,503", &[2, 3]),
        ("duration_ms:>500", &[3]),
        ("duration_ms:<=47", &[1]),
        ("seq:2..3", &[2, 3]),
        ("seq:3..", &[3, 4]),
        ("ip:192.0.2.0/24", &[1, 2]),
        ("ip:::1/128", &[3]),
        ("since:2026-03-02 until:2026-03-04", &[2, 3]),
        ("since:24h", &[4]),
        (r#"until:"2026-03-02 01:00+02:00""#, &[1]),
        ("since:2026-03-01T12:00:00.12345679Z", &[2, 3, 4]),
        ("time:2026-03-01", &[1]),
        ("time:>2026-03-01 time:<=2026-03-03", &[2, 3]),
    ]);
}

#[test]
fn a_regular_expression_is_unanchored_and_minds_case() {
    check(&[
        (r#"action:~"\.(update|delete)$" host:~"b-\d""#, &[1]),
        (r#"message:~"strasse""#, &[]),
        (r#"message:~"(?i)strasse""#, &[1]),
        (r#"metadata.tags:~"^[b,]" OR action:~"^n",~"^x""#, &[3, 4]),
        (r#"-actor:~"^u""#, &[2, 3, 4]),
    ]);
}

#[test]
fn hours_and_weekdays_follow_the_zone_of_their_parentheses() {
    check(&[
        ("hour:12 weekday:Sunday", &[1]),
        ("hour:22..5", &[2, 3, 4]),
        ("hour:>=12", &[1]),
        ("weekday:sat..mon,wed", &[1, 2, 4]),
        ("hour:19 weekday:sun timezone:America/New_York", &[2]),
        ("(timezone:Asia/Tokyo hour:9) hour:0 weekday:<wed", &[2, 3]),
    ]);
}

#[test]
fn a_person_is_found_only_by_the_preferred_name() {
    check(&[
        ("person:ops@example.com", &[1]),
        ("person:u1", &[]),
        ("-person:*", &[3, 4]),
    ]);
}

#[test]
fn words_are_whole_in_any_case_and_only_in_values() {
    check(&[
        ("raised", &[1]),
        ("straße straẞe RAİSED", &[1]),
        ("thresh", &[]),
        ("thresh*", &[1]),
        ("web-7", &[1]),
        ("\"the threshold\"", &[]),
        ("\"raised THE\"", &[1]),
        ("limits", &[]),
        ("0123456789abcdef", &[]),
        ("京タ", &[4]),
        ("京ワ", &[]),
        ("%", &[2, 4]),
    ]);
}

#[test]
fn a_space_binds_tighter_than_or_and_absent_fields_are_false() {
    check(&[
        ("note OR action:host.* status:403", &[2, 4]),
        ("(note OR action:host.*) status:403", &[2]),
        ("-outcome:denied", &[1, 3, 4]),
        ("-(status:200 OR status:403) AND NOT note", &[3]),
        ("@deletes -user", &[2, 4]),
        ("-@deletes", &[1]),
    ]);
}

#[test]
fn a_mistake_is_pointed_at_and_never_widens() {
    for (text, culprit, advice) in [
        ("a acton:x", "acton", "did you mean action?"),
        ("metdata.a:x", "metdata.a", "did you mean metadata.a?"),
        ("since:03/04/2026", "03/04/2026", "ambiguous"),
        ("since:soon", "soon", "2026-03-01"),
        ("action:", "action:", "a value must follow"),
        ("action:a,", "a,", "comma"),
        ("action:(a OR b)", "(a", "action:a,b"),
        ("status:>x", ">x", "not a number"),
        ("ip:10.0.0.0/99", "10.0.0.0/99", "not a network"),
        ("*deploy", "*deploy", "only come last"),
        ("-outcome:sucess", "outcome:sucess", "exclude nothing"),
        ("hour:24", "24", "from 0 to 23"),
        ("weekday:1", "1", "mon, tue"),
        ("timezone:Berlin", "timezone:Berlin", "Europe/Berlin?"),
        (r#"host:~"a(""#, r#"~"a(""#, "unclosed group"),
        (r#"host:~"\w{9999}""#, r#"~"\w{9999}""#, "too large"),
        ("a OR", "OR", "must follow"),
        ("OR a", "OR", "must come before"),
        ("()", ")", "must come before"),
        ("(a", "(", "never closed"),
        ("a)", ")", "closes nothing"),
        ("a - b", "-", "directly before"),
        ("\"a", "\"a", "never closed"),
        ("\"\"", "\"\"", "nothing between"),
        ("@delete", "@delete", "did you mean @deletes?"),
        ("@loop", "@loop", "refers to itself"),
        ("x @bad", "@bad", "in @bad: unknown field"),
    ] {
        let error = parse(text).unwrap_err();
        assert_eq!(&text[error.place.clone()], culprit, "{text}");
        assert!(error.message.contains(advice), "{text}: {}", error.message);
    }
    assert!(
        parse(&"(".repeat(100_000))
            .unwrap_err()
            .message
            .contains("nested 50 deep")
    );
}

#[test]
fn joining_two_queries_keeps_an_or_inside() {
    assert_eq!(both("a OR b", "c"), "(a OR b) c");
    assert_eq!(both("(a OR b) c", " "), "(a OR b) c");
    assert_eq!(both("a OR b | top ip", "c"), "(a OR b) c | top ip");
    assert_eq!(both("c", "*|head"), "c |head");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_text_parses_or_points_inside_itself(
        text in r#"(action:|seq:|time:|ip:|since:|OR|\.\.|[ ()"$@*,:<>=\\1aé-]){0,12}"#,
    ) {
        if let Err(error) = parse(&text) {
            prop_assert!(text.get(error.place.clone()).is_some());
            prop_assert!(error.to_string().contains('^'));
        }
    }

    #[test]
    fn a_quoted_value_finds_itself_and_nothing_longer(value in r#"[ ()"$@*,.:<>/\\01a\n\u{202e}-]{0,8}"#) {
        let query = parse(&format!("ip:{}", quote(&value))).unwrap();
        let with = |ip: String| Document::unstored(Json::object([("ip", Json::string(ip))]));
        prop_assert!(query.matches(&with(value.clone())));
        prop_assert!(!query.matches(&with(value + "1")));
    }
}
