//! Tests of parsing and writing JSON.

use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::testing::{any_json, seeded};

#[test]
fn digits_order_and_repeated_keys_survive() {
    let text = r#"{"n":18446744073709551617,"f":1.10,"e":1E+2,"b":1,"a":2,"a":3}"#;
    assert_eq!(parse(text).unwrap().to_string(), text);
}

#[test]
fn a_lone_surrogate_becomes_the_replacement_character() {
    let value = parse(r#""a\ud800b\udc00\ud800\u0041\ud83d\ude00""#).unwrap();
    assert_eq!(value.text(), Some("a\u{fffd}b\u{fffd}\u{fffd}A😀"));
}

#[test]
fn what_a_terminal_would_act_on_is_written_escaped() {
    let written = Json::string("\0\u{1b}\u{7f}\u{9b}\u{202e}\u{2028}é").to_string();
    assert_eq!(written, r#""\u0000\u001b\u007f\u009b\u202e\u2028é""#);
}

#[test]
fn nesting_stops_at_one_hundred() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert!(parse(&nested(100)).is_ok());
    assert_eq!(
        parse(&nested(101)).unwrap_err().problem,
        JsonProblem::TooDeep
    );
}

#[test]
fn values_are_limited_also_inside_a_string_but_not_in_what_is_stored() {
    let zeros = |count: usize| format!("[{}0]", "0,".repeat(count - 1));
    assert!(parse(&zeros(MAX_VALUES - 1)).is_ok());
    let wide = zeros(MAX_VALUES);
    let embedded = Json::string(&wide).to_string();
    for text in [&wide, &embedded] {
        assert_eq!(parse(text).unwrap_err().problem, JsonProblem::TooWide);
        assert!(parse_stored(text).is_ok());
    }
    assert!(is_too_wide(&wide) && !is_too_wide(&embedded));
    assert!(parse(&format!("\"[INFO] {wide}\"")).is_ok());
}

#[test]
fn a_value_under_a_long_path_counts_many_times() {
    let opening = format!("{{\"{}\":", "k".repeat(200)).repeat(90);
    let text = format!("{opening}[{}0]{}", "0,".repeat(10_000), "}".repeat(90));
    assert_eq!(parse(&text).unwrap_err().problem, JsonProblem::TooWide);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn agrees_with_serde_json(value in any_json(), pretty in any::<bool>()) {
        let text = if pretty { format!("{value:#}") } else { value.to_string() };
        let again: Value = serde_json::from_str(&parse(&text).unwrap().to_string()).unwrap();
        prop_assert_eq!(again, value);
    }

    #[test]
    fn every_prefix_of_an_array_is_unfinished(value in any_json()) {
        let text = format!("[{value}]");
        for (end, _) in text.char_indices() {
            prop_assert_eq!(parse_prefix(&text[..end]).unwrap_err().problem, JsonProblem::Unfinished);
        }
    }

    #[test]
    fn accepts_what_serde_json_accepts(text in r#"[\[\]{}",:0-9e.\-\\ntrul é]{0,12}"#) {
        let theirs = serde_json::from_str::<serde::de::IgnoredAny>(&text);
        prop_assert_eq!(parse(&text).is_ok(), theirs.is_ok());
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn members_that_are_left_out_are_still_checked(value in any_json(), at in 0..80_usize, junk in "[]\\[{}\",:1e\\\\]?") {
        let mut text = format!(r#"{{"kept":{value},"other":{value}}}"#);
        text.insert_str(text.floor_char_boundary(at + 1), &junk);
        let expected = parse_stored(&text).map(|whole| {
            let kept = whole.members().iter().filter(|(key, _)| key == "kept");
            Json::Object(kept.cloned().collect())
        });
        prop_assert_eq!(parse_members(&text, |key| key == "kept"), expected);
    }
}
