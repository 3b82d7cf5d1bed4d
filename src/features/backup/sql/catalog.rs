//! What a database holds: its tables, and a summary of each log.

use serde::{Deserialize, Serialize};
use sqlx::postgres::PgRow;
use sqlx::{FromRow, PgConnection, Row};

use crate::model::block::MAX_BLOCK_ENTRIES;
use crate::model::chain::{Hash, Head, LogId, Seq};
use crate::model::error::Result;
use crate::model::time::Micros;
use crate::storage::{Org, Store, schema_tables};

/// These describe the running installation, and not the logs.
const NOT_BACKED_UP: [&str; 2] = ["migrations", "workers"];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    /// Quoted for SQL, and sorted.
    pub columns: Vec<String>,
}

impl FromRow<'_, PgRow> for Table {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        Ok(Table {
            name: row.try_get("name")?,
            columns: row.try_get("columns")?,
        })
    }
}

impl Table {
    pub fn column_list(&self) -> String {
        self.columns.join(", ")
    }

    /// About how many entries one of its rows holds, for showing progress.
    pub fn entries_per_row(&self) -> u64 {
        match self.name.as_str() {
            "entries" => 1,
            "blocks" => MAX_BLOCK_ENTRIES as u64,
            _ => 0,
        }
    }
}

/// The tables to back up, in an order that their foreign keys allow.
pub async fn tables(connection: &mut PgConnection) -> Result<Vec<Table>> {
    let mut names = schema_tables();
    names.retain(|name| !NOT_BACKED_UP.contains(&name.as_str()));
    let tables = sqlx::query_as(
        "SELECT name, ARRAY(SELECT quote_ident(attname) FROM pg_attribute
                            WHERE attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
                            ORDER BY attname) AS columns
         FROM unnest($1::text[]) WITH ORDINALITY own (name, place)
         JOIN pg_class ON relname = name AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = 'auditty')
         ORDER BY place",
    );
    Ok(tables.bind(names).fetch_all(connection).await?)
}

/// The log of one organisation, which may be a removed one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LogSummary {
    pub org_id: i32,
    pub org: String,
    pub log: String,
    /// False if the organisation was removed.
    pub is_open: bool,
    pub entries: i64,
    pub last_seq: i64,
    /// In hex, and empty for an empty log.
    pub last_hash: String,
    pub recordings: i64,
    pub holds: i64,
    pub tracked_tables: Vec<String>,
    /// Whether applications have written something that is not in the log yet.
    pub has_inbox: bool,
    /// The keys that its endpoints' secrets and its witness key are encrypted with.
    pub secret_key_ids: Vec<String>,
}

impl FromRow<'_, PgRow> for LogSummary {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        Ok(LogSummary {
            org_id: row.try_get("org_id")?,
            org: row.try_get("org")?,
            log: row.try_get("log")?,
            is_open: row.try_get("is_open")?,
            entries: row.try_get("entries")?,
            last_seq: row.try_get("last_seq")?,
            last_hash: row.try_get("last_hash")?,
            recordings: row.try_get("recordings")?,
            holds: row.try_get("holds")?,
            tracked_tables: row.try_get("tracked_tables")?,
            has_inbox: row.try_get("has_inbox")?,
            secret_key_ids: row.try_get("secret_key_ids")?,
        })
    }
}

impl LogSummary {
    pub fn is_empty(&self) -> bool {
        self.entries == 0 && self.recordings == 0
    }

    /// Saves a receipt for the end of a replaced log. This machine can then record the loss as a
    /// break, even if only other machines had seen the lost entries.
    pub fn save_receipt(&self, org: &Org) {
        if let Some(receipts) = &org.receipts
            && let Some(hash) = Hash::from_hex(&self.last_hash)
        {
            let log = LogId(self.log.clone());
            let head = Head {
                log,
                seq: Seq(self.last_seq),
                hash,
                recorded_at: Micros::now(),
            };
            receipts.write_receipt(hash, &head);
        }
    }
}

pub fn total_entries(logs: &[LogSummary]) -> u64 {
    total(logs.iter().map(|log| log.entries))
}

pub fn total_recordings(logs: &[LogSummary]) -> u64 {
    total(logs.iter().map(|log| log.recordings))
}

/// The counts may be from a damaged log or backup, so they can be negative or huge.
fn total(counts: impl Iterator<Item = i64>) -> u64 {
    counts
        .map(|count| count.max(0) as u64)
        .fold(0, u64::saturating_add)
}

pub async fn log_summaries(connection: &mut PgConnection) -> Result<Vec<LogSummary>> {
    // The head is not trusted, since the log may be damaged.
    let logs = sqlx::query_as(
        "SELECT id AS org_id, slug AS org, log, removed_at IS NULL AS is_open,
                coalesce(last.seq + 1 - least((SELECT min(seq) FROM auditty.entries WHERE org_id = org.id AND seq > 0),
                                              (SELECT min(first_seq) FROM auditty.blocks WHERE org_id = org.id AND first_seq > 0)), 0) AS entries,
                coalesce(last.seq, 0) AS last_seq, coalesce(encode(last.hash, 'hex'), '') AS last_hash,
                (SELECT count(*) FROM auditty.recordings WHERE org_id = org.id) AS recordings,
                (SELECT count(*) FROM auditty.holds WHERE org_id = org.id) AS holds,
                ARRAY(SELECT tgrelid::regclass::text FROM pg_trigger
                      WHERE tgname = 'auditty_' || org.id || '_rows' AND tgparentid = 0 ORDER BY 1) AS tracked_tables,
                EXISTS (SELECT FROM auditty.inbox WHERE org_id = org.id) AS has_inbox,
                ARRAY(SELECT key_id FROM auditty.endpoints WHERE org_id = org.id
                      UNION SELECT key_id FROM auditty.cosigners WHERE org_id = org.id) AS secret_key_ids
         FROM auditty.orgs org
         LEFT JOIN LATERAL (
             (SELECT seq, hash FROM auditty.entries WHERE org_id = org.id ORDER BY seq DESC LIMIT 1)
             UNION ALL
             (SELECT last_seq, substr(hashes, length(hashes) - 31) FROM auditty.blocks WHERE org_id = org.id ORDER BY first_seq DESC LIMIT 1)
             ORDER BY seq DESC LIMIT 1) last ON true
         ORDER BY slug",
    );
    Ok(logs.fetch_all(connection).await?)
}

impl Store {
    pub async fn log_summaries(&self) -> Result<Vec<LogSummary>> {
        log_summaries(&mut *self.pool.acquire().await?).await
    }

    /// Whether the log `current` contains the last entry of `earlier`.
    pub async fn log_extends(&self, current: &LogSummary, earlier: &LogSummary) -> Result<bool> {
        let found = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM auditty.entries WHERE org_id = $1 AND seq = $2 AND encode(hash, 'hex') = $3)
                 OR EXISTS (SELECT FROM auditty.packed_entries
                            WHERE org_id = $1 AND block BETWEEN $2 - 127 AND $2 AND seq = $2 AND encode(hash, 'hex') = $3)",
        );
        let found = found
            .bind(current.org_id)
            .bind(earlier.last_seq)
            .bind(&earlier.last_hash);
        Ok(found.fetch_one(&self.pool).await?)
    }
}
