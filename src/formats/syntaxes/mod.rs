//! Parsers that turn the text of one record into an object, for mappings to read.
//!
//! Each keeps every value under its own key, so that a secret is masked by its name.

pub mod cef;
pub mod csv;
pub mod leef;
pub mod logfmt;
#[cfg(test)]
mod tests;
pub mod xml;

use crate::model::json::{MAX_VALUES, Members, Text};

/// Replaces each backslash escape that `meaning` knows. Others stay as they are, since many
/// programs write `DOMAIN\user` without escaping it.
fn unescape(text: &str, meaning: impl Fn(char) -> Option<char>) -> Text<'_> {
    if !text.contains('\\') {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        let escaped = characters.peek().filter(|_| character == '\\');
        match escaped.and_then(|next| meaning(*next)) {
            Some(meant) => {
                plain.push(meant);
                characters.next();
            }
            None => plain.push(character),
        }
    }
    plain.into()
}

/// Where `wanted` first stands with no backslash escaping it.
fn find_unescaped(text: &str, wanted: u8) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = 0;
    loop {
        at += memchr::memchr2(wanted, b'\\', bytes.get(at..)?)?;
        if bytes[at] == wanted {
            return Some(at);
        }
        at += 2;
    }
}

/// The limit that JSON has, too.
fn is_full(members: &Members<'_>) -> bool {
    members.len() >= MAX_VALUES
}
