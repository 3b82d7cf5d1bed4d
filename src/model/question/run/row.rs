//! A row on its way through the steps, and the steps that look at one row by itself.

use std::borrow::Cow;

use smallvec::SmallVec;

use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::query::{Field, Query};
use crate::model::question::plan::{Capture, Condition, Map};
use crate::model::question::value::allocation;
use crate::model::question::{FoundEntry, Value};

pub struct Row<'a> {
    /// By slot. Those of an entry borrow from its line.
    pub values: SmallVec<[Value<'a>; 8]>,
    /// How many rows with these values it stands for.
    pub count: u64,
    pub first: Position,
    pub last: Position,
    pub entry: RowEntry<'a>,
}

/// What a row keeps of the entry that it is.
pub enum RowEntry<'a> {
    None,
    Seq(Seq),
    Borrowed(&'a Document<'a>),
    Owned(Box<FoundEntry>),
}

impl Row<'_> {
    pub fn take_entry(&mut self) -> (Option<Seq>, Option<Box<FoundEntry>>) {
        match std::mem::replace(&mut self.entry, RowEntry::None) {
            RowEntry::None => (None, None),
            RowEntry::Seq(seq) => (Some(seq), None),
            RowEntry::Borrowed(document) => (document.seq(), Some(FoundEntry::of(document).into())),
            RowEntry::Owned(found) => (found.org.as_ref().map(|_| found.entry.seq), Some(found)),
        }
    }
}

/// A row that a step keeps until the end.
#[derive(Clone)]
pub struct HeldRow {
    pub values: Box<[Value<'static>]>,
    first: Position,
    pub last: Position,
    seq: Option<Seq>,
    entry: Option<Box<FoundEntry>>,
}

impl HeldRow {
    pub fn of(row: &mut Row<'_>) -> Self {
        let (seq, entry) = row.take_entry();
        Self {
            values: row.values.iter().map(Value::detached).collect(),
            first: row.first,
            last: row.last,
            seq,
            entry,
        }
    }

    pub fn into_row(self) -> Row<'static> {
        Row {
            values: self.values.into_vec().into(),
            count: 1,
            first: self.first,
            last: self.last,
            entry: match (self.entry, self.seq) {
                (Some(entry), _) => RowEntry::Owned(entry),
                (None, Some(seq)) => RowEntry::Seq(seq),
                (None, None) => RowEntry::None,
            },
        }
    }

    /// With room for the list that holds it to grow.
    pub fn bytes(&self) -> usize {
        let values: usize = self.values.iter().map(Value::bytes).sum();
        let entry = self
            .entry
            .as_ref()
            .map_or(0, |it| allocation(it.entry.line.len()) + 192);
        2 * (size_of::<Self>() + 16) + values + entry
    }
}

impl Map {
    /// Returns whether the row goes on.
    pub(super) fn apply(&self, row: &mut Row<'_>) -> bool {
        match self {
            Self::Where(condition) => return condition.holds(&condition.query, row),
            Self::Bin { from, to, bins } => {
                let start = match row.values[*from] {
                    Value::Time(time) => Value::Time(bins.start(time)),
                    _ => Value::Null,
                };
                set(row, *to, start);
            }
            Self::Rex {
                from,
                pattern,
                captures,
            } => {
                // Of a list, the first item that matches.
                let found = row.values[*from].items().iter().find_map(|item| {
                    let text = item.text()?;
                    let groups = pattern.0.captures(&text)?;
                    let part =
                        |capture: &Capture| Some(groups.get(capture.group)?.as_str().to_owned());
                    Some(captures.iter().map(part).collect::<SmallVec<[_; 4]>>())
                });
                let mut found = found.unwrap_or_default().into_iter();
                for capture in captures {
                    let value = match (found.next().flatten(), capture.fallback) {
                        (Some(text), _) => Value::Text(Cow::Owned(text)),
                        (None, Some(earlier)) => row.values[earlier].clone(),
                        (None, None) => Value::Null,
                    };
                    set(row, capture.to, value);
                }
            }
        }
        true
    }
}

fn set<'a>(row: &mut Row<'a>, slot: usize, value: Value<'a>) {
    if slot >= row.values.len() {
        row.values.resize(slot + 1, Value::Null);
    }
    row.values[slot] = value;
}

impl Condition {
    fn holds(&self, query: &Query, row: &Row<'_>) -> bool {
        let any_text = |slots: &[usize], test: &dyn Fn(&str) -> bool| {
            let mut items = slots.iter().flat_map(|slot| row.values[*slot].items());
            items.any(|item| item.text().is_some_and(|text| test(&text)))
        };
        match query {
            Query::All(parts) => parts.iter().all(|part| self.holds(part, row)),
            Query::Any(parts) => parts.iter().any(|part| self.holds(part, row)),
            Query::Not(inner) => !self.holds(inner, row),
            Query::Field(Field::Column(slot), tests) => {
                any_text(&[*slot], &|text| tests.iter().any(|test| test.passes(text)))
            }
            Query::Field(..) | Query::Sigma(_) => false,
            Query::Words(phrase) => any_text(&self.searched, &|text| {
                phrase.is_in(text, &mut String::new())
            }),
            Query::Substring(part) => any_text(&self.searched, &|text| text.contains(part)),
        }
    }
}
