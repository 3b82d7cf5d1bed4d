//! Members and tokens. They change under the chain's lock, in the transaction that logs it.

use sqlx::PgConnection;

use crate::model::access::{Member, Token};
use crate::model::error::{Error, Result};
use crate::storage::{
    CHANNEL, Counter, LockedChain, Org, OrgId, Store, Topic, Transaction, from_json, in_time,
    sql_state, to_json,
};

type MemberRow = (String, String, Vec<String>);

fn read_member((email, role, hosts): MemberRow) -> Result<Member> {
    let role = role
        .parse()
        .map_err(|_| Error::unavailable(format!("the role of {email} is damaged")))?;
    Ok(Member { email, role, hosts })
}

/// An organisation's users and tokens, as they are while its lock is held.
pub struct Team {
    members: Vec<Member>,
    pub tokens: Vec<Token>,
}

impl Team {
    pub fn member(&self, email: &str) -> Option<&Member> {
        self.members.iter().find(|member| member.email == email)
    }
}

async fn members(connection: &mut PgConnection, org: OrgId) -> Result<Vec<Member>> {
    let rows = sqlx::query_as(
        "SELECT email, role, hosts FROM auditty.members WHERE org_id = $1 ORDER BY email",
    );
    rows.bind(org)
        .fetch_all(connection)
        .await?
        .into_iter()
        .map(read_member)
        .collect()
}

async fn tokens(connection: &mut PgConnection, org: OrgId) -> Result<Vec<Token>> {
    let rows =
        sqlx::query_scalar("SELECT content FROM auditty.tokens WHERE org_id = $1 ORDER BY label");
    let rows: Vec<String> = rows.bind(org).fetch_all(connection).await?;
    rows.iter().map(|token| from_json(token)).collect()
}

impl Store {
    pub async fn members(&self, org: &Org) -> Result<Vec<Member>> {
        members(&mut *self.pool.acquire().await?, org.id).await
    }

    pub async fn tokens(&self, org: &Org) -> Result<Vec<Token>> {
        tokens(&mut *self.pool.acquire().await?, org.id).await
    }

    /// The token, with each organisation where it works (its own first) and its user there.
    pub async fn find_token(
        &self,
        hash: &[u8],
    ) -> Result<Option<(Token, Vec<(String, Option<Member>)>)>> {
        let rows = sqlx::query_as("SELECT * FROM auditty.find_token($1)");
        let rows: Vec<(String, String, String, String, Vec<String>)> =
            in_time(rows.bind(hash).fetch_all(&self.pool)).await?;
        let Some(token) = rows
            .first()
            .map(|(token, ..)| from_json::<Token>(token))
            .transpose()?
        else {
            return Ok(None);
        };
        let org_count = if token.roams { rows.len() } else { 1 };
        let mut memberships = Vec::new();
        for (_, org, email, role, hosts) in rows.into_iter().take(org_count) {
            let member = (!email.is_empty()).then(|| read_member((email, role, hosts)));
            memberships.push((org, member.transpose()?));
        }
        Ok(Some((token, memberships)))
    }
}

impl Transaction {
    /// Locks users and tokens, by taking the chain's lock. The inbox is locked first, since a
    /// change may notify, and locks are always taken in that order.
    pub async fn lock_team(&mut self) -> Result<Team> {
        self.advance(Counter::Inbox, 0).await?;
        let lock = sqlx::query("SELECT FROM auditty.heads WHERE org_id = $1 FOR UPDATE");
        lock.bind(self.org.id)
            .execute(self.guard.connection())
            .await?;
        Ok(Team {
            members: members(self.guard.connection(), self.org.id).await?,
            tokens: tokens(self.guard.connection(), self.org.id).await?,
        })
    }

    /// Looks in every organisation, since a token may be in use in another than its own.
    pub async fn has_token(&mut self, id: &str) -> Result<bool> {
        let found = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM auditty.tokens WHERE content::json ->> 'id' = $1)",
        );
        Ok(found.bind(id).fetch_one(self.guard.connection()).await?)
    }
}

impl LockedChain {
    pub async fn save_member(&mut self, Member { email, role, hosts }: &Member) -> Result<()> {
        let save = sqlx::query(
            "INSERT INTO auditty.members VALUES ($1, $2, $3, $4) ON CONFLICT (org_id, email) DO UPDATE SET role = $3, hosts = $4",
        );
        save.bind(self.org)
            .bind(email)
            .bind(role.to_string())
            .bind(hosts)
            .execute(self.guard.connection())
            .await?;
        self.announce_access().await
    }

    pub async fn remove_member(&mut self, email: &str) -> Result<()> {
        let remove = sqlx::query("DELETE FROM auditty.members WHERE org_id = $1 AND email = $2");
        remove
            .bind(self.org)
            .bind(email)
            .execute(self.guard.connection())
            .await?;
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
            .execute(self.guard.connection())
            .await
        {
            Err(error) if sql_state(&error).as_deref() == Some("23505") => {
                Err(Error::taken("label", "token", &token.label))
            }
            added => Ok(added.map(drop)?),
        }
    }

    /// Stores a token that no longer depends on its user's membership.
    pub async fn detach_token(&mut self, token: &Token) -> Result<()> {
        sqlx::query(
            "UPDATE auditty.tokens SET email = NULL, content = $3 WHERE org_id = $1 AND label = $2",
        )
        .bind(self.org)
        .bind(&token.label)
        .bind(to_json(token))
        .execute(self.guard.connection())
        .await?;
        Ok(())
    }

    pub async fn remove_token(&mut self, label: &str) -> Result<()> {
        let remove = sqlx::query("DELETE FROM auditty.tokens WHERE org_id = $1 AND label = $2");
        remove
            .bind(self.org)
            .bind(label)
            .execute(self.guard.connection())
            .await?;
        self.announce_access().await
    }

    /// Announces a change of access to every organisation, since a token may be in use in another
    /// than its own.
    pub async fn announce_access(&mut self) -> Result<()> {
        let notify = sqlx::query("SELECT pg_notify($1, $2)")
            .bind(CHANNEL)
            .bind(format!("* {}", Topic::Access));
        notify.execute(self.guard.connection()).await?;
        Ok(())
    }
}
