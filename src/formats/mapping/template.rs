//! The text of a rule: a path, or text with `{path | filter 'argument'}` in it.

use std::borrow::Cow;

use super::Compiled;
use super::filter::Filter;
use super::path::Path;
use super::scope::{Found, Names, Scope, is_blank};
use crate::model::json::Json;

pub enum Template {
    /// It gives a value of any type.
    Value(Placeholder),
    /// Each placeholder with the text before it, and the text after the last.
    Text(Vec<(String, Placeholder)>, String),
}

pub struct Placeholder {
    path: Path,
    filters: Vec<Filter>,
}

/// Whether an empty text in a placeholder counts as a value.
#[derive(Clone, Copy, PartialEq)]
pub enum Blanks {
    Keep,
    Skip,
}

impl Template {
    pub fn compile(text: &str, names: &mut Names) -> Compiled<Self> {
        let mut pieces = Vec::new();
        let mut rest = text;
        while let Some((before, inside)) = rest.split_once('{') {
            let (placeholder, after) = Placeholder::compile(inside, names)?;
            pieces.push((before.to_owned(), placeholder));
            rest = after;
        }
        if rest.contains('}') {
            return Err("a brace is closed that was not opened".into());
        }
        Ok(match &pieces[..] {
            [] => Self::Value(Placeholder {
                path: Path::compile(text, names)?,
                filters: Vec::new(),
            }),
            [(before, only)]
                if before.is_empty() && rest.is_empty() && !only.filters.is_empty() =>
            {
                Self::Value(pieces.remove(0).1)
            }
            _ => Self::Text(pieces, rest.into()),
        })
    }

    pub fn paths(&self) -> Vec<&Path> {
        match self {
            Self::Value(placeholder) => vec![&placeholder.path],
            Self::Text(pieces, _) => pieces.iter().map(|(_, it)| &it.path).collect(),
        }
    }

    /// None if any placeholder has no value.
    pub fn value<'s, 'a>(&self, scope: &Scope<'s, 'a>, blanks: Blanks) -> Option<Found<'s, 'a>> {
        let (pieces, end) = match self {
            Self::Value(placeholder) => return placeholder.value(scope),
            Self::Text(pieces, end) => (pieces, end),
        };
        let mut text = String::new();
        for (before, placeholder) in pieces {
            let value = placeholder.value(scope)?;
            let inner = value.text()?;
            if (blanks == Blanks::Skip && is_blank(&value)) || !scope.may_build(inner.len()) {
                return None;
            }
            text.reserve(before.len() + inner.len() + end.len());
            text.extend([before, inner]);
        }
        Some(Cow::Owned(Json::string(text + end)))
    }
}

impl Placeholder {
    /// Reads from after the opening brace, and gives what follows the closing one.
    fn compile<'t>(text: &'t str, names: &mut Names) -> Compiled<(Self, &'t str)> {
        let close = text.find('}').ok_or("a brace is not closed")?;
        let bars = text[..close].match_indices('|');
        let first_filter = bars.map(|(at, _)| at).find(|at| starts_filter(text, *at));
        let (path, mut rest) = match first_filter {
            Some(bar) => (text[..bar].trim(), &text[bar..]),
            None => text.split_at(close),
        };
        if path.contains('{') {
            return Err("a brace is not closed".into());
        }
        let mut filters = Vec::new();
        while let Some(call) = rest.strip_prefix('|') {
            let (words, after) = split_call(call)?;
            let (name, arguments) = words.split_first().ok_or("a | has no filter after it")?;
            filters.push(Filter::compile(name, arguments, names)?);
            rest = after;
        }
        let path = Path::compile(path, names)?;
        Ok((Self { path, filters }, &rest[1..]))
    }

    fn value<'s, 'a>(&self, scope: &Scope<'s, 'a>) -> Option<Found<'s, 'a>> {
        let mut value = Cow::Borrowed(scope.find(&self.path)?);
        for filter in &self.filters {
            value = Cow::Owned(filter.apply(&value, scope)?);
        }
        (self.filters.is_empty() || !scope.stands_for_none(&value)).then_some(value)
    }
}

/// A column's name may hold a bar, as in `In|Out`. So a filter is a known one, or a word in lower
/// case after a bar that stands alone.
fn starts_filter(text: &str, bar: usize) -> bool {
    let after = text[bar + 1..].trim_start();
    let word = after.split([' ', '|', '}', '\'']).next().unwrap_or(after);
    let stands_alone = text[..bar].ends_with(' ') && text[bar + 1..].starts_with(' ');
    Filter::exists(word) || (stands_alone && word.starts_with(|c: char| c.is_ascii_lowercase()))
}

/// The words of one filter, and the rest from the next bar or closing brace on.
fn split_call(text: &str) -> Compiled<(Vec<&str>, &str)> {
    let mut words = Vec::new();
    let mut rest = text.trim_start();
    while !rest.starts_with(['|', '}']) {
        let (word, after) = match rest.chars().next() {
            Some(quote @ ('\'' | '"')) => {
                rest[1..].split_once(quote).ok_or("a quote is not closed")?
            }
            _ => {
                let end = rest.find(|c: char| c.is_whitespace() || "|}'\"".contains(c));
                rest.split_at(end.ok_or("a brace is not closed")?)
            }
        };
        words.push(word);
        rest = after.trim_start();
    }
    Ok((words, rest))
}
