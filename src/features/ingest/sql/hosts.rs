//! When each sending host was last heard from. They are the rows of `sources` with a `heard_at`.

use crate::model::error::Result;
use crate::model::source::{HostCounts, SendingHost};
use crate::model::time::{Micros, Period};
use crate::storage::Transaction;

impl Transaction {
    /// Records that these hosts have just sent something. Returns the origins that were silent.
    pub async fn add_host_counts(&mut self, hosts: &HostCounts) -> Result<Vec<String>> {
        let mut origins = Vec::new();
        let mut names = Vec::new();
        let mut times = Vec::new();
        for (origin, counts) in hosts.iter() {
            for (name, time) in counts.rows() {
                origins.push(origin);
                names.push(name);
                times.push(time);
            }
        }
        // Sorted, so that two servers lock the rows in the same order.
        let upsert = sqlx::query(
            "INSERT INTO auditty.sources (org_id, origin, name, last_entry, received_at, rejected, heard_at)
             WITH heard AS (SELECT origin, name, max(time) AS time,
                                   EXISTS (SELECT FROM auditty.sources WHERE (org_id, origin, name) = ($1, new.origin, new.name)) AS is_listed
                            FROM unnest($2::text[], $3::text[], $4::timestamptz[]) new (origin, name, time) GROUP BY origin, name)
             SELECT $1, origin, name, least(time, now()), now(), 0, now()
             FROM (SELECT *, row_number() OVER (PARTITION BY is_listed ORDER BY origin, name) AS place FROM heard) numbered
             WHERE is_listed OR place <= $5 - (SELECT count(*) FROM auditty.sources WHERE org_id = $1 AND heard_at IS NOT NULL)
             ORDER BY origin, name
             ON CONFLICT (org_id, origin, name) DO UPDATE
             SET heard_at = now(), last_entry = greatest(sources.last_entry, excluded.last_entry),
                 received_at = CASE WHEN sources.last_entry > excluded.last_entry THEN sources.received_at ELSE now() END",
        );
        upsert
            .bind(self.org.id)
            .bind(&origins)
            .bind(names)
            .bind(times)
            .bind(SendingHost::MAX_LISTED as i64)
            .execute(self.guard.connection())
            .await?;
        // A host is heard from even if the list has no room for the source that it sent.
        let unlisted = sqlx::query(
            "UPDATE auditty.sources SET heard_at = now()
             WHERE org_id = $1 AND origin = ANY ($2::text[])
               AND NOT EXISTS (SELECT FROM auditty.sources heard
                               WHERE (heard.org_id, heard.origin) = ($1, sources.origin) AND heard.heard_at >= now())",
        );
        let origins: Vec<&str> = hosts.iter().map(|(origin, _)| origin).collect();
        let unlisted = unlisted.bind(self.org.id).bind(&origins);
        unlisted.execute(self.guard.connection()).await?;
        let back = sqlx::query_scalar(
            "WITH back AS (UPDATE auditty.sources SET is_silent = false
                           WHERE org_id = $1 AND is_silent AND origin = ANY ($2::text[]) RETURNING origin)
             SELECT DISTINCT origin FROM back ORDER BY origin",
        );
        let back = back.bind(self.org.id).bind(&origins);
        Ok(back.fetch_all(self.guard.connection()).await?)
    }

    /// Marks the origins that were last heard from before `cutoff`, and returns those that are
    /// newly silent, each with that time.
    pub async fn mark_silent_hosts(&mut self, cutoff: Micros) -> Result<Vec<(String, Micros)>> {
        let marked = sqlx::query_as(
            "WITH marked AS (UPDATE auditty.sources SET is_silent = true
                             WHERE org_id = $1 AND NOT is_silent AND heard_at < $2
                               AND origin NOT IN (SELECT origin FROM auditty.sources WHERE org_id = $1 AND heard_at >= $2)
                             RETURNING origin, heard_at)
             SELECT origin, max(heard_at) FROM marked GROUP BY origin ORDER BY origin",
        );
        let marked = marked.bind(self.org.id).bind(cutoff);
        Ok(marked.fetch_all(self.guard.connection()).await?)
    }

    /// Drops the hosts that have sent nothing for this long.
    pub async fn forget_hosts(&mut self, after: Period) -> Result<()> {
        sqlx::query("DELETE FROM auditty.sources WHERE org_id = $1 AND heard_at < now() - make_interval(secs => $2)")
            .bind(self.org.id)
            .bind(after.0.as_secs_f64())
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }
}
