//! Refuses a query that parses, but cannot mean what it says. `actor=root` would be a search for
//! the words "actor root", and its empty answer would read as "it never happened".
//!
//! Only what is typed now is checked. A stored query keeps the meaning that it was stored with.

mod operators;
mod pipes;
#[cfg(test)]
mod tests;
mod values;

use std::ops::Range;

use super::lex::{Lexeme, TermChar, lex, quote_always, spell};
use super::term::Term;
use super::{Field, Query, QueryError, SavedQueries, Test, split_stages, value};
use crate::model::time::Time;

pub use pipes::unknown_stage;

/// A suggestion may hold a further mistake, as `outcome=deneid` does.
const MAX_CORRECTIONS: usize = 4;

struct Finding {
    /// The bytes of the query that are at fault.
    span: Range<usize>,
    problem: String,
    /// What was probably meant, to stand in `span`.
    meant: Option<String>,
    /// How to look for the text as it was typed.
    literal: Option<String>,
}

/// A query that is being checked.
struct LintInput<'a> {
    text: &'a str,
    lexemes: Vec<(Lexeme, Range<usize>)>,
    now: Time,
}

impl<'a> LintInput<'a> {
    /// None if its quoting is broken, which the parser reports.
    fn new(text: &'a str, now: Time) -> Option<Self> {
        Some(Self {
            text,
            lexemes: lex(text).ok()?,
            now,
        })
    }

    /// Each finding, with the index of the lexeme that caused it.
    fn findings(&self) -> impl Iterator<Item = (usize, Finding)> {
        self.lexemes
            .iter()
            .enumerate()
            .filter_map(|(index, (lexeme, span))| {
                let Lexeme::Term(letters) = lexeme else {
                    return None;
                };
                let finding = pipes::check(self, index, letters)
                    .or_else(|| operators::check(self, index, letters))
                    .or_else(|| values::check(self, index, &Term::read(letters, span.clone())?))?;
                Some((index, finding))
            })
    }

    /// The lexeme at `index` as it was written; empty past the end.
    fn written(&self, index: usize) -> &'a str {
        self.lexemes
            .get(index)
            .map_or("", |(_, span)| &self.text[span.clone()])
    }

    /// A finding whose text can be searched for as a phrase.
    fn finding(&self, span: Range<usize>, problem: &str, meant: Option<String>) -> Finding {
        let literal = Some(quote_always(&self.text[span.clone()]));
        Finding {
            span,
            problem: problem.to_owned(),
            meant,
            literal,
        }
    }
}

fn first_finding(text: &str, now: Time) -> Option<Finding> {
    LintInput::new(text, now)?
        .findings()
        .next()
        .map(|(_, finding)| finding)
}

pub fn finds_fault(text: &str) -> bool {
    first_finding(text, chrono::Utc::now()).is_some()
}

pub fn check(text: &str, saved: &SavedQueries, now: Time) -> Result<(), QueryError> {
    let Some(finding) = first_finding(text, now) else {
        return Ok(());
    };
    let mut message = finding.problem;
    let meant = finding.meant.and_then(|meant| corrected(meant, saved, now));
    match meant {
        Some(meant) => message += &format!("; did you mean {meant}?"),
        None if finding.literal.is_some() && !message.ends_with('?') => message.push('.'),
        None => {}
    }
    if let Some(literal) = finding.literal {
        message += &format!(" For the text itself, write {literal}");
    }
    Err(QueryError {
        message,
        query: text.to_owned(),
        place: finding.span,
    })
}

/// The suggestion with its own mistakes corrected. None unless it would be accepted.
fn corrected(mut meant: String, saved: &SavedQueries, now: Time) -> Option<String> {
    if matches!(meant.as_str(), "OR" | "AND" | "NOT") {
        return Some(meant);
    }
    for _ in 0..MAX_CORRECTIONS {
        match first_finding(&meant, now) {
            Some(finding) => meant.replace_range(finding.span, &finding.meant?),
            None => return Query::parse(&meant, saved, now).is_ok().then_some(meant),
        }
    }
    None
}

/// A stored query, quoted where need be so that it can be typed and still mean the same.
pub fn retype(stored: &str, now: Time) -> String {
    let (filter, stages) = split_stages(stored);
    retype_filter(filter, now) + stages
}

fn retype_filter(stored: &str, now: Time) -> String {
    let Some(source) = LintInput::new(stored, now) else {
        return stored.to_owned();
    };
    let mut typed = String::new();
    let mut copied = 0;
    for (index, _) in source.findings() {
        let (Lexeme::Term(letters), span) = &source.lexemes[index] else {
            continue;
        };
        typed.push_str(&stored[copied..span.start]);
        typed.push_str(&match Term::read(letters, span.clone()) {
            Some(term) => quoted_field(&term, stored, now),
            None => quoted_words(letters),
        });
        copied = span.end;
    }
    typed + &stored[copied..]
}

fn quoted_words(letters: &[TermChar]) -> String {
    match letters {
        [words @ .., last] if last.is_bare('*') && !words.is_empty() => {
            quote_always(&spell(words)) + "*"
        }
        _ => quote_always(&spell(letters)),
    }
}

/// Quotes the values that are text. Ranges, times and networks would change their meaning.
fn quoted_field(term: &Term<'_>, text: &str, now: Time) -> String {
    if matches!(
        term.field,
        Field::Time | Field::RecordedAt | Field::Clock(_)
    ) {
        return text[term.span.clone()].to_owned();
    }
    let quoted = |letters: &[TermChar]| {
        let tests = value::tests(&term.name, &term.field, letters, "\"\"", now);
        match tests.as_deref() {
            Ok([test @ (Test::Equals(_) | Test::Wildcard(_) | Test::Regex(_))]) => {
                values::quoted_pattern(test)
            }
            _ => spell(letters),
        }
    };
    let values: Vec<String> = term.values().map(quoted).collect();
    format!("{}{}", term.prefix(text), values.join(","))
}
