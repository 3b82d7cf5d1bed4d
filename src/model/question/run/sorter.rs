//! Sorting rows. Before a `head`, only the rows that can still make it are kept.

use std::cmp::Ordering;

use super::Arrival;
use super::memory::Memory;
use super::row::{HeldRow, Row};
use crate::model::error::Result;
use crate::model::question::Value;
use crate::model::question::plan::SortKey;

const TOO_MANY_ROWS: &str = "rows to sort; put a head after the sort, or narrow the filter";
/// The rows past the limit are dropped once there are this many, or this many bytes of them.
const MIN_SURPLUS_ROWS: usize = 64;
const MAX_SURPLUS_BYTES: usize = 16 << 20;

/// Orders the rows whose keys are equal.
type Rank = (i64, i64);

#[derive(Clone)]
pub struct Sorter {
    keys: Vec<SortKey>,
    /// Whether ties come out in the opposite of their order so far.
    reverses: bool,
    arrival: Arrival,
    limit: usize,
    rows: Vec<(Rank, HeldRow)>,
    /// What the first `limit` rows take, once they are in order.
    sorted_bytes: Option<usize>,
    arrived: i64,
    pub memory: Memory,
}

impl Sorter {
    pub fn new(keys: Vec<SortKey>, arrival: Arrival, limit: usize) -> Self {
        Self {
            keys,
            reverses: false,
            arrival,
            limit: limit.max(1),
            rows: Vec::new(),
            sorted_bytes: None,
            arrived: 0,
            memory: Memory::default(),
        }
    }

    pub fn reversing(self) -> Self {
        Self {
            reverses: true,
            ..self
        }
    }

    pub fn add(&mut self, row: &mut Row<'_>) -> Result<()> {
        self.arrived += 1;
        let mut rank = match self.arrival {
            Arrival::NewestFirst => (self.arrived, 0),
            Arrival::Any => (!row.last.time.0, !row.last.seq.0),
        };
        if self.reverses {
            rank = (!rank.0, !rank.1);
        }
        if self.sorted_bytes.is_some() {
            let (worst_rank, worst) = &self.rows[self.limit - 1];
            if compare(&self.keys, &row.values, &worst.values)
                .then(rank.cmp(worst_rank))
                .is_ge()
            {
                return Ok(());
            }
        }
        let held = HeldRow::of(row);
        self.memory.add(held.bytes(), TOO_MANY_ROWS)?;
        self.rows.push((rank, held));
        let surplus = self.rows.len().saturating_sub(self.limit);
        let surplus_bytes = self
            .memory
            .used()
            .saturating_sub(self.sorted_bytes.unwrap_or(0));
        if surplus >= MIN_SURPLUS_ROWS.max(self.limit / 4)
            || (surplus > 0 && surplus_bytes > MAX_SURPLUS_BYTES)
        {
            self.sort_and_cut();
            self.sorted_bytes = Some(self.memory.used());
        }
        Ok(())
    }

    fn sort_and_cut(&mut self) {
        self.rows.sort_unstable_by(|(a_rank, a), (b_rank, b)| {
            compare(&self.keys, &a.values, &b.values).then(a_rank.cmp(b_rank))
        });
        for (_, dropped) in self.rows.drain(self.limit.min(self.rows.len())..) {
            self.memory.remove(dropped.bytes());
        }
    }

    pub fn into_rows(mut self) -> impl Iterator<Item = Row<'static>> + Send {
        self.sort_and_cut();
        let mut memory = self.memory;
        self.rows.into_iter().map(move |(_, held)| {
            memory.remove(held.bytes());
            held.into_row()
        })
    }
}

/// Rows that lack a key come last, in either direction.
fn compare(keys: &[SortKey], a: &[Value<'_>], b: &[Value<'_>]) -> Ordering {
    let mut orders = keys.iter().map(|key| {
        let order = a[key.slot].compare(&b[key.slot]);
        let has_null = a[key.slot].is_null() || b[key.slot].is_null();
        if key.is_descending && !has_null {
            order.reverse()
        } else {
            order
        }
    });
    orders
        .find(|order| order.is_ne())
        .unwrap_or(Ordering::Equal)
}
