//! A segment as it is stored: one run of bytes, in parts that can be read by themselves.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};
use strum::{EnumCount, VariantArray};

use super::bitmap::Bitmap;
use super::columns::ColumnData;
use super::keys::{KeyRange, place_of};
use super::piece::Piece;
use super::postings::{BUCKETS, Postings};
use super::totals::write_totals;
use super::values::Column;
use super::view::SegmentView;
use crate::model::chain::{Hash, Seq};
use crate::model::query::Bounds;
use crate::model::time::Micros;
use crate::model::varint::{read_signed, read_varint, write_signed, write_varint};

/// Far more than any segment has. It keeps a tampered one from taking all memory.
const MAX_ENTRIES: usize = 1 << 20;

/// The parts of a segment, in the order in which they are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Bucket(usize),
    /// The places of the missing entries, then of the irregular ones.
    Exceptions,
    /// Each entry's time, as the difference from the one before.
    Times,
    Keys,
    Totals,
    /// Empty if the column is left out.
    Column(Column),
}

impl Part {
    const COUNT: usize = BUCKETS + 4 + Column::COUNT;

    /// Its index in a segment's offsets.
    pub fn number(self) -> usize {
        match self {
            Self::Bucket(bucket) => bucket,
            Self::Exceptions => BUCKETS,
            Self::Times => BUCKETS + 1,
            Self::Keys => BUCKETS + 2,
            Self::Totals => BUCKETS + 3,
            Self::Column(column) => BUCKETS + 4 + column as usize,
        }
    }
}

/// The parts of one segment that have been read, by their numbers.
pub type Parts = BTreeMap<usize, Vec<u8>>;

/// What a segment covers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Extent {
    pub first: Seq,
    pub last: Seq,
    pub earliest: Micros,
    pub latest: Micros,
    pub keys: KeyRange,
    pub bytes: usize,
}

impl Extent {
    /// The number of entries. None if it is impossible, which means that the index is damaged.
    pub fn entries(&self) -> Option<usize> {
        let entries = self.last.0.checked_sub(self.first.0)?.checked_add(1)?;
        usize::try_from(entries)
            .ok()
            .filter(|entries| (1..MAX_ENTRIES).contains(entries))
    }

    pub fn overlaps(&self, bounds: &Bounds) -> bool {
        self.first <= bounds.last
            && self.last >= bounds.first
            && self.earliest <= bounds.latest
            && self.latest >= bounds.earliest
    }

    pub fn seq_at(&self, place: u32) -> Seq {
        Seq(self.first.0.saturating_add(place.into()))
    }
}

#[derive(Debug, PartialEq)]
pub struct Segment {
    pub extent: Extent,
    /// Where each part starts in `data`, and where the last ends.
    pub offsets: Vec<i32>,
    pub data: Vec<u8>,
}

impl Segment {
    /// None unless the piece came from `Piece::merge`.
    pub(super) fn of(mut piece: Piece) -> Option<Self> {
        let (earliest, latest) = settle_times(&mut piece.times, &piece.missing);
        let mut segment = Self {
            extent: Extent {
                first: piece.first,
                last: piece.next().previous(),
                earliest,
                latest,
                keys: piece.key_range,
                bytes: 0,
            },
            offsets: vec![0],
            data: Vec::with_capacity(piece.weight()),
        };
        let Postings::Encoded(buckets) = piece.postings else {
            return None;
        };
        for bucket in buckets {
            segment.add_part(|out| out.extend(bucket));
        }
        segment.add_part(|out| {
            write_places(&piece.missing, out);
            write_places(&piece.irregular, out);
        });
        segment.add_part(|out| write_times(&piece.times, out));
        segment.add_part(|out| out.extend_from_slice(piece.keys.as_flattened()));
        let entries = piece.times.len();
        let view = SegmentView {
            extent: segment.extent,
            entries,
            missing: bitmap_of(&piece.missing, entries)?,
            irregular: bitmap_of(&piece.irregular, entries)?,
            times: Some(piece.times),
            columns: piece.columns,
            parts: &Parts::new(),
        };
        segment.add_part(|out| write_totals(&view, out));
        for column in &view.columns {
            segment.add_part(|out| column.iter().for_each(|column| column.write(out)));
        }
        segment.extent.bytes = segment.data.len();
        Some(segment)
    }

    fn add_part(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.data);
        self.offsets.push(self.data.len() as i32);
    }

    /// None if the offsets are damaged.
    pub fn part(&self, part: Part) -> Option<&[u8]> {
        let offset = |number: usize| usize::try_from(*self.offsets.get(number)?).ok();
        self.data
            .get(offset(part.number())?..offset(part.number() + 1)?)
    }

    /// Decodes it, to merge it with its neighbours. None if it is damaged.
    pub fn to_piece(&self) -> Option<Piece> {
        let entries = self.extent.entries()?;
        let [missing, irregular] = read_exceptions(self.part(Part::Exceptions)?, entries)?;
        let mut columns = Vec::new();
        for column in Column::VARIANTS {
            columns.push(match self.part(Part::Column(*column))? {
                [] => None,
                bytes => Some(ColumnData::read(bytes, entries)?.into_owned()),
            });
        }
        let buckets = (0..BUCKETS).map(|bucket| Some(self.part(Part::Bucket(bucket))?.to_vec()));
        let keys = self.part(Part::Keys)?.as_chunks().0.to_vec();
        let is_sound = self.offsets.len() == Part::COUNT + 1
            && keys.iter().all(|key| (place_of(key) as usize) < entries);
        is_sound.then_some(Piece {
            first: self.extent.first,
            times: read_times(self.part(Part::Times)?, entries)?,
            missing: missing.places(),
            irregular: irregular.places(),
            columns,
            keys,
            key_range: self.extent.keys,
            postings: Postings::Encoded(buckets.collect::<Option<_>>()?),
        })
    }

    /// Identifies a segment together with the entries that it was built from. The hash of its last
    /// entry covers all of them. Only an erasure leaves that hash as it was, so the erased ones
    /// among them are counted too.
    pub fn digest(&self, last_entry: Hash, erased: usize) -> Hash {
        let Extent {
            first,
            last,
            earliest,
            latest,
            keys,
            bytes,
        } = self.extent;
        let numbers = [
            erased as i64,
            first.0,
            last.0,
            earliest.0,
            latest.0,
            keys.first_second,
            keys.last_second,
            keys.has_timeless.into(),
            bytes as i64,
            self.offsets.len() as i64,
        ];
        let mut digest = Sha256::new_with_prefix(last_entry.0);
        let offsets = self.offsets.iter().copied().map(i64::from);
        for number in numbers.into_iter().chain(offsets) {
            digest.update(number.to_be_bytes());
        }
        Hash(digest.chain_update(&self.data).finalize().into())
    }
}

/// Gives each missing entry the time of the one before, which is stored in one byte. Returns the
/// earliest and the latest time of the others.
fn settle_times(times: &mut [Micros], missing: &[u32]) -> (Micros, Micros) {
    let mut missing = missing.iter().peekable();
    let mut previous = Micros::default();
    let mut span: Option<(Micros, Micros)> = None;
    for (place, time) in (0..).zip(times) {
        if missing.next_if_eq(&&place).is_some() {
            *time = previous;
        } else {
            let (earliest, latest) = span.unwrap_or((*time, *time));
            span = Some((earliest.min(*time), latest.max(*time)));
        }
        previous = *time;
    }
    span.unwrap_or_default()
}

fn write_times(times: &[Micros], out: &mut Vec<u8>) {
    let mut previous = 0;
    for time in times {
        write_signed(time.0.wrapping_sub(previous), out);
        previous = time.0;
    }
}

pub(super) fn read_times(mut bytes: &[u8], entries: usize) -> Option<Vec<Micros>> {
    let mut times = Vec::with_capacity(entries);
    let mut time = 0_i64;
    for _ in 0..entries {
        time = time.wrapping_add(read_signed(&mut bytes)?);
        times.push(Micros(time));
    }
    Some(times)
}

fn write_places(places: &[u32], out: &mut Vec<u8>) {
    write_varint(places.len() as u64, out);
    let mut previous = 0;
    for place in places {
        write_varint((place - previous).into(), out);
        previous = *place;
    }
}

/// The missing and the irregular entries.
pub(super) fn read_exceptions(mut bytes: &[u8], entries: usize) -> Option<[Bitmap; 2]> {
    let mut read_places = || {
        let mut places = Bitmap::none(entries);
        let mut place = 0_u64;
        for _ in 0..read_varint(&mut bytes)? {
            place = place.checked_add(read_varint(&mut bytes)?)?;
            places.insert(usize::try_from(place).ok()?)?;
        }
        Some(places)
    };
    Some([read_places()?, read_places()?])
}

fn bitmap_of(places: &[u32], entries: usize) -> Option<Bitmap> {
    let mut bitmap = Bitmap::none(entries);
    for place in places {
        bitmap.insert(*place as usize)?;
    }
    Some(bitmap)
}
