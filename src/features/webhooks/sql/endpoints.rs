//! Storing webhooks and channels, and reporting on their backlogs.

use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row as _};

use crate::model::delivery::endpoint::{
    DeliverySample, Endpoint, EndpointId, EndpointReport, EndpointState,
};
use crate::model::error::{Error, Result};
use crate::storage::{
    CHANNEL, EncryptedSecrets, LockedChain, Org, OrgId, Store, Topic, Transaction, from_json,
    sql_state, to_json,
};

#[derive(Clone)]
pub struct StoredEndpoint {
    pub endpoint: Endpoint,
    pub standing: EndpointState,
    /// The URL, the signing secret or password, and the headers.
    pub encrypted: EncryptedSecrets,
}

fn read_endpoint(row: &PgRow) -> Result<StoredEndpoint> {
    Ok(StoredEndpoint {
        endpoint: from_json(row.try_get("settings")?)?,
        standing: from_json(row.try_get("state")?)?,
        encrypted: EncryptedSecrets {
            key_id: row.try_get("key_id")?,
            bytes: row.try_get("secrets")?,
        },
    })
}

async fn endpoints(connection: &mut PgConnection, org: OrgId) -> Result<Vec<StoredEndpoint>> {
    let rows = sqlx::query("SELECT * FROM auditty.endpoints WHERE org_id = $1 ORDER BY kind, name");
    rows.bind(org)
        .fetch_all(connection)
        .await?
        .iter()
        .map(read_endpoint)
        .collect()
}

async fn save(connection: &mut PgConnection, org: OrgId, stored: &StoredEndpoint) -> Result<()> {
    let StoredEndpoint {
        endpoint,
        standing: state,
        encrypted,
    } = stored;
    let saved = sqlx::query(
        "INSERT INTO auditty.endpoints VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
         ON CONFLICT (org_id, id) DO UPDATE SET name = $4, settings = $5, state = $6, key_id = $7, secrets = $8
         RETURNING pg_notify($9, org_id || ' ' || $10)",
    )
    .bind(org)
    .bind(endpoint.id.0)
    .bind(endpoint.kind().to_string())
    .bind(&endpoint.name)
    .bind(to_json(endpoint))
    .bind(to_json(state))
    .bind(&encrypted.key_id)
    .bind(&encrypted.bytes)
    .bind(CHANNEL)
    .bind(Topic::Endpoints.to_string());
    match saved.execute(connection).await {
        Err(error) if sql_state(&error).as_deref() == Some("23505") => {
            Err(Error::taken("name", endpoint.kind(), &endpoint.name))
        }
        saved => Ok(saved.map(drop)?),
    }
}

impl Store {
    pub async fn endpoints(&self, org: &Org) -> Result<Vec<StoredEndpoint>> {
        endpoints(&mut *self.pool.acquire().await?, org.id).await
    }

    /// Each with its backlog, and its latest hundred deliveries.
    pub async fn endpoint_reports(&self, org: &Org) -> Result<Vec<EndpointReport>> {
        let rows = sqlx::query(
            "SELECT endpoint.*, head.seq AS head, queue.*, recent.*
             FROM auditty.endpoints endpoint JOIN auditty.heads head USING (org_id),
             LATERAL (SELECT coalesce(sum(greatest(cardinality(seqs), 1)), 0)::bigint AS queued, min(created_at) AS queued_since
                      FROM auditty.deliveries WHERE org_id = $1 AND endpoint_id = endpoint.id AND due_at IS NOT NULL) queue,
             LATERAL (SELECT array_agg((attempt_count, status = 'delivered', last_duration_ms)) AS samples,
                             (array_agg(last_error) FILTER (WHERE last_error IS NOT NULL))[1] AS last_error
                      FROM (SELECT * FROM auditty.deliveries
                            WHERE org_id = $1 AND endpoint_id = endpoint.id AND attempt_count > 0
                            ORDER BY number DESC LIMIT 100) latest) recent
             WHERE endpoint.org_id = $1 ORDER BY kind, name",
        );
        let rows = rows.bind(org.id).fetch_all(&self.pool).await?;
        let workers = self.workers().await?;
        let report = |row: &PgRow| {
            let StoredEndpoint {
                endpoint,
                standing: state,
                encrypted,
            } = read_endpoint(row)?;
            let reads_log = endpoint.subscription().is_some() && endpoint.disabled.is_none();
            let unread = row
                .try_get::<i64, _>("head")?
                .saturating_sub(state.cursor.0);
            let samples: Option<Vec<(i32, bool, i32)>> = row.try_get("samples")?;
            let recent =
                samples
                    .into_iter()
                    .flatten()
                    .rev()
                    .map(|(attempts, delivered, duration)| DeliverySample {
                        attempts: attempts as u32,
                        delivered,
                        duration_ms: duration as u32,
                    });
            Ok(EndpointReport {
                queued: row.try_get::<i64, _>("queued")? as u64,
                unread: if reads_log { unread.max(0) as u64 } else { 0 },
                waiting_since: row.try_get("queued_since")?,
                recent: recent.collect(),
                last_error: row.try_get("last_error")?,
                is_served: workers
                    .iter()
                    .any(|worker| worker.key_id.as_ref() == Some(&encrypted.key_id)),
                endpoint,
                standing: state,
            })
        };
        let mut reports = rows.iter().map(report).collect::<Result<Vec<_>>>()?;
        self.add_wait_of_unread(org, &mut reports).await?;
        Ok(reports)
    }

    /// An entry that an endpoint has not read yet has been waiting since it was recorded.
    async fn add_wait_of_unread(&self, org: &Org, reports: &mut [EndpointReport]) -> Result<()> {
        for report in reports.iter_mut().filter(|report| report.unread > 0) {
            let mut snapshot = self.snapshot(org).await?;
            let oldest = snapshot
                .recorded_from(report.standing.cursor.next())
                .await?;
            snapshot.close().await?;
            let since = oldest.map(|(_, time)| time);
            report.waiting_since = since.into_iter().chain(report.waiting_since).min();
        }
        Ok(())
    }
}

impl LockedChain {
    pub async fn add_endpoint(&mut self, stored: &StoredEndpoint) -> Result<()> {
        save(self.guard.connection(), self.org, stored).await
    }
}

impl Transaction {
    pub async fn endpoints(&mut self) -> Result<Vec<StoredEndpoint>> {
        endpoints(self.guard.connection(), self.org.id).await
    }

    /// None when it has been removed.
    pub async fn lock_endpoint(&mut self, id: EndpointId) -> Result<Option<StoredEndpoint>> {
        let row =
            sqlx::query("SELECT * FROM auditty.endpoints WHERE org_id = $1 AND id = $2 FOR UPDATE");
        let row = row
            .bind(self.org.id)
            .bind(id.0)
            .fetch_optional(self.guard.connection())
            .await?;
        row.as_ref().map(read_endpoint).transpose()
    }

    pub async fn save_endpoint(&mut self, stored: &StoredEndpoint) -> Result<()> {
        save(self.guard.connection(), self.org.id, stored).await
    }

    /// Saves the endpoint's state, and notifies those who watch deliveries.
    pub async fn save_endpoint_state(
        &mut self,
        id: EndpointId,
        state: &EndpointState,
    ) -> Result<()> {
        sqlx::query(
            "UPDATE auditty.endpoints SET state = $3 WHERE org_id = $1 AND id = $2 RETURNING pg_notify($4, org_id || ' ' || $5)",
        )
        .bind(self.org.id)
        .bind(id.0)
        .bind(to_json(state))
        .bind(CHANNEL)
        .bind(Topic::Deliveries.to_string())
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }

    /// Removes its deliveries too.
    pub async fn remove_endpoint(&mut self, id: EndpointId) -> Result<()> {
        sqlx::query(
            "WITH history AS (DELETE FROM auditty.deliveries WHERE org_id = $1 AND endpoint_id = $2)
             DELETE FROM auditty.endpoints WHERE org_id = $1 AND id = $2",
        )
        .bind(self.org.id)
        .bind(id.0)
        .execute(self.guard.connection())
        .await?;
        self.announce(Topic::Endpoints).await
    }
}
