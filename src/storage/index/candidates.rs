//! Picks candidates from the search index in the order of time, reading no more of it than the
//! next page needs. History may have been imported in any order, so segments may overlap.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::HashMap;
use futures_util::TryStreamExt;

use super::queue::CandidateQueue;
use super::scan::{IndexUse, Order};
use super::segments::{extents, uncovered};
use super::select::{MAX_SEGMENTS_PER_READ, OpenSegment};
use crate::model::chain::Seq;
use crate::model::document::Position;
use crate::model::error::Result;
use crate::model::index::{Extent, Filter, Part, SegmentView, Selection};
use crate::model::query::{Bounds, Query};
use crate::model::time::Micros;
use crate::storage::log::read::block_search_start;
use crate::storage::snapshot::Snapshot;

/// A range of entries this short is read directly, without the index.
const MAX_DIRECT_READ: i64 = 512;
/// The rows of a longer unindexed range are read by their time, a page at a time.
const MAX_ROWS_AT_ONCE: i64 = if cfg!(test) { 64 } else { 64 << 10 };
const ROWS_PER_PAGE: i64 = MAX_ROWS_AT_ONCE / 8;

/// Yields the numbers of the entries that may match a query, in the order of time.
pub struct CandidateReader {
    filter: Filter,
    bounds: Bounds,
    index_use: IndexUse,
    queue: CandidateQueue,
    /// What has not been read yet, the next one last. None before a pass begins.
    unopened: Option<Vec<Source>>,
    /// How many segments to read next. It grows with each read.
    group_size: usize,
}

enum Source {
    Segment(Extent),
    /// Unindexed rows from `first` to `last`, as an upgrade leaves them until they are compacted.
    Rows {
        first: Seq,
        last: Seq,
        after: Position,
    },
}

impl CandidateReader {
    pub fn new(query: &Query, index_use: IndexUse, order: Order, after: Option<Position>) -> Self {
        Self {
            filter: Filter::of(query),
            bounds: query.bounds(),
            index_use,
            queue: CandidateQueue::new(order, after),
            unopened: None,
            group_size: 1,
        }
    }

    /// Returns up to `limit` candidates. An empty list means that there are no more.
    pub async fn next(&mut self, snapshot: &mut Snapshot, limit: usize) -> Result<Vec<Seq>> {
        loop {
            let mut unopened = match self.unopened.take() {
                Some(unopened) => unopened,
                None => self.begin_pass(snapshot).await?,
            };
            unopened.sort_by_key(|source| Reverse(self.first_time(source)));
            let unopened_from = unopened.last().map(|source| self.first_time(source));
            let picked = self.queue.take(limit, unopened_from);
            if picked.is_empty() && self.queue.must_start_over() {
                continue;
            }
            if !picked.is_empty() || unopened.is_empty() {
                self.unopened = Some(unopened);
                return Ok(picked);
            }
            let mut segments = Vec::new();
            for source in unopened.split_off(unopened.len().saturating_sub(self.group_size)) {
                match source {
                    Source::Segment(extent) => segments.push(extent),
                    Source::Rows { first, last, after } => {
                        let after = self
                            .offer_page_of_rows(snapshot, first, last, after)
                            .await?;
                        unopened.extend(after.map(|after| Source::Rows { first, last, after }));
                    }
                }
            }
            let is_fruitful = self.open(snapshot, &segments).await?;
            let growth = if is_fruitful { 1 } else { 4 };
            self.group_size = (self.group_size * growth).min(MAX_SEGMENTS_PER_READ);
            self.unopened = Some(unopened);
        }
    }

    fn first_time(&self, source: &Source) -> i64 {
        match source {
            Source::Segment(extent) => self.queue.first_time(extent),
            Source::Rows { after, .. } => self.queue.orient(after.time.0),
        }
    }

    /// Queues the entries that no segment covers, and lists the rest of what may matter.
    async fn begin_pass(&mut self, snapshot: &mut Snapshot) -> Result<Vec<Source>> {
        let Bounds { first, last, .. } = self.bounds;
        let is_short = last.0.saturating_sub(first.0) <= MAX_DIRECT_READ;
        let mut extents = if is_short || self.index_use == IndexUse::Ignore {
            Vec::new()
        } else {
            extents(snapshot.guard.connection(), snapshot.org.id).await?
        };
        let mut sources = Vec::new();
        let mut ranges = Vec::new();
        for (first, last) in uncovered(&extents, first, last) {
            let length = last.min(snapshot.head.seq).0 - first.0.max(0);
            let with_rows = length <= MAX_ROWS_AT_ONCE;
            if !with_rows {
                let after = self.queue.start(&self.bounds);
                sources.push(Source::Rows { first, last, after });
            }
            ranges.push((first, last, with_rows));
        }
        for (first, last, with_rows) in ranges {
            self.offer_range(snapshot, first, last, with_rows).await?;
        }
        extents.retain(|extent| extent.overlaps(&self.bounds) && !self.queue.has_passed(extent));
        sources.extend(extents.into_iter().map(Source::Segment));
        Ok(sources)
    }

    fn offer(&mut self, position: Position) {
        let Bounds {
            earliest,
            latest,
            first,
            last,
        } = self.bounds;
        if (earliest..=latest).contains(&position.time) && (first..=last).contains(&position.seq) {
            self.queue.push(position);
        }
    }

    async fn offer_range(
        &mut self,
        snapshot: &mut Snapshot,
        first: Seq,
        last: Seq,
        with_rows: bool,
    ) -> Result<()> {
        let runs = sqlx::query_as::<_, (Seq, Vec<Option<Micros>>)>(
            "SELECT first_seq, times FROM auditty.blocks WHERE org_id = $1 AND first_seq BETWEEN $4 AND $3 AND last_seq >= $2
             UNION ALL
             SELECT seq, ARRAY[time] FROM auditty.entries WHERE org_id = $1 AND seq BETWEEN $2 AND $3 AND $5",
        );
        let runs = runs.bind(snapshot.org.id).bind(first).bind(last);
        let runs = runs.bind(block_search_start(first)).bind(with_rows);
        let mut runs = runs.fetch(snapshot.guard.connection());
        while let Some((start, times)) = runs.try_next().await? {
            for (place, time) in (0..).zip(times) {
                let seq = Seq(start.0.saturating_add(place));
                if let Some(time) = time.filter(|_| (first..=last).contains(&seq)) {
                    self.offer(Position { time, seq });
                }
            }
        }
        Ok(())
    }

    /// Returns where the next page starts, if there may be one.
    async fn offer_page_of_rows(
        &mut self,
        snapshot: &mut Snapshot,
        first: Seq,
        last: Seq,
        after: Position,
    ) -> Result<Option<Position>> {
        // `seq + 0` keeps PostgreSQL from reading the whole range and sorting it.
        let (statement, end) = match self.queue.order {
            Order::NewestFirst => (
                "SELECT seq, time FROM auditty.entries
                 WHERE org_id = $1 AND (time, seq) < ($2, $3) AND time >= $4 AND seq + 0 BETWEEN $5 AND $6
                 ORDER BY time DESC, seq DESC LIMIT $7",
                self.bounds.earliest,
            ),
            Order::OldestFirst => (
                "SELECT seq, time FROM auditty.entries
                 WHERE org_id = $1 AND (time, seq) > ($2, $3) AND time <= $4 AND seq + 0 BETWEEN $5 AND $6
                 ORDER BY time, seq LIMIT $7",
                self.bounds.latest,
            ),
        };
        let rows = sqlx::query_as(statement).bind(snapshot.org.id);
        let rows = rows.bind(after.time).bind(after.seq).bind(end);
        let rows = rows.bind(first).bind(last).bind(ROWS_PER_PAGE);
        let rows: Vec<(Seq, Micros)> = rows.fetch_all(snapshot.guard.connection()).await?;
        let mut positions = rows.iter().map(|&(seq, time)| Position { time, seq });
        positions.clone().for_each(|position| self.offer(position));
        let is_full = rows.len() as i64 == ROWS_PER_PAGE;
        Ok(positions.next_back().filter(|_| is_full))
    }

    /// Queues the candidates of these segments. Returns whether there were many.
    async fn open(&mut self, snapshot: &mut Snapshot, group: &[Extent]) -> Result<bool> {
        let mut segments = Vec::new();
        let mut candidates = HashMap::default();
        let mut keep = |view: &SegmentView<'_>, selection: Selection| {
            segments.push(OpenSegment::new(view.extent));
            candidates.insert(view.extent.first, selection.possible);
            Ok(())
        };
        snapshot.select(&self.filter, group, &[], &mut keep).await?;
        let count: u64 = candidates.values().map(|places| places.count()).sum();

        // Times are the largest part, so they are read only where something may match.
        let mut offer_all = |segment: OpenSegment| {
            let view = segment.view()?;
            let mut places = candidates[&segment.extent.first].places();
            // The queue takes them quickest in their own order, which is mostly that of the log.
            if self.queue.order == Order::NewestFirst {
                places.reverse();
            }
            for place in places {
                self.offer(view.position(place));
            }
            Ok(())
        };
        let times = |_: &Extent| BTreeSet::from([Part::Times]);
        snapshot.read_parts(segments, times, &mut offer_all).await?;
        Ok(count >= 16)
    }
}
