//! The table of recordings.

use futures_util::TryStreamExt;
use sqlx::Row;
use sqlx::postgres::PgRow;

use crate::model::error::{Error, Result};
use crate::model::recording::seal::Salt;
use crate::model::recording::{Recording, RecordingInfo, RecordingState};
use crate::model::time::Micros;
use crate::storage::{Org, OrgId, Store, Transaction};

/// PostgreSQL's insufficient_privilege, which a legal hold raises.
const NOT_PERMITTED: &str = "42501";

/// A recording's row.
#[derive(Clone)]
pub struct StoredRecording {
    pub recording: Recording,
    /// `recording` as JSON, exactly as it is stored and sealed.
    pub description: String,
    pub salt: Salt,
    /// The hashes of its chunks. None until it is sealed.
    pub manifest: Option<Vec<u8>>,
    /// Whether the time columns, which lists rely on, agree with the description.
    pub columns_agree: bool,
    /// Who started it, if that was through a server.
    pub owner: Option<String>,
}

impl StoredRecording {
    pub fn new(recording: Recording, salt: Salt, manifest: Option<Vec<u8>>) -> Self {
        let description = serde_json::to_string(&recording).expect("plain data serialises");
        Self {
            recording,
            description,
            salt,
            manifest,
            columns_agree: true,
            owner: None,
        }
    }

    /// None until it is sealed.
    pub fn seal(&self) -> Option<String> {
        Some(self.salt.seal(&self.description, self.manifest.as_ref()?))
    }
}

/// A recording whose description was tampered into nonsense is listed by its id alone.
fn read_recording(row: &PgRow) -> Result<Recording> {
    let mut recording: Recording =
        serde_json::from_str(row.try_get("description")?).unwrap_or_default();
    recording.about = RecordingInfo {
        id: row.try_get("id")?,
        ..recording.about
    };
    if recording.state == RecordingState::Active && row.try_get("is_silent")? {
        recording.state = RecordingState::Silent;
    }
    Ok(recording)
}

async fn fetch_recording(
    database: impl sqlx::PgExecutor<'_>,
    org: OrgId,
    id: &str,
) -> Result<Option<StoredRecording>> {
    let row = sqlx::query(
        "SELECT *, seen_at < now() - interval '20 seconds' AS is_silent FROM auditty.recordings WHERE org_id = $1 AND id = $2",
    );
    let Some(row) = row
        .bind(org)
        .bind(id.replace('\0', ""))
        .fetch_optional(database)
        .await?
    else {
        return Ok(None);
    };
    let recording = read_recording(&row)?;
    let times: [Micros; 2] = [row.try_get("started_at")?, row.try_get("ended_at")?];
    Ok(Some(StoredRecording {
        columns_agree: times
            == [recording.about.started_at, recording.ended_at()].map(Micros::from),
        recording,
        description: row.try_get("description")?,
        // A salt of the wrong length then fails the seal, as any other tampering does.
        salt: Salt(row.try_get("salt").unwrap_or_default()),
        manifest: row.try_get("manifest")?,
        owner: row.try_get("owner")?,
    }))
}

impl Store {
    pub async fn recording(&self, org: &Org, id: &str) -> Result<Option<StoredRecording>> {
        fetch_recording(&self.pool, org.id, id).await
    }

    /// Visits the recordings that were open at any time from `from` to `to`, the latest first.
    pub async fn recordings(
        &self,
        org: &Org,
        from: Micros,
        to: Micros,
        visit: &mut (impl FnMut(Recording) + Send),
    ) -> Result<()> {
        let mut rows = sqlx::query(
            "SELECT id, description, seen_at < now() - interval '20 seconds' AS is_silent FROM auditty.recordings
             WHERE org_id = $1 AND started_at <= $3 AND (ended_at >= $2 OR manifest IS NULL AND seen_at + interval '20 seconds' >= $2)
             ORDER BY started_at DESC",
        )
        .bind(org.id)
        .bind(from)
        .bind(to)
        .fetch(&self.pool);
        while let Some(row) = rows.try_next().await? {
            visit(read_recording(&row)?);
        }
        Ok(())
    }

    pub async fn has_recordings(&self, org: &Org) -> Result<bool> {
        let found =
            sqlx::query_scalar("SELECT EXISTS (SELECT FROM auditty.recordings WHERE org_id = $1)");
        Ok(found.bind(org.id).fetch_one(&self.pool).await?)
    }

    pub async fn recording_from_source(&self, org: &Org, digest: &[u8]) -> Result<Option<String>> {
        let id = sqlx::query_scalar(
            "SELECT id FROM auditty.recordings WHERE org_id = $1 AND source_digest = $2",
        );
        Ok(id
            .bind(org.id)
            .bind(digest)
            .fetch_optional(&self.pool)
            .await?)
    }

    /// Those that came through a server, are not sealed, and were last heard from before `since`.
    pub async fn silent_recordings(
        &self,
        org: &Org,
        since: Micros,
    ) -> Result<Vec<(String, Micros)>> {
        let rows = sqlx::query_as(
            "SELECT id, seen_at FROM auditty.recordings WHERE org_id = $1 AND manifest IS NULL AND seen_at < $2 AND owner IS NOT NULL",
        );
        Ok(rows.bind(org.id).bind(since).fetch_all(&self.pool).await?)
    }
}

impl Transaction {
    /// Locks out other senders and erasures, and reads its row. None if it has not started.
    pub async fn lock_recording(&mut self, id: &str) -> Result<Option<StoredRecording>> {
        let lock = sqlx::query("SELECT pg_advisory_xact_lock($1, hashtext($2))");
        lock.bind(self.org.id)
            .bind(id)
            .execute(self.guard.connection())
            .await?;
        fetch_recording(self.guard.connection(), self.org.id, id).await
    }

    /// Unseals it and removes its original. Fails if a legal hold keeps it. Afterwards neither its
    /// source file nor any file with `content_digest` can be imported again.
    pub async fn reopen_recording(
        &mut self,
        id: &str,
        content_digest: Option<&[u8]>,
    ) -> Result<()> {
        let reopen = sqlx::query("SELECT auditty.reopen_recording($1, $2, $3)");
        let reopen = reopen.bind(self.org.id).bind(id).bind(content_digest);
        match reopen.execute(self.guard.connection()).await {
            Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(NOT_PERMITTED) => {
                Err(Error::Denied(format!(
                    "{}, so nothing was erased",
                    error.message()
                )))
            }
            other => Ok(other.map(|_| ())?),
        }
    }

    /// Inserts or updates the row, and notes that its recorder is alive.
    pub async fn put_recording(
        &mut self,
        stored: &StoredRecording,
        source_digest: Option<&[u8]>,
    ) -> Result<()> {
        let recording = &stored.recording;
        self.org
            .hosts
            .check_write(recording.about.host.as_deref())?;
        sqlx::query(
            "INSERT INTO auditty.recordings (org_id, id, description, started_at, ended_at, salt, manifest, source_digest, owner)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
             ON CONFLICT (org_id, id) DO UPDATE
             SET description = excluded.description, ended_at = excluded.ended_at, salt = excluded.salt,
                 manifest = excluded.manifest, seen_at = now()",
        )
        .bind(self.org.id)
        .bind(&recording.about.id)
        .bind(&stored.description)
        .bind(Micros::from(recording.about.started_at))
        .bind(Micros::from(recording.ended_at()))
        .bind(stored.salt.0)
        .bind(&stored.manifest)
        .bind(source_digest)
        .bind(&stored.owner)
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }
}

impl Store {
    /// Whether a recording that was imported from a file with this digest has been erased.
    pub async fn was_erased(&self, org: &Org, source_digest: &[u8]) -> Result<bool> {
        let found = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM auditty.erased_keys WHERE org_id = $1 AND dup = $2)",
        );
        Ok(found
            .bind(org.id)
            .bind(
                source_digest
                    .first_chunk()
                    .copied()
                    .map(sqlx::types::Uuid::from_bytes),
            )
            .fetch_one(&self.pool)
            .await?)
    }
}
