//! Evaluating a query on a segment. Each entry surely matches, surely does not, or may: then its
//! line is read, and the query's own evaluator decides.

use std::cell::Cell;
use std::collections::BTreeSet;

use super::bitmap::Bitmap;
use super::columns::ColumnData;
use super::segment::{Extent, Part};
use super::token_query::TokenQuery;
use super::values::Column;
use super::view::SegmentView;
use crate::model::query::{ClockField, Field, Query, Test};
use crate::model::time::Micros;

/// With more values than this, reading a column costs less than looking each one up.
const MAX_TOKENS_FOR_COLUMNS: usize = 12;

/// The entries of a segment that match.
pub struct Selection {
    pub sure: Bitmap,
    /// These include the sure ones.
    pub possible: Bitmap,
}

/// A query, in terms of what a segment holds.
pub struct Filter(Node);

enum Node {
    All(Vec<Node>),
    Any(Vec<Node>),
    Not(Box<Node>),
    Values(ValueTest),
    Between(Interval),
    Clock(ClockField, Vec<Test>),
    Tokens(TokenQuery),
}

/// The value in any of the columns passes any of the tests.
struct ValueTest {
    columns: Vec<Column>,
    tests: Vec<Test>,
    /// For a segment that lacks a column, and to rule a segment out before its columns are read.
    tokens: TokenQuery,
}

/// What lies strictly inside it matches. What lies on an end may: times are stored in whole
/// microseconds, and an end may be excluded.
struct Interval {
    axis: Axis,
    low: i64,
    high: i64,
}

#[derive(Clone, Copy, PartialEq)]
enum Axis {
    Time,
    Seq,
}

impl Filter {
    pub fn of(query: &Query) -> Self {
        Self(Node::of(query))
    }

    /// The parts that can rule a whole segment out cheaply.
    pub fn buckets(&self) -> BTreeSet<Part> {
        let mut needed = Vec::new();
        let mut optional = Vec::new();
        self.0.for_each_leaf(&mut |leaf| match leaf {
            Node::Tokens(tokens) => needed.extend(tokens.tokens()),
            Node::Values(test) => optional.extend(test.tokens.tokens()),
            _ => {}
        });
        if optional.len() <= MAX_TOKENS_FOR_COLUMNS {
            needed.append(&mut optional);
        }
        let buckets = needed.into_iter().map(|token| Part::Bucket(token.bucket()));
        buckets.collect()
    }

    /// The other parts that `select` can use in this segment.
    pub fn parts(&self, extent: &Extent) -> BTreeSet<Part> {
        let mut parts = BTreeSet::from([Part::Exceptions]);
        self.0.for_each_leaf(&mut |leaf| match leaf {
            Node::Values(test) => parts.extend(test.columns.iter().copied().map(Part::Column)),
            Node::Between(interval)
                if interval.axis == Axis::Time && interval.verdict(extent).is_none() =>
            {
                parts.insert(Part::Times);
            }
            Node::Clock(..) => parts.extend([Part::Times]),
            _ => {}
        });
        parts
    }

    /// It uses the parts that the view has. None if one is damaged.
    pub fn select(&self, view: &SegmentView<'_>) -> Option<Selection> {
        let Selection { sure, possible } = self.0.select(view)?;
        Some(Selection {
            sure: sure.without(&view.missing).without(&view.irregular),
            possible: possible.without(&view.missing),
        })
    }

    /// Whether every entry of this kind in the segment matches, or none does. None if that depends
    /// on anything else.
    pub fn verdict_for_kind(&self, extent: &Extent, kind: Option<&str>) -> Option<bool> {
        self.0.verdict_for_kind(extent, kind)
    }
}

impl Node {
    fn of(query: &Query) -> Self {
        let tokens = || TokenQuery::of(query);
        match query {
            Query::All(parts) => Self::All(parts.iter().map(Self::of).collect()),
            Query::Any(parts) => Self::Any(parts.iter().map(Self::of).collect()),
            Query::Not(inner) => Self::Not(Box::new(Self::of(inner))),
            Query::Field(Field::Paths(paths), tests) => match Column::at_paths(paths) {
                Some(columns) => Self::Values(ValueTest {
                    columns,
                    tests: tests.clone(),
                    tokens: tokens(),
                }),
                None => Self::Tokens(tokens()),
            },
            Query::Field(field @ (Field::Time | Field::Seq), tests) => {
                let each = tests.iter().map(|test| Self::of_range(field, test));
                Self::Any(each.collect())
            }
            Query::Field(Field::Clock(clock), tests) => Self::Clock(*clock, tests.clone()),
            _ => Self::Tokens(tokens()),
        }
    }

    fn of_range(field: &Field, test: &Test) -> Self {
        let bounds = Query::Field(field.clone(), vec![test.clone()]).bounds();
        let (axis, low, high) = match (field, test) {
            (Field::Time, Test::Times(_)) => (Axis::Time, bounds.earliest.0, bounds.latest.0),
            (Field::Seq, Test::Numbers(_)) => (Axis::Seq, bounds.first.0, bounds.last.0),
            _ => return Self::Tokens(TokenQuery::UNRESTRICTED),
        };
        Self::Between(Interval { axis, low, high })
    }

    fn for_each_leaf(&self, visit: &mut impl FnMut(&Self)) {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().for_each(|part| part.for_each_leaf(visit));
            }
            Self::Not(inner) => inner.for_each_leaf(visit),
            leaf => visit(leaf),
        }
    }

    fn select(&self, view: &SegmentView<'_>) -> Option<Selection> {
        let combine = |parts: &[Self], start: Bitmap, join: fn(Bitmap, &Bitmap) -> Bitmap| {
            parts
                .iter()
                .try_fold(Selection::exactly(start), |sum, part| {
                    let part = part.select(view)?;
                    Some(Selection {
                        sure: join(sum.sure, &part.sure),
                        possible: join(sum.possible, &part.possible),
                    })
                })
        };
        match self {
            Self::All(parts) => combine(parts, Bitmap::all(view.entries), Bitmap::and),
            Self::Any(parts) => combine(parts, Bitmap::none(view.entries), Bitmap::or),
            Self::Not(inner) => inner.select(view).map(|inner| Selection {
                sure: inner.possible.inverted(),
                possible: inner.sure.inverted(),
            }),
            Self::Values(test) => test.select(view),
            Self::Between(interval) => Some(interval.select(view)),
            Self::Clock(clock, tests) => Some(Selection::by_clock(*clock, tests, view)),
            Self::Tokens(tokens) => Selection::by_tokens(tokens, view),
        }
    }

    fn verdict_for_kind(&self, extent: &Extent, kind: Option<&str>) -> Option<bool> {
        let verdicts = |parts: &[Self]| -> Option<Vec<bool>> {
            let each = parts.iter().map(|part| part.verdict_for_kind(extent, kind));
            each.collect()
        };
        match self {
            Self::All(parts) => Some(!verdicts(parts)?.contains(&false)),
            Self::Any(parts) => Some(verdicts(parts)?.contains(&true)),
            Self::Not(inner) => Some(!inner.verdict_for_kind(extent, kind)?),
            Self::Values(test) if test.columns == [Column::Kind] => {
                Some(kind.is_some_and(|kind| test.passes(kind)))
            }
            Self::Between(interval) => interval.verdict(extent),
            Self::Values(_) | Self::Clock(..) | Self::Tokens(_) => None,
        }
    }
}

impl Selection {
    fn exactly(matches: Bitmap) -> Self {
        Self {
            sure: matches.clone(),
            possible: matches,
        }
    }

    fn undecided(entries: usize) -> Self {
        Self {
            sure: Bitmap::none(entries),
            possible: Bitmap::all(entries),
        }
    }

    fn by_clock(clock: ClockField, tests: &[Test], view: &SegmentView<'_>) -> Self {
        let Some(times) = &view.times else {
            return Self::undecided(view.entries);
        };
        // Most entries share the slot of the one before, and so its answer.
        let width = clock.slot();
        let known = Cell::new((i64::MAX, false));
        Self::exactly(Bitmap::of(times, |time: Micros| {
            let (start, passes) = known.get();
            if (start..start.saturating_add(width)).contains(&time.0) {
                return passes;
            }
            let value = clock.value_at(time);
            let passes = tests.iter().any(|test| test.passes(value));
            known.set((time.0.saturating_sub(time.0.rem_euclid(width)), passes));
            passes
        }))
    }

    fn by_tokens(tokens: &TokenQuery, view: &SegmentView<'_>) -> Option<Self> {
        Some(Self {
            sure: Bitmap::none(view.entries),
            possible: tokens.candidates(view)?,
        })
    }
}

impl ValueTest {
    fn passes(&self, text: &str) -> bool {
        self.tests.iter().any(|test| test.passes(text))
    }

    fn select(&self, view: &SegmentView<'_>) -> Option<Selection> {
        let mut sure = Bitmap::none(view.entries);
        let mut has_all_columns = true;
        for column in &self.columns {
            match view.column(*column) {
                Some(column) => sure = sure.or(&self.passing(column)),
                None => has_all_columns = false,
            }
        }
        if has_all_columns && view.irregular.is_empty() {
            return Some(Selection::exactly(sure));
        }
        let mut undecided = self.tokens.candidates(view)?;
        if has_all_columns {
            undecided = undecided.and(&view.irregular);
        }
        Some(Selection {
            possible: undecided.or(&sure),
            sure,
        })
    }

    /// Tests each distinct value once.
    fn passing(&self, column: &ColumnData<'_>) -> Bitmap {
        let mut code_passes = vec![false];
        code_passes.extend(column.values.iter().map(|value| self.passes(value)));
        if !code_passes.contains(&true) {
            return Bitmap::none(column.codes.len());
        }
        Bitmap::of(&column.codes, |code| code_passes[usize::from(code)])
    }
}

impl Interval {
    /// Whether all of a segment is inside, or all of it outside. None if neither.
    fn verdict(&self, extent: &Extent) -> Option<bool> {
        let (lowest, highest) = match self.axis {
            Axis::Time => (extent.earliest.0, extent.latest.0),
            Axis::Seq => (extent.first.0, extent.last.0),
        };
        if self.low < lowest && highest < self.high {
            Some(true)
        } else if highest < self.low || self.high < lowest {
            Some(false)
        } else {
            None
        }
    }

    fn select(&self, view: &SegmentView<'_>) -> Selection {
        let entries = view.entries;
        match (self.verdict(&view.extent), self.axis, &view.times) {
            (Some(true), ..) => Selection::exactly(Bitmap::all(entries)),
            (Some(false), ..) => Selection::exactly(Bitmap::none(entries)),
            (None, Axis::Time, Some(times)) => Selection {
                sure: Bitmap::of(times, |time| self.low < time.0 && time.0 < self.high),
                possible: Bitmap::of(times, |time| self.low <= time.0 && time.0 <= self.high),
            },
            (None, Axis::Time, None) => Selection::undecided(entries),
            (None, Axis::Seq, _) => {
                let place = |seq: i64| seq.saturating_sub(view.extent.first.0).max(0) as usize;
                let after = |seq: i64| place(seq.saturating_add(1));
                Selection {
                    sure: Bitmap::range(entries, after(self.low), place(self.high)),
                    possible: Bitmap::range(entries, place(self.low), after(self.high)),
                }
            }
        }
    }
}
