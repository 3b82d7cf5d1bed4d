//! Tallying entries from columns. A segment also stores its tally for each kind of entry, so that
//! the dashboard's first histogram reads no column.

use std::collections::BTreeMap;

use super::bitmap::Bitmap;
use super::grouping::ColumnGrouping;
use super::segment::Part;
use super::values::Column;
use super::view::SegmentView;
use crate::model::error::Result;
use crate::model::group::Group;
use crate::model::tally::{Bar, Tally, TallyValues};
use crate::model::time::Micros;
use crate::model::varint::{
    read_signed, read_text, read_varint, write_signed, write_text, write_varint,
};

/// What `add_to_tally` needs of a segment.
pub const TALLY_PARTS: [Part; 8] = [
    Part::Times,
    Part::Column(Column::Action),
    Part::Column(Column::ActorId),
    Part::Column(Column::ActorName),
    Part::Column(Column::ActorEmail),
    Part::Column(Column::ResourceType),
    Part::Column(Column::Outcome),
    Part::Column(Column::Status),
];

/// Each of these is counted by itself, since their combinations would be too many.
const COUNTED_TOGETHER: [&[Column]; 3] = [
    &[Column::Action, Column::Status],
    &[Column::ResourceType],
    &[Column::ActorId, Column::ActorName, Column::ActorEmail],
];

/// Adds the entries at `places`. False, with nothing added, if the segment lacks a column.
pub fn add_to_tally(view: &SegmentView<'_>, places: &[u32], tally: &mut Tally) -> Result<bool> {
    let by = |columns: &[Column], slot| ColumnGrouping {
        columns: columns.to_vec(),
        slot,
        needs_positions: false,
    };
    let groupings = COUNTED_TOGETHER.map(|columns| by(columns, None));
    let has_columns = groupings.iter().all(|grouping| grouping.can_group(view));
    if !has_columns || view.column(Column::Outcome).is_none() {
        return Ok(false);
    }
    tally.total += places.len() as u64;
    for grouping in groupings {
        grouping.visit(view, places, &mut |group: &Group<'_>| {
            tally.add_values(&TallyValues::of(&group.document.fields), group.count);
            Ok(())
        })?;
    }

    let times = places.iter().map(|place| view.position(*place).time);
    if let Some((earliest, latest)) = times.clone().min().zip(times.max()) {
        let span = latest.0.saturating_sub(earliest.0);
        tally.timeline.prepare_for(span);
    }
    let by_slot = by(&[Column::Outcome], Some(tally.timeline.slot_width()));
    by_slot.visit(view, places, &mut |group: &Group<'_>| {
        let failed = TallyValues::of(&group.document.fields).failed;
        let bar = Bar {
            all: group.count,
            failed: if failed { group.count } else { 0 },
        };
        tally.timeline.add(group.first.time, bar);
        Ok(())
    })?;
    Ok(true)
}

/// Writes nothing if columns cannot stand for all of the segment.
pub(super) fn write_totals(view: &SegmentView<'_>, out: &mut Vec<u8>) {
    let Some(tallies) = tally_each_kind(view) else {
        return;
    };
    write_varint(tallies.len() as u64, out);
    for (kind, mut tally) in tallies {
        out.push(kind.is_some().into());
        write_text(kind.unwrap_or_default(), out);
        write_varint(tally.total, out);
        write_varint(tally.errors, out);
        for counts in tally.columns() {
            write_varint(counts.distinct(), out);
            for (value, count) in counts.ranked() {
                write_text(value, out);
                write_varint(count, out);
            }
        }
        let width = tally.timeline.slot_width();
        write_varint(width as u64, out);
        write_varint(tally.timeline.slots().count() as u64, out);
        let mut previous = 0;
        for (start, bar) in tally.timeline.slots() {
            write_signed(start.0 / width - previous, out);
            previous = start.0 / width;
            write_varint(bar.all, out);
            write_varint(bar.failed, out);
        }
    }
}

fn tally_each_kind<'v>(view: &'v SegmentView<'_>) -> Option<BTreeMap<Option<&'v str>, Tally>> {
    let kinds = view.column(Column::Kind)?;
    if !view.irregular.is_empty() {
        return None;
    }
    let mut places_by_code = vec![Vec::new(); kinds.values.len() + 1];
    for place in Bitmap::all(view.entries).without(&view.missing).places() {
        places_by_code[usize::from(kinds.codes[place as usize])].push(place);
    }
    let mut tallies = BTreeMap::new();
    for places in places_by_code.iter().filter(|places| !places.is_empty()) {
        let mut tally = Tally::default();
        if add_to_tally(view, places, &mut tally) != Ok(true) {
            return None;
        }
        tallies.insert(kinds.value_at(places[0]), tally);
    }
    Some(tallies)
}

/// Each kind of entry in a segment, with its tally. None if the bytes are damaged.
pub fn read_totals(mut bytes: &[u8]) -> Option<Vec<(Option<&str>, Tally)>> {
    let bytes = &mut bytes;
    // Bounded, so that sums of tampered counts cannot overflow.
    let read_count = |bytes: &mut &[u8]| u32::try_from(read_varint(bytes)?).ok().map(u64::from);
    let mut tallies = Vec::new();
    for _ in 0..read_varint(bytes)? {
        let has_kind = *bytes.split_off_first()? == 1;
        let kind = Some(read_text(bytes)?).filter(|_| has_kind);
        let mut tally = Tally {
            total: read_count(bytes)?,
            errors: read_count(bytes)?,
            ..Tally::default()
        };
        for counts in tally.columns() {
            for _ in 0..read_varint(bytes)? {
                counts.add(read_text(bytes)?, read_count(bytes)?);
            }
        }
        let width = i64::try_from(read_varint(bytes)?).ok()?;
        tally.timeline.widen_to(width.min(i64::MAX >> 8));
        let mut slot = 0_i64;
        for _ in 0..read_varint(bytes)? {
            slot = slot.checked_add(read_signed(bytes)?)?;
            let bar = Bar {
                all: read_count(bytes)?,
                failed: read_count(bytes)?,
            };
            tally.timeline.add(Micros(slot.checked_mul(width)?), bar);
        }
        tallies.push((kind, tally));
    }
    Some(tallies)
}
