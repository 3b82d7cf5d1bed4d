//! Counting, tallying and grouping the matches of a query, within the caller's host limit.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::matches::Matches;
use super::segments::damaged_index;
use super::select::OpenSegment;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::group::{Group, Grouping, LineGroups};
use crate::model::index::{
    Bitmap, ColumnGrouping, Extent, Part, SegmentView, TALLY_PARTS, add_to_tally, read_totals,
};
use crate::model::query::Query;
use crate::model::tally::Tally;
use crate::storage::snapshot::Snapshot;

impl Snapshot {
    pub async fn count(&mut self, query: Query) -> Result<u64> {
        let mut matches = Matches::of(self, query).await?;
        let mut count = 0;
        let mut count_sure = |_: &SegmentView<'_>, sure: &Bitmap| {
            count += sure.count();
            Ok(true)
        };
        matches.read_columns(self, &[], &mut count_sure).await?;
        let count_one = |count: &mut u64, _: &Document<'_>| *count += 1;
        let mut add = |more: u64| {
            count += more;
            Ok(())
        };
        matches.read_lines(self, &[], count_one, &mut add).await?;
        Ok(count)
    }

    /// Reads every match whole, on all cores. Each batch is added to a new `T`, for `take`.
    pub async fn fold_matches<T: Default + Send + 'static>(
        &mut self,
        query: Query,
        add: impl Fn(&mut T, &Document<'_>) + Clone + Send + Sync + 'static,
        take: &mut (impl FnMut(T) -> Result<()> + Send),
    ) -> Result<()> {
        let mut matches = Matches::of(self, query).await?;
        let mut leave_unread = |_: &SegmentView<'_>, _: &Bitmap| Ok(false);
        matches.read_columns(self, &[], &mut leave_unread).await?;
        matches.read_keys(self, None, add, take).await
    }

    /// Adds the matches to `tally`. `progress` sees it grow.
    pub async fn tally(
        &mut self,
        query: Query,
        tally: &mut Tally,
        progress: &mut (impl FnMut(&Tally) + Send),
    ) -> Result<()> {
        let mut matches = Matches::of(self, query).await?;
        self.add_stored_totals(&mut matches, tally).await?;
        let mut add_sure = |view: &SegmentView<'_>, sure: &Bitmap| {
            let is_added = add_to_tally(view, &sure.places(), tally)?;
            progress(tally);
            Ok(is_added)
        };
        matches
            .read_columns(self, &TALLY_PARTS, &mut add_sure)
            .await?;
        let mut merge = |more: Tally| {
            tally.merge(&more);
            progress(tally);
            Ok(())
        };
        let paths = Tally::PATHS.map(String::from);
        matches
            .read_lines(self, &paths, Tally::add, &mut merge)
            .await
    }

    /// Tallies the segments in which only an entry's kind decides whether it matches.
    async fn add_stored_totals(&mut self, matches: &mut Matches, tally: &mut Tally) -> Result<()> {
        let filter = &matches.filter;
        let goes_by_kind = |extent: &mut Extent| filter.verdict_for_kind(extent, None).is_some();
        let whole = matches.segments.extract_if(.., goes_by_kind);
        let whole = whole.map(OpenSegment::new).collect();
        let mut add = |OpenSegment { extent, parts }| {
            let totals = parts.get(&Part::Totals.number());
            let Some(totals) = totals.filter(|totals| !totals.is_empty()) else {
                matches.segments.push(extent);
                return Ok(());
            };
            for (kind, of_kind) in read_totals(totals).ok_or_else(damaged_index)? {
                if filter.verdict_for_kind(&extent, kind) == Some(true) {
                    tally.merge(&of_kind);
                }
            }
            Ok(())
        };
        self.read_parts(whole, |_| BTreeSet::from([Part::Totals]), &mut add)
            .await
    }

    /// Shows `visit` every match once.
    pub async fn visit_groups(
        &mut self,
        query: Query,
        grouping: &Grouping,
        visit: &mut (impl FnMut(&Group<'_>) -> Result<()> + Send),
    ) -> Result<()> {
        let mut matches = Matches::of(self, query).await?;
        let by_columns = ColumnGrouping::of(grouping);
        let parts = by_columns.as_ref().map(ColumnGrouping::parts);
        let mut group_sure = |view: &SegmentView<'_>, sure: &Bitmap| match &by_columns {
            Some(grouping) if grouping.can_group(view) => {
                grouping.visit(view, &sure.places(), visit).map(|()| true)
            }
            _ => Ok(false),
        };
        matches
            .read_columns(self, &parts.unwrap_or_default(), &mut group_sure)
            .await?;
        let paths = &grouping.paths;
        let grouping = Arc::new(grouping.clone());
        let add = move |groups: &mut LineGroups, document: &Document<'_>| {
            groups.add(&grouping, document);
        };
        let mut visit_all = |groups: LineGroups| groups.visit(visit);
        matches.read_lines(self, paths, add, &mut visit_all).await
    }
}
