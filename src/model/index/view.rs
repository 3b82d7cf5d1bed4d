//! The parts of a segment that one query has read, decoded.

use strum::VariantArray;

use super::bitmap::Bitmap;
use super::columns::ColumnData;
use super::postings::holders;
use super::segment::{Extent, Part, Parts, read_exceptions, read_times};
use super::tokens::IndexToken;
use super::values::Column;
use crate::model::document::Position;
use crate::model::time::Micros;

pub struct SegmentView<'a> {
    pub extent: Extent,
    pub(super) entries: usize,
    pub(super) missing: Bitmap,
    /// The entries that columns cannot stand for.
    pub(super) irregular: Bitmap,
    pub(super) times: Option<Vec<Micros>>,
    /// In the order of `Column`. None for one that was not read, or is left out of the segment.
    pub(super) columns: Vec<Option<ColumnData<'a>>>,
    pub(super) parts: &'a Parts,
}

impl<'a> SegmentView<'a> {
    /// None if a part is damaged.
    pub fn open(extent: Extent, parts: &'a Parts) -> Option<Self> {
        let entries = extent.entries()?;
        let part = |part: Part| parts.get(&part.number()).map(Vec::as_slice);
        let [missing, irregular] = match part(Part::Exceptions) {
            Some(bytes) => read_exceptions(bytes, entries)?,
            None => [Bitmap::none(entries), Bitmap::none(entries)],
        };
        let times = match part(Part::Times) {
            Some(bytes) => Some(read_times(bytes, entries)?),
            None => None,
        };
        let mut columns = Vec::new();
        for column in Column::VARIANTS {
            columns.push(match part(Part::Column(*column)) {
                None | Some([]) => None,
                Some(bytes) => Some(ColumnData::read(bytes, entries)?),
            });
        }
        Some(Self {
            extent,
            entries,
            missing,
            irregular,
            times,
            columns,
            parts,
        })
    }

    pub(super) fn column(&self, column: Column) -> Option<&ColumnData<'a>> {
        self.columns[column as usize].as_ref()
    }

    /// The entries that may have the token: all of them, if its bucket was not read. None if the
    /// bucket is damaged.
    pub(super) fn holders(&self, token: IndexToken) -> Option<Bitmap> {
        match self.parts.get(&Part::Bucket(token.bucket()).number()) {
            Some(bucket) => holders(token, bucket, self.entries),
            None => Some(Bitmap::all(self.entries)),
        }
    }

    /// Its time is zero unless `Part::Times` was read.
    pub fn position(&self, place: u32) -> Position {
        let time = self.times.as_ref().map(|times| times[place as usize]);
        Position {
            time: time.unwrap_or_default(),
            seq: self.extent.seq_at(place),
        }
    }
}
