//! One consistent view of an organisation's log, and reading it in the chain's order.

use futures_util::TryStreamExt;
use sqlx::Row as _;
use sqlx::postgres::PgRow;
use sqlx::types::Uuid;

use super::lease::Lease;
use super::{Org, Store};
use crate::domain::chain::{Hash, Head, Seq};
use crate::domain::document::{Position, Row, StoredEntry};
use crate::domain::duplicate::DupKey;
use crate::domain::error::{Error, Result};
use crate::domain::time::Micros;
use crate::domain::verify::Columns;

/// Dropping it stops whatever query it is running.
pub struct Snapshot {
    pub(super) lease: Lease,
    pub(super) org: Org,
    pub(super) indexed: Seq,
    pub head: Head,
}

impl Store {
    pub async fn snapshot(&self, org: &Org) -> Result<Snapshot> {
        let mut lease = Lease::for_reading(&self.pool).await?;
        let row = sqlx::query("SELECT * FROM auditty.heads WHERE org_id = $1").bind(org.id);
        let row = row.fetch_optional(lease.connection()).await?.ok_or_else(|| missing_head(org))?;
        let (indexed, head) = (row.try_get("indexed_seq")?, read_head(org, &row)?);
        Ok(Snapshot { lease, org: org.clone(), indexed, head })
    }
}

pub(super) fn missing_head(org: &Org) -> Error {
    Error::unavailable(format!(
        "the head of the log of \"{}\" has been deleted from the database",
        org.slug
    ))
}

/// A hash of the wrong length matches no entry, and is left for verification to report.
pub(super) fn read_head(org: &Org, row: &PgRow) -> Result<Head> {
    Ok(Head {
        log: org.log.clone(),
        seq: row.try_get("seq")?,
        hash: Hash(row.try_get("hash").unwrap_or([0xff; 32])),
        recorded_at: row.try_get("recorded_at")?,
    })
}

/// Reads `seq, time, hash, line`.
pub(super) fn read_row(row: &PgRow) -> Result<Row<'_>> {
    let time: Option<Micros> = row.try_get_unchecked(1)?;
    Ok(Row {
        position: Position { seq: row.try_get_unchecked(0)?, time: time.unwrap_or_default() },
        hash: row.try_get_unchecked::<Option<_>, _>(2)?.unwrap_or_default(),
        line: row.try_get_unchecked::<Option<_>, _>(3)?.unwrap_or_default(),
    })
}

impl Snapshot {
    /// Hands the connection back for the next request, and says where the log ended.
    pub async fn close(self) -> Result<Seq> {
        self.lease.commit().await.map(|()| self.head.seq)
    }

    pub async fn entry(&mut self, seq: Seq) -> Result<Option<StoredEntry>> {
        let row = sqlx::query(
            "SELECT seq, time, hash, line FROM auditty.entries WHERE org_id = $1 AND seq = $2",
        )
        .bind(self.org.id)
        .bind(seq)
        .fetch_optional(self.lease.connection())
        .await?;
        row.map(|row| Ok(read_row(&row)?.to_stored())).transpose()
    }

    pub async fn count_all(&mut self) -> Result<u64> {
        let count = sqlx::query_scalar(
            "SELECT count(*) FROM auditty.entries WHERE org_id = $1 AND time IS NOT NULL",
        );
        let count: i64 = count.bind(self.org.id).fetch_one(self.lease.connection()).await?;
        Ok(count as u64)
    }

    /// Streams every row from `first` to `last` as it is stored, trusting none of it.
    pub async fn walk(
        &mut self,
        first: Seq,
        last: Seq,
        visit: &mut (impl FnMut(Seq, &[u8], Columns<'_>) -> Result<()> + Send),
    ) -> Result<()> {
        let mut rows = sqlx::query(
            "SELECT seq, time, hash, line, dup FROM auditty.entries WHERE org_id = $1 AND seq BETWEEN $2 AND $3 ORDER BY seq",
        )
        .bind(self.org.id)
        .bind(first)
        .bind(last)
        .fetch(self.lease.connection());
        while let Some(row) = rows.try_next().await? {
            let bytes = |column| {
                row.try_get_unchecked::<Option<&[u8]>, usize>(column).map(Option::unwrap_or_default)
            };
            let dup =
                row.try_get_unchecked::<Option<Uuid>, _>(4)?.map(|key| DupKey(key.into_bytes()));
            let columns = Columns { time: row.try_get_unchecked(1)?, dup, hash: bytes(2)? };
            visit(row.try_get_unchecked(0)?, bytes(3)?, columns)?;
        }
        Ok(())
    }
}
