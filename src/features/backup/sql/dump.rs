//! Writing a backup.

use std::io::Write;

use futures_util::TryStreamExt;
use sqlx::AssertSqlSafe;

use super::catalog;
use crate::features::backup::file::{BackupWriter, Manifest};
use crate::features::backup::key_files::KeyFiles;
use crate::model::error::{Error, Result};
use crate::model::time::Micros;
use crate::storage::{ConnectionGuard, Store, schema_version};

const ENTRIES_PER_REPORT: u64 = 8192;

impl Store {
    /// Writes every table from one snapshot, without blocking writers. `progress` gets the number
    /// of entries written so far.
    pub async fn write_backup(
        &self,
        keys: &KeyFiles,
        output: impl Write + Send,
        progress: &(impl Fn(u64) + Sync),
    ) -> Result<Manifest> {
        // The trusted state must not be newer than the snapshot, and the keys must not be older.
        // So the files are read before it, and the keys again after it.
        let mut key_files = keys.read()?;
        let tables = catalog::tables(&mut *self.pool.acquire().await?).await?;
        let names: Vec<_> = tables
            .iter()
            .map(|table| format!("auditty.{}", table.name))
            .collect();
        let mut guard = ConnectionGuard::for_reading(&self.pool).await?;
        // Lock first: a snapshot taken during a restore would see its tables as empty.
        let prepare = format!(
            "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0;
             LOCK {} IN ACCESS SHARE MODE",
            names.join(", ")
        );
        sqlx::raw_sql(AssertSqlSafe(prepare))
            .execute(guard.connection())
            .await?;
        let now: Micros = sqlx::query_scalar("SELECT now()")
            .fetch_one(guard.connection())
            .await?;
        for file in keys.read()?.into_iter().filter(|file| file.is_key()) {
            if !key_files.iter().any(|earlier| earlier.name == file.name) {
                key_files.push(file);
            }
        }
        let manifest = Manifest {
            created_at: now.to_time().unwrap_or_default(),
            schema_version: schema_version(),
            logs: catalog::log_summaries(guard.connection()).await?,
            tables,
            key_files,
        };

        let mut writer = BackupWriter::new(output, &manifest).map_err(write_error)?;
        let mut entries = 0;
        for table in &manifest.tables {
            let copy = format!(
                "COPY auditty.{} ({}) TO STDOUT",
                table.name,
                table.column_list()
            );
            let mut rows = guard.connection().copy_out_raw(&copy).await?;
            while let Some(row) = rows.try_next().await? {
                writer.write_rows(&row).map_err(write_error)?;
                let before = entries;
                entries += table.entries_per_row();
                if entries / ENTRIES_PER_REPORT > before / ENTRIES_PER_REPORT {
                    progress(entries);
                }
            }
            writer.end_table().map_err(write_error)?;
        }
        guard.commit().await?;
        writer.finish().map_err(write_error)?;
        Ok(manifest)
    }
}

/// Even a closed pipe is a failure, since part of a backup cannot be restored.
fn write_error(error: std::io::Error) -> Error {
    Error::unavailable(format!("cannot write the backup: {error}"))
}
