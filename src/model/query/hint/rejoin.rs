//! Terms that are all required, where any one of them was probably meant.

use crate::model::query::Field;
use crate::model::query::clock::zone_of_term;
use crate::model::query::lex::{Lexeme, TermChar, lex};
use crate::model::query::term::Term;

/// The query with those terms joined as alternatives. None if it has no such terms.
pub fn rejoined(text: &str) -> Option<String> {
    let lexemes = lex(text).ok()?;
    // A run is one field's values, or plain words; anything else stands alone.
    let mut runs: Vec<(Kind, Vec<&str>)> = Vec::new();
    let mut follows_not = false;
    for (lexeme, span) in &lexemes {
        let kind = match lexeme {
            Lexeme::Term(letters) if !follows_not => Kind::of(letters),
            Lexeme::Term(_) | Lexeme::Not | Lexeme::And => Kind::Other,
            // A query with OR or parentheses needs no hint about OR.
            Lexeme::Open | Lexeme::Close | Lexeme::Or => return None,
        };
        follows_not = *lexeme == Lexeme::Not;
        match runs.last_mut() {
            Some((last, run)) if *last == kind => run.push(&text[span.clone()]),
            _ => runs.push((kind, vec![&text[span.clone()]])),
        }
    }
    let mut groups = Vec::new();
    let mut is_changed = false;
    for (kind, run) in &runs {
        let joined = match kind {
            Kind::Word => join_words(run, runs.len() == 1),
            Kind::Value(_) => join_values(run),
            Kind::Other => None,
        };
        is_changed |= joined.is_some();
        groups.push(joined.unwrap_or_else(|| join_unchanged(run)));
    }
    is_changed.then(|| groups.join(" "))
}

#[derive(PartialEq)]
enum Kind {
    Word,
    /// Of the field with this name.
    Value(String),
    Other,
}

impl Kind {
    fn of(letters: &[TermChar]) -> Self {
        let Some(term) = Term::read(letters, 0..0) else {
            let is_saved_query = letters.first().is_some_and(|first| first.is_bare('@'));
            return if is_saved_query || zone_of_term(letters).is_some() {
                Self::Other
            } else {
                Self::Word
            };
        };
        // Two comparisons are a range, and a JSON path can have several values at once.
        let is_comparison = term
            .value
            .iter()
            .any(|it| it.is_bare('<') || it.is_bare('>'));
        if matches!(term.field, Field::Paths(_)) && !term.is_json_path() && !is_comparison {
            Self::Value(term.name)
        } else {
            Self::Other
        }
    }
}

/// `failed password or invalid user`, which was taken for a sentence from a log.
fn join_words(words: &[&str], is_whole_query: bool) -> Option<String> {
    let capitalised: Vec<&str> = words
        .iter()
        .map(|word| match word.to_lowercase().as_str() {
            "or" | "||" | "|" => "OR",
            "and" | "&&" | "&" => "AND",
            _ => word,
        })
        .collect();
    let joined = capitalised.join(" ");
    (capitalised != words).then(|| {
        if is_whole_query {
            joined
        } else {
            format!("({joined})")
        }
    })
}

/// `actor:root actor:ops`.
fn join_values(terms: &[&str]) -> Option<String> {
    let (first, others) = terms
        .split_first()
        .filter(|(_, others)| !others.is_empty())?;
    let mut joined = (*first).to_owned();
    for other in others {
        let (_, value) = other.split_once(':')?;
        joined.extend([",", value]);
    }
    Some(joined)
}

/// A minus stays next to its term.
fn join_unchanged(lexemes: &[&str]) -> String {
    let spaced = lexemes
        .iter()
        .flat_map(|lexeme| [*lexeme, if *lexeme == "-" { "" } else { " " }]);
    spaced.collect::<String>().trim_end().to_owned()
}
