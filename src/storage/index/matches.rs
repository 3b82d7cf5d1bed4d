//! Going through every match of a query, in no order: from columns where they can tell, and
//! otherwise from lines, on all cores.

use std::sync::Arc;

use super::line_filter::LineFilter;
use super::segments::{extents, uncovered};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::index::{Bitmap, Extent, Filter, Part, SegmentView, Selection};
use crate::model::query::{Field, Query};
use crate::storage::log::parallel::map_runs;
use crate::storage::log::read::{CONTINUE, Run, runs_holding, runs_in_order};
use crate::storage::snapshot::Snapshot;

/// The matches of a query that have not been seen yet.
pub struct Matches {
    query: Query,
    pub filter: Filter,
    /// The segments whose columns are still to be read.
    pub segments: Vec<Extent>,
    lines: Vec<UnreadLines>,
}

enum UnreadLines {
    /// Entries that no segment covers.
    Range(Seq, Seq),
    /// The entries of a segment at these places.
    Places(Extent, Bitmap),
}

impl Matches {
    /// The matches that the caller may see.
    pub async fn of(snapshot: &mut Snapshot, mut query: Query) -> Result<Self> {
        if let Some(limit) = snapshot.org.reader_limit() {
            query = query.and(limit);
        }
        let bounds = query.bounds();
        let mut segments = extents(snapshot.guard.connection(), snapshot.org.id).await?;
        let ranges = uncovered(&segments, bounds.first, bounds.last).into_iter();
        segments.retain(|extent| extent.overlaps(&bounds));
        Ok(Self {
            filter: Filter::of(&query),
            query,
            segments,
            lines: ranges
                .map(|(first, last)| UnreadLines::Range(first, last))
                .collect(),
        })
    }

    /// Offers `take` the sure matches of each segment, with its `parts`. If `take` returns false,
    /// they are left for `read_lines`.
    pub async fn read_columns(
        &mut self,
        snapshot: &mut Snapshot,
        parts: &[Part],
        take: &mut (impl FnMut(&SegmentView<'_>, &Bitmap) -> Result<bool> + Send),
    ) -> Result<()> {
        let segments = std::mem::take(&mut self.segments);
        let mut offer = |view: &SegmentView<'_>, Selection { sure, mut possible }| {
            if !sure.is_empty() && take(view, &sure)? {
                possible = possible.without(&sure);
            }
            if !possible.is_empty() {
                self.lines.push(UnreadLines::Places(view.extent, possible));
            }
            Ok(())
        };
        snapshot
            .select(&self.filter, &segments, parts, &mut offer)
            .await
    }

    /// Reads the rest, after `read_columns`. Each batch of matches is added to a new `T` on some
    /// thread, which is then handed to `take`. `add` reads only what lies at `paths`.
    pub async fn read_lines<T: Default + Send + 'static>(
        self,
        snapshot: &mut Snapshot,
        paths: &[String],
        add: impl Fn(&mut T, &Document<'_>) + Clone + Send + Sync + 'static,
        take: &mut (impl FnMut(T) -> Result<()> + Send),
    ) -> Result<()> {
        let to_add = Query::Field(Field::Paths(paths.into()), Vec::new());
        let keys = self.query.clone().and(to_add).top_level_keys();
        self.read_keys(snapshot, keys, add, take).await
    }

    /// As `read_lines`, but parses these top-level keys of a line, or all.
    pub async fn read_keys<T: Default + Send + 'static>(
        self,
        snapshot: &mut Snapshot,
        keys: Option<Vec<String>>,
        add: impl Fn(&mut T, &Document<'_>) + Clone + Send + Sync + 'static,
        take: &mut (impl FnMut(T) -> Result<()> + Send),
    ) -> Result<()> {
        let filter = Arc::new(LineFilter::new(&snapshot.org, self.query, keys));
        for unread in self.lines {
            let connection = snapshot.guard.connection();
            let runs = match &unread {
                UnreadLines::Range(first, last) => {
                    runs_in_order(connection, snapshot.org.id, *first, *last)
                }
                UnreadLines::Places(extent, places) => {
                    let places = places.places().into_iter();
                    let seqs: Vec<Seq> = places.map(|place| extent.seq_at(place)).collect();
                    runs_holding(connection, snapshot.org.id, &seqs)
                }
            };
            let filter = Arc::clone(&filter);
            let add = add.clone();
            let add_matches = move |runs: &[Run]| {
                let mut sum = T::default();
                let is_unread = |seq| unread.contains(seq);
                filter.for_each_match(runs, is_unread, |document| add(&mut sum, document))?;
                Ok(sum)
            };
            map_runs(runs, add_matches, &mut |sum| take(sum).and(CONTINUE)).await?;
        }
        Ok(())
    }
}

impl UnreadLines {
    fn contains(&self, seq: Seq) -> bool {
        match self {
            Self::Range(first, last) => (first..=last).contains(&&seq),
            Self::Places(extent, places) => {
                seq >= extent.first && places.contains(seq.0.abs_diff(extent.first.0) as usize)
            }
        }
    }
}
