//! Putting rows into groups, and working out each group's functions.

use std::sync::Arc;

use foldhash::HashSet;
use indexmap::IndexMap;

use super::key::{decode, digest, encode};
use super::memory::Memory;
use super::row::Row;
use super::state::State;
use crate::model::document::Position;
use crate::model::error::{Error, Result};
use crate::model::question::plan::{Aggregation, Function, Measure};
use crate::model::question::value::allocation;
use crate::model::question::{Bins, Span, Value};
use crate::model::text::thousands;
use crate::model::time::Micros;

const MAX_GROUPS: usize = 1_000_000;
/// An entry with several lists among the keys is in a group for every combination of their items.
const MAX_GROUPS_PER_ROW: usize = 100_000;

/// What a group takes beside its key and its states, and a value in `distinct`. Both leave room
/// for a table that is being doubled.
const GROUP_BYTES: usize = 80;
const DISTINCT_BYTES: usize = 46;

const TOO_MANY_GROUPS: &str = "groups; group by fewer fields, or narrow the filter";
const TOO_MANY_VALUES: &str = "different values; narrow the filter";

#[derive(Clone, Copy, Default)]
pub struct GroupInfo {
    pub rows: u64,
    /// Bit N says whether key N was text in any row.
    pub text_bits: u64,
}

#[derive(Clone)]
pub struct Aggregator {
    pub plan: Arc<Aggregation>,
    /// By their encoded keys.
    pub groups: IndexMap<Box<[u8]>, GroupInfo, foldhash::fast::RandomState>,
    /// The measures other than `count`, which needs no state.
    stateful: Vec<Measure>,
    /// Those of the first group, then of the second, and so on.
    states: Vec<State>,
    /// For every `dc`: the index of its state, and 96 bits of a value's digest.
    distinct: HashSet<(u32, [u32; 3])>,
    /// Each group's first and last entry, if the plan keeps them.
    pub positions: Vec<(Position, Position)>,
    pub total_rows: u64,
    /// The bins of the first key.
    pub bins: Option<Bins>,
    /// The first and the last time so far, if the plan chooses its span.
    times: Option<(Micros, Micros)>,
    pub memory: Memory,
    key: Vec<u8>,
    scratch: Vec<u8>,
}

impl Aggregator {
    pub fn new(plan: Arc<Aggregation>) -> Self {
        let stateful = plan.measures.iter().filter(|it| **it != Measure::Rows);
        Self {
            groups: IndexMap::default(),
            stateful: stateful.copied().collect(),
            states: Vec::new(),
            distinct: HashSet::default(),
            positions: Vec::new(),
            total_rows: 0,
            bins: plan.keys.first().and_then(|key| key.bins),
            times: None,
            memory: Memory::default(),
            key: Vec::new(),
            scratch: Vec::new(),
            plan,
        }
    }

    pub fn states_of(&self, group: usize) -> &[State] {
        let count = self.stateful.len();
        &self.states[group * count..][..count]
    }

    pub fn add(&mut self, row: &Row<'_>) -> Result<()> {
        if self.plan.chooses_span
            && let Value::Time(time) = row.values[self.plan.keys[0].slot]
        {
            self.expect_times(time, time)?;
        }
        let lengths = self
            .plan
            .keys
            .iter()
            .map(|key| row.values[key.slot].items().len().max(1));
        if lengths.fold(1, usize::saturating_mul) > MAX_GROUPS_PER_ROW {
            return Err(Error::input(format!(
                "the lists of one entry would put it in more than {} groups; group by fewer of them",
                thousands(MAX_GROUPS_PER_ROW as u64)
            )));
        }
        self.total_rows += row.count;
        self.key.clear();
        self.add_from_key(row, 0, 0)
    }

    /// Extends `self.key` with each value of key `index` in turn.
    fn add_from_key(&mut self, row: &Row<'_>, index: usize, text_bits: u64) -> Result<()> {
        let Some(key) = self.plan.keys.get(index).copied() else {
            return self.add_to_group(row, text_bits);
        };
        let bins = if index == 0 { self.bins } else { key.bins };
        let bit = |item: &Value<'_>| u64::from(matches!(item, Value::Text(_))) << (index % 64);
        let items = row.values[key.slot].items();
        if items.len() <= 1 {
            let item = items.first().unwrap_or(&Value::Null);
            encode_in_bins(item, bins, &mut self.key);
            return self.add_from_key(row, index + 1, text_bits | bit(item));
        }
        // An item that a list repeats still counts its entry once.
        let mut different: IndexMap<Vec<u8>, u64> = IndexMap::new();
        for item in items {
            let mut bytes = Vec::new();
            encode_in_bins(item, bins, &mut bytes);
            *different.entry(bytes).or_default() |= bit(item);
        }
        let length = self.key.len();
        for (bytes, bit) in different {
            self.key.truncate(length);
            self.key.extend(bytes);
            self.add_from_key(row, index + 1, text_bits | bit)?;
        }
        Ok(())
    }

    fn add_to_group(&mut self, row: &Row<'_>, text_bits: u64) -> Result<()> {
        let info = GroupInfo {
            rows: row.count,
            text_bits,
        };
        let group = self.count_in_group(info, (row.first, row.last))?;
        for offset in 0..self.stateful.len() {
            let state = group * self.stateful.len() + offset;
            let measure = self.stateful[offset];
            if let Measure::Of(Function::Distinct, slot) = measure {
                for item in row.values[slot].items() {
                    self.scratch.clear();
                    encode(item, &mut self.scratch);
                    let digest = digest(&self.scratch);
                    self.add_distinct(state, [0, 32, 64].map(|shift| (digest >> shift) as u32))?;
                }
            } else {
                let grown = self.states[state].add(measure, row, &mut self.scratch);
                self.memory.add(grown, TOO_MANY_VALUES)?;
            }
        }
        Ok(())
    }

    /// Finds or makes the group of `self.key`, and returns its index.
    fn count_in_group(
        &mut self,
        more: GroupInfo,
        positions: (Position, Position),
    ) -> Result<usize> {
        if let Some((group, _, info)) = self.groups.get_full_mut(self.key.as_slice()) {
            info.rows += more.rows;
            info.text_bits |= more.text_bits;
            if let Some((first, last)) = self.positions.get_mut(group) {
                *first = positions.0.min(*first);
                *last = positions.1.max(*last);
            }
            return Ok(group);
        }
        if self.groups.len() == MAX_GROUPS {
            let limit = thousands(MAX_GROUPS as u64);
            return Err(Error::input(format!(
                "this question has more than {limit} {TOO_MANY_GROUPS}"
            )));
        }
        let states = self.stateful.len() * size_of::<State>()
            + usize::from(self.plan.keeps_positions) * size_of_val(&positions);
        self.memory.add(
            GROUP_BYTES + allocation(self.key.len()) + states * 3 / 2,
            TOO_MANY_GROUPS,
        )?;
        self.states
            .extend(self.stateful.iter().copied().map(State::new));
        self.positions
            .extend(self.plan.keeps_positions.then_some(positions));
        Ok(self.groups.insert_full(self.key.as_slice().into(), more).0)
    }

    fn add_distinct(&mut self, state: usize, digest: [u32; 3]) -> Result<()> {
        if self.distinct.insert((state as u32, digest)) {
            self.memory.add(DISTINCT_BYTES, TOO_MANY_VALUES)?;
            if let State::Count(count) = &mut self.states[state] {
                *count += 1;
            }
        }
        Ok(())
    }

    /// Widens a span that is being chosen, until it suits these times too.
    pub fn expect_times(&mut self, first: Micros, last: Micros) -> Result<()> {
        let times = self
            .times
            .map_or((first, last), |(a, b)| (a.min(first), b.max(last)));
        if self.times.replace(times) == Some(times) {
            return Ok(());
        }
        self.change_bins(self.chosen_bins().map(Bins::provisional))
    }

    fn chosen_bins(&self) -> Option<Bins> {
        let (first, last) = self.times.unwrap_or_default();
        let span = Span::fitting(first, last);
        self.bins.map(|bins| Bins { span, ..bins })
    }

    fn change_bins(&mut self, bins: Option<Bins>) -> Result<()> {
        if bins == self.bins {
            return Ok(());
        }
        let wider = Self {
            bins,
            times: self.times,
            ..Self::new(Arc::clone(&self.plan))
        };
        let narrower = std::mem::replace(self, wider);
        self.absorb(narrower)
    }

    fn absorb(&mut self, mut other: Self) -> Result<()> {
        self.total_rows += other.total_rows;
        let per_group = self.stateful.len();
        let mut states = other.states.into_iter();
        let mut own_groups = Vec::with_capacity(other.groups.len());
        for (index, (key, info)) in other.groups.into_iter().enumerate() {
            other.memory.remove(allocation(key.len()));
            self.key.clear();
            for (position, value) in decode(&key, u64::MAX).enumerate() {
                let bins = self
                    .bins
                    .filter(|_| position == 0 && self.bins != other.bins);
                encode_in_bins(&value, bins, &mut self.key);
            }
            let group = self.count_in_group(
                info,
                other.positions.get(index).copied().unwrap_or_default(),
            )?;
            own_groups.push(group);
            for (offset, state) in states.by_ref().take(per_group).enumerate() {
                let measure = self.stateful[offset];
                if !matches!(measure, Measure::Of(Function::Distinct, _)) {
                    let grown = self.states[group * per_group + offset].merge(measure, state);
                    self.memory.add(grown, TOO_MANY_VALUES)?;
                }
            }
        }
        for (state, digest) in other.distinct {
            let state = state as usize;
            self.add_distinct(
                own_groups[state / per_group] * per_group + state % per_group,
                digest,
            )?;
        }
        Ok(())
    }

    /// Call this once every row has been added.
    pub fn close(&mut self) -> Result<()> {
        if self.plan.chooses_span {
            self.change_bins(self.chosen_bins())?;
        }
        self.memory.remove(self.distinct.len() * DISTINCT_BYTES);
        self.distinct = HashSet::default();
        // With no keys there is always one row, even if its count is zero.
        if self.plan.keys.is_empty() {
            self.key.clear();
            self.count_in_group(GroupInfo::default(), Default::default())?;
        }
        Ok(())
    }
}

fn encode_in_bins(value: &Value<'_>, bins: Option<Bins>, out: &mut Vec<u8>) {
    match (value, bins) {
        (Value::Time(time), Some(bins)) => encode(&Value::Time(bins.start(*time)), out),
        _ => encode(value, out),
    }
}
