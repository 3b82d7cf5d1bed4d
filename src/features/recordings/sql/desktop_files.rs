//! The table that says how much of each of guacd's files is stored.

use crate::formats::recordings::frames::{FileDigest, Prefix};
use crate::model::error::Result;
use crate::storage::{Org, OrgId, Store, Transaction};

/// One file's row. The migration describes the columns.
pub struct DesktopFile {
    pub recording: String,
    pub owner: Option<String>,
    pub opening: FileDigest,
    pub path: FileDigest,
    pub folder: Option<FileDigest>,
    pub was_locked: bool,
    pub first_sync: Option<i64>,
    pub stored: Prefix,
}

async fn fetch_files(
    database: impl sqlx::PgExecutor<'_>,
    org: OrgId,
    opening: FileDigest,
) -> Result<Vec<DesktopFile>> {
    type Row = (
        String,
        Option<String>,
        FileDigest,
        Option<FileDigest>,
        bool,
        Option<i64>,
        i64,
        FileDigest,
    );
    let rows: Vec<Row> = sqlx::query_as(
        "SELECT recording, owner, path, folder, was_locked, first_sync, length, digest FROM auditty.desktop_files
         WHERE org_id = $1 AND opening = $2 ORDER BY length DESC, recording",
    )
    .bind(org)
    .bind(opening)
    .fetch_all(database)
    .await?;
    let file = |(recording, owner, path, folder, was_locked, first_sync, length, digest): Row| {
        DesktopFile {
            recording,
            owner,
            opening,
            path,
            folder,
            was_locked,
            first_sync,
            stored: Prefix {
                length: length as u64,
                digest,
            },
        }
    };
    Ok(rows.into_iter().map(file).collect())
}

impl Store {
    /// The files with this first frame, the longest first.
    pub async fn desktop_files(&self, org: &Org, opening: FileDigest) -> Result<Vec<DesktopFile>> {
        fetch_files(&self.pool, org.id, opening).await
    }

    /// The ids of a followed folder's recordings that are not sealed, and their first frames.
    pub async fn open_desktop_files(
        &self,
        org: &Org,
        folder: FileDigest,
    ) -> Result<Vec<(String, FileDigest)>> {
        let rows = sqlx::query_as(
            "SELECT id, opening FROM auditty.desktop_files file
             JOIN auditty.recordings ON (recordings.org_id, id) = (file.org_id, recording)
             WHERE file.org_id = $1 AND folder = $2 AND manifest IS NULL ORDER BY started_at",
        );
        Ok(rows.bind(org.id).bind(folder).fetch_all(&self.pool).await?)
    }

    pub async fn has_seen_lock_in(&self, org: &Org, folder: FileDigest) -> Result<bool> {
        let found = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM auditty.desktop_files WHERE org_id = $1 AND folder = $2 AND was_locked)",
        );
        Ok(found
            .bind(org.id)
            .bind(folder)
            .fetch_one(&self.pool)
            .await?)
    }
}

impl Transaction {
    pub async fn desktop_files(&mut self, opening: FileDigest) -> Result<Vec<DesktopFile>> {
        fetch_files(self.guard.connection(), self.org.id, opening).await
    }

    /// Inserts the row, or updates how much is stored.
    pub async fn put_desktop_file(&mut self, file: &DesktopFile) -> Result<()> {
        sqlx::query(
            "INSERT INTO auditty.desktop_files VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
             ON CONFLICT (org_id, recording) DO UPDATE
             SET was_locked = excluded.was_locked, first_sync = excluded.first_sync,
                 length = excluded.length, digest = excluded.digest",
        )
        .bind(self.org.id)
        .bind(&file.recording)
        .bind(&file.owner)
        .bind(file.opening)
        .bind(file.path)
        .bind(file.folder)
        .bind(file.was_locked)
        .bind(file.first_sync)
        .bind(file.stored.length as i64)
        .bind(file.stored.digest)
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }
}
