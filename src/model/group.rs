//! Matching entries in groups. An aggregate reads only a few fields, so all the entries that agree
//! in those can be handed to it at once, and none of their lines need be read.

use super::document::{Document, Position};

/// What an aggregate needs to know of each matching entry.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Grouping {
    /// Dotted paths in the line, such as `actor.id`.
    pub paths: Vec<String>,
    /// Keeps each group within one slot of time of this many microseconds. Slots start at the
    /// Unix epoch.
    pub slot: Option<i64>,
}

/// Some entries that have the same values at a `Grouping`'s paths. Other groups may have those
/// values too, and groups come in no order.
pub struct Group<'g> {
    /// Has the values at the paths. Any other field may be missing, `time` included.
    pub document: &'g Document<'g>,
    pub count: u64,
    /// The earliest of the entries.
    pub first: Position,
    /// The latest of the entries.
    pub last: Position,
}

impl<'g> Group<'g> {
    /// A group of one entry.
    pub fn of(document: &'g Document<'g>, position: Position) -> Self {
        Self {
            document,
            count: 1,
            first: position,
            last: position,
        }
    }
}
