//! Sigma's wildcards: any text, one character, and any kind of dash.

use std::borrow::Cow;

use crate::model::query::lex::TermChar;

/// Stands for any of `DASHES`, which Windows programs all accept before an option.
pub const DASH_SIGN: char = '±';
const DASHES: [char; 5] = ['-', '/', '–', '—', '―'];

#[derive(Debug, Clone, PartialEq)]
pub struct Glob {
    /// What stands between the stars; there is at least one. In lower case, unless it heeds case.
    pieces: Vec<Vec<Atom>>,
    pub heeds_case: bool,
}

#[derive(Debug, Clone, PartialEq)]
enum Atom {
    Text(String),
    AnyCharacter,
    Dash,
}

/// Lower case with one character for each, so that `?` counts the same in both.
pub fn folded(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        text.chars().map(fold).collect()
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        text.to_ascii_lowercase().into()
    } else {
        text.into()
    }
}

fn fold(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

impl Glob {
    pub fn new(letters: &[TermChar], heeds_case: bool) -> Self {
        let piece = |letters: &[TermChar]| {
            let mut atoms = Vec::new();
            for letter in letters {
                let character = if heeds_case {
                    letter.character
                } else {
                    fold(letter.character)
                };
                match atoms.last_mut() {
                    _ if letter.is_bare('?') => atoms.push(Atom::AnyCharacter),
                    _ if letter.is_bare(DASH_SIGN) => atoms.push(Atom::Dash),
                    Some(Atom::Text(text)) => text.push(character),
                    _ => atoms.push(Atom::Text(character.into())),
                }
            }
            atoms
        };
        let pieces = letters.split(|letter| letter.is_bare('*')).map(piece);
        Self {
            pieces: pieces.collect(),
            heeds_case,
        }
    }

    /// The longest text that every match contains.
    pub fn longest_text(&self) -> Option<&str> {
        let texts = self.pieces.iter().flatten().filter_map(|atom| match atom {
            Atom::Text(text) => Some(text.as_str()),
            _ => None,
        });
        texts.max_by_key(|text| text.len())
    }

    /// `text` must be folded, unless the pattern heeds case.
    pub fn fits(&self, text: &str) -> bool {
        let [first, middle @ .., last] = &self.pieces[..] else {
            return after(&self.pieces[0], text) == Some("");
        };
        let inside = after(first, text).and_then(|rest| before(last, rest));
        inside.is_some_and(|inside| {
            let skip = |rest, piece: &Vec<Atom>| after_first(piece, rest);
            middle.iter().try_fold(inside, skip).is_some()
        })
    }
}

/// The rest of a text that starts with the piece.
fn after<'t>(piece: &[Atom], text: &'t str) -> Option<&'t str> {
    piece.iter().try_fold(text, |rest, atom| match atom {
        Atom::Text(wanted) => rest.strip_prefix(wanted.as_str()),
        Atom::AnyCharacter => rest.strip_prefix(|_: char| true),
        Atom::Dash => rest.strip_prefix(DASHES),
    })
}

/// The start of a text that ends with the piece.
fn before<'t>(piece: &[Atom], text: &'t str) -> Option<&'t str> {
    piece.iter().try_rfold(text, |rest, atom| match atom {
        Atom::Text(wanted) => rest.strip_suffix(wanted.as_str()),
        Atom::AnyCharacter => rest.strip_suffix(|_: char| true),
        Atom::Dash => rest.strip_suffix(DASHES),
    })
}

/// What follows the first place where the piece fits.
fn after_first<'t>(piece: &[Atom], text: &'t str) -> Option<&'t str> {
    match piece {
        [] => Some(text),
        [Atom::Text(wanted)] => Some(text.split_once(wanted.as_str())?.1),
        _ => (text.char_indices()).find_map(|(at, _)| after(piece, &text[at..])),
    }
}
