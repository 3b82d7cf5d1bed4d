//! Operators from Splunk, Lucene, SQL and shells, which the parser would take for words.

use std::sync::LazyLock;

use regex::Regex;

use super::values::{REGEX_SPELLING, as_value, has_regex_marks};
use super::{Finding, LintInput};
use crate::model::query::Field;
use crate::model::query::lex::{Lexeme, TermChar, quote, quote_always};
use crate::model::query::term::Term;

/// A name and a comparison, with any spaces around it.
static COMPARISON: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r"^([A-Za-z][A-Za-z0-9_.-]*)\s*(!==|!=|<>|===|==|=~|!~|>=|<=|=|>|<|~|:(?:[<>]=?)?)\s*",
    )
    .expect("a valid pattern")
});

/// In lower case, `session in use` and `host is down` are English, so more of SQL must follow.
static SQL_PREDICATE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r#"(?x) ^(?<name>[a-z][a-z0-9_.]*) \s+ (?<not>(?i:not)\s+)? (?:
            (?i:in) \s* \( (?<list>[^()]*) \)
          | (?i:i?like) \s+ (?<like>'[^']*' | "[^"]*" | %[^\s)]* | [^\s)]*%)
          | (?:I?LIKE|CONTAINS) \s+ (?<part>'[^']*' | "[^"]*" | [^\s)]+)
          | (?i:is \s+ (?<present>not\s+)? null) \b
          | (?i:between) \s+ (?<low>'[^']*'|[0-9]\S*) \s+ (?i:and) \s+ (?<high>'[^']*'|[^\s)]+)
        )"#,
    )
    .expect("a valid pattern")
});

/// Checks the term at `index`, and what follows it.
pub fn check(source: &LintInput<'_>, index: usize, letters: &[TermChar]) -> Option<Finding> {
    if letters.first()?.quoted {
        return None;
    }
    comparison(source, index)
        .or_else(|| sql_predicate(source, index))
        .or_else(|| connective(source, index))
        .or_else(|| glued_connective(source, index, letters))
        .or_else(|| prefixed(source, index))
        .or_else(|| wildcard_alone(source, index))
        .or_else(|| regex_alone(source, index))
}

/// `actor=root`, `status > 400`, `actor: root`.
fn comparison(source: &LintInput<'_>, index: usize) -> Option<Finding> {
    let start = source.lexemes[index].1.start;
    let parts = COMPARISON.captures(&source.text[start..])?;
    let head = &parts[0];
    let name = &parts[1];
    let operator = &parts[2];
    let is_spaced = head.contains(char::is_whitespace);
    let value_start = start + head.len();
    let (_, last) = source.lexemes[index..]
        .iter()
        .find(|(lexeme, span)| span.end > value_start && *lexeme != Lexeme::Not)?;
    let value = &source.text[value_start..last.end];
    // Without spaces, a colon is our own syntax. A run of `=` is the end of base64.
    if (operator.starts_with(':') && !is_spaced) || value.starts_with(['=', ')']) {
        return None;
    }
    let field = match field_meant(name) {
        Some(field) => field,
        None if head.ends_with(char::is_whitespace) && head[name.len()..].starts_with(operator) => {
            return None;
        }
        // `uid=0` and `HEAD~2` are what logs hold. `uid!=0` would find the opposite of its meaning.
        None if matches!(operator, "!=" | "!==" | "<>" | "!~" | "==" | "===" | "=~") => {
            other_field(name)
        }
        None if operator.starts_with(['<', '>'])
            && value.starts_with(|c: char| c.is_ascii_digit()) =>
        {
            other_field(name)
        }
        None => return None,
    };
    let value = if matches!(field.as_str(), "since" | "until") {
        value.trim_start_matches('-')
    } else {
        value
    };
    let meant = match operator {
        "!=" | "!==" | "<>" => format!("-{field}:{value}"),
        "=~" | "~" => format!("{field}:{}", as_value(unquoted(value))),
        "!~" => format!("-{field}:{}", as_value(unquoted(value))),
        ">" | ">=" | "<" | "<=" => format!("{field}:{operator}{}", requoted(value)),
        _ if operator.starts_with(':') => format!("{field}{operator}{value}"),
        _ => format!("{field}:{value}"),
    };
    let problem = if operator.starts_with(':') {
        "there is no space between a field, its colon and its value"
    } else {
        "a colon goes between a field and its value"
    };
    Some(source.finding(start..last.end, problem, Some(meant)))
}

/// The field that a name stands for. One in capitals is more likely a variable, as in `HOST=web`.
fn field_meant(name: &str) -> Option<String> {
    let lower = name.to_lowercase();
    match name {
        "earliest" => Some("since".into()),
        "latest" => Some("until".into()),
        _ if Field::named(name).is_ok() => Some(name.into()),
        _ if name != name.to_uppercase() && Field::named(&lower).is_ok() => Some(lower),
        _ => None,
    }
}

fn other_field(name: &str) -> String {
    Field::alias(name).map_or_else(|| format!("metadata.{name}"), String::from)
}

fn strip_quotes(value: &str) -> &str {
    value.trim().trim_matches(['\'', '"'])
}

/// A value in either kind of quotes, spelled our way.
fn requoted(value: &str) -> String {
    quote(strip_quotes(value))
}

/// A regular expression, without its quotes or slashes.
fn unquoted(value: &str) -> &str {
    strip_quotes(value).trim_matches('/')
}

/// `actor IN (a, b)`, `message LIKE '%x%'`, `ip IS NULL`, `status BETWEEN 400 AND 499`.
fn sql_predicate(source: &LintInput<'_>, index: usize) -> Option<Finding> {
    let start = source.lexemes[index].1.start;
    Field::named(source.written(index)).ok()?;
    let parts = SQL_PREDICATE.captures(&source.text[start..])?;
    let part = |name| parts.name(name).map(|found| found.as_str());
    let mut is_negated = part("not").is_some();
    let value = if let Some(list) = part("list") {
        list.split(',').map(requoted).collect::<Vec<_>>().join(",")
    } else if let Some(pattern) = part("like") {
        let piece = |piece: &str| {
            if piece.is_empty() {
                String::new()
            } else {
                quote(piece)
            }
        };
        strip_quotes(pattern)
            .split(['%', '*'])
            .map(piece)
            .collect::<Vec<_>>()
            .join("*")
    } else if let Some(text) = part("part") {
        format!("*{}*", requoted(text))
    } else if let (Some(low), Some(high)) = (part("low"), part("high")) {
        format!("{}..{}", requoted(low), requoted(high))
    } else {
        is_negated = part("present").is_none();
        "*".to_owned()
    };
    let meant = format!(
        "{}{}:{value}",
        if is_negated { "-" } else { "" },
        &parts["name"]
    );
    Some(source.finding(
        start..start + parts[0].len(),
        "a query is not SQL",
        Some(meant),
    ))
}

/// `a or b`, `a && b`, `not actor:root`.
fn connective(source: &LintInput<'_>, index: usize) -> Option<Finding> {
    let span = source.lexemes[index].1.clone();
    let (next, next_place) = source.lexemes.get(index + 1)?;
    let precedes_term = matches!(next, Lexeme::Term(_) | Lexeme::Open | Lexeme::Not);
    let follows_term = index
        .checked_sub(1)
        .is_some_and(|before| matches!(source.lexemes[before].0, Lexeme::Term(_) | Lexeme::Close));
    let is_between_terms = follows_term && precedes_term && !is_in_pasted_text(source, index);
    // Before a word, `not` is most likely part of a message, such as `not found`.
    let precedes_condition = match next {
        Lexeme::Term(letters) => {
            Term::read(letters, next_place.clone()).is_some()
                || letters.first().is_some_and(|first| first.is_bare('@'))
        }
        other => *other == Lexeme::Open,
    };
    let capitals = "an operator is written in capitals";
    let symbols = "the operators are OR, AND and NOT";
    let (problem, meant) = match source.written(index).to_lowercase().as_str() {
        "or" if is_between_terms => (capitals, Some("OR")),
        "and" if is_between_terms => (capitals, Some("AND")),
        "not" if precedes_condition => (capitals, Some("NOT")),
        "||" if is_between_terms => (symbols, Some("OR")),
        "&&" | "&" if is_between_terms => (symbols, Some("AND")),
        "!" if precedes_term => (symbols, Some("NOT")),
        _ => return None,
    };
    Some(source.finding(span, problem, meant.map(String::from)))
}

/// Whether the connective at `index` is part of a sentence or a shell command, as in
/// `no such file or directory` and `make && make install`. If that finds nothing, a hint offers the operator.
fn is_in_pasted_text(source: &LintInput<'_>, index: usize) -> bool {
    let is_word = |offset| {
        index
            .checked_add_signed(offset)
            .is_some_and(|at| is_word(source, at))
    };
    is_word(-1) && is_word(1) && (is_word(-2) || is_word(2))
}

/// Whether the lexeme at `index` is text to look for: no field, saved query or connective.
pub fn is_word(source: &LintInput<'_>, index: usize) -> bool {
    let Some((Lexeme::Term(letters), span)) = source.lexemes.get(index) else {
        return false;
    };
    let written = source.written(index).to_lowercase();
    Term::read(letters, span.clone()).is_none()
        && !written.starts_with('@')
        && !written.starts_with("timezone:")
        && !matches!(written.as_str(), "or" | "and" | "||" | "&&" | "|" | "&")
}

/// `a&&b`, `actor:a||actor:b`.
fn glued_connective(source: &LintInput<'_>, index: usize, letters: &[TermChar]) -> Option<Finding> {
    let span = source.lexemes[index].1.clone();
    let inner = letters.get(1..letters.len().checked_sub(1)?)?;
    let is_doubled = |pair: &&[TermChar]| {
        ['&', '|']
            .into_iter()
            .any(|symbol| pair.iter().all(|letter| letter.is_bare(symbol)))
    };
    let symbol = inner.windows(2).find(is_doubled)?[0];
    let left = &source.text[span.start..symbol.at];
    let right = &source.text[symbol.at + 2..span.end];
    if !left.contains(char::is_alphanumeric) || !right.contains(char::is_alphanumeric) {
        return None;
    }
    let meant = match symbol.character {
        '&' => format!("{left} {right}"),
        _ if left.contains(':') && !right.contains(':') => format!("{left},{right}"),
        _ => format!("{left} OR {right}"),
    };
    Some(source.finding(span, "the operators are OR, AND and NOT", Some(meant)))
}

/// `!x`, and Lucene's `+actor:root` and `_exists_:ip`.
fn prefixed(source: &LintInput<'_>, index: usize) -> Option<Finding> {
    let span = source.lexemes[index].1.clone();
    let written = source.written(index);
    if let Some(rest) = written.strip_prefix('!')
        && rest.starts_with(|c: char| c.is_alphanumeric() || "(\"@".contains(c))
    {
        // The lexer ends this term at a space, so a group after it is not all here.
        let meant = if rest.starts_with('(') {
            "NOT".to_owned()
        } else {
            format!("-{rest}")
        };
        let span = if rest.starts_with('(') {
            span.start..span.start + 1
        } else {
            span
        };
        return Some(source.finding(span, "a minus or NOT excludes a term", Some(meant)));
    }
    if let Some(rest) = written.strip_prefix('+')
        && rest
            .split_once(':')
            .is_some_and(|(name, _)| Field::named(name).is_ok())
    {
        return Some(source.finding(span, "every term is required as it is", Some(rest.into())));
    }
    let name = written.strip_prefix("_exists_:")?;
    Some(source.finding(
        span,
        "a * asks whether a field is there",
        Some(format!("{name}:*")),
    ))
}

/// Elsewhere `*` is everything. Here it would find only the entries that hold a star.
fn wildcard_alone(source: &LintInput<'_>, index: usize) -> Option<Finding> {
    let problem = "this would look for a star; an empty query matches everything";
    matches!(source.written(index), "*" | "*:*")
        .then(|| source.finding(source.lexemes[index].1.clone(), problem, None))
}

/// `/fail(ed|ure)/`. Without the marks of a pattern, `/etc/` is a path.
fn regex_alone(source: &LintInput<'_>, index: usize) -> Option<Finding> {
    let written = source.written(index);
    let pattern = written.strip_prefix('/')?.strip_suffix('/')?;
    has_regex_marks(pattern).then(|| Finding {
        span: source.lexemes[index].1.clone(),
        problem: REGEX_SPELLING.into(),
        meant: Some(format!("message:{}", as_value(pattern))),
        literal: Some(quote_always(written)),
    })
}
