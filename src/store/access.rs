//! Members and tokens. They change under the chain's lock, in the transaction that logs it.

use super::columns::{from_json, sql_state, to_json};
use super::watch::{CHANNEL, in_time};
use super::{LockedChain, Org, Store, Topic};
use crate::domain::access::{Member, Token};
use crate::domain::error::{Error, Result};

type MemberRow = (String, String, Vec<String>);

fn read_member((email, role, hosts): MemberRow) -> Result<Member> {
    let role =
        role.parse().map_err(|_| Error::unavailable(format!("the role of {email} is damaged")))?;
    Ok(Member { email, role, hosts })
}

impl Store {
    pub async fn members(&self, org: &Org) -> Result<Vec<Member>> {
        let rows = sqlx::query_as(
            "SELECT email, role, hosts FROM auditty.members WHERE org_id = $1 ORDER BY email",
        );
        rows.bind(org.id).fetch_all(&self.pool).await?.into_iter().map(read_member).collect()
    }

    pub async fn tokens(&self, org: &Org) -> Result<Vec<Token>> {
        let rows = sqlx::query_scalar(
            "SELECT content FROM auditty.tokens WHERE org_id = $1 ORDER BY label",
        );
        rows.bind(org.id)
            .fetch_all(&self.pool)
            .await?
            .iter()
            .map(|token: &String| from_json(token))
            .collect()
    }

    /// The token, with each open organisation where it works, its own first, and its user there.
    pub async fn find_token(
        &self,
        hash: &[u8],
    ) -> Result<Option<(Token, Vec<(String, Option<Member>)>)>> {
        let rows = sqlx::query_as(
            "SELECT content, org.slug, coalesce(member.email, ''), coalesce(role, ''), coalesce(hosts, '{}')
             FROM auditty.tokens token
             JOIN auditty.orgs home ON home.id = token.org_id AND home.removed_at IS NULL
             LEFT JOIN auditty.members member ON member.email = token.email
             JOIN auditty.orgs org ON org.id = coalesce(member.org_id, home.id) AND org.account = home.account AND org.removed_at IS NULL
             WHERE hash = $1 ORDER BY org.id <> home.id, org.slug",
        );
        let rows: Vec<(String, String, String, String, Vec<String>)> =
            in_time(rows.bind(hash).fetch_all(&self.pool)).await?;
        let Some(token) = rows.first().map(|(token, ..)| from_json::<Token>(token)).transpose()?
        else {
            return Ok(None);
        };
        let places = rows.into_iter().take(if token.roams { usize::MAX } else { 1 }).map(
            |(_, org, email, role, hosts)| {
                Ok((
                    org,
                    token.user.is_some().then(|| read_member((email, role, hosts))).transpose()?,
                ))
            },
        );
        let places = places.collect::<Result<_>>()?;
        Ok(Some((token, places)))
    }
}

impl LockedChain {
    pub async fn member(&mut self, email: &str) -> Result<Option<Member>> {
        let row = sqlx::query_as(
            "SELECT email, role, hosts FROM auditty.members WHERE org_id = $1 AND email = $2",
        );
        row.bind(self.org)
            .bind(email)
            .fetch_optional(self.lease.connection())
            .await?
            .map(read_member)
            .transpose()
    }

    pub async fn save_member(&mut self, Member { email, role, hosts }: &Member) -> Result<()> {
        let save = sqlx::query(
            "INSERT INTO auditty.members VALUES ($1, $2, $3, $4) ON CONFLICT (org_id, email) DO UPDATE SET role = $3, hosts = $4",
        );
        save.bind(self.org)
            .bind(email)
            .bind(role.to_string())
            .bind(hosts)
            .execute(self.lease.connection())
            .await?;
        self.announce_access().await
    }

    /// Their tokens go with them.
    pub async fn remove_member(&mut self, email: &str) -> Result<()> {
        let remove = sqlx::query("DELETE FROM auditty.members WHERE org_id = $1 AND email = $2");
        remove.bind(self.org).bind(email).execute(self.lease.connection()).await?;
        self.announce_access().await
    }

    pub async fn add_token(&mut self, token: &Token, hash: &[u8]) -> Result<()> {
        let add =
            sqlx::query("INSERT INTO auditty.tokens VALUES ($1, $2, $3, $4, $5)").bind(self.org);
        match add
            .bind(&token.label)
            .bind(hash)
            .bind(&token.user)
            .bind(to_json(token))
            .execute(self.lease.connection())
            .await
        {
            Err(error) if sql_state(&error).as_deref() == Some("23505") => {
                Err(Error::taken("label", "token", &token.label))
            }
            added => Ok(added.map(drop)?),
        }
    }

    pub async fn remove_token(&mut self, label: &str) -> Result<()> {
        let remove = sqlx::query("DELETE FROM auditty.tokens WHERE org_id = $1 AND label = $2");
        remove.bind(self.org).bind(label).execute(self.lease.connection()).await?;
        self.announce_access().await
    }

    /// To every organisation, since a token may be in use in another than its own.
    pub(super) async fn announce_access(&mut self) -> Result<()> {
        let notify = sqlx::query("SELECT pg_notify($1, $2)")
            .bind(CHANNEL)
            .bind(format!("* {}", Topic::Access));
        notify.execute(self.lease.connection()).await?;
        Ok(())
    }
}
