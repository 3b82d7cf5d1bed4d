//! Values that their field can never have, or that are written as another language would.

use std::net::Ipv4Addr;
use std::ops::Bound;

use ipnet::Ipv4Subnets;

use super::{Finding, LintInput};
use crate::model::query::lex::{Lexeme, quote, quote_always, spell};
use crate::model::query::term::Term;
use crate::model::query::{Field, Test, value};
use crate::model::text::closest;
use crate::model::time::{parse_bound, parse_duration, parse_rfc3339_utc};

pub const REGEX_SPELLING: &str =
    "a regular expression is written FIELD:~\"REGEX\", and * is any text";

/// How many further terms a value in brackets, slashes or single quotes may run over.
const MAX_SPACES_IN_VALUE: usize = 16;

/// Other systems' words for the values of `outcome` and `actor.type`.
const SYNONYMS: [(&str, &[&str]); 5] = [
    (
        "success",
        &[
            "ok", "allow", "allowed", "accepted", "pass", "passed", "true",
        ],
    ),
    ("failure", &["error", "err", "fail", "failed", "false"]),
    (
        "denied",
        &[
            "deny",
            "forbidden",
            "blocked",
            "rejected",
            "refused",
            "unauthorized",
        ],
    ),
    ("user", &["human", "person"]),
    ("system", &["service", "bot", "machine"]),
];

/// Checks the term at `index`.
pub fn check(source: &LintInput<'_>, index: usize, term: &Term<'_>) -> Option<Finding> {
    if term.value.is_empty() {
        return None;
    }
    enclosed(source, index, term)
        .or_else(|| operator_in_value(source, term))
        .or_else(|| unknown_choice(source, term))
        .or_else(|| impossible_address(source, term))
        .or_else(|| backward_range(source, term))
        .or_else(|| instant(source, term))
        .or_else(|| whole_object(source, term))
        .or_else(|| backward_window(source, index, term))
}

/// An exact value or a wildcard, with all of its text in quotes.
pub fn quoted_pattern(test: &Test) -> String {
    let piece = |piece: &String| {
        if piece.is_empty() {
            String::new()
        } else {
            quote_always(piece)
        }
    };
    match test {
        Test::Equals(text) => quote_always(text),
        Test::Wildcard(pieces) => pieces.iter().map(piece).collect::<Vec<_>>().join("*"),
        Test::Regex(pattern) => format!("~{}", quote_always(pattern.0.as_str())),
        Test::Numbers(_) | Test::Times(_) | Test::Network(_) => String::new(),
    }
}

/// A finding about the whole term. `meant` is a value for the same field.
fn finding(
    source: &LintInput<'_>,
    term: &Term<'_>,
    problem: &str,
    meant: Option<String>,
) -> Finding {
    let prefix = term.prefix(source.text);
    Finding {
        span: term.span.clone(),
        problem: problem.to_owned(),
        meant: meant.map(|value| format!("{prefix}{value}")),
        literal: takes_text(term).then(|| format!("{prefix}{}", quote_always(&spell(term.value)))),
    }
}

fn takes_text(term: &Term<'_>) -> bool {
    !matches!(
        term.field,
        Field::Time | Field::RecordedAt | Field::Seq | Field::Clock(_)
    ) && !matches!(term.name.as_str(), "status" | "duration_ms")
}

/// The term's values that have no quotes in them. Quotes say that the text is meant as it is.
fn bare_values(term: &Term<'_>) -> impl Iterator<Item = String> {
    term.values()
        .filter(|value| value.iter().all(|letter| !letter.quoted))
        .map(spell)
}

/// The term's list of values, with `wrong` replaced.
fn replacing(source: &LintInput<'_>, term: &Term<'_>, wrong: &str, right: &str) -> String {
    let values = term.written_value(source.text).split(',');
    values
        .map(|value| if value == wrong { right } else { value })
        .collect::<Vec<_>>()
        .join(",")
}

/// `message:/re/`, `actor:'root'`, `status:[400 TO 499]`, `actor:{a,b}`.
fn enclosed(source: &LintInput<'_>, index: usize, term: &Term<'_>) -> Option<Finding> {
    let opener = term.value.first().filter(|first| !first.quoted)?;
    let closers: &[&str] = match opener.character {
        '/' => &["/", "/i"],
        '\'' => &["'"],
        '‘' => &["’"],
        '“' => &["”"],
        '[' | '{' => &["]", "}"],
        _ => return None,
    };
    // A path, such as `resource:/v1/hosts/`, is a value like any other.
    let may_be_path =
        opener.character == '/' && (term.is_json_path() || term.name.starts_with("resource"));
    let inner_start = opener.at + opener.character.len_utf8();
    let reach = if may_be_path {
        1
    } else {
        1 + MAX_SPACES_IN_VALUE
    };
    let (inner, end) = source.lexemes[index..]
        .iter()
        .take(reach)
        .find_map(|(_, span)| {
            let rest = &source.text[inner_start..span.end];
            let inner = closers
                .iter()
                .find_map(|closer| rest.strip_suffix(closer))?;
            Some((inner, span.end))
        })?;
    let (problem, meant) = match opener.character {
        '/' if inner.is_empty() || (may_be_path && !has_regex_marks(inner)) => return None,
        '/' if end > term.span.end && inner.contains('/') => return None,
        '/' => (REGEX_SPELLING, Some(as_value(inner))),
        '[' | '{' => match inner.split_once(" TO ") {
            Some((low, high)) => {
                let end = |end: &str| {
                    if end == "*" {
                        String::new()
                    } else {
                        quote(end.trim_matches('"'))
                    }
                };
                (
                    "a range is written with two dots",
                    Some(format!("{}..{}", end(low), end(high))),
                )
            }
            None if inner.contains(',') && !inner.contains([']', '}']) && !term.is_json_path() => {
                let values = inner
                    .split(',')
                    .map(|value| quote(value.trim().trim_matches(['"', '\''])));
                (
                    "a list is written with commas alone",
                    Some(values.collect::<Vec<_>>().join(",")),
                )
            }
            None => return None,
        },
        _ => (
            "only straight double quotes enclose a value",
            Some(quote(inner)),
        ),
    };
    let literal = format!(
        "{}{}",
        term.prefix(source.text),
        quote_always(&source.text[opener.at..end])
    );
    Some(Finding {
        span: term.span.start..end,
        literal: takes_text(term).then_some(literal),
        ..finding(source, term, problem, meant)
    })
}

pub fn has_regex_marks(pattern: &str) -> bool {
    pattern.starts_with('^')
        || pattern.ends_with('$')
        || pattern.contains(['|', '[', '\\'])
        || [".*", ".+", "(?"].iter().any(|mark| pattern.contains(mark))
}

/// A value that matches what a regular expression does. Wildcards come first, since the index
/// can use them.
pub fn as_value(pattern: &str) -> String {
    as_wildcards(pattern).unwrap_or_else(|| format!("~{}", quote_always(pattern)))
}

/// Wildcards that match what a simple regular expression does.
fn as_wildcards(pattern: &str) -> Option<String> {
    let alternative = |pattern: &str| {
        let start = pattern
            .strip_prefix('^')
            .map_or_else(|| format!("\0{pattern}"), String::from);
        let whole = start
            .strip_suffix('$')
            .map_or_else(|| format!("{start}\0"), String::from);
        let whole = whole
            .replace(".*", "\0")
            .replace(".+", "\0")
            .replace("\\.", ".");
        if whole.contains(['(', ')', '[', ']', '{', '}', '\\', '?', '+', '*', '^', '$']) {
            return None;
        }
        let piece = |piece: &str| {
            if piece.is_empty() {
                String::new()
            } else {
                quote(piece)
            }
        };
        Some(
            whole
                .replace("\0\0", "\0")
                .split('\0')
                .map(piece)
                .collect::<Vec<_>>()
                .join("*"),
        )
    };
    Some(
        pattern
            .split('|')
            .map(alternative)
            .collect::<Option<Vec<_>>>()?
            .join(","),
    )
}

/// `actor:!root`, `actor:=root`, `message:~disk`.
fn operator_in_value(source: &LintInput<'_>, term: &Term<'_>) -> Option<Finding> {
    let written = term.written_value(source.text);
    let value = written.trim_start_matches(['!', '=', '~', '-']);
    let operator = &written[..written.len() - value.len()];
    if term.is_json_path() || !value.starts_with(|c: char| c.is_alphanumeric() || c == '"') {
        return None;
    }
    let prefix = term.prefix(source.text);
    let excludes = "a minus before the field excludes";
    let (problem, meant) = match operator {
        "!" | "!=" => (excludes, format!("-{prefix}{value}")),
        "-" if matches!(term.name.as_str(), "since" | "until") => (
            "a duration counts back from now as it is",
            format!("{prefix}{value}"),
        ),
        // An id may begin with a minus.
        "-" if term.choices().is_some() || matches!(term.name.as_str(), "action" | "host") => {
            (excludes, format!("-{prefix}{value}"))
        }
        "=" | "==" => ("the colon already means equals", format!("{prefix}{value}")),
        "~" if value::regex_source(term.values().next()?).is_some() => return None,
        "~" | "=~" | "!~" => {
            let minus = if operator == "!~" { "-" } else { "" };
            let pattern = quote_always(&spell(&term.value[operator.len()..]));
            (REGEX_SPELLING, format!("{minus}{prefix}~{pattern}"))
        }
        _ => return None,
    };
    Some(Finding {
        meant: Some(meant),
        ..finding(source, term, problem, None)
    })
}

/// `outcome:deneid`.
fn unknown_choice(source: &LintInput<'_>, term: &Term<'_>) -> Option<Finding> {
    let choices = term.choices()?;
    let wrong = bare_values(term).find(|value| {
        let test = Test::of_pattern(value);
        !value.is_empty() && !choices.iter().any(|choice| test.passes(choice))
    })?;
    let lower = wrong.to_lowercase();
    let synonym = SYNONYMS
        .into_iter()
        .find(|(choice, others)| choices.contains(choice) && others.contains(&lower.as_str()));
    let right = synonym
        .map(|(choice, _)| choice)
        .or_else(|| closest(&wrong, choices.iter().copied()));
    let problem = format!("{} is one of {}", term.name, choices.join(", "));
    Some(Finding {
        // No entry has it in this field, so the text can only be elsewhere.
        literal: Some(quote_always(&wrong)),
        ..finding(
            source,
            term,
            &problem,
            right.map(|right| replacing(source, term, &wrong, right)),
        )
    })
}

/// `ip:10.0.0.256`, `ip:10.0.0`, `ip:10.0.0.1-10.0.0.9`.
fn impossible_address(source: &LintInput<'_>, term: &Term<'_>) -> Option<Finding> {
    if term.name != "ip" {
        return None;
    }
    let wrong = bare_values(term).find(|value| {
        value.starts_with(|c: char| c.is_ascii_digit())
            && value.contains('.')
            && value
                .chars()
                .all(|c| c.is_ascii_digit() || ".-".contains(c))
            && value.parse::<Ipv4Addr>().is_err()
    })?;
    let start = wrong.trim_end_matches('.');
    let (problem, right) = match wrong.split_once('-').or_else(|| wrong.split_once("..")) {
        Some((first, last)) => (
            "a range of addresses is written as networks",
            networks(first, last),
        ),
        None if start.split('.').count() < 4
            && start.split('.').all(|part| part.parse::<u8>().is_ok()) =>
        {
            (
                "this is only the start of an address",
                Some(format!("{start}.*")),
            )
        }
        None => (
            "this is not an address, which is four numbers from 0 to 255",
            None,
        ),
    };
    Some(finding(
        source,
        term,
        problem,
        right.map(|right| replacing(source, term, &wrong, &right)),
    ))
}

/// The networks that hold just the addresses from `first` to `last`.
fn networks(first: &str, last: &str) -> Option<String> {
    let networks = Ipv4Subnets::new(first.parse().ok()?, last.parse().ok()?, 0);
    let networks: Vec<String> = networks.map(|network| network.to_string()).collect();
    (1..=8)
        .contains(&networks.len())
        .then(|| networks.join(","))
}

/// `status:500..400`, `time:1h..2h`.
fn backward_range(source: &LintInput<'_>, term: &Term<'_>) -> Option<Finding> {
    let wrong = term.values().find(|letters| {
        match value::tests(&term.name, &term.field, letters, "", source.now).as_deref() {
            Ok([Test::Numbers((Bound::Included(low), Bound::Included(high)))]) => low > high,
            Ok([Test::Times((Bound::Included(start), Bound::Included(end)))]) => start > end,
            _ => false,
        }
    })?;
    let wrong = spell(wrong);
    let (first, second) = wrong.split_once("..")?;
    let right = format!("{}..{}", quote(second), quote(first));
    let meant = if term.values().count() == 1 {
        right
    } else {
        replacing(source, term, &wrong, &right)
    };
    Some(finding(
        source,
        term,
        "this range ends before it starts",
        Some(meant),
    ))
}

/// `time:24h` is one instant, a day ago.
fn instant(source: &LintInput<'_>, term: &Term<'_>) -> Option<Finding> {
    let value = spell(term.value);
    parse_duration(&value)?;
    let meant = match term.name.as_str() {
        "time" => format!("since:{value}"),
        "recorded_at" => format!("recorded_at:>{value}"),
        _ => return None,
    };
    let problem = format!("this is only the instant {value} ago");
    Some(Finding {
        meant: Some(meant),
        ..finding(source, term, &problem, None)
    })
}

/// `metadata:disk` names no key, and `after:2026-03-01` is not about time.
fn whole_object(source: &LintInput<'_>, term: &Term<'_>) -> Option<Finding> {
    let value = bare_values(term)
        .next()
        .filter(|value| !value.is_empty() && value != "*")?;
    let is_time = || value.parse::<f64>().is_err() && parse_bound(&value, source.now).is_ok();
    let (problem, meant) = match term.name.as_str() {
        "metadata" => {
            let problem = "name a key, as in metadata.KEY:VALUE";
            let literal = Some(quote_always(value.trim_matches('*')));
            return Some(Finding {
                literal,
                ..finding(source, term, problem, None)
            });
        }
        "after" if is_time() => (
            "after is the state after a change",
            format!("since:{value}"),
        ),
        "before" if is_time() => (
            "before is the state before a change",
            format!("until:{value}"),
        ),
        _ => return None,
    };
    Some(Finding {
        meant: Some(meant),
        ..finding(source, term, problem, None)
    })
}

/// `since:1h until:2h` in either order, with only other required terms between them.
fn backward_window(source: &LintInput<'_>, index: usize, term: &Term<'_>) -> Option<Finding> {
    let is_bound = |term: &Term<'_>| matches!(term.name.as_str(), "since" | "until");
    if !is_bound(term) {
        return None;
    }
    let following = source.lexemes[index + 1..]
        .iter()
        .map_while(|(lexeme, span)| match lexeme {
            Lexeme::Term(letters) => Some(Term::read(letters, span.clone())),
            _ => None,
        });
    let next = following.flatten().find(is_bound)?;
    let (since, until) = match (term.name.as_str(), next.name.as_str()) {
        ("since", "until") => (term, &next),
        ("until", "since") => (&next, term),
        _ => return None,
    };
    let is_negated = index
        .checked_sub(1)
        .is_some_and(|before| source.lexemes[before].0 == Lexeme::Not);
    let ends = [spell(since.value), spell(until.value)];
    // The API and the dashboard add their windows in RFC 3339, and those may well be empty.
    if is_negated || ends.iter().any(|end| parse_rfc3339_utc(end).is_some()) {
        return None;
    }
    let start = parse_bound(&ends[0], source.now).ok()?;
    let end = parse_bound(&ends[1], source.now).ok()?;
    let (problem, meant) = match start.cmp(&end) {
        std::cmp::Ordering::Less => return None,
        std::cmp::Ordering::Equal => (
            "until is not included, so this is no time at all",
            format!("time:{}", quote(&ends[0])),
        ),
        std::cmp::Ordering::Greater => (
            "this ends before it starts",
            format!("since:{} until:{}", quote(&ends[1]), quote(&ends[0])),
        ),
    };
    let span = term.span.start..next.span.end;
    let meant = meant + source.text[term.span.end..next.span.start].trim_end();
    Some(Finding {
        span,
        problem: problem.into(),
        meant: Some(meant),
        literal: None,
    })
}
