//! The two ends of a log.

use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row as _};

use super::read::block_search_start;
use crate::model::chain::{Hash, Head, Seq};
use crate::model::error::{Error, Result};
use crate::storage::orgs::{Org, OrgId};

pub fn missing_head(org: &Org) -> Error {
    Error::unavailable(format!(
        "the head of the log of \"{}\" has been deleted from the database",
        org.slug
    ))
}

/// Reads a row of `heads`. A hash of the wrong length becomes one that matches no entry, for
/// verification to report.
pub fn read_head(org: &Org, row: &PgRow) -> Result<Head> {
    // Going on with the old log's id would break the new log's chain.
    if row.try_get::<Option<&str>, _>("log")? != Some(&org.log.0) {
        return Err(Error::unavailable(format!(
            "the log of \"{}\" was replaced by another, as by a restore; start auditty again",
            org.slug
        )));
    }
    Ok(Head {
        log: org.log.clone(),
        seq: row.try_get("seq")?,
        hash: Hash(row.try_get("hash").unwrap_or([0xff; 32])),
        recorded_at: row.try_get("recorded_at")?,
    })
}

/// The first entry that has not been purged.
pub async fn first_seq(connection: &mut PgConnection, org: OrgId) -> Result<Seq> {
    // Rows are looked for only before the first block, since those after it may be many dead ones.
    let first = sqlx::query_scalar(
        "SELECT coalesce((SELECT seq FROM auditty.entries
                          WHERE org_id = $1 AND seq > 0 AND seq < coalesce(packed, $2) ORDER BY seq LIMIT 1), packed, 1)
         FROM (SELECT min(first_seq) FROM auditty.blocks WHERE org_id = $1 AND first_seq > 0) first (packed)",
    );
    Ok(first.bind(org).bind(Seq::MAX).fetch_one(connection).await?)
}

/// The first entry from `from` on that is stored.
pub async fn next_stored(
    connection: &mut PgConnection,
    org: OrgId,
    from: Seq,
) -> Result<Option<Seq>> {
    let next = sqlx::query_scalar(
        "SELECT coalesce((SELECT seq FROM auditty.entries
                          WHERE org_id = $1 AND seq >= $2 AND seq < coalesce(packed, $4) ORDER BY seq LIMIT 1), packed)
         FROM (SELECT (SELECT greatest(first_seq, $2) FROM auditty.blocks
                       WHERE org_id = $1 AND first_seq >= $3 AND last_seq >= $2 ORDER BY first_seq LIMIT 1) OFFSET 0) next (packed)",
    );
    let next = next.bind(org).bind(from).bind(block_search_start(from));
    Ok(next.bind(Seq::MAX).fetch_one(connection).await?)
}
