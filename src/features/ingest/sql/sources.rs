//! What each source last sent, and how far each followed file is stored.

use crate::model::error::Result;
use crate::model::source::{
    DESKTOP_FOLDER, FOLLOWER_OFFLINE_AFTER, Followed, SendingHost, Source, SourceCounts, UNNAMED,
};
use crate::model::time::Micros;
use crate::storage::{Org, Store, Transaction, from_json, to_json};

/// Senders choose their source names, so the number of rows needs a limit.
const MAX_SOURCES: i64 = 10_000;

impl Store {
    pub async fn sources(&self, org: &Org) -> Result<Vec<Source>> {
        type Row = (
            String,
            Option<String>,
            Option<Micros>,
            Option<Micros>,
            i64,
            Option<Micros>,
            Option<String>,
            Micros,
            Option<Micros>,
            bool,
        );
        let rows = sqlx::query_as(
            "SELECT origin, name, last_entry, received_at, coalesce(rejected, 0), rejected_at, content, now(),
                    max(heard_at) OVER (PARTITION BY origin), coalesce(is_silent, false)
             FROM (SELECT * FROM auditty.sources WHERE org_id = $1) source
             FULL JOIN (SELECT * FROM auditty.followed WHERE org_id = $1) file USING (origin) ORDER BY name, origin",
        );
        let read = |(
            origin,
            name,
            last_entry,
            received_at,
            rejected,
            rejected_at,
            followed,
            now,
            heard_at,
            is_silent,
        ): Row| {
            let followed: Option<Followed> = followed.as_deref().map(from_json).transpose()?;
            let fallback_name = match &followed {
                Some(file) if file.is_desktop_folder => DESKTOP_FOLDER,
                _ => UNNAMED,
            };
            let follower = followed.map(|file| {
                (
                    file.seen_at,
                    file.is_online && now - file.seen_at < FOLLOWER_OFFLINE_AFTER,
                )
            });
            Ok(Source {
                sender: heard_at.map(|heard_at| SendingHost::new(&origin, heard_at, is_silent)),
                name: name.unwrap_or_else(|| fallback_name.into()),
                origin,
                last_entry,
                received_at,
                rejected: rejected as u64,
                rejected_at,
                follower,
            })
        };
        rows.bind(org.id)
            .fetch_all(&self.pool)
            .await?
            .into_iter()
            .map(read)
            .collect()
    }
}

impl Transaction {
    /// Updates the time of the last entry, and the count of rejections, of each source of an
    /// origin.
    pub async fn add_source_counts(&mut self, origin: &str, counts: &SourceCounts) -> Result<()> {
        let (names, times): (Vec<String>, Vec<Micros>) = counts.rows().into_iter().unzip();
        if !names.is_empty() {
            // A time in the future is capped, or it would hide that the source has gone silent.
            let upsert = sqlx::query(
                "INSERT INTO auditty.sources
                 SELECT $1, $2, new.name, least(time, now()), now(), 0 FROM unnest($3::text[], $4::timestamptz[]) new (name, time)
                 WHERE EXISTS (SELECT FROM auditty.sources WHERE (org_id, origin, name) = ($1, $2, new.name))
                    OR (SELECT count(*) FROM auditty.sources WHERE org_id = $1 AND heard_at IS NULL) < $5
                 ON CONFLICT (org_id, origin, name) DO UPDATE SET last_entry = excluded.last_entry, received_at = now()
                 WHERE sources.last_entry IS NULL OR sources.last_entry < excluded.last_entry",
            );
            upsert
                .bind(self.org.id)
                .bind(origin)
                .bind(&names)
                .bind(times)
                .bind(MAX_SOURCES)
                .execute(self.guard.connection())
                .await?;
        }
        if counts.rejected > 0 {
            // An unreadable record names no source, so it counts against the origin's only source,
            // if there is just one.
            let upsert = sqlx::query(
                "INSERT INTO auditty.sources (org_id, origin, name, rejected, rejected_at)
                 VALUES ($1, $2, coalesce($3, (SELECT min(name) FROM auditty.sources WHERE (org_id, origin) = ($1, $2) HAVING count(*) = 1), $4), $5, now())
                 ON CONFLICT (org_id, origin, name) DO UPDATE SET rejected = sources.rejected + $5, rejected_at = now()",
            );
            let only = names.first().filter(|_| names.len() == 1);
            upsert
                .bind(self.org.id)
                .bind(origin)
                .bind(only)
                .bind(UNNAMED)
                .bind(counts.rejected as i64)
                .execute(self.guard.connection())
                .await?;
        }
        Ok(())
    }

    /// Locks and returns these followed files, or all of them with None.
    pub async fn followed(&mut self, origins: Option<&[String]>) -> Result<Vec<Followed>> {
        let rows = sqlx::query_scalar(
            "SELECT content FROM auditty.followed WHERE org_id = $1 AND ($2 IS NULL OR origin = ANY($2::text[])) ORDER BY origin FOR UPDATE",
        );
        let rows: Vec<String> = rows
            .bind(self.org.id)
            .bind(origins)
            .fetch_all(self.guard.connection())
            .await?;
        rows.iter().map(|content| from_json(content)).collect()
    }

    pub async fn save_followed(&mut self, files: &[Followed]) -> Result<()> {
        let save = sqlx::query(
            "INSERT INTO auditty.followed SELECT $1, * FROM unnest($2::text[], $3::text[])
             ON CONFLICT (org_id, origin) DO UPDATE SET content = excluded.content",
        );
        let (origins, contents): (Vec<&str>, Vec<String>) = files
            .iter()
            .map(|file| (file.origin.as_str(), to_json(file)))
            .unzip();
        save.bind(self.org.id)
            .bind(origins)
            .bind(contents)
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }

    /// The database's clock, and when it was last started.
    pub async fn clock_and_start(&mut self) -> Result<(Micros, Micros)> {
        Ok(
            sqlx::query_as("SELECT clock_timestamp(), pg_postmaster_start_time()")
                .fetch_one(self.guard.connection())
                .await?,
        )
    }

    pub async fn remove_source_name(&mut self, name: &str) -> Result<()> {
        let remove = sqlx::query("DELETE FROM auditty.sources WHERE org_id = $1 AND name = $2");
        remove
            .bind(self.org.id)
            .bind(name)
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }

    pub async fn remove_source(&mut self, source: &Source) -> Result<()> {
        let remove = sqlx::query(
            "WITH file AS (DELETE FROM auditty.followed WHERE org_id = $1 AND origin = $2)
             DELETE FROM auditty.sources WHERE org_id = $1 AND origin = $2 AND name = $3",
        );
        remove
            .bind(self.org.id)
            .bind(&source.origin)
            .bind(&source.name)
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }
}
