//! The tables `cosigners` and `witnessed_logs`. Change a log only under `lock_cosigner`.

use std::time::Duration;

use sqlx::PgExecutor;

use super::witnessed_log::WitnessedLog;
use crate::model::error::{Error, Result};
use crate::model::proof::cosignature::{WitnessKey, origin_hash};
use crate::model::time::Period;
use crate::storage::{EncryptedSecrets, Org, Store, Transaction, from_json, to_json};

pub struct StoredCosigner {
    pub key: WitnessKey,
    pub secret: EncryptedSecrets,
    /// The time of the latest cosignature, in seconds since 1970.
    pub last_time: u64,
    /// How long a server has been there to be asked, in all.
    pub uptime: Period,
}

type CosignerRow = (String, String, Vec<u8>, i64, i64);

fn read_cosigner((key, key_id, bytes, last_time, uptime): CosignerRow) -> Result<StoredCosigner> {
    let damaged = |why| Error::unavailable(format!("the stored witness key is damaged: {why}"));
    Ok(StoredCosigner {
        key: key.parse::<WitnessKey>().map_err(damaged)?,
        secret: EncryptedSecrets { key_id, bytes },
        last_time: last_time.max(0) as u64,
        uptime: milliseconds(uptime),
    })
}

fn milliseconds(count: i64) -> Period {
    Period(Duration::from_millis(count.max(0) as u64))
}

/// The organisation's logs, or only the one with that hash of its origin.
async fn read_logs(
    executor: impl PgExecutor<'_>,
    org: &Org,
    hash: Option<&str>,
) -> Result<Vec<WitnessedLog>> {
    let rows: Vec<String> = sqlx::query_scalar(
        "SELECT content FROM auditty.witnessed_logs
         WHERE org_id = $1 AND ($2::text IS NULL OR origin_hash = $2) ORDER BY origin",
    )
    .bind(org.id)
    .bind(hash)
    .fetch_all(executor)
    .await?;
    rows.iter().map(|content| from_json(content)).collect()
}

impl Store {
    pub(super) async fn cosigner(&self, org: &Org) -> Result<Option<StoredCosigner>> {
        let row = sqlx::query_as(
            "SELECT verifier_key, key_id, secret, last_time, uptime_ms FROM auditty.cosigners
             WHERE org_id = $1",
        );
        let row = row.bind(org.id).fetch_optional(&self.pool).await?;
        row.map(read_cosigner).transpose()
    }

    pub(super) async fn witnessed_logs(&self, org: &Org) -> Result<Vec<WitnessedLog>> {
        read_logs(&self.pool, org, None).await
    }

    pub(super) async fn witnessed_log(
        &self,
        org: &Org,
        hash: &str,
    ) -> Result<Option<WitnessedLog>> {
        Ok(read_logs(&self.pool, org, Some(hash)).await?.pop())
    }

    pub(super) async fn orgs_that_witness(&self) -> Result<Vec<String>> {
        let slugs = sqlx::query_scalar(
            "SELECT slug FROM auditty.orgs
             WHERE removed_at IS NULL AND id IN (SELECT org_id FROM auditty.witnessed_logs)",
        );
        Ok(slugs.fetch_all(&self.pool).await?)
    }
}

impl Transaction {
    pub(super) async fn lock_cosigner(&mut self) -> Result<StoredCosigner> {
        let row = sqlx::query_as(
            "SELECT verifier_key, key_id, secret, last_time, uptime_ms FROM auditty.cosigners
             WHERE org_id = $1 FOR UPDATE",
        )
        .bind(self.org.id)
        .fetch_optional(self.guard.connection())
        .await?;
        let missing = "this witness has no key; `auditty witness key` makes one";
        read_cosigner(row.ok_or_else(|| Error::unavailable(missing))?)
    }

    /// Returns false if there is one already.
    pub(super) async fn add_cosigner(
        &mut self,
        key: &WitnessKey,
        secret: &EncryptedSecrets,
    ) -> Result<bool> {
        let sql = "INSERT INTO auditty.cosigners VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
        self.write_cosigner(sql, key, secret).await
    }

    pub(super) async fn replace_cosigner(
        &mut self,
        key: &WitnessKey,
        secret: &EncryptedSecrets,
    ) -> Result<()> {
        let sql = "UPDATE auditty.cosigners SET verifier_key = $2, key_id = $3, secret = $4 WHERE org_id = $1";
        self.write_cosigner(sql, key, secret).await.map(drop)
    }

    async fn write_cosigner(
        &mut self,
        sql: &'static str,
        key: &WitnessKey,
        secret: &EncryptedSecrets,
    ) -> Result<bool> {
        let written = sqlx::query(sql)
            .bind(self.org.id)
            .bind(key.to_string())
            .bind(&secret.key_id)
            .bind(&secret.bytes)
            .execute(self.guard.connection())
            .await?;
        Ok(written.rows_affected() == 1)
    }

    pub(super) async fn save_cosigning_time(&mut self, seconds: u64) -> Result<()> {
        sqlx::query("UPDATE auditty.cosigners SET last_time = $2 WHERE org_id = $1")
            .bind(self.org.id)
            .bind(seconds as i64)
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }

    /// Adds the part of `up_for` that no other instance has counted, and returns the sum.
    pub(super) async fn add_witness_uptime(&mut self, up_for: Period) -> Result<Period> {
        let sum = sqlx::query_scalar(
            "UPDATE auditty.cosigners SET counted_at = clock_timestamp(), uptime_ms = uptime_ms
                 + greatest(0, least($2, (extract(epoch FROM clock_timestamp() - counted_at) * 1000)::bigint))
             WHERE org_id = $1 RETURNING uptime_ms",
        )
        .bind(self.org.id)
        .bind(up_for.0.as_millis() as i64)
        .fetch_one(self.guard.connection())
        .await?;
        Ok(milliseconds(sum))
    }

    pub(super) async fn witnessed_logs(&mut self) -> Result<Vec<WitnessedLog>> {
        read_logs(self.guard.connection(), &self.org, None).await
    }

    pub(super) async fn witnessed_log(&mut self, hash: &str) -> Result<Option<WitnessedLog>> {
        let mut logs = read_logs(self.guard.connection(), &self.org, Some(hash)).await?;
        Ok(logs.pop())
    }

    pub(super) async fn save_witnessed_log(&mut self, log: &WitnessedLog) -> Result<()> {
        sqlx::query(
            "INSERT INTO auditty.witnessed_logs VALUES ($1, $2, $3, $4)
             ON CONFLICT (org_id, origin_hash) DO UPDATE SET content = excluded.content",
        )
        .bind(self.org.id)
        .bind(origin_hash(&log.origin))
        .bind(&log.origin)
        .bind(to_json(log))
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }

    pub(super) async fn remove_witnessed_log(&mut self, origin: &str) -> Result<()> {
        sqlx::query("DELETE FROM auditty.witnessed_logs WHERE org_id = $1 AND origin_hash = $2")
            .bind(self.org.id)
            .bind(origin_hash(origin))
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }
}
