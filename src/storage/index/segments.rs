//! The table of segments.

use sqlx::postgres::PgRow;
use sqlx::{Connection as _, PgConnection, Row as _};

use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::index::{Extent, KeyRange, Segment};
use crate::storage::orgs::OrgId;

pub fn damaged_index() -> Error {
    Error::unavailable("the search index is damaged; rebuild it with `auditty db reindex`")
}

/// What every segment covers, in the order of the log.
pub async fn extents(connection: &mut PgConnection, org: OrgId) -> Result<Vec<Extent>> {
    let rows = sqlx::query(
        "SELECT first_seq, last_seq, earliest, latest, first_key_second, last_key_second, has_timeless_keys, octet_length(data)
         FROM auditty.segments WHERE org_id = $1 ORDER BY first_seq",
    );
    let rows = rows.bind(org).fetch_all(connection).await?;
    let read = |row: &PgRow| {
        Ok(Extent {
            first: row.try_get(0)?,
            last: row.try_get(1)?,
            earliest: row.try_get(2)?,
            latest: row.try_get(3)?,
            keys: KeyRange {
                first_second: row.try_get(4)?,
                last_second: row.try_get(5)?,
                has_timeless: row.try_get(6)?,
            },
            bytes: row.try_get::<i32, _>(7)? as usize,
        })
    };
    rows.iter().map(read).collect()
}

/// The ranges from `first` to `last` that none of the extents covers.
pub fn uncovered(extents: &[Extent], first: Seq, last: Seq) -> Vec<(Seq, Seq)> {
    let mut ranges = Vec::new();
    let mut from = first;
    for extent in extents {
        ranges.push((from, extent.first.previous().min(last)));
        from = from.max(extent.last.next());
    }
    ranges.push((from, last));
    ranges.retain(|(from, to)| from <= to);
    ranges
}

pub async fn read_segment(
    connection: &mut PgConnection,
    org: OrgId,
    extent: Extent,
) -> Result<Segment> {
    let row = sqlx::query(
        "SELECT offsets, data FROM auditty.segments WHERE org_id = $1 AND first_seq = $2",
    );
    let row = row
        .bind(org)
        .bind(extent.first)
        .fetch_one(&mut *connection)
        .await?;
    connection.shrink_buffers();
    Ok(Segment {
        extent,
        // An array of the wrong shape is empty, and so differs from every sound one.
        offsets: row.try_get(0).unwrap_or_default(),
        data: row.try_get(1)?,
    })
}

pub async fn insert_segment(
    connection: &mut PgConnection,
    org: OrgId,
    segment: Segment,
) -> Result<()> {
    let Segment {
        extent,
        offsets,
        data,
    } = segment;
    sqlx::query("INSERT INTO auditty.segments VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)")
        .bind(extent.first)
        .bind(extent.last)
        .bind(extent.earliest)
        .bind(extent.latest)
        .bind(extent.keys.first_second)
        .bind(extent.keys.last_second)
        .bind(org)
        .bind(extent.keys.has_timeless)
        .bind(offsets)
        .bind(data)
        .execute(&mut *connection)
        .await?;
    // Otherwise each connection of the pool would come to keep room for a whole segment.
    connection.shrink_buffers();
    Ok(())
}

/// Deletes the segments that start from `first` to `last`.
pub async fn delete_segments(
    connection: &mut PgConnection,
    org: OrgId,
    first: Seq,
    last: Seq,
) -> Result<()> {
    let delete = sqlx::query(
        "DELETE FROM auditty.segments WHERE org_id = $1 AND first_seq BETWEEN $2 AND $3",
    );
    delete
        .bind(org)
        .bind(first)
        .bind(last)
        .execute(connection)
        .await?;
    Ok(())
}
