//! Users and tokens. Nobody can hand out more than they have.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::gate::hash_of;
use crate::domain::access::{Bearer, Member, Permissions, Role, Token, parse_permissions, spell};
use crate::domain::chain::hex;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::naming::{check_length, check_name, list, parsed, unknown};
use crate::domain::text::is_hidden;
use crate::domain::time::{Micros, Period};
use crate::service::Service;
use crate::service::log::resource;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewMember {
    pub email: String,
    pub role: Role,
    /// Patterns, between commas.
    pub hosts: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    pub label: String,
    pub user: Option<String>,
    pub permissions: Option<String>,
    pub expires: Option<String>,
}

fn check_email(field: &str, email: &str) -> Result<String> {
    let email = check_length(field, email, 320)?.to_lowercase();
    let is_address =
        email.split_once('@').is_some_and(|(user, domain)| !user.is_empty() && !domain.is_empty());
    if is_address && !email.contains(|c: char| c.is_whitespace() || c == ':' || is_hidden(c)) {
        return Ok(email);
    }
    Err(Error::field(field, "give an email address"))
}

impl Service {
    pub async fn members(&self) -> Result<Vec<Member>> {
        self.store.members(&self.org).await
    }

    pub async fn tokens(&self) -> Result<Vec<Token>> {
        self.store.tokens(&self.org).await
    }

    fn require_at_least(&self, permissions: Permissions) -> Result<()> {
        let Some(grant) = self.grant().transpose()? else { return Ok(()) };
        if !grant.hosts.is_empty() {
            return Err(Error::Denied(
                "someone who is limited to some hosts cannot manage users and tokens".into(),
            ));
        }
        grant.require(permissions)
    }

    /// With `exists`, changes their role and hosts instead of adding them.
    pub async fn save_member(&self, new: &NewMember, exists: bool) -> Result<Member> {
        let hosts = list(&check_length("hosts", new.hosts.as_deref().unwrap_or_default(), 10_000)?);
        if hosts.iter().any(|pattern| pattern.contains(is_hidden)) {
            return Err(Error::field("hosts", "give patterns such as web-*,db-1"));
        }
        let mut member = Member { email: check_email("email", &new.email)?, role: new.role, hosts };
        self.require_at_least(member.role.permissions())?;
        let mut chain = self.store.lock_chain(&self.org).await?;
        let before = chain.member(&member.email).await?;
        match &before {
            Some(_) if !exists => return Err(Error::taken("email", "user", &member.email)),
            None if exists => return Err(Error::NotFound(unknown("user", &member.email, []))),
            Some(before) if new.hosts.is_none() => member.hosts.clone_from(&before.hosts),
            _ => {}
        }
        self.require_at_least(
            before.iter().flat_map(|before| before.role.permissions()).collect(),
        )?;
        chain.save_member(&member).await?;
        let details = vec![
            resource("user", &member.email),
            ("before", Json::of(&before)),
            ("after", Json::of(&member)),
        ];
        self.commit_with_entry(
            chain,
            if exists { "role.changed" } else { "role.granted" },
            details,
        )
        .await?;
        Ok(member)
    }

    /// Their tokens go too.
    pub async fn remove_member(&self, email: &str) -> Result<()> {
        let email = check_email("email", email)?;
        let mut chain = self.store.lock_chain(&self.org).await?;
        let member = chain
            .member(&email)
            .await?
            .ok_or_else(|| Error::NotFound(unknown("user", &email, [])))?;
        self.require_at_least(member.role.permissions())?;
        chain.remove_member(&email).await?;
        self.commit_with_entry(
            chain,
            "role.revoked",
            vec![resource("user", &email), ("before", Json::of(&member))],
        )
        .await
    }

    /// Returns the token itself too, which is never shown again.
    pub async fn add_token(&self, new: &NewToken) -> Result<(Token, String)> {
        let maker = self.caller.bearer().and_then(Bearer::token);
        let label = check_name(&new.label).map_err(|_| {
            Error::field("label", "use 1 to 100 characters, with no comma or control character")
        })?;
        let user = new.user.as_deref().map(|user| check_email("user", user)).transpose()?;
        let user = user.or_else(|| maker?.user.clone());
        let mut permissions = new.permissions.as_deref().map(parse_permissions).transpose()?;
        if permissions.as_ref().is_some_and(Permissions::is_empty) {
            return Err(Error::field("permissions", "name at least one"));
        }
        let lifetime: Option<Period> =
            new.expires.as_deref().map(|text| parsed("expires", text)).transpose()?;

        let mut chain = self.store.lock_chain(&self.org).await?;
        let mut widest = self
            .grant()
            .transpose()?
            .map_or(Role::Admin.permissions(), |grant| grant.permissions.clone());
        if let Some(user) = &user {
            let member = chain
                .member(user)
                .await?
                .ok_or_else(|| Error::field("user", unknown("user", user, [])))?;
            let beyond = spell(
                permissions
                    .iter()
                    .flatten()
                    .copied()
                    .filter(|own| !member.role.permissions().contains(own)),
            );
            if !beyond.is_empty() {
                return Err(Error::field(
                    "permissions",
                    format!("{user} is a {}, and lacks {beyond}", member.role),
                ));
            }
            widest = &widest & &member.role.permissions();
        }
        // Only a token made with the database's URL follows its user's role upward, or elsewhere.
        let is_local = self.caller.remote.is_none();
        if user.is_none() || !is_local {
            permissions.get_or_insert(widest);
        }
        self.require_at_least(permissions.clone().unwrap_or_default())?;
        let now = Micros::now();
        let token = Token {
            id: format!("t-{}", hex(&rand::random::<[u8; 6]>())),
            label,
            roams: is_local && user.is_some(),
            user,
            permissions,
            created_at: now,
            created_by: self.caller.user.clone(),
            expires_at: lifetime
                .map(|lifetime| now + lifetime)
                .into_iter()
                .chain(maker.and_then(|maker| maker.expires_at))
                .min(),
        };
        let secret = format!("aud_{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()));
        chain.add_token(&token, &hash_of(&secret)).await?;
        self.commit_with_entry(
            chain,
            "token.created",
            vec![resource("token", &token.label), ("after", state(&token))],
        )
        .await?;
        Ok((token, secret))
    }

    /// By its label or its id.
    pub async fn remove_token(&self, name: &str) -> Result<()> {
        self.require_at_least(Permissions::new())?;
        let tokens = self.tokens().await?;
        let token = tokens
            .iter()
            .find(|token| token.label == name)
            .or(tokens.iter().find(|token| token.id == name));
        let token = token.ok_or_else(|| {
            Error::NotFound(unknown("token", name, tokens.iter().map(|token| token.label.as_str())))
        })?;
        let mut chain = self.store.lock_chain(&self.org).await?;
        chain.remove_token(&token.label).await?;
        self.commit_with_entry(
            chain,
            "token.revoked",
            vec![resource("token", &token.label), ("before", state(token))],
        )
        .await
    }
}

fn state(token: &Token) -> Json<'static> {
    let expires_at = token.expires_at.map(Micros::rfc3339);
    Json::of(
        &serde_json::json!({"id": token.id, "user": token.user, "permissions": token.permissions, "expires_at": expires_at}),
    )
}
