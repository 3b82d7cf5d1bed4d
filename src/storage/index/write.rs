//! Making segments: from stored entries, from what a writer prepared, or by merging others. The
//! caller holds the compaction lock. The chain is never locked for this.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use sqlx::PgConnection;
use tokio::task::spawn_blocking;

use super::segments::{damaged_index, delete_segments, extents, insert_segment, read_segment};
use crate::model::chain::{Hash, LogId, Seq};
use crate::model::document::{Document, RawEntry};
use crate::model::error::{Error, Result};
use crate::model::index::{
    Extent, IndexEntry, Piece, PieceBuilder, Segment, SegmentBuilder, next_merge,
};
use crate::storage::compaction::PreparedIndex;
use crate::storage::log::head::{first_seq, next_stored};
use crate::storage::log::parallel::map_runs;
use crate::storage::log::read::{self, CONTINUE, Run};
use crate::storage::orgs::Org;

/// Entries are read back so many at a time. What is read past a full segment is thrown away.
const ENTRIES_PER_READ: i64 = 16 << 10;

/// A segment that was just added.
pub struct NewSegment {
    pub extent: Extent,
    /// Its digest, if this process wrote all of its entries, and read none of them back.
    pub digest: Option<Hash>,
}

/// The first stored entry that comes after every segment. Missing entries are passed over,
/// since a head that was tampered with may lie any distance ahead.
pub async fn first_unindexed(connection: &mut PgConnection, org: &Org) -> Result<Option<Seq>> {
    let last = sqlx::query_scalar(
        "SELECT last_seq FROM auditty.segments WHERE org_id = $1 ORDER BY first_seq DESC LIMIT 1",
    );
    let last: Option<Seq> = last.bind(org.id).fetch_optional(&mut *connection).await?;
    match last {
        Some(last) => next_stored(connection, org.id, last.next()).await,
        None => first_seq(connection, org.id).await.map(Some),
    }
}

/// Adds one segment, of as many of the entries from `first` to `last` as fit. It takes what it can
/// from `prepared`, and reads the rest back.
pub async fn add_segment(
    connection: &mut PgConnection,
    org: &Org,
    (first, last): (Seq, Seq),
    prepared: &mut VecDeque<PreparedIndex>,
) -> Result<NewSegment> {
    // The builder must be able to go past `last`.
    let last = last.min(Seq::MAX.previous());
    prepared.retain(|index| index.first() >= first);
    discard_outdated(connection, org, prepared).await?;
    let mut builder = SegmentBuilder::starting_at(first);
    let mut last_hash = None;
    let mut has_read_back = false;
    while builder.next() <= last && !builder.is_full() {
        if let Some(index) = prepared.pop_front_if(|index| index.first() == builder.next()) {
            last_hash = Some(index.last_hash);
            index
                .pieces
                .into_iter()
                .for_each(|piece| builder.push(piece));
            continue;
        }
        let next_prepared = prepared.front().map_or(Seq::MAX, PreparedIndex::first);
        let end = Seq(builder.next().0.saturating_add(ENTRIES_PER_READ - 1));
        let end = end.min(last).min(next_prepared.previous());
        read_back(connection, org, &mut builder, end, SegmentBuilder::is_full).await?;
        has_read_back = true;
    }
    let last_hash = last_hash.filter(|_| !has_read_back);
    let finish = move || {
        let segment = builder.finish()?;
        Some((last_hash.map(|hash| segment.digest(hash, 0)), segment))
    };
    let (digest, segment) = off_the_runtime(finish).await?;
    let extent = segment.extent;
    insert_segment(connection, org.id, segment).await?;
    Ok(NewSegment { extent, digest })
}

/// Discards what was prepared for entries that a restore has replaced since.
async fn discard_outdated(
    connection: &mut PgConnection,
    org: &Org,
    prepared: &mut VecDeque<PreparedIndex>,
) -> Result<()> {
    let lasts: Vec<Seq> = prepared.iter().map(|index| index.last).collect();
    let stored = read::entries(connection, org, &lasts).await?;
    prepared.retain(|index| {
        let found = stored.binary_search_by_key(&index.last, |entry| entry.seq);
        found.is_ok_and(|at| stored[at].hash == index.last_hash.0)
    });
    Ok(())
}

/// The segment that the stored entries from `first` to `last` make.
pub async fn build_segment(
    connection: &mut PgConnection,
    org: &Org,
    first: Seq,
    last: Seq,
) -> Result<Segment> {
    let mut builder = SegmentBuilder::starting_at(first);
    read_back(connection, org, &mut builder, last, |_| false).await?;
    off_the_runtime(|| builder.finish()).await
}

/// Reads the entries up to `last` into `builder`, on all cores, or until it `has_enough`.
async fn read_back(
    connection: &mut PgConnection,
    org: &Org,
    builder: &mut SegmentBuilder,
    last: Seq,
    has_enough: fn(&SegmentBuilder) -> bool,
) -> Result<()> {
    let runs = read::runs_in_order(connection, org.id, builder.next(), last);
    let log = org.log.clone();
    let mut add = |pieces: Vec<Piece>| {
        pieces.into_iter().for_each(|piece| builder.push(piece));
        if has_enough(builder) {
            return Ok(ControlFlow::Break(()));
        }
        builder.compress();
        CONTINUE
    };
    map_runs(runs, move |runs| index_runs(runs, &log), &mut add).await?;
    if !has_enough(builder) {
        builder.skip_to(last.next());
    }
    Ok(())
}

fn index_runs(runs: &[Run], log: &LogId) -> Result<Vec<Piece>> {
    let mut builder = None;
    let mut add = |entry: RawEntry<'_>| {
        if let Some(row) = entry.unless_erased() {
            let builder = builder.get_or_insert_with(|| PieceBuilder::starting_at(entry.seq));
            builder.skip_to(entry.seq);
            let fields = Document::of_row("", row).fields;
            builder.push(row.position.time, entry.dup, &IndexEntry::of(&fields));
        }
        CONTINUE
    };
    for run in runs {
        let _never_breaks = run.for_each(log, |_| true, &mut add)?;
    }
    Ok(builder.map(PieceBuilder::finish).unwrap_or_default())
}

/// Merges the next segments that are due. Returns how many they were.
pub async fn merge_segments(connection: &mut PgConnection, org: &Org) -> Result<usize> {
    let extents = extents(connection, org.id).await?;
    let Some(run) = next_merge(&extents) else {
        return Ok(0);
    };
    let mut builder = SegmentBuilder::starting_at(extents[run.start].first);
    for extent in &extents[run.clone()] {
        let segment = read_segment(connection, org.id, *extent).await?;
        builder.push(off_the_runtime(move || segment.to_piece()).await?);
    }
    let merged = off_the_runtime(|| builder.finish()).await?;
    delete_segments(connection, org.id, merged.extent.first, merged.extent.last).await?;
    insert_segment(connection, org.id, merged).await?;
    Ok(run.len())
}

/// Rebuilds each segment that holds any of `seqs`, which ascend. Entries before `from` leave the
/// index.
pub async fn rebuild_segments(
    connection: &mut PgConnection,
    org: &Org,
    seqs: &[Seq],
    from: Seq,
) -> Result<()> {
    for extent in extents(connection, org.id).await? {
        let Extent { first, last, .. } = extent;
        let next_changed = seqs.get(seqs.partition_point(|seq| *seq < first));
        if first >= from && next_changed.is_none_or(|seq| *seq > last) {
            continue;
        }
        delete_segments(connection, org.id, first, first).await?;
        if last >= from.max(first) {
            // An impossible range would take all memory.
            extent.entries().ok_or_else(damaged_index)?;
            let segment = build_segment(connection, org, first.max(from), last).await?;
            insert_segment(connection, org.id, segment).await?;
        }
    }
    Ok(())
}

/// Runs work that keeps a core busy. It gives None for a damaged segment.
async fn off_the_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Option<T> + Send + 'static,
) -> Result<T> {
    let done = spawn_blocking(work).await.map_err(Error::unavailable)?;
    done.ok_or_else(damaged_index)
}
