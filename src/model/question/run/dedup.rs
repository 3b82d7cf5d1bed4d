//! Keeping the first row for each combination of some values.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::Arrival;
use super::key::{digest, encode};
use super::memory::Memory;
use super::row::{HeldRow, Row};
use crate::model::error::Result;

/// With room for a table that is being doubled.
const DIGEST_BYTES: usize = 46;
const TOO_MANY: &str = "different values to dedup by; name fewer fields, or narrow the filter";

#[derive(Clone)]
pub struct Dedup {
    slots: Vec<usize>,
    arrival: Arrival,
    /// If the rows arrive in order, the first of each goes on at once.
    seen: HashSet<u128>,
    /// If not, the newest so far waits here.
    newest: HashMap<u128, Box<HeldRow>>,
    key: Vec<u8>,
    pub memory: Memory,
}

impl Dedup {
    pub fn new(slots: Vec<usize>, arrival: Arrival) -> Self {
        Self {
            slots,
            arrival,
            seen: HashSet::default(),
            newest: HashMap::default(),
            key: Vec::new(),
            memory: Memory::default(),
        }
    }

    /// Returns whether the row goes on now.
    pub fn add(&mut self, row: &mut Row<'_>) -> Result<bool> {
        self.key.clear();
        for slot in &self.slots {
            encode(&row.values[*slot], &mut self.key);
        }
        let key = digest(&self.key);
        if self.arrival == Arrival::NewestFirst {
            let is_first = self.seen.insert(key);
            self.memory
                .add(usize::from(is_first) * DIGEST_BYTES, TOO_MANY)?;
            return Ok(is_first);
        }
        if self
            .newest
            .get(&key)
            .is_none_or(|held| held.last < row.last)
        {
            let held = HeldRow::of(row);
            self.memory.add(held.bytes(), TOO_MANY)?;
            if let Some(older) = self.newest.insert(key, held.into()) {
                self.memory.remove(older.bytes());
            }
        }
        Ok(false)
    }

    /// The rows that waited, the newest first.
    pub fn into_rows(self) -> impl Iterator<Item = Row<'static>> + Send {
        let mut rows: Vec<Box<HeldRow>> = self.newest.into_values().collect();
        rows.sort_unstable_by_key(|held| Reverse(held.last));
        let mut memory = self.memory;
        rows.into_iter().map(move |held| {
            memory.remove(held.bytes());
            held.into_row()
        })
    }
}
