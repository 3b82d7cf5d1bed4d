//! Cuts a query into parentheses, operators and terms, and undoes its quoting.

use std::ops::Range;

use super::SyntaxError;
use super::sigma::TERM_PREFIX;
use crate::model::json::{self, Json};
use crate::model::text::is_hidden;

#[derive(Debug, Clone, PartialEq)]
pub enum Lexeme {
    Open,
    Close,
    Or,
    And,
    Not,
    Term(Vec<TermChar>),
}

/// A character of a term. A quoted one has no special meaning.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TermChar {
    pub character: char,
    pub quoted: bool,
    /// Its byte offset in the query.
    pub at: usize,
}

impl TermChar {
    pub fn is_bare(&self, character: char) -> bool {
        !self.quoted && self.character == character
    }
}

pub fn spell(letters: &[TermChar]) -> String {
    letters.iter().map(|letter| letter.character).collect()
}

pub fn lex(text: &str) -> Result<Vec<(Lexeme, Range<usize>)>, SyntaxError> {
    let mut lexemes = Vec::new();
    let mut at = 0;
    while let Some(character) = text[at..].chars().next() {
        let (lexeme, end) = match character {
            _ if character.is_whitespace() => {
                at += character.len_utf8();
                continue;
            }
            '(' => (Lexeme::Open, at + 1),
            ')' => (Lexeme::Close, at + 1),
            '-' if text[at + 1..]
                .chars()
                .next()
                .is_none_or(char::is_whitespace) =>
            {
                return SyntaxError::at(
                    at..at + 1,
                    "a minus goes directly before the term that it excludes",
                );
            }
            '-' => (Lexeme::Not, at + 1),
            _ => {
                let (letters, end) = term(text, at)?;
                let lexeme = match &text[at..end] {
                    "OR" => Lexeme::Or,
                    "AND" => Lexeme::And,
                    "NOT" => Lexeme::Not,
                    _ => Lexeme::Term(letters),
                };
                (lexeme, end)
            }
        };
        lexemes.push((lexeme, at..end));
        at = end;
    }
    Ok(lexemes)
}

fn term(text: &str, start: usize) -> Result<(Vec<TermChar>, usize), SyntaxError> {
    let mut letters = Vec::new();
    let mut at = start;
    let mut own_parentheses = 0_usize;
    let holds_a_condition = text[start..].starts_with(TERM_PREFIX);
    while let Some(character) = text[at..].chars().next() {
        if character == '"' || text[at..].starts_with("$\"") {
            let (inside, end) = quoted(text, at)?;
            letters.extend(inside.chars().map(|character| TermChar {
                character,
                quoted: true,
                at,
            }));
            at = end;
            continue;
        }
        let is_in_condition = holds_a_condition && own_parentheses > 0;
        match character {
            _ if character.is_whitespace() && !is_in_condition => break,
            ')' if own_parentheses == 0 => break,
            ')' => own_parentheses -= 1,
            '(' => own_parentheses += 1,
            _ => {}
        }
        letters.push(TermChar {
            character,
            quoted: false,
            at,
        });
        at += character.len_utf8();
    }
    Ok((letters, at))
}

/// Where the term that begins at `start` ends.
pub fn term_end(text: &str, start: usize) -> Result<usize, SyntaxError> {
    term(text, start).map(|(_, end)| end)
}

/// Reads the quotation that begins at `start`, and gives its text and its end.
/// Inside `"…"` only `""` is special. `$"…"` is a JSON string, for what cannot be typed.
pub fn quoted(text: &str, start: usize) -> Result<(String, usize), SyntaxError> {
    if text[start..].starts_with('$') {
        return match json::parse_prefix(&text[start + 1..]) {
            Ok((string, length)) => {
                Ok((string.text().unwrap_or_default().into(), start + 1 + length))
            }
            Err(error) => SyntaxError::at(start..text.len(), format!("in $\"…\": {error}")),
        };
    }
    let mut inside = String::new();
    let mut at = start + 1;
    while let Some(length) = text[at..].find('"') {
        inside.push_str(&text[at..at + length]);
        at += length + 1;
        if !text[at..].starts_with('"') {
            return Ok((inside, at));
        }
        inside.push('"');
        at += 1;
    }
    SyntaxError::at(
        start..text.len(),
        "this quote is never closed; add a \" at its end",
    )
}

/// Spells a value so that a field matches exactly it.
pub fn quote(value: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_.:@/+".contains(c);
    let looks_like_regex =
        value.starts_with('/') && (value.ends_with('/') || value.ends_with("/i"));
    if !value.is_empty()
        && !looks_like_regex
        && value.chars().all(|c| is_plain(c) && !is_hidden(c))
        && !value.contains("..")
        && value.parse::<ipnet::IpNet>().is_err()
    {
        value.to_owned()
    } else {
        quote_always(value)
    }
}

/// Spells a dotted path, with quotes around any key that needs them.
pub fn quote_field(path: &str) -> String {
    let is_plain = |c: char| (c.is_alphanumeric() && !is_hidden(c)) || "-_/@".contains(c);
    let mut steps = path.split('.').map(|step| {
        if step.chars().all(is_plain) {
            step.to_owned()
        } else {
            quote_always(step)
        }
    });
    let first = steps.next().unwrap_or_default();
    steps.fold(first, |path, step| path + "." + &step)
}

/// The term that matches exactly this value of the field.
pub fn exact_term(field: &str, value: &str) -> String {
    // In `ip`, a bare slash would claim to be a network.
    let spelled = if field == "ip" && value.contains('/') {
        quote_always(value)
    } else {
        quote(value)
    };
    format!("{field}:{spelled}")
}

/// The text in quotes, where nothing in it is special.
pub fn quote_always(value: &str) -> String {
    if value.chars().any(is_hidden) {
        format!("${}", Json::string(value))
    } else {
        format!("\"{}\"", value.replace('"', "\"\""))
    }
}

pub fn has_outer_or(text: &str) -> bool {
    let mut depth = 0_i32;
    lex(text).unwrap_or_default().iter().any(|(lexeme, _)| {
        depth += i32::from(*lexeme == Lexeme::Open) - i32::from(*lexeme == Lexeme::Close);
        depth == 0 && *lexeme == Lexeme::Or
    })
}
