//! One row of a statement that reads both tables: a single entry, or a block of them.

use std::ops::{ControlFlow, RangeInclusive};

use sqlx::Row as _;
use sqlx::postgres::PgRow;
use sqlx::types::Uuid;

use crate::model::block::{Block, MAX_BLOCK_ENTRIES, OpenBlock};
use crate::model::chain::{Hash, LogId, Seq};
use crate::model::document::RawEntry;
use crate::model::duplicate::DupKey;
use crate::model::error::Result;
use crate::model::time::Micros;
use crate::model::verify::RowColumns;

/// The start of a statement whose rows are runs. It continues with more conditions.
macro_rules! select_blocks {
    () => {
        "SELECT first_seq AS seq, last_seq, NULL::timestamptz, NULL::uuid, hashes, lines, times, prev, salts, links, keys
         FROM auditty.blocks WHERE org_id = $1"
    };
}

/// As `select_blocks`, for the entries that are rows.
macro_rules! select_rows {
    () => {
        "SELECT seq, NULL::bigint, time, dup, hash, line, NULL::timestamptz[], NULL::bytea, NULL::bytea, NULL::bytea, NULL::bytea
         FROM auditty.entries WHERE org_id = $1"
    };
}

pub(super) use {select_blocks, select_rows};

const FIRST: usize = 0;
const LAST: usize = 1;
const TIME: usize = 2;
const DUP: usize = 3;
const HASHES: usize = 4;
const LINES: usize = 5;
const TIMES: usize = 6;
const PREV: usize = 7;
const SALTS: usize = 8;
const LINKS: usize = 9;
const KEYS: usize = 10;

/// Consecutive entries, as they came from the database. It can be unpacked on any thread.
pub struct Run {
    row: PgRow,
    is_block: bool,
    /// The numbers of those of its entries that were asked for.
    pub seqs: RangeInclusive<i64>,
}

impl Run {
    pub(super) fn new(row: PgRow) -> Result<Self> {
        let first: i64 = row.try_get_unchecked(FIRST)?;
        let last: Option<i64> = row.try_get_unchecked(LAST)?;
        let last_possible = first.saturating_add(MAX_BLOCK_ENTRIES as i64 - 1);
        Ok(Self {
            row,
            is_block: last.is_some(),
            seqs: first..=last.unwrap_or(first).min(last_possible),
        })
    }

    pub(super) fn limit_to(&mut self, first: Seq, last: Seq) {
        self.seqs = first.0.max(*self.seqs.start())..=last.0.min(*self.seqs.end());
    }

    /// The size of its lines.
    pub fn bytes(&self) -> usize {
        self.column(LINES).map_or(0, <[u8]>::len)
    }

    /// Calls `visit` with each entry that is `wanted`, until it breaks.
    pub fn for_each(
        &self,
        log: &LogId,
        wanted: impl Fn(Seq) -> bool,
        visit: &mut impl FnMut(RawEntry<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let mut seqs = self.seqs.clone().map(Seq).filter(|seq| wanted(*seq));
        if !self.is_block {
            return match seqs.next() {
                Some(_) => visit(self.single_entry()?),
                None => Ok(ControlFlow::Continue(())),
            };
        }
        let times = self.times();
        let block = OpenBlock::new(self.block(&times)?, log);
        let mut line = String::new();
        for seq in seqs {
            if let Some(entry) = block.entry(seq, &mut line)
                && visit(entry)?.is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Calls `visit` with every line, and with all that `verify` compares it to.
    pub(super) fn check_each(
        &self,
        log: &LogId,
        visit: &mut impl FnMut(Seq, &[u8], RowColumns<'_>) -> Result<()>,
    ) -> Result<()> {
        if self.is_block {
            let times = self.times();
            return OpenBlock::new(self.block(&times)?, log).check_each(visit);
        }
        let entry = self.single_entry()?;
        let line = entry.line.as_bytes();
        let columns = RowColumns {
            time: entry.time,
            dup: entry.dup,
            hash: entry.hash,
            line_hash: Hash::of_line(line),
            damage: None,
        };
        visit(entry.seq, line, columns)
    }

    /// A column that was tampered into null is empty.
    fn column(&self, index: usize) -> Result<&[u8]> {
        let bytes: Option<&[u8]> = self.row.try_get_unchecked(index)?;
        Ok(bytes.unwrap_or_default())
    }

    fn lines(&self) -> Result<&str> {
        let lines: Option<&str> = self.row.try_get_unchecked(LINES)?;
        Ok(lines.unwrap_or_default())
    }

    /// An array of the wrong shape is empty, which `verify` reports for each of its entries.
    fn times(&self) -> Vec<Option<Micros>> {
        self.row.try_get_unchecked(TIMES).unwrap_or_default()
    }

    pub(super) fn single_entry(&self) -> Result<RawEntry<'_>> {
        let dup: Option<Uuid> = self.row.try_get_unchecked(DUP)?;
        Ok(RawEntry {
            seq: self.row.try_get_unchecked(FIRST)?,
            time: self.row.try_get_unchecked(TIME)?,
            dup: dup.map(|key| DupKey(key.into_bytes())),
            hash: self.column(HASHES)?,
            line: self.lines()?,
        })
    }

    fn block<'r>(&'r self, times: &'r [Option<Micros>]) -> Result<Block<'r>> {
        Ok(Block {
            first: self.row.try_get_unchecked(FIRST)?,
            last: self.row.try_get_unchecked(LAST)?,
            prev: self.column(PREV)?,
            times,
            hashes: self.column(HASHES)?,
            salts: self.column(SALTS)?,
            links: self.column(LINKS)?,
            keys: self.column(KEYS)?,
            lines: self.lines()?,
        })
    }
}
