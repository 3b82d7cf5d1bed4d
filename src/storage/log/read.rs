//! Reading entries by their numbers, whether they are rows or packed.

use std::ops::ControlFlow;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sqlx::PgConnection;

pub use super::run::Run;
use super::run::{select_blocks, select_rows};
use crate::model::block::MAX_BLOCK_ENTRIES;
use crate::model::chain::{Hash, Seq};
use crate::model::document::{RawEntry, StoredEntry};
use crate::model::error::Result;
use crate::model::time::Micros;
use crate::model::verify::{RowColumns, recorded_at_of};
use crate::storage::orgs::{Org, OrgId};

/// With more wanted entries than this, rows are read in ranges too, and not looked up one by one.
const MAX_EXACT_LOOKUPS: usize = 4096;

pub type Runs<'c> = BoxStream<'c, Result<Run>>;

pub const CONTINUE: Result<ControlFlow<()>> = Ok(ControlFlow::Continue(()));

/// The lowest `first_seq` of a block that may hold this entry.
pub fn block_search_start(seq: Seq) -> Seq {
    Seq(seq.0.saturating_sub(MAX_BLOCK_ENTRIES as i64 - 1))
}

/// Up to `limit` runs with entries from `first` to `last`, in order, exactly as they are stored.
fn stored_runs(
    connection: &mut PgConnection,
    org: OrgId,
    first: Seq,
    last: Seq,
    limit: Option<i64>,
) -> Runs<'_> {
    let runs = sqlx::query(concat!(
        "(",
        select_blocks!(),
        " AND first_seq BETWEEN $4 AND $3 AND last_seq >= $2 ORDER BY first_seq LIMIT $5) UNION ALL (",
        select_rows!(),
        " AND seq BETWEEN $2 AND $3 ORDER BY seq LIMIT $5) ORDER BY seq LIMIT $5"
    ));
    let runs = runs.bind(org).bind(first).bind(last);
    let rows = runs
        .bind(block_search_start(first))
        .bind(limit)
        .fetch(connection);
    rows.map(|row| Run::new(row?)).boxed()
}

/// The entries from `first` to `last`, in order. Of two with one number, which only tampering
/// makes, the second is left out.
pub fn runs_in_order(connection: &mut PgConnection, org: OrgId, first: Seq, last: Seq) -> Runs<'_> {
    let mut next = first;
    let runs = stored_runs(connection, org, first, last, None).map_ok(move |mut run| {
        run.limit_to(next, last);
        next = next.max(Seq(*run.seqs.end()).next());
        run
    });
    runs.boxed()
}

/// The runs that hold any of `seqs`, which ascend. They come in no order, and hold other entries too.
pub fn runs_holding<'c>(connection: &'c mut PgConnection, org: OrgId, seqs: &[Seq]) -> Runs<'c> {
    let block_gap = MAX_BLOCK_ENTRIES as u64;
    let row_gap = if seqs.len() > MAX_EXACT_LOOKUPS {
        block_gap
    } else {
        1
    };
    let (block_firsts, block_lasts) = ranges_of(seqs, block_gap);
    let (row_firsts, row_lasts) = ranges_of(seqs, row_gap);
    let runs = sqlx::query(concat!(
        "SELECT run.* FROM unnest($2::bigint[], $3::bigint[]) wanted (low, high), LATERAL (",
        select_blocks!(),
        " AND first_seq BETWEEN greatest(low, 0) - 127 AND high AND last_seq >= low OFFSET 0) run
         UNION ALL
         SELECT run.* FROM unnest($4::bigint[], $5::bigint[]) wanted (low, high), LATERAL (",
        select_rows!(),
        " AND seq BETWEEN low AND high OFFSET 0) run"
    ));
    let runs = runs.bind(org).bind(block_firsts).bind(block_lasts);
    let rows = runs.bind(row_firsts).bind(row_lasts).fetch(connection);
    rows.map(|row| Run::new(row?)).boxed()
}

/// The first and the last number of each range in which neighbours are at most `gap` apart.
pub fn ranges_of(seqs: &[Seq], gap: u64) -> (Vec<Seq>, Vec<Seq>) {
    seqs.chunk_by(|a, b| a.0.abs_diff(b.0) <= gap)
        .map(|range| (range[0], range[range.len() - 1]))
        .unzip()
}

/// Calls `visit` with each entry from `first` to `last`, erased ones too, until it breaks.
pub async fn for_each_entry(
    connection: &mut PgConnection,
    org: &Org,
    first: Seq,
    last: Seq,
    visit: &mut (impl FnMut(RawEntry<'_>) -> Result<ControlFlow<()>> + Send),
) -> Result<()> {
    let mut runs = runs_in_order(connection, org.id, first, last);
    while let Some(run) = runs.try_next().await? {
        if run.for_each(&org.log, |_| true, visit)?.is_break() {
            break;
        }
    }
    Ok(())
}

/// Calls `visit` with every line from `first` to `last`, exactly as it is stored and unchecked.
pub async fn walk(
    connection: &mut PgConnection,
    org: &Org,
    first: Seq,
    last: Seq,
    visit: &mut (impl FnMut(Seq, &[u8], RowColumns<'_>) -> Result<()> + Send),
) -> Result<()> {
    let mut visit_in_range = |seq, line: &[u8], columns: RowColumns<'_>| {
        if (first..=last).contains(&seq) {
            visit(seq, line, columns)?;
        }
        Ok(())
    };
    let mut runs = stored_runs(connection, org.id, first, last, None);
    while let Some(run) = runs.try_next().await? {
        run.check_each(&org.log, &mut visit_in_range)?;
    }
    Ok(())
}

/// The entry with this number, or its tombstone.
pub async fn entry(
    connection: &mut PgConnection,
    org: &Org,
    seq: Seq,
) -> Result<Option<StoredEntry>> {
    let mut found = None;
    let mut keep = |entry: RawEntry<'_>| {
        found = Some(entry.row().to_stored());
        CONTINUE
    };
    for_each_entry(connection, org, seq, seq, &mut keep).await?;
    Ok(found)
}

pub async fn hash_of(connection: &mut PgConnection, org: &Org, seq: Seq) -> Result<Option<Hash>> {
    let entry = entry(connection, org, seq).await?;
    Ok(entry.and_then(|entry| entry.hash.try_into().ok()).map(Hash))
}

/// Those of `seqs` that are neither purged nor erased, in the order of the chain.
pub async fn entries(
    connection: &mut PgConnection,
    org: &Org,
    seqs: &[Seq],
) -> Result<Vec<StoredEntry>> {
    if seqs.is_empty() {
        return Ok(Vec::new());
    }
    let mut seqs = seqs.to_vec();
    seqs.sort_unstable();
    let mut found = Vec::new();
    let mut keep = |entry: RawEntry<'_>| {
        found.extend(entry.unless_erased().map(|row| row.to_stored()));
        CONTINUE
    };
    let mut runs = runs_holding(connection, org.id, &seqs);
    while let Some(run) = runs.try_next().await? {
        let is_wanted = |seq| seqs.binary_search(&seq).is_ok();
        let _never_breaks = run.for_each(&org.log, is_wanted, &mut keep)?;
    }
    found.sort_by_key(|entry| entry.seq);
    Ok(found)
}

/// The first entry from `seq` on that has a readable `recorded_at`, with that time.
pub async fn recorded_from(
    connection: &mut PgConnection,
    org: &Org,
    mut seq: Seq,
) -> Result<Option<(Seq, Micros)>> {
    let mut found = None;
    let mut limit = 1;
    loop {
        let start = seq;
        let mut runs = stored_runs(connection, org.id, start, Seq::MAX, Some(limit));
        while let Some(run) = runs.try_next().await? {
            if found.is_none() {
                let mut look = |entry: RawEntry<'_>| {
                    found = recorded_at_of(entry.line.as_bytes()).map(|time| (entry.seq, time));
                    Ok(found.map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(())))
                };
                let _ends_with_found = run.for_each(&org.log, |seq| seq >= start, &mut look)?;
            }
            seq = seq.max(Seq(*run.seqs.end()).next());
        }
        if found.is_some() || seq == start {
            return Ok(found);
        }
        limit = 64;
    }
}
