//! An error in a query, shown with the part at fault underlined.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use unicode_width::UnicodeWidthStr;

use crate::model::text::{clip, visible};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct QueryError {
    pub message: String,
    pub query: String,
    /// The bytes of `query` that are at fault.
    pub place: Range<usize>,
}

impl std::error::Error for QueryError {}

impl fmt::Display for QueryError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let before = &self.query[..self.place.start];
        let column = before.chars().count() + 1;
        let start = before.char_indices().rev().nth(50).map_or(0, |(at, _)| at);
        let shown = |text: &str| visible(&clip(text, 60)).into_owned();
        let before = shown(&before[start..]);
        let culprit = shown(&self.query[self.place.clone()]);
        writeln!(
            formatter,
            "bad query at column {column}: {}",
            visible(&self.message)
        )?;
        writeln!(
            formatter,
            "  {before}{culprit}{}",
            shown(&self.query[self.place.end..])
        )?;
        write!(
            formatter,
            "  {}{}",
            " ".repeat(before.width()),
            "^".repeat(culprit.width().max(1))
        )
    }
}

/// A `QueryError` without the text of its query.
#[derive(Debug)]
pub struct SyntaxError {
    pub message: String,
    pub span: Range<usize>,
}

impl SyntaxError {
    pub fn in_query(self, query: &str) -> QueryError {
        QueryError {
            message: self.message,
            query: query.to_owned(),
            place: self.span,
        }
    }

    pub fn at<T>(span: Range<usize>, message: impl Into<String>) -> Result<T, Self> {
        Err(Self {
            message: message.into(),
            span,
        })
    }
}
