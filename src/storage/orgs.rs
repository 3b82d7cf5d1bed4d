//! Organisations. Each has its own chain, policy and saved queries.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Type};

use super::Store;
use super::log::append::LockedChain;
use super::receipts::ReceiptWriter;
use crate::model::access::HostLimit;
use crate::model::chain::{LogId, Seq};
use crate::model::duplicate::DupSalt;
use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::recording::command::all_commands;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OrgId(pub i32);

impl Type<Postgres> for OrgId {
    fn type_info() -> PgTypeInfo {
        <i32 as Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for OrgId {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        Encode::<Postgres>::encode_by_ref(&self.0, buffer)
    }
}

impl Decode<'_, Postgres> for OrgId {
    fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
        Decode::<Postgres>::decode(value).map(OrgId)
    }
}

/// An organisation, as one caller works with it.
#[derive(Clone)]
pub struct Org {
    pub id: OrgId,
    pub slug: String,
    pub account: String,
    pub log: LogId,
    pub dup_salt: DupSalt,
    pub removed: bool,
    /// Records a receipt of each append on this machine. None if it has no data directory.
    pub receipts: Option<Arc<ReceiptWriter>>,
    /// The caller's host limit. Scans, counts and appends enforce it.
    pub hosts: HostLimit,
    /// The caller may not play recordings, so scans and counts leave out the commands in them.
    pub hides_commands: bool,
}

impl Org {
    pub fn is(&self, id: OrgId) -> bool {
        self.id == id
    }

    /// The condition that an entry must meet for the caller to see it. None if they see all.
    pub fn reader_limit(&self) -> Option<Query> {
        let no_commands = self
            .hides_commands
            .then(|| Query::Not(all_commands().into()));
        self.hosts
            .query()
            .into_iter()
            .chain(no_commands)
            .reduce(Query::and)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct OrgSummary {
    pub slug: String,
    pub account: String,
    pub log: LogId,
    pub entries: Seq,
}

impl Store {
    /// Finds a removed organisation too.
    pub async fn find_org(&self, slug: &str) -> Result<Option<Org>> {
        let mut connection = self.pool.acquire().await?;
        let row: Option<(OrgId, String, String, [u8; 16], bool)> = sqlx::query_as(
            "SELECT id, account, log, dup_salt, removed_at IS NOT NULL FROM auditty.orgs WHERE slug = $1",
        )
        .bind(slug)
        .fetch_optional(&mut *connection)
        .await?;
        connection.release();
        Ok(row.map(|(id, account, log, salt, removed)| Org {
            id,
            account,
            slug: slug.into(),
            log: LogId(log),
            dup_salt: DupSalt(salt),
            removed,
            receipts: None,
            hosts: HostLimit::Unlimited,
            hides_commands: false,
        }))
    }

    pub async fn orgs(&self) -> Result<Vec<OrgSummary>> {
        let rows: Vec<(String, String, String, Seq)> = sqlx::query_as(
            "SELECT slug, account, log, seq FROM auditty.orgs JOIN auditty.heads ON org_id = id
             WHERE removed_at IS NULL ORDER BY slug",
        )
        .fetch_all(&self.pool)
        .await?;
        Ok(rows
            .into_iter()
            .map(|(slug, account, log, entries)| OrgSummary {
                slug,
                account,
                log: LogId(log),
                entries,
            })
            .collect())
    }

    /// Creates an organisation and its empty log. Returns false if the slug is taken.
    pub async fn create_org(&self, slug: &str, account: &str, created_by: &str) -> Result<bool> {
        let created = sqlx::query(
            "WITH org AS (
                 INSERT INTO auditty.orgs (slug, created_by, account) VALUES ($1, $2, $3) ON CONFLICT (slug) DO NOTHING RETURNING id
             )
             INSERT INTO auditty.heads (org_id) SELECT id FROM org",
        )
        .bind(slug)
        .bind(created_by).bind(account)
        .execute(&self.pool)
        .await?;
        Ok(created.rows_affected() == 1)
    }
}

impl LockedChain {
    pub async fn set_removed(&mut self, removed: bool) -> Result<()> {
        sqlx::query(
            "UPDATE auditty.orgs SET removed_at = CASE WHEN $2 THEN now() END WHERE id = $1",
        )
        .bind(self.org)
        .bind(removed)
        .execute(self.guard.connection())
        .await?;
        self.announce_access().await
    }
}
