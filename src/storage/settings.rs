//! An organisation's policy and saved queries. They change only under the chain's lock, in the
//! transaction that logs the change.

use sqlx::PgExecutor;

use super::Store;
use super::columns::from_json;
use super::log::append::LockedChain;
use super::orgs::{Org, OrgId};
use super::transaction::Transaction;
use crate::model::error::{Error, Result};
use crate::model::people::People;
use crate::model::policy::{Policy, PolicyKey};
use crate::model::query::SavedQueries;

impl Store {
    /// The policy, with a version that grows whenever it changes.
    pub async fn policy(&self, org: &Org) -> Result<(Policy, i64)> {
        // The version first: if the policy changes in between, it only looks stale.
        let version =
            sqlx::query_scalar("SELECT policy_version FROM auditty.heads WHERE org_id = $1");
        let version = version.bind(org.id).fetch_optional(&self.pool).await?;
        Ok((
            policy(&self.pool, org.id).await?,
            version.unwrap_or_default(),
        ))
    }

    pub async fn saved_queries(&self, org: &Org) -> Result<SavedQueries> {
        let mut connection = self.pool.acquire().await?;
        let saved = saved_queries(&mut *connection, org.id).await;
        connection.release();
        saved
    }
}

impl Transaction {
    pub async fn policy(&mut self) -> Result<Policy> {
        policy(self.guard.connection(), self.org.id).await
    }

    pub async fn saved_queries(&mut self) -> Result<SavedQueries> {
        saved_queries(self.guard.connection(), self.org.id).await
    }
}

impl LockedChain {
    pub async fn policy(&mut self) -> Result<Policy> {
        policy(self.guard.connection(), self.org).await
    }

    pub async fn set_policy(&mut self, key: PolicyKey, values: &[String]) -> Result<()> {
        sqlx::query(
            "INSERT INTO auditty.policies VALUES ($1, $2, $3)
             ON CONFLICT (org_id, key) DO UPDATE SET value = excluded.value",
        )
        .bind(self.org)
        .bind(key.name())
        .bind(serde_json::Value::from(values).to_string())
        .execute(self.guard.connection())
        .await?;
        self.policy_version += 1;
        Ok(())
    }

    pub async fn saved_queries(&mut self) -> Result<SavedQueries> {
        saved_queries(self.guard.connection(), self.org).await
    }

    /// Saves a query, or removes it if `query` is None. A removed query is stored as an empty one,
    /// which hides any built-in query of that name.
    pub async fn set_saved_query(&mut self, name: &str, query: Option<&str>) -> Result<()> {
        sqlx::query(
            "INSERT INTO auditty.saved_queries VALUES ($1, $2, coalesce($3, ''))
             ON CONFLICT (org_id, name) DO UPDATE SET query = excluded.query",
        )
        .bind(self.org)
        .bind(name)
        .bind(query)
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }
}

async fn policy(database: impl PgExecutor<'_>, org: OrgId) -> Result<Policy> {
    let rows: Vec<(String, String)> =
        sqlx::query_as("SELECT key, value FROM auditty.policies WHERE org_id = $1")
            .bind(org)
            .fetch_all(database)
            .await?;
    let read = |(key, value): (String, String)| match serde_json::from_str(&value) {
        Ok(values) => Ok((key, values)),
        Err(error) => Err(Error::unavailable(format!(
            "the stored policy {key} is damaged: {error}"
        ))),
    };
    rows.into_iter()
        .map(read)
        .collect::<Result<_>>()
        .map(Policy)
}

async fn saved_queries(database: impl PgExecutor<'_>, org: OrgId) -> Result<SavedQueries> {
    let rows = sqlx::query_as(
        "SELECT name, query FROM auditty.saved_queries WHERE org_id = $1
         UNION ALL SELECT NULL, value FROM auditty.policies WHERE org_id = $1 AND key = $2",
    );
    let rows: Vec<(Option<String>, String)> = rows
        .bind(org)
        .bind(PolicyKey::People.name())
        .fetch_all(database)
        .await?;
    let mut saved = SavedQueries::with_own(
        rows.iter()
            .filter_map(|(name, query)| Some((name.clone()?, query.clone()))),
    );
    if let Some((_, people)) = rows.iter().find(|(name, _)| name.is_none()) {
        saved.people = People::read(&from_json::<Vec<String>>(people)?)?;
    }
    Ok(saved)
}
