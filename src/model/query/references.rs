//! The saved queries that a filter names.

use std::ops::Range;

use super::lex::{Lexeme, lex, spell};

/// A term such as `@failed-logins`.
pub struct Reference {
    pub name: String,
    pub span: Range<usize>,
    /// Whether every match of the filter must match it: it is not excluded, nor one alternative.
    pub is_required: bool,
}

/// There are none in a filter whose quoting is broken, which the parser reports.
pub fn references(filter: &str) -> Vec<Reference> {
    let mut found: Vec<Reference> = Vec::new();
    // For the whole filter and each open parenthesis: its first reference, and whether all of
    // its references are optional.
    let mut groups = vec![(0, false)];
    let mut follows_not = false;
    let end = (Lexeme::Close, 0..0);
    for (lexeme, span) in lex(filter).unwrap_or_default().into_iter().chain([end]) {
        match &lexeme {
            Lexeme::Open => groups.push((found.len(), follows_not)),
            Lexeme::Or => groups.iter_mut().rev().take(1).for_each(|own| own.1 = true),
            Lexeme::Close => {
                if let Some((first, true)) = groups.pop() {
                    for reference in &mut found[first..] {
                        reference.is_required = false;
                    }
                }
            }
            Lexeme::Term(letters) if letters.first().is_some_and(|at| at.is_bare('@')) => {
                found.push(Reference {
                    name: spell(&letters[1..]),
                    span,
                    is_required: !follows_not,
                });
            }
            _ => {}
        }
        follows_not = lexeme == Lexeme::Not;
    }
    found
}
