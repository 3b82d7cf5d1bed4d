//! Grouping a segment's entries by their codes in some columns, with no line read.

use foldhash::HashMap;

use super::columns::ColumnData;
use super::segment::Part;
use super::values::Column;
use super::view::SegmentView;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::json::Json;
use crate::model::time::Micros;

/// Up to this many combinations are numbered through a table, and more through a hash map.
const MAX_TABLE_SIZE: u64 = 1 << 20;
/// Up to this many are used as they are.
const MAX_SPARSE_GROUPS: u64 = 1 << 14;

/// A `Grouping` whose paths all have columns.
pub struct ColumnGrouping {
    pub(super) columns: Vec<Column>,
    pub(super) slot: Option<i64>,
    pub(super) needs_positions: bool,
}

/// The entries that share one combination of codes.
#[derive(Clone, Copy, Default)]
struct Members {
    count: u32,
    first: u32,
    last: u32,
}

impl ColumnGrouping {
    pub fn of(grouping: &Grouping) -> Option<Self> {
        let mut columns = Column::at_paths(&grouping.paths)?;
        columns.sort_unstable();
        columns.dedup();
        Some(Self {
            columns,
            slot: grouping.slot,
            needs_positions: grouping.needs_positions,
        })
    }

    /// What must be read of each segment.
    pub fn parts(&self) -> Vec<Part> {
        let times = (self.needs_positions || self.slot.is_some()).then_some(Part::Times);
        let columns = self.columns.iter().copied().map(Part::Column);
        columns.chain(times).collect()
    }

    /// False if the segment lacks one of the columns.
    pub fn can_group(&self, view: &SegmentView<'_>) -> bool {
        let mut columns = self.columns.iter();
        columns.all(|column| view.column(*column).is_some())
    }

    /// Shows `visit` the entries at `places`, which ascend. The caller has checked `can_group`.
    pub fn visit(
        &self,
        view: &SegmentView<'_>,
        places: &[u32],
        visit: &mut impl FnMut(&Group<'_>) -> Result<()>,
    ) -> Result<()> {
        let columns: Vec<(Column, &ColumnData<'_>)> = self
            .columns
            .iter()
            .filter_map(|column| Some((*column, view.column(*column)?)))
            .filter(|(_, data)| !data.values.is_empty())
            .collect();
        let mut numbers = GroupNumbers::new(places.len());
        for (_, data) in &columns {
            let codes = places
                .iter()
                .map(|place| data.codes[*place as usize].into());
            numbers.split_by(codes, data.values.len() as u64 + 1);
        }
        if let Some((width, times)) = self.slot.zip(view.times.as_ref()) {
            numbers.split_by_slot(places, times, width);
        }
        let times = view.times.as_deref().filter(|_| self.needs_positions);
        for members in numbers.members(places, times) {
            let mut fields = Json::Object(Vec::new());
            for (column, data) in &columns {
                if let Some(value) = data.value_at(members.first) {
                    column.insert_into(&mut fields, value);
                }
            }
            visit(&Group {
                document: &Document::unstored(fields),
                count: members.count.into(),
                first: view.position(members.first),
                last: view.position(members.last),
            })?;
        }
        Ok(())
    }
}

/// For each entry, the number of its group.
struct GroupNumbers {
    numbers: Vec<u32>,
    /// Every number is below this.
    limit: u64,
}

impl GroupNumbers {
    fn new(entries: usize) -> Self {
        Self {
            numbers: vec![0; entries],
            limit: 1,
        }
    }

    /// Splits each group by one more code for each entry. Every code is below `code_limit`.
    fn split_by(&mut self, codes: impl Iterator<Item = u64>, code_limit: u64) {
        let combinations = self.limit.saturating_mul(code_limit);
        let pairs = self.numbers.iter_mut().zip(codes);
        let combine = |number: u32, code: u64| u64::from(number) * code_limit + code;
        if combinations <= MAX_SPARSE_GROUPS {
            pairs.for_each(|(number, code)| *number = combine(*number, code) as u32);
            self.limit = combinations;
        } else if combinations <= MAX_TABLE_SIZE {
            // Holds each new number plus one, so that zero can mean "not seen yet".
            let mut table = vec![0_u32; combinations as usize];
            let mut groups = 0;
            for (number, code) in pairs {
                let seen = &mut table[combine(*number, code) as usize];
                if *seen == 0 {
                    groups += 1;
                    *seen = groups;
                }
                *number = *seen - 1;
            }
            self.limit = groups.into();
        } else {
            let mut seen = HashMap::default();
            for (number, code) in pairs {
                let next = seen.len() as u32;
                *number = *seen.entry((*number, code)).or_insert(next);
            }
            self.limit = seen.len() as u64;
        }
    }

    fn split_by_slot(&mut self, places: &[u32], times: &[Micros], width: i64) {
        let selected = places.iter().map(|place| times[*place as usize].0);
        let Some((earliest, latest)) = selected.clone().min().zip(selected.clone().max()) else {
            return;
        };
        let first_slot = earliest.div_euclid(width);
        let last_code = latest.div_euclid(width).abs_diff(first_slot);
        // Most entries share the slot of the one before, and a division is slow.
        let mut current = (i64::MAX..i64::MAX, 0);
        let codes = selected.map(|time| {
            if !current.0.contains(&time) {
                let start = time.saturating_sub(time.rem_euclid(width));
                let code = time.div_euclid(width).abs_diff(first_slot);
                current = (start..start.saturating_add(width), code);
            }
            current.1
        });
        self.split_by(codes, last_code.saturating_add(1));
    }

    /// With `times`, a group's first and last are its earliest and latest. Otherwise any two.
    fn members(&self, places: &[u32], times: Option<&[Micros]>) -> Vec<Members> {
        let mut groups = vec![Members::default(); self.limit as usize];
        for (number, place) in self.numbers.iter().zip(places.iter().copied()) {
            let group = &mut groups[*number as usize];
            if group.count == 0 {
                group.first = place;
                group.last = place;
            } else if let Some(times) = times {
                let time = times[place as usize];
                if time >= times[group.last as usize] {
                    group.last = place;
                } else if time < times[group.first as usize] {
                    group.first = place;
                }
            }
            group.count += 1;
        }
        groups.retain(|group| group.count > 0);
        groups
    }
}
