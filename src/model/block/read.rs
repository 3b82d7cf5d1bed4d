//! Rebuilding a block's lines. A damaged block is read as far as it goes, for `verify` to judge.

use std::borrow::Cow;

use super::{Block, HASH_BYTES, KEY_BYTES, MAX_BLOCK_ENTRIES, SALT_BYTES, opening};
use crate::model::chain::{Hash, LogId, Seq};
use crate::model::document::RawEntry;
use crate::model::duplicate::DupKey;

/// A block whose text has been cut into lines. An entry's place is its index in the block.
pub struct OpenBlock<'a> {
    pub(super) block: Block<'a>,
    opening: String,
    /// One for each entry. None if its line is missing.
    pub(super) packed: Vec<Option<Cow<'a, str>>>,
}

/// The share of entry number `place`, or as much of it as there is.
pub(super) fn share(bytes: &[u8], place: usize, width: usize) -> &[u8] {
    let rest = bytes.get(place * width..).unwrap_or_default();
    &rest[..rest.len().min(width)]
}

impl<'a> OpenBlock<'a> {
    pub fn new(block: Block<'a>, log: &LogId) -> Self {
        let lines = split_lines(block.lines);
        let mut open = Self {
            block,
            opening: opening(&log.0),
            packed: Vec::new(),
        };
        let entries = open.count_entries(lines.len());
        open.packed = if lines.len() == entries {
            lines.into_iter().map(|line| Some(line.into())).collect()
        } else {
            open.align(&lines, entries)
        };
        open
    }

    /// Any one column may have been cut or padded, so two must agree.
    fn count_entries(&self, lines: usize) -> usize {
        let hashes = self.block.hashes.len().div_ceil(HASH_BYTES);
        let agreed = if lines == self.block.times.len() {
            lines
        } else {
            hashes
        };
        agreed.clamp(1, MAX_BLOCK_ENTRIES)
    }

    pub fn seq(&self, place: usize) -> Seq {
        Seq(self.block.first.0.saturating_add(place as i64))
    }

    /// The entry with this number, if the block has it. Its line is written into `buffer`.
    pub fn entry<'b>(&'b self, seq: Seq, buffer: &'b mut String) -> Option<RawEntry<'b>> {
        let place = usize::try_from(seq.0.checked_sub(self.block.first.0)?).ok()?;
        let packed = self.packed.get(place)?.as_deref()?;
        self.rebuild(place, packed, self.prev(place), buffer);
        Some(self.with_columns(place, buffer))
    }

    pub(super) fn with_columns<'b>(&'b self, place: usize, line: &'b str) -> RawEntry<'b> {
        RawEntry {
            seq: self.seq(place),
            time: self.block.times.get(place).copied().flatten(),
            dup: self.key(place),
            hash: self.hash(place),
            line,
        }
    }

    pub(super) fn hash(&self, place: usize) -> &'a [u8] {
        share(self.block.hashes, place, HASH_BYTES)
    }

    pub(super) fn prev(&self, place: usize) -> &'a [u8] {
        match place.checked_sub(1) {
            Some(before) => self.hash(before),
            None => share(self.block.prev, 0, HASH_BYTES),
        }
    }

    fn key(&self, place: usize) -> Option<DupKey> {
        let key = share(self.block.keys, place, KEY_BYTES).try_into().ok()?;
        (key != [0; KEY_BYTES]).then_some(DupKey(key))
    }

    pub(super) fn rebuild(&self, place: usize, packed: &str, prev: &[u8], line: &mut String) {
        line.clear();
        if packed.starts_with('{') {
            return line.push_str(packed);
        }
        let mut parts = packed.splitn(3, '\t');
        let mut next_part = || parts.next().unwrap_or_default();
        line.push_str(&self.opening);
        line.push_str(itoa::Buffer::new().format(self.seq(place).0));
        line.push_str(r#","prev":""#);
        push_hex(line, prev);
        line.extend([r#"","recorded_at":""#, next_part(), r#"","salt":""#]);
        push_hex(line, share(self.block.salts, place, SALT_BYTES));
        line.extend([r#"","via":"#, next_part()]);
        if let Some(key) = self.key(place) {
            line.push_str(r#","dup":""#);
            push_hex(line, &key.0);
            line.push('"');
        }
        line.push_str(next_part());
    }

    /// Pairs lines with entries after some were added or removed. The lines that have their
    /// entry's hash, counted from either end, stay with it. So only the place of the change fails.
    fn align(&self, lines: &[&'a str], entries: usize) -> Vec<Option<Cow<'a, str>>> {
        let mut buffer = String::new();
        let mut fits = |place: usize, packed: &str| {
            self.rebuild(place, packed, self.prev(place), &mut buffer);
            let is_erased = self.block.times.get(place) == Some(&None) && packed.starts_with('{');
            is_erased || Hash::of_line(buffer.as_bytes()).0 == self.hash(place)
        };
        // One entry is always left over, to hold the surplus lines.
        let most = lines.len().min(entries - 1);
        let leading = (0..most)
            .take_while(|place| fits(*place, lines[*place]))
            .count();
        let trailing = (1..=most - leading)
            .take_while(|back| fits(entries - back, lines[lines.len() - back]))
            .count();

        let whole = |line: &&'a str| Some(Cow::Borrowed(*line));
        let end = entries - trailing;
        let (front, back) = lines.split_at(lines.len() - trailing);
        let mut aligned: Vec<_> = front.iter().take(end).map(whole).collect();
        if front.len() > end {
            aligned[end - 1] = Some(front[end - 1..].join(" ").into());
        }
        aligned.resize(end, None);
        aligned.extend(back.iter().map(whole));
        aligned
    }
}

/// As `split('\n')`, which is several times slower.
fn split_lines(text: &str) -> Vec<&str> {
    let ends = memchr::memchr_iter(b'\n', text.as_bytes()).chain([text.len()]);
    let mut start = 0;
    ends.map(|end| &text[std::mem::replace(&mut start, end + 1)..end])
        .collect()
}

fn push_hex(line: &mut String, bytes: &[u8]) {
    let mut room = [0; HASH_BYTES * 2];
    let digits = faster_hex::hex_encode(bytes, &mut room[..bytes.len() * 2]);
    line.push_str(digits.expect("two digits a byte fit"));
}
