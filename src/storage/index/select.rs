//! Reading the parts of segments that a query needs, and selecting its matches in them.

use std::collections::BTreeSet;

use foldhash::HashMap;
use futures_util::TryStreamExt;
use sqlx::Row as _;

use super::segments::damaged_index;
use crate::model::error::Result;
use crate::model::index::{Extent, Filter, Part, Parts, SegmentView, Selection};
use crate::storage::snapshot::Snapshot;

/// So many segments are asked in one statement. Their buckets are in memory together.
pub const MAX_SEGMENTS_PER_READ: usize = 16;

/// A segment, and those of its parts that have been read.
pub struct OpenSegment {
    pub extent: Extent,
    pub parts: Parts,
}

impl OpenSegment {
    pub fn new(extent: Extent) -> Self {
        Self {
            extent,
            parts: Parts::new(),
        }
    }

    pub fn view(&self) -> Result<SegmentView<'_>> {
        SegmentView::open(self.extent, &self.parts).ok_or_else(damaged_index)
    }
}

impl Snapshot {
    /// Calls `visit` with each segment in which anything may match. Its view has the `extra` parts.
    pub(super) async fn select(
        &mut self,
        filter: &Filter,
        extents: &[Extent],
        extra: &[Part],
        visit: &mut (impl FnMut(&SegmentView<'_>, Selection) -> Result<()> + Send),
    ) -> Result<()> {
        let select = |view: &SegmentView<'_>| filter.select(view).ok_or_else(damaged_index);
        let buckets = filter.buckets();
        for group in extents.chunks(MAX_SEGMENTS_PER_READ) {
            let mut promising = Vec::new();
            let mut keep_if_promising = |segment: OpenSegment| {
                if !select(&segment.view()?)?.possible.is_empty() {
                    promising.push(segment);
                }
                Ok(())
            };
            let segments = group.iter().copied().map(OpenSegment::new).collect();
            self.read_parts(segments, |_| buckets.clone(), &mut keep_if_promising)
                .await?;

            let wanted = |extent: &Extent| {
                let mut parts = filter.parts(extent);
                parts.extend(extra);
                parts
            };
            let mut visit_matches = |segment: OpenSegment| {
                let view = segment.view()?;
                let selection = select(&view)?;
                if selection.possible.is_empty() {
                    return Ok(());
                }
                visit(&view, selection)
            };
            self.read_parts(promising, wanted, &mut visit_matches)
                .await?;
        }
        Ok(())
    }

    /// Reads the `wanted` parts of each segment, and hands it to `take` as soon as it has them all.
    pub(super) async fn read_parts(
        &mut self,
        segments: Vec<OpenSegment>,
        wanted: impl Fn(&Extent) -> BTreeSet<Part>,
        take: &mut (impl FnMut(OpenSegment) -> Result<()> + Send),
    ) -> Result<()> {
        let mut firsts = Vec::new();
        let mut numbers = Vec::new();
        // Each segment, with how many parts it will have.
        let mut waiting = HashMap::default();
        for segment in segments {
            let parts = wanted(&segment.extent);
            if parts.is_empty() {
                take(segment)?;
                continue;
            }
            firsts.extend(parts.iter().map(|_| segment.extent.first));
            numbers.extend(parts.iter().map(|part| part.number() as i32));
            waiting.insert(
                segment.extent.first.0,
                (segment.parts.len() + parts.len(), segment),
            );
        }
        if waiting.is_empty() {
            return Ok(());
        }
        let rows = sqlx::query(
            "SELECT first, part, bytes FROM unnest($2::bigint[], $3::integer[]) wanted (first, part), LATERAL (
                 SELECT substring(data FROM offsets[part + 1] + 1 FOR greatest(offsets[part + 2] - offsets[part + 1], 0))
                 FROM auditty.segments WHERE org_id = $1 AND first_seq = first AND offsets[part + 2] <= octet_length(data)
                 OFFSET 0) segment (bytes)",
        );
        let rows = rows.bind(self.org.id).bind(firsts).bind(numbers);
        let mut rows = rows.fetch(self.guard.connection());
        while let Some(row) = rows.try_next().await? {
            let first: i64 = row.try_get(0)?;
            let number: i32 = row.try_get(1)?;
            let bytes = row.try_get::<Option<_>, _>(2)?.ok_or_else(damaged_index)?;
            let (expected, mut segment) = waiting.remove(&first).ok_or_else(damaged_index)?;
            segment.parts.insert(number as usize, bytes);
            if segment.parts.len() < expected {
                waiting.insert(first, (expected, segment));
            } else {
                take(segment)?;
            }
        }
        waiting.is_empty().then_some(()).ok_or_else(damaged_index)
    }
}
