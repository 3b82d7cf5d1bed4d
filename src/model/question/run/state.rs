//! What one function has worked out for one group so far.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::key::{decode, encode};
use super::row::Row;
use super::sum::{Sum, of_float};
use crate::model::document::Position;
use crate::model::json::{self, Json};
use crate::model::question::Value;
use crate::model::question::plan::{Function, Measure};
use crate::model::question::value::allocation;

/// What a tree takes for its first node, and then for each entry.
const TREE_BYTES: usize = 256;
const TREE_ENTRY_BYTES: usize = 40;

#[derive(Clone)]
pub enum State {
    /// Of `count(FIELD)`, and of `dc`, whose values the aggregator remembers for all groups at once.
    Count(u64),
    /// Each encoded value, and whether it is text.
    Values(BTreeMap<Box<[u8]>, bool>),
    /// The best value so far, and where it was.
    Best(Position, Value<'static>),
    Sum(Sum),
    /// How often each number occurred, by `sortable_bits`.
    Numbers(BTreeMap<i64, u64>),
}

impl State {
    pub fn new(measure: Measure) -> Self {
        match measure {
            Measure::Rows | Measure::Of(Function::Count | Function::Distinct, _) => Self::Count(0),
            Measure::Of(Function::Values, _) => Self::Values(BTreeMap::new()),
            Measure::Of(Function::Sum | Function::Average, _) => Self::Sum(Sum::default()),
            Measure::Of(Function::Percentile(_), _) => Self::Numbers(BTreeMap::new()),
            _ => Self::Best(Position::default(), Value::Null),
        }
    }

    /// Returns by how many bytes it grew.
    pub fn add(&mut self, measure: Measure, row: &Row<'_>, scratch: &mut Vec<u8>) -> usize {
        let (function, value) = match measure {
            Measure::Rows => return 0,
            Measure::FirstTime => {
                return self.offer(measure, row.first, &Value::Time(row.first.time));
            }
            Measure::LastTime => return self.offer(measure, row.last, &Value::Time(row.last.time)),
            Measure::Of(function, slot) => (function, &row.values[slot]),
        };
        let mut grown = 0;
        match (&mut *self, function) {
            _ if value.is_null() => {}
            (Self::Count(count), _) => *count += row.count,
            (Self::Sum(sum), _) => value.items().iter().for_each(|it| sum.add(it, row.count)),
            (Self::Values(values), _) => {
                for item in value.items() {
                    scratch.clear();
                    encode(item, scratch);
                    grown += add_value(values, scratch, matches!(item, Value::Text(_)));
                }
            }
            (Self::Numbers(numbers), _) => {
                for number in value.items().iter().filter_map(Value::as_f64) {
                    grown += add_number(
                        numbers,
                        sortable_bits(number.to_bits().cast_signed()),
                        row.count,
                    );
                }
            }
            (Self::Best(..), Function::Earliest) => grown = self.offer(measure, row.first, value),
            (Self::Best(..), Function::Latest) => grown = self.offer(measure, row.last, value),
            (Self::Best(..), _) => {
                for item in value.items() {
                    grown += self.offer(measure, row.first, item);
                }
            }
        }
        grown
    }

    /// Returns by how many bytes it grew.
    pub fn merge(&mut self, measure: Measure, other: Self) -> usize {
        match (&mut *self, other) {
            (Self::Count(count), Self::Count(other)) => *count += other,
            (Self::Sum(sum), Self::Sum(other)) => sum.merge(&other),
            (Self::Values(values), Self::Values(other)) => {
                let add = |(key, is_text): (Box<[u8]>, bool)| add_value(values, &key, is_text);
                return other.into_iter().map(add).sum();
            }
            (Self::Numbers(numbers), Self::Numbers(other)) => {
                return other
                    .into_iter()
                    .map(|(bits, count)| add_number(numbers, bits, count))
                    .sum();
            }
            (_, Self::Best(position, value)) if !value.is_null() => {
                return self.offer(measure, position, &value);
            }
            _ => {}
        }
        0
    }

    fn offer(&mut self, measure: Measure, position: Position, value: &Value<'_>) -> usize {
        let Self::Best(best_position, best) = self else {
            return 0;
        };
        let by_position = || {
            position
                .cmp(best_position)
                .then_with(|| value.compare(best))
        };
        let order = match measure {
            _ if best.is_null() => Ordering::Less,
            Measure::Of(Function::Min, _) => value.compare(best),
            Measure::Of(Function::Max, _) => best.compare(value),
            Measure::FirstTime | Measure::Of(Function::Earliest, _) => by_position(),
            _ => by_position().reverse(),
        };
        if order.is_ge() {
            return 0;
        }
        let grown = value.bytes().saturating_sub(best.bytes());
        *best_position = position;
        *best = value.detached();
        grown
    }

    /// What groups are ordered by, for a function that totals.
    pub fn size(&self) -> f64 {
        match self {
            Self::Count(count) => *count as f64,
            Self::Sum(sum) => sum.total().as_f64().unwrap_or(f64::NEG_INFINITY),
            _ => 0.0,
        }
    }

    pub fn result(&self, measure: Measure) -> Value<'static> {
        match (self, measure) {
            (Self::Count(count), _) => Value::number(count),
            (Self::Sum(sum), Measure::Of(Function::Average, _)) => sum.average(),
            (Self::Sum(sum), _) => sum.total(),
            (Self::Values(values), _) => {
                let decoded = values
                    .iter()
                    .flat_map(|(key, is_text)| decode(key, (*is_text).into()));
                let mut values: Vec<Value<'static>> = decoded.map(|it| it.detached()).collect();
                values.sort_by(|a, b| a.compare(b));
                Value::List(values)
            }
            (Self::Numbers(numbers), Measure::Of(Function::Percentile(rank), _)) => {
                percentile(numbers, rank)
            }
            (Self::Numbers(_), _) => Value::Null,
            // It was compared as a number, so it is given as one.
            (Self::Best(_, Value::Text(text)), Measure::Of(Function::Min | Function::Max, _))
                if matches!(json::parse(text), Ok(Json::Number(digits)) if digits == *text) =>
            {
                Value::number(text)
            }
            (Self::Best(_, value), _) => value.clone(),
        }
    }
}

fn add_value(values: &mut BTreeMap<Box<[u8]>, bool>, key: &[u8], is_text: bool) -> usize {
    if let Some(was_text) = values.get_mut(key) {
        *was_text |= is_text;
        return 0;
    }
    values.insert(key.into(), is_text);
    // Thrice: here, in the list that is made at the end, and in the output.
    let bytes = 3 * (allocation(key.len()) + TREE_ENTRY_BYTES);
    bytes + if values.len() == 1 { TREE_BYTES } else { 0 }
}

fn add_number(numbers: &mut BTreeMap<i64, u64>, bits: i64, count: u64) -> usize {
    let known = numbers.len();
    *numbers.entry(bits).or_default() += count;
    match known {
        0 => TREE_BYTES,
        _ => (numbers.len() - known) * TREE_ENTRY_BYTES,
    }
}

/// Turns a float's bits into a whole number with the same order, and back.
fn sortable_bits(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// By nearest rank: the smallest number that at least `rank` percent of the numbers do not exceed.
fn percentile(numbers: &BTreeMap<i64, u64>, rank: u8) -> Value<'static> {
    let total: u64 = numbers.values().sum();
    let wanted = (total * u64::from(rank)).div_ceil(100);
    let mut seen = 0;
    for (bits, count) in numbers {
        seen += count;
        if seen >= wanted {
            return of_float(f64::from_bits(sortable_bits(*bits).cast_unsigned()));
        }
    }
    Value::Null
}
