//! Blocks: runs of entries, stored together so that PostgreSQL can compress them.
//!
//! What does not compress (hashes, salts and duplicate keys) is taken out of the lines and kept as
//! bytes. What is left of a line is `RECORDED_AT <tab> VIA <tab> REST`. A line that could not be
//! rebuilt from that, such as a tombstone, is kept whole, and starts with a brace. The view
//! `auditty.packed_entries` reads the same format in SQL. See docs/storage.md.

mod builder;
mod check;
mod read;
#[cfg(test)]
mod tests;

use super::chain::Seq;
use super::time::Micros;

pub use builder::BlockBuilder;
pub use read::OpenBlock;

/// Reading one entry costs a whole block, so blocks are small. Larger ones would compress little
/// better, since lz4 looks back only 64 kB.
pub const MAX_BLOCK_ENTRIES: usize = 128;
/// A longer line stays a row, which PostgreSQL compresses by itself.
pub const MAX_PACKED_LINE_BYTES: usize = 32 << 10;

const HASH_BYTES: usize = 32;
const SALT_BYTES: usize = 16;
const KEY_BYTES: usize = 16;
const LINK_BYTES: usize = 2;

/// The columns of a row of `auditty.blocks`. Each byte string has a fixed share for each entry.
#[derive(Debug, Clone, Copy)]
pub struct Block<'a> {
    pub first: Seq,
    pub last: Seq,
    /// The `prev` of the first line. That of every other line is the hash before it.
    pub prev: &'a [u8],
    /// None for an erased entry.
    pub times: &'a [Option<Micros>],
    pub hashes: &'a [u8],
    pub salts: &'a [u8],
    /// The start of each line's `prev`. It shows which entry was changed together with its hash.
    pub links: &'a [u8],
    /// Zeros for an entry with no duplicate key.
    pub keys: &'a [u8],
    /// Separated by line feeds.
    pub lines: &'a str,
}

/// The start of a line, up to its number.
fn opening(log: &str) -> String {
    format!(r#"{{"v":1,"log":"{log}","seq":"#)
}
