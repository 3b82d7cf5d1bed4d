//! Translates a query into the tokens that a matching entry must have.

use super::bitmap::Bitmap;
use super::tokens::{IndexToken, TokenScope, is_distinctive, is_long_id};
use super::view::SegmentView;
use crate::model::query::{Field, Query, Test};
use crate::model::words::{Phrase, for_each_word};

/// A condition on tokens. Every entry that matches the query meets it, and others may too.
#[derive(Debug, Clone, PartialEq)]
pub enum TokenQuery {
    Token(IndexToken),
    /// With no parts, every entry is a candidate.
    All(Vec<TokenQuery>),
    Any(Vec<TokenQuery>),
}

/// Beyond this, more words of a phrase cost more to look up than they save.
const MAX_WORDS: usize = 8;

impl TokenQuery {
    pub const UNRESTRICTED: Self = Self::All(Vec::new());

    pub fn of(query: &Query) -> Self {
        match query {
            Query::All(parts) => Self::all(parts.iter().map(Self::of)),
            Query::Any(parts) => Self::any(parts.iter().map(Self::of)),
            Query::Words(phrase) => Self::of_phrase(phrase),
            Query::Field(Field::Paths(paths), tests) => Self::any(
                paths
                    .iter()
                    .flat_map(|path| tests.iter().map(|test| Self::of_value(path, test))),
            ),
            Query::Field(Field::Changed, tests) => Self::any(tests.iter().map(|test| {
                match test {
                    Test::Equals(path) => Self::all(
                        path.split('.')
                            .map(|step| Self::Token(TokenScope::CHANGED.token(step))),
                    ),
                    _ => Self::UNRESTRICTED,
                }
            })),
            Query::Sigma(term) => Self::of(&term.schema.entries),
            Query::Field(..) | Query::Not(_) | Query::Substring(_) => Self::UNRESTRICTED,
        }
    }

    /// Whether the index can rule any entry out.
    pub fn narrows(&self) -> bool {
        *self != Self::UNRESTRICTED
    }

    pub fn tokens(&self) -> Vec<IndexToken> {
        match self {
            Self::Token(token) => vec![*token],
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::tokens).collect(),
        }
    }

    /// None if the segment is damaged.
    pub fn candidates(&self, view: &SegmentView<'_>) -> Option<Bitmap> {
        match self {
            Self::Token(token) => view.holders(*token),
            Self::All(parts) => parts
                .iter()
                .try_fold(Bitmap::all(view.entries), |sum, part| {
                    Some(sum.and(&part.candidates(view)?))
                }),
            Self::Any(parts) => parts
                .iter()
                .try_fold(Bitmap::none(view.entries), |sum, part| {
                    Some(sum.or(&part.candidates(view)?))
                }),
        }
    }

    fn of_phrase(phrase: &Phrase) -> Self {
        let words: Vec<&str> = phrase.whole_words().take(MAX_WORDS).collect();
        let token = |word: &str| TokenScope::WORD.token(word);
        let mut required = Vec::new();
        for pair in words.windows(2) {
            if pair.iter().any(|word| is_distinctive(word)) {
                required.extend(pair.iter().map(|word| token(word)));
            } else {
                required.push(token(pair[0]).followed_by(token(pair[1])));
            }
        }
        if let [only] = words[..] {
            required.push(token(only));
        }
        Self::all(required.into_iter().map(Self::Token))
    }

    fn all(parts: impl Iterator<Item = Self>) -> Self {
        Self::All(parts.filter(Self::narrows).collect())
    }

    fn any(parts: impl Iterator<Item = Self>) -> Self {
        let parts: Vec<Self> = parts.collect();
        if parts.iter().all(Self::narrows) {
            Self::Any(parts)
        } else {
            Self::UNRESTRICTED
        }
    }

    fn of_value(path: &str, test: &Test) -> Self {
        if !Query::searches(path.split('.').next().unwrap_or(path)) {
            return Self::UNRESTRICTED;
        }
        // Tokens do not record the indexes of an array's items.
        let may_enter_array = path.split('.').any(|step| step.parse::<usize>().is_ok());
        match test {
            // An object also matches the empty text.
            Test::Equals(value) if value.is_empty() || may_enter_array => {
                Self::words([value.as_str()])
            }
            Test::Equals(value) => Self::of_exact(path, value),
            Test::Wildcard(pieces) => {
                // A word that touches a star may be longer than it looks.
                let whole = pieces.iter().enumerate().map(|(index, piece)| {
                    let piece = if index > 0 {
                        piece.trim_start_matches(char::is_alphanumeric)
                    } else {
                        piece
                    };
                    if index + 1 < pieces.len() {
                        piece.trim_end_matches(char::is_alphanumeric)
                    } else {
                        piece
                    }
                });
                Self::words(whole)
            }
            _ => Self::UNRESTRICTED,
        }
    }

    fn of_exact(path: &str, value: &str) -> Self {
        let mut long_ids = Vec::new();
        for_each_word(value, &mut String::new(), |word| {
            if is_long_id(word.folded) {
                long_ids.push(Self::Token(TokenScope::WORD.token(word.folded)));
            }
        });
        if long_ids.is_empty() {
            Self::Token(TokenScope::of_path(path).token(value))
        } else {
            Self::all(long_ids.into_iter().take(MAX_WORDS))
        }
    }

    fn words<'t>(texts: impl IntoIterator<Item = &'t str>) -> Self {
        let mut required = Vec::new();
        for text in texts {
            for_each_word(text, &mut String::new(), |word| {
                required.push(Self::Token(TokenScope::WORD.token(word.folded)))
            });
        }
        Self::all(required.into_iter().take(MAX_WORDS))
    }
}
