//! The rows of a finished aggregate, in their order.

use std::cmp::Ordering;

use super::aggregator::Aggregator;
use super::key::decode;
use super::row::{Row, RowEntry};
use super::sum::of_float;
use crate::model::question::Value;
use crate::model::question::plan::{GroupOrder, Measure, Ranking};

/// A group's place in the order.
#[derive(Clone, Copy)]
struct Place {
    /// Smaller ones come first.
    weight: f64,
    group: usize,
}

impl Aggregator {
    /// Only the first `needed` rows are put in order, and given.
    pub fn into_rows(self, needed: usize) -> impl Iterator<Item = Row<'static>> + Send {
        let place = |group| Place {
            weight: self.weight(group),
            group,
        };
        let mut places: Vec<Place> = (0..self.groups.len()).map(place).collect();
        // For each row of `top` or `rare`, how many rows its percentage is of.
        let mut wholes = Vec::new();
        match self.plan.order {
            GroupOrder::Ranked(ranking) if ranking.partition_keys > 0 => {
                (places, wholes) = self.rank_partitions(places, ranking);
            }
            GroupOrder::Ranked(ranking) => {
                self.keep_first(&mut places, needed.min(ranking.limit));
                wholes = vec![self.total_rows; places.len()];
            }
            _ => self.keep_first(&mut places, needed),
        }
        let places = places.into_iter().enumerate();
        places.map(move |(index, place)| self.row(place.group, wholes.get(index).copied()))
    }

    fn weight(&self, group: usize) -> f64 {
        let rows = self.groups[group].rows as f64;
        match self.plan.order {
            GroupOrder::ByKeys => 0.0,
            GroupOrder::Ranked(ranking) if ranking.is_rarest_first => rows,
            _ if self.plan.measures[0] == Measure::Rows => -rows,
            _ => -self.states_of(group)[0].size(),
        }
    }

    fn keys(&self, group: usize) -> impl Iterator<Item = Value<'_>> {
        let found = self.groups.get_index(group).into_iter();
        found.flat_map(|(key, info)| decode(key, info.text_bits))
    }

    /// By the first `count` keys.
    fn compare_keys(&self, a: &Place, b: &Place, count: usize) -> Ordering {
        let pairs = self.keys(a.group).zip(self.keys(b.group)).take(count);
        let mut orders = pairs.map(|(a, b)| a.compare(&b));
        orders
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    }

    fn keep_first(&self, places: &mut Vec<Place>, count: usize) {
        let compare = |a: &Place, b: &Place| {
            let by_weight = a.weight.total_cmp(&b.weight);
            by_weight.then_with(|| self.compare_keys(a, b, usize::MAX))
        };
        if count < places.len() {
            places.select_nth_unstable_by(count, compare);
            places.truncate(count);
        }
        places.sort_unstable_by(compare);
    }

    fn rank_partitions(&self, mut places: Vec<Place>, ranking: Ranking) -> (Vec<Place>, Vec<u64>) {
        let by_partition = |a: &Place, b: &Place| self.compare_keys(a, b, ranking.partition_keys);
        places.sort_unstable_by(by_partition);
        let mut kept = Vec::new();
        let mut wholes = Vec::new();
        for partition in places.chunk_by(|a, b| by_partition(a, b).is_eq()) {
            let whole = partition.iter().map(|it| self.groups[it.group].rows).sum();
            let mut partition = partition.to_vec();
            self.keep_first(&mut partition, ranking.limit);
            kept.extend(partition);
            wholes.resize(kept.len(), whole);
        }
        (kept, wholes)
    }

    fn row(&self, group: usize, whole: Option<u64>) -> Row<'static> {
        let rows = self.groups[group].rows;
        let mut states = self.states_of(group).iter();
        let measures = self.plan.measures.iter().map(|measure| match measure {
            Measure::Rows => Value::number(rows),
            _ => states
                .next()
                .map(|it| it.result(*measure))
                .unwrap_or_default(),
        });
        // To six decimals, as in Splunk.
        let percent = whole.map(|whole| of_float((rows as f64 * 1e8 / whole as f64).round() / 1e6));
        let keys = self.keys(group).map(|key| key.detached());
        let (first, last) = self.positions.get(group).copied().unwrap_or_default();
        Row {
            values: keys.chain(measures).chain(percent).collect(),
            count: 1,
            first,
            last,
            entry: RowEntry::None,
        }
    }
}
