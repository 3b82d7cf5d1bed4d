//! A piece of index in memory. Pieces are made from entries or from stored segments, and merge into
//! a segment. A segment's bytes depend only on its entries, and not on how it was cut into pieces,
//! so that `verify` can rebuild it and compare.

use rayon::prelude::*;
use strum::{EnumCount, VariantArray};

use super::columns::{ColumnBuilder, ColumnData};
use super::keys::{self, KeyRange, KeyRecord};
use super::postings::{MAX_UNSORTED_ENTRIES, Postings, PostingsAt};
use super::tokens::{IndexToken, tokens_of};
use super::values::{Column, ColumnValues};
use crate::model::chain::Seq;
use crate::model::duplicate::DupKey;
use crate::model::json::Json;
use crate::model::time::Micros;

/// What the index needs of one entry's fields.
#[derive(Debug, Clone, PartialEq)]
pub struct IndexEntry {
    tokens: Vec<IndexToken>,
    /// None for an irregular entry.
    values: Option<ColumnValues>,
}

impl IndexEntry {
    pub fn of(fields: &Json<'_>) -> Self {
        Self {
            tokens: tokens_of(fields),
            values: ColumnValues::of(fields),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let values = self.values.as_ref().map_or(0, ColumnValues::heap_bytes);
        self.tokens.capacity() * size_of::<IndexToken>() + values
    }
}

/// The index of some consecutive entries.
pub struct Piece {
    pub(super) first: Seq,
    /// The time of a missing entry means nothing.
    pub(super) times: Vec<Micros>,
    /// The places of the entries that are erased, or not in the log at all.
    pub(super) missing: Vec<u32>,
    pub(super) irregular: Vec<u32>,
    /// In the order of `Column`. None where the column is left out.
    pub(super) columns: Vec<Option<ColumnData<'static>>>,
    pub(super) keys: Vec<KeyRecord>,
    pub(super) key_range: KeyRange,
    pub(super) postings: Postings,
}

impl Piece {
    pub fn first(&self) -> Seq {
        self.first
    }

    /// The entry after its last.
    pub fn next(&self) -> Seq {
        Seq(self.first.0 + self.times.len() as i64)
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        let columns = self.columns.iter().flatten().map(ColumnData::weight);
        self.postings.weight()
            + columns.sum::<usize>()
            + size_of_val(&self.times[..])
            + size_of_val(&self.keys[..])
    }

    /// Joins consecutive pieces, and encodes their postings. None if there are none, or one is
    /// damaged.
    pub(super) fn merge(pieces: &[Self]) -> Option<Self> {
        let first = pieces.first()?.first;
        let offset_of = |piece: &Self| (piece.first.0 - first.0) as u32;
        let times: Vec<Micros> = pieces
            .iter()
            .flat_map(|piece| &piece.times)
            .copied()
            .collect();
        let sources: Vec<_> = pieces
            .iter()
            .map(|piece| PostingsAt {
                postings: &piece.postings,
                offset: offset_of(piece) as usize,
                entries: piece.times.len(),
            })
            .collect();
        let columns = (0..Column::COUNT).into_par_iter();
        let mut merged = Self {
            first,
            postings: Postings::Encoded(Postings::merge(&sources, times.len())?),
            columns: columns.map(|index| merge_column(pieces, index)).collect(),
            times,
            missing: Vec::new(),
            irregular: Vec::new(),
            keys: Vec::new(),
            key_range: KeyRange::EMPTY,
        };
        for piece in pieces {
            let offset = offset_of(piece);
            let shifted = |place: &u32| place + offset;
            merged.missing.extend(piece.missing.iter().map(shifted));
            merged.irregular.extend(piece.irregular.iter().map(shifted));
            let shifted = |key: &KeyRecord| keys::with_place(*key, keys::place_of(key) + offset);
            merged.keys.extend(piece.keys.iter().map(shifted));
            merged.key_range = merged.key_range.joined(piece.key_range);
        }
        merged.keys.sort_unstable_by_key(keys::sort_key);
        Some(merged)
    }
}

fn merge_column(pieces: &[Piece], index: usize) -> Option<ColumnData<'static>> {
    let mut merged = ColumnBuilder::default();
    for piece in pieces {
        merged.append(piece.columns[index].as_ref()?);
        if merged.is_too_varied() {
            return None;
        }
    }
    merged.finish()
}

/// Indexes consecutive entries, in pieces small enough to stay in the processor's cache.
pub struct PieceBuilder {
    open: OpenPiece,
    finished: Vec<Piece>,
}

#[derive(Default)]
struct OpenPiece {
    first: Seq,
    times: Vec<Micros>,
    missing: Vec<u32>,
    irregular: Vec<u32>,
    columns: [ColumnBuilder; Column::COUNT],
    keys: Vec<(DupKey, u32)>,
    tokens: Vec<IndexToken>,
    /// Where each entry's tokens end.
    token_ends: Vec<usize>,
}

impl PieceBuilder {
    pub fn starting_at(first: Seq) -> Self {
        Self {
            open: OpenPiece {
                first,
                ..OpenPiece::default()
            },
            finished: Vec::new(),
        }
    }

    /// The entry that is expected next.
    pub fn next(&self) -> Seq {
        Seq(self.open.first.0 + self.open.times.len() as i64)
    }

    pub fn push(&mut self, time: Micros, dup: Option<DupKey>, entry: &IndexEntry) {
        let open = &mut self.open;
        let place = open.times.len() as u32;
        open.keys.extend(dup.map(|key| (key, place)));
        open.tokens.extend_from_slice(&entry.tokens);
        if entry.values.is_none() {
            open.irregular.push(place);
        }
        self.end_entry(time, entry.values.as_ref());
    }

    /// Marks the entries before `seq` that were not pushed as missing.
    pub fn skip_to(&mut self, seq: Seq) {
        while self.next() < seq {
            self.open.missing.push(self.open.times.len() as u32);
            self.end_entry(Micros::default(), None);
        }
    }

    fn end_entry(&mut self, time: Micros, values: Option<&ColumnValues>) {
        let open = &mut self.open;
        open.times.push(time);
        open.token_ends.push(open.tokens.len());
        for (builder, column) in open.columns.iter_mut().zip(Column::VARIANTS) {
            builder.push(values.and_then(|values| values.get(*column)));
        }
        if open.times.len() == MAX_UNSORTED_ENTRIES {
            self.close_piece();
        }
    }

    fn close_piece(&mut self) {
        let next = Self::starting_at(self.next()).open;
        let open = std::mem::replace(&mut self.open, next);
        let key_range = open.keys.iter().map(|(key, _)| *key);
        let keys = open.keys.iter();
        self.finished.push(Piece {
            first: open.first,
            postings: Postings::unsorted(&open.tokens, &open.token_ends),
            key_range: key_range.fold(KeyRange::EMPTY, KeyRange::with_key),
            keys: keys
                .map(|(key, place)| keys::record(*key, *place))
                .collect(),
            times: open.times,
            missing: open.missing,
            irregular: open.irregular,
            columns: open.columns.map(ColumnBuilder::finish).into(),
        });
    }

    pub fn finish(mut self) -> Vec<Piece> {
        if !self.open.times.is_empty() {
            self.close_piece();
        }
        self.finished
    }
}
