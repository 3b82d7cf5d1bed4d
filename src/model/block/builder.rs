//! Packing entries into a block.

use memchr::memchr;

use super::{Block, KEY_BYTES, LINK_BYTES, MAX_PACKED_LINE_BYTES, opening};
use crate::model::chain::{Hash, LogId, Seq, bytes_from_hex};
use crate::model::document::RawEntry;
use crate::model::time::Micros;

/// PostgreSQL stores a long value in chunks of 1,996 bytes. With 124 entries, the hashes, salts and
/// keys fill theirs, which saves a twentieth of the disk.
const FULL_AT_ENTRIES: usize = 124;
const FULL_AT_BYTES: usize = 256 << 10;

/// Collects consecutive entries.
pub struct BlockBuilder {
    opening: String,
    first: Seq,
    prev: [u8; 32],
    times: Vec<Option<Micros>>,
    hashes: Vec<u8>,
    salts: Vec<u8>,
    links: Vec<u8>,
    keys: Vec<u8>,
    lines: String,
}

/// A line that is laid out exactly as the chain writes it.
struct LineParts<'l> {
    prev: [u8; 32],
    recorded_at: &'l str,
    salt: [u8; 16],
    /// What stands before the duplicate key. Empty if there is none.
    via: &'l str,
    rest: &'l str,
}

impl BlockBuilder {
    pub fn new(log: &LogId) -> Self {
        Self {
            opening: opening(&log.0),
            first: Seq(0),
            prev: Hash::ZERO.0,
            times: Vec::new(),
            hashes: Vec::new(),
            salts: Vec::new(),
            links: Vec::new(),
            keys: Vec::new(),
            lines: String::new(),
        }
    }

    /// Whether a block can give this entry back exactly. Only a long or a damaged one fails.
    pub fn can_pack(entry: &RawEntry<'_>) -> bool {
        entry.line.len() <= MAX_PACKED_LINE_BYTES
            && entry.line.starts_with('{')
            && memchr(b'\n', entry.line.as_bytes()).is_none()
            && entry.hash.len() == Hash::ZERO.0.len()
            && entry.dup.is_none_or(|key| key.0 != [0; KEY_BYTES])
    }

    /// Whether the entry with this number can go into the current block.
    pub fn has_room_for(&self, seq: Seq) -> bool {
        self.times.is_empty()
            || (seq == self.next()
                && self.times.len() < FULL_AT_ENTRIES
                && self.lines.len() < FULL_AT_BYTES)
    }

    fn next(&self) -> Seq {
        Seq(self.first.0 + self.times.len() as i64)
    }

    /// The caller has checked `can_pack` and `has_room_for`.
    pub fn push(&mut self, entry: &RawEntry<'_>) {
        let parts = self.split(entry);
        let prev = match self.hashes.last_chunk() {
            Some(hash) => {
                self.lines.push('\n');
                *hash
            }
            None => {
                self.first = entry.seq;
                self.prev = parts.as_ref().map_or(Hash::ZERO.0, |parts| parts.prev);
                self.prev
            }
        };
        match parts.filter(|parts| parts.prev == prev) {
            Some(parts) => {
                self.salts.extend(parts.salt);
                self.lines
                    .extend([parts.recorded_at, "\t", parts.via, "\t", parts.rest]);
            }
            None => {
                self.salts.extend([0; 16]);
                self.lines.push_str(entry.line);
            }
        }
        self.times.push(entry.time);
        self.hashes.extend_from_slice(entry.hash);
        self.links.extend_from_slice(&prev[..LINK_BYTES]);
        self.keys
            .extend(entry.dup.map_or([0; KEY_BYTES], |key| key.0));
    }

    /// None if it is empty.
    pub fn block(&self) -> Option<Block<'_>> {
        (!self.times.is_empty()).then(|| Block {
            first: self.first,
            last: self.next().previous(),
            prev: &self.prev,
            times: &self.times,
            hashes: &self.hashes,
            salts: &self.salts,
            links: &self.links,
            keys: &self.keys,
            lines: &self.lines,
        })
    }

    /// Starts the next block.
    pub fn clear(&mut self) {
        self.times.clear();
        self.hashes.clear();
        self.salts.clear();
        self.links.clear();
        self.keys.clear();
        self.lines.clear();
    }

    fn split<'l>(&self, entry: &RawEntry<'l>) -> Option<LineParts<'l>> {
        let rest = entry.line.strip_prefix(&self.opening)?;
        let rest = rest.strip_prefix(itoa::Buffer::new().format(entry.seq.0))?;
        let (prev, rest) = take_hex(rest.strip_prefix(r#","prev":""#)?)?;
        let rest = rest.strip_prefix(r#"","recorded_at":""#)?;
        let (recorded_at, rest) = rest.split_once('"')?;
        let (salt, rest) = take_hex(rest.strip_prefix(r#","salt":""#)?)?;
        let rest = rest.strip_prefix(r#"","via":"#)?;
        let (via, rest) = match entry.dup {
            Some(key) => {
                let end_of_via = rest.find('}')? + 1;
                let (via, rest) = rest.split_at(end_of_via);
                let (written, rest) = take_hex(rest.strip_prefix(r#","dup":""#)?)?;
                (via, rest.strip_prefix('"').filter(|_| written == key.0)?)
            }
            None => ("", rest),
        };
        let is_unambiguous =
            !recorded_at.starts_with('{') && memchr(b'\t', entry.line.as_bytes()).is_none();
        is_unambiguous.then_some(LineParts {
            prev,
            recorded_at,
            salt,
            via,
            rest,
        })
    }
}

/// Reads `N` bytes in lower-case hex, which is how they will be written again.
fn take_hex<const N: usize>(text: &str) -> Option<([u8; N], &str)> {
    let (digits, rest) = text.split_at_checked(N * 2)?;
    let has_capitals = digits
        .bytes()
        .fold(false, |found, digit| found | digit.is_ascii_uppercase());
    let bytes = bytes_from_hex(digits).filter(|_| !has_capitals)?;
    Some((bytes, rest))
}
