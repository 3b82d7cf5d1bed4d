//! Packing rows into blocks.

use sqlx::PgConnection;

use super::copy::{EntryWriter, Form};
use super::read::Run;
use super::run::select_rows;
use crate::model::block::{BlockBuilder, MAX_PACKED_LINE_BYTES};
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::storage::orgs::Org;

const MAX_ROWS_PER_STEP: i64 = 2048;

/// The rows after $2 that may be packed. One that tampering put outside the chain, or inside a
/// block's range, stays where `verify` found it. Most rows follow the last block, which is the
/// cheaper test.
macro_rules! packable_rows {
    () => {
        concat!(
            select_rows!(),
            " AND seq > $2 AND seq <= (SELECT seq FROM auditty.heads WHERE org_id = $1) AND octet_length(line) <= $3
              AND (seq > (SELECT last_seq FROM auditty.blocks WHERE org_id = $1 ORDER BY first_seq DESC LIMIT 1)
                   OR seq > coalesce((SELECT last_seq FROM auditty.blocks WHERE org_id = $1 AND first_seq <= entries.seq
                                      ORDER BY first_seq DESC LIMIT 1), 0))
              ORDER BY seq LIMIT $4"
        )
    };
}

/// What one step of packing did.
pub struct PackedRows {
    pub rows: u64,
    /// The last row that it looked at.
    pub last: Seq,
}

/// Packs the next rows after `after`, unless there are fewer than `min_rows`.
pub async fn pack_rows(
    connection: &mut PgConnection,
    org: &Org,
    after: Seq,
    min_rows: usize,
) -> Result<Option<PackedRows>> {
    let rows = sqlx::query(packable_rows!()).bind(org.id).bind(after);
    let rows = rows
        .bind(MAX_PACKED_LINE_BYTES as i32)
        .bind(MAX_ROWS_PER_STEP)
        .fetch_all(&mut *connection)
        .await?;
    let runs = rows.into_iter().map(Run::new).collect::<Result<Vec<_>>>()?;
    let Some(last) = runs.last().filter(|_| runs.len() >= min_rows) else {
        return Ok(None);
    };
    let mut writer = EntryWriter::begin(connection, org, Form::Blocks).await?;
    for run in &runs {
        let entry = run.single_entry()?;
        if BlockBuilder::can_pack(&entry) {
            writer.write(&entry).await?;
        }
    }
    let new_blocks = writer.finish().await?;
    let delete = sqlx::query_scalar("SELECT auditty.delete_packed_rows($1, $2)");
    let delete = delete.bind(org.id).bind(new_blocks);
    let deleted: i64 = delete.fetch_one(connection).await?;
    Ok(Some(PackedRows {
        rows: deleted as u64,
        last: Seq(*last.seqs.end()),
    }))
}
