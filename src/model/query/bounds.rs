//! The range of time and of entry numbers outside which a query cannot match.

use std::ops::Bound;

use super::value::Number;
use super::{Field, Query, Test};
use crate::model::chain::Seq;
use crate::model::time::{Micros, Time};

/// Both ends are included.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds {
    pub earliest: Micros,
    pub latest: Micros,
    pub first: Seq,
    pub last: Seq,
}

impl Bounds {
    const NONE: Self = Self {
        earliest: Micros::MIN,
        latest: Micros::MAX,
        first: Seq::MIN,
        last: Seq::MAX,
    };

    fn overlap(self, other: Self) -> Self {
        Self {
            earliest: self.earliest.max(other.earliest),
            latest: self.latest.min(other.latest),
            first: self.first.max(other.first),
            last: self.last.min(other.last),
        }
    }

    fn around(self, other: Self) -> Self {
        Self {
            earliest: self.earliest.min(other.earliest),
            latest: self.latest.max(other.latest),
            first: self.first.min(other.first),
            last: self.last.max(other.last),
        }
    }

    fn of_test(field: &Field, test: &Test) -> Self {
        fn end<T: Copy>(bound: &Bound<T>) -> Option<T> {
            match bound {
                Bound::Included(end) | Bound::Excluded(end) => Some(*end),
                Bound::Unbounded => None,
            }
        }
        let micros = |time: Time| Micros::from(time);
        match (field, test) {
            (Field::Time, Test::Times((start, stop))) => Self {
                earliest: end(start).map_or(Micros::MIN, micros),
                latest: end(stop).map_or(Micros::MAX, micros),
                ..Self::NONE
            },
            (Field::Seq, Test::Numbers((start, stop))) => {
                let seq = |number: Number| match number.whole {
                    Some(whole) => Seq(whole.clamp(i64::MIN.into(), i64::MAX.into()) as i64),
                    None => Seq(number.approximate as i64),
                };
                let first = end(start).map_or(Seq::MIN, seq);
                let last = end(stop).map_or(Seq::MAX, seq);
                let is_out = |seq: Seq| !test.passes(&seq.to_string());
                Self {
                    first: if is_out(first) { first.next() } else { first },
                    last: if is_out(last) { last.previous() } else { last },
                    ..Self::NONE
                }
            }
            (Field::EventId, Test::Equals(id)) => {
                let seq = id
                    .split_once('-')
                    .and_then(|(_, seq)| seq.parse().ok())
                    .map_or(Seq(0), Seq);
                Self {
                    first: seq,
                    last: seq,
                    ..Self::NONE
                }
            }
            _ => Self::NONE,
        }
    }
}

impl Query {
    pub fn bounds(&self) -> Bounds {
        let around = |all: &mut dyn Iterator<Item = Bounds>| {
            all.reduce(Bounds::around).unwrap_or(Bounds::NONE)
        };
        match self {
            Self::All(parts) => parts
                .iter()
                .map(Self::bounds)
                .fold(Bounds::NONE, Bounds::overlap),
            Self::Any(parts) => around(&mut parts.iter().map(Self::bounds)),
            Self::Field(field, tests) => {
                around(&mut tests.iter().map(|test| Bounds::of_test(field, test)))
            }
            Self::Not(_) | Self::Words(_) | Self::Substring(_) | Self::Sigma(_) => Bounds::NONE,
        }
    }
}
