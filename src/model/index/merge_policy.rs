//! Which segments to merge. A live log makes many small ones, and every search asks each.

use std::ops::Range;

use super::segment::Extent;

const MAX_MERGED_ENTRIES: i64 = 160 << 10;
const MAX_MERGED_BYTES: usize = 24 << 20;
/// So many segments are merged at once, unless no more would fit.
const MERGE_FACTOR: usize = 8;

/// The next neighbours to merge, if any. `extents` are in the order of the log.
pub fn next_merge(extents: &[Extent]) -> Option<Range<usize>> {
    (0..extents.len()).find_map(|start| {
        let rest = &extents[start..];
        let run = &rest[..fitting(rest)];
        let cannot_grow = run.len() < rest.len();
        let is_due = run.len() >= MERGE_FACTOR || (run.len() > 1 && cannot_grow);
        (is_due && is_balanced(run)).then_some(start..start + run.len())
    })
}

fn entries(extent: &Extent) -> i64 {
    extent
        .entries()
        .map_or(i64::MAX >> 8, |entries| entries as i64)
}

/// How many of the first extents follow each other, and fit in one segment.
fn fitting(extents: &[Extent]) -> usize {
    let mut total_entries = 0;
    let mut total_bytes = 0;
    let mut next = extents.first().map(|extent| extent.first);
    let fits = |extent: &&Extent| {
        total_entries += entries(extent);
        total_bytes += extent.bytes;
        next.replace(extent.last.next()) == Some(extent.first)
            && total_entries <= MAX_MERGED_ENTRIES
            && total_bytes <= MAX_MERGED_BYTES
    };
    extents.iter().take_while(fits).count()
}

/// A merge must grow its largest segment well, or that one would be rewritten again and again.
fn is_balanced(run: &[Extent]) -> bool {
    let total: i64 = run.iter().map(entries).sum();
    let largest = run.iter().map(entries).max().unwrap_or_default();
    if run.len() >= MERGE_FACTOR {
        largest * 4 <= total
    } else {
        largest * 3 <= total * 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::chain::Seq;
    use crate::model::index::KeyRange;
    use crate::model::time::Micros;

    #[test]
    fn small_appends_leave_few_segments_and_are_rewritten_a_few_times() {
        for step in [1024, 1100, 5000, 30_000] {
            let mut extents: Vec<Extent> = Vec::new();
            let mut rewritten = 0;
            for first in (1..10_000_000).step_by(step) {
                extents.push(Extent {
                    first: Seq(first),
                    last: Seq(first + step as i64 - 1),
                    earliest: Micros(0),
                    latest: Micros(0),
                    keys: KeyRange::EMPTY,
                    bytes: 0,
                });
                while let Some(run) = next_merge(&extents) {
                    let merged = Extent {
                        last: extents[run.end - 1].last,
                        ..extents[run.start]
                    };
                    rewritten += entries(&merged);
                    extents.splice(run, [merged]);
                }
            }
            assert!(extents.len() < 120, "{step}: {}", extents.len());
            assert!(rewritten < 45_000_000, "{step}: {rewritten}");
        }
    }
}
