//! Conditions on a record, written like a query: `status:>=400 -user:* OR kind:login,sign*`.

mod parse;

use std::ops::{Bound, RangeBounds};

use toml::Value;

use super::Compiled;
use super::definition::{items, text};
use super::path::Path;
use super::scope::{Names, is_blank};
use crate::model::json::Json;

pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Term(Path, Vec<Wanted>),
}

pub enum Wanted {
    /// A lone `*`.
    Present,
    Text(String),
    /// The pieces between its stars.
    Wildcard(Vec<String>),
    Range(Bound<f64>, Bound<f64>),
}

impl Condition {
    /// A list holds if any of its conditions does.
    pub fn compile(value: &Value, names: &mut Names) -> Compiled<Self> {
        let each = items(value).iter();
        let each = each.map(|item| parse::parse(text(item)?, names));
        each.collect::<Compiled<_>>().map(Self::Any)
    }

    /// For a condition without variables.
    pub fn holds_for(&self, record: &Json<'_>) -> bool {
        self.holds(&|path| path.find(record))
    }

    pub fn holds<'s, 'a: 's>(&self, find: &impl Fn(&Path) -> Option<&'s Json<'a>>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(find)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(find)),
            Self::Not(inner) => !inner.holds(find),
            Self::Term(path, wanted) => {
                find(path).is_some_and(|value| wanted.iter().any(|it| it.matches(value)))
            }
        }
    }

    /// Whether it could hold for a row of a table with these columns.
    pub fn may_hold_for(&self, columns: &[String]) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.may_hold_for(columns)),
            Self::Any(parts) => parts.iter().any(|part| part.may_hold_for(columns)),
            Self::Not(inner) => match &**inner {
                Self::Term(path, wanted) if matches!(wanted[..], [Wanted::Present]) => {
                    !path.is_among(columns)
                }
                _ => true,
            },
            Self::Term(path, _) => path.is_among(columns),
        }
    }

    /// Paths of which a record must have at least one. None if it can hold without any.
    pub fn needed_paths(&self) -> Vec<&Path> {
        match self {
            Self::All(parts) => {
                let mut each = parts.iter().map(Self::needed_paths);
                each.find(|paths| !paths.is_empty()).unwrap_or_default()
            }
            Self::Any(parts) => {
                let each: Vec<_> = parts.iter().map(Self::needed_paths).collect();
                if each.iter().any(Vec::is_empty) {
                    return Vec::new();
                }
                each.concat()
            }
            Self::Not(_) => Vec::new(),
            Self::Term(path, _) => vec![path],
        }
    }
}

impl Wanted {
    /// A list matches if any of its items does.
    fn matches(&self, value: &Json<'_>) -> bool {
        match (self, value.text()) {
            (Self::Present, _) => !is_blank(value),
            (_, None) => value.items().iter().any(|item| self.matches(item)),
            (Self::Text(wanted), Some(text)) => wanted.eq_ignore_ascii_case(text),
            (Self::Wildcard(pieces), Some(text)) => matches_wildcard(pieces, text).is_some(),
            (Self::Range(from, to), Some(text)) => text
                .parse::<f64>()
                .is_ok_and(|number| (*from, *to).contains(&number)),
        }
    }
}

fn matches_wildcard(pieces: &[String], text: &str) -> Option<()> {
    let [first, middle @ .., last] = pieces else {
        return None;
    };
    let is_same = |bytes: &[u8], piece: &String| bytes.eq_ignore_ascii_case(piece.as_bytes());
    let (start, rest) = text.as_bytes().split_at_checked(first.len())?;
    let (mut rest, end) = rest.split_at(rest.len().checked_sub(last.len())?);
    (is_same(start, first) && is_same(end, last)).then_some(())?;
    for piece in middle.iter().filter(|piece| !piece.is_empty()) {
        let mut windows = rest.windows(piece.len());
        let at = windows.position(|window| is_same(window, piece))?;
        rest = &rest[at + piece.len()..];
    }
    Some(())
}
