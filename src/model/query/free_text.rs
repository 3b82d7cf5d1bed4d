//! A query as it may be logged. People search for leaked secrets and erased names, so the log
//! keeps a query's fields and operators, and only the values that cannot be such a text.

use super::clock::zone_of_term;
use super::field::Field;
use super::lex::{Lexeme, TermChar, lex, spell};
use super::{SavedQueries, StageKind, WEEKDAYS, leading_word, split_stages, stage_spans};
use crate::model::entry::{ACTOR_TYPES, KINDS, OUTCOMES, OWN_SOURCE};
use crate::model::question::is_keyword;
use crate::model::time::{Time, parse_bound, parse_duration};

/// Stands in the log for a text that was left out.
pub const OMITTED_TEXT: &str = "…";
const MAX_NAME_BYTES: usize = 64;

/// Replaces each word, phrase and free-form value with `…`. It takes any text, also one that does
/// not parse: `action:host.delete -actor:ops* hunter2` becomes `action:host.delete -actor:…* …`.
pub fn without_free_text(query: &str) -> String {
    omit_free_text(query, &|_| false)
}

/// Whether the query has free text that `is_harmless` does not accept.
pub fn has_free_text(query: &str, is_harmless: IsHarmless<'_>) -> bool {
    omit_free_text(query, is_harmless).contains(OMITTED_TEXT)
}

/// A part of a query, as it was typed.
#[derive(Clone, Copy)]
pub enum TypedPart<'a> {
    Term(&'a str),
    /// A word of a stage, such as the name of a column.
    Word(&'a str),
}

type IsHarmless<'a> = &'a dyn Fn(TypedPart<'_>) -> bool;

fn omit_free_text(query: &str, is_harmless: IsHarmless<'_>) -> String {
    let filter = filter_without_free_text(split_stages(query).0, is_harmless);
    let stages = stage_spans(query)
        .into_iter()
        .map(|span| stage_without_free_text(&query[span], is_harmless));
    let parts: Vec<String> = [filter].into_iter().chain(stages).collect();
    parts.join(" | ").trim().to_owned()
}

/// Keeps the words that the language itself has. Columns' names and patterns are the user's text.
fn stage_without_free_text(stage: &str, is_harmless: IsHarmless<'_>) -> String {
    let name = leading_word(stage);
    let rest = &stage.trim()[name.len()..];
    let takes_a_count = match StageKind::named(name) {
        None => return OMITTED_TEXT.into(),
        Some(StageKind::Where) => {
            return format!("{name} {}", filter_without_free_text(rest, is_harmless));
        }
        Some(kind) => matches!(kind, StageKind::Head | StageKind::Top | StageKind::Rare),
    };
    // Nothing from the first quote on is kept, so its end need not be found.
    let quote = rest.find(['"', '\'', '`']);
    let mut logged = name.to_owned();
    let is_separator = |c: char| " ,()=".contains(c);
    for piece in rest[..quote.unwrap_or(rest.len())].split_inclusive(is_separator) {
        let word = piece.trim_end_matches(is_separator);
        let bare = word.trim_start_matches('-');
        let is_short = bare.bytes().filter(u8::is_ascii_digit).count() <= 3;
        let is_number = bare.bytes().all(|byte| byte.is_ascii_digit());
        let is_safe = bare.is_empty()
            || is_keyword(bare)
            || is_harmless(TypedPart::Word(bare))
            || (Field::named(bare).is_ok() && bare.split('.').all(is_plain_name))
            || (is_short && (parse_duration(bare).is_some() || (is_number && takes_a_count)));
        logged.extend([
            if is_safe { word } else { OMITTED_TEXT },
            &piece[word.len()..],
        ]);
    }
    logged.extend(quote.map(|_| OMITTED_TEXT));
    logged
}

fn filter_without_free_text(query: &str, is_harmless: IsHarmless<'_>) -> String {
    let Ok(lexemes) = lex(query) else {
        return malformed_without_free_text(query);
    };
    let mut logged = String::new();
    let mut previous_end = 0;
    for (lexeme, span) in lexemes {
        if span.start > previous_end && !logged.is_empty() {
            logged.push(' ');
        }
        previous_end = span.end;
        match lexeme {
            Lexeme::Term(letters) if !is_harmless(TypedPart::Term(&query[span.clone()])) => {
                logged.push_str(&term_without_free_text(&letters))
            }
            _ => logged.push_str(&query[span]),
        }
    }
    logged
}

/// Keeps the terms before the first quote, since nothing tells where a broken quotation ends.
fn malformed_without_free_text(query: &str) -> String {
    let unquoted = query.split('"').next().unwrap_or_default();
    let whole_terms = unquoted
        .rsplit_once(char::is_whitespace)
        .map_or("", |(terms, _)| terms);
    if whole_terms.trim().is_empty() || lex(whole_terms).is_err() {
        return OMITTED_TEXT.into();
    }
    format!("{} {OMITTED_TEXT}", without_free_text(whole_terms))
}

fn term_without_free_text(letters: &[TermChar]) -> String {
    let text = spell(letters);
    if text
        .strip_prefix('@')
        .is_some_and(|name| SavedQueries::with_own([]).contains_key(name))
    {
        return text;
    }
    if let Some(Ok(zone)) = zone_of_term(letters) {
        return format!("timezone:{zone}");
    }
    let Some(colon) = letters.iter().position(|letter| letter.is_bare(':')) else {
        return placeholder(letters);
    };
    let field = spell(&letters[..colon]);
    // `root:hunter2` only looks like a field.
    if Field::named(&field).is_err() {
        return OMITTED_TEXT.into();
    }
    let values: Vec<String> = letters[colon + 1..]
        .split(|letter| letter.is_bare(','))
        .map(|value| match spell(value) {
            text if is_safe_to_log(&field, &text) => text,
            _ => placeholder(value),
        })
        .collect();
    // The keys under `metadata`, `before` and `after` are the user's own text too.
    let path: Vec<&str> = field
        .split('.')
        .map(|key| {
            if is_plain_name(key) {
                key
            } else {
                OMITTED_TEXT
            }
        })
        .collect();
    format!("{}:{}", path.join("."), values.join(","))
}

/// `…`, between the comparison and the wildcards that stood around the text.
fn placeholder(letters: &[TermChar]) -> String {
    let is_operator = |letter: &TermChar| !letter.quoted && "<>=*".contains(letter.character);
    let start = letters
        .iter()
        .take(2)
        .take_while(|letter| is_operator(letter))
        .count();
    let (operators, text) = letters.split_at(start);
    match text.last() {
        None => spell(operators),
        Some(last) if last.is_bare('*') => format!("{}{OMITTED_TEXT}*", spell(operators)),
        Some(_) => format!("{}{OMITTED_TEXT}", spell(operators)),
    }
}

/// Whether a value of this field is a time, a count or a word from a fixed list. Who, what and
/// where (`actor`, `resource`, `host`, `ip`) are not: a name gets erased, and a password gets typed
/// at a login prompt.
pub fn is_safe_to_log(field: &str, value: &str) -> bool {
    let is_time = |end: &str| parse_bound(end, Time::default()).is_ok();
    let is_number = |end: &str, max_digits: usize| {
        end.len() <= max_digits && end.bytes().all(|byte| byte.is_ascii_digit())
    };
    match field {
        "action" => is_action(value),
        "outcome" => OUTCOMES.contains(&value),
        "kind" => KINDS.contains(&value),
        "actor.type" => ACTOR_TYPES.contains(&value),
        "source" => value == OWN_SOURCE,
        "auth_method" => matches!(value, "token" | "unix"),
        "via.quiet" => matches!(value, "true" | "false"),
        "since" | "until" | "time" | "recorded_at" => all_bounds(value, is_time),
        "seq" => all_bounds(value, |end| is_number(end, 11)),
        "hour" => all_bounds(value, |end| is_number(end, 2)),
        "weekday" => all_bounds(value, |end| WEEKDAYS.contains(&end)),
        "duration_ms" => all_bounds(value, |end| is_number(end, 7)),
        "status" => all_bounds(value, |end| {
            is_number(end.strip_suffix("xx").unwrap_or(end), 3)
        }),
        _ => false,
    }
}

/// Tests the bounds of `a`, `>=a`, `a..b` or `a..`.
fn all_bounds(value: &str, is_safe: impl Fn(&str) -> bool) -> bool {
    let bounds = value.strip_prefix(['<', '>']).unwrap_or(value);
    let bounds = bounds.strip_prefix('=').unwrap_or(bounds);
    bounds
        .splitn(2, "..")
        .all(|end| end.is_empty() || is_safe(end))
}

/// As in `host.delete`, `s3.GetObject` and `sudo.*`. `*text*` is a search for text.
fn is_action(value: &str) -> bool {
    let is_substring = value.starts_with('*') && value.ends_with('*');
    value.contains('.')
        && !is_substring
        && value.len() <= MAX_NAME_BYTES
        && value.bytes().filter(u8::is_ascii_digit).count() <= 1
        && value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-*".contains(&byte))
}

/// As in `ticket`, `user_agent` and `requestURI`.
fn is_plain_name(key: &str) -> bool {
    key.len() <= MAX_NAME_BYTES / 2
        && key.starts_with(|first: char| first.is_ascii_lowercase() || first == '*')
        && key
            .bytes()
            .all(|byte| byte.is_ascii_alphabetic() || b"_-*".contains(&byte))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn fields_operators_and_fixed_values_stay() {
        for query in [
            "",
            "action:host.delete,s3.GetObject,sudo.* -outcome:denied since:24h",
            "(kind:request status:5xx,>=400) OR NOT seq:5..90 AND changed:*",
            "@privileged time:2026-03-01..2026-03-02T12:00:00Z duration_ms:>250",
            "hour:22..5 weekday:sat timezone:Asia/Tokyo | stats count, dc(ip) by actor, bin(1h)",
            "| timechart span=5m p95(duration_ms) by metadata.route | sort -count | head 20",
        ] {
            assert_eq!(without_free_text(query), query);
        }
    }

    #[test]
    fn free_text_goes() {
        for (query, logged) in [
            ("hunter2  \"two words\" pre*", "… … …*"),
            ("-phunter2", "-…"),
            (
                "message:*hunter2* actor:ann,bob* ip:192.0.2.7",
                "message:*…* actor:…,…* ip:…",
            ),
            (
                "metadata.ticket:>5 metadata.hunter2:*",
                "metadata.ticket:>… metadata.…:*",
            ),
            ("root:hunter2 @hunter2", "… …"),
            (
                "outcome:hunter2 since:hunter2 action:*ann.lee*",
                "outcome:… since:… action:*…*",
            ),
            ("status:12345678 seq:4111111111111111", "status:… seq:…"),
            ("kind:request message:\"hunter2 kind:scim", "kind:request …"),
            ("hunter2 -", "… …"),
            (
                "message:~\"hunter2\" | rex message \"(?<a>host ip)\" | where a:ann | top 12345 a",
                "message:… | rex message … | where … | top … …",
            ),
            ("| stats count as hunter | ann", "| stats count as … | …"),
        ] {
            assert_eq!(without_free_text(query), logged, "{query}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_secret_survives_nowhere_in_any_text(
            before in "(\\| (top|where|rex|stats) |action:|seq:|since:|metadata\\.|message:|OR|[ \"$()*@:,.<é-]){0,6}",
            after in "(:x|\\.a|[ \"$()*@:,.\\\\é-]){0,6}",
        ) {
            let logged = without_free_text(&format!("{before}s3cr3tword{after}"));
            prop_assert!(!logged.contains("s3cr3t"), "{}", logged);
        }
    }
}
