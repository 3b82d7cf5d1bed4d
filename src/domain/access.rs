//! Who may do what. This binds those who come through a server; the database's URL allows anything.

use std::collections::BTreeSet;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

use super::error::{Error, Result};
use super::naming::list;
use super::query::Test;
use super::text::clip;
use super::time::Micros;

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
)]
#[serde(try_from = "String", into = "String")]
pub enum Permission {
    #[strum(serialize = "audit_logs.view")]
    View,
    #[strum(serialize = "audit_logs.write")]
    Write,
    #[strum(serialize = "audit_logs.export")]
    Export,
    #[strum(serialize = "audit_logs.purge")]
    Purge,
    #[strum(serialize = "session_recordings.view")]
    Watch,
    #[strum(serialize = "session_recordings.write")]
    Record,
    #[strum(serialize = "monitoring.view")]
    Monitor,
    #[strum(serialize = "monitoring.manage")]
    Operate,
    #[strum(serialize = "org.manage")]
    Administer,
}

pub type Permissions = BTreeSet<Permission>;

impl TryFrom<String> for Permission {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let all = <Self as VariantNames>::VARIANTS.join(", ");
        name.parse().map_err(|_| format!("\"{}\" is not one of {all}", clip(&name, 40)))
    }
}

impl From<Permission> for String {
    fn from(permission: Permission) -> Self {
        permission.to_string()
    }
}

pub fn parse_permissions(text: &str) -> Result<Permissions> {
    list(text)
        .into_iter()
        .map(Permission::try_from)
        .collect::<Result<_, _>>()
        .map_err(|why| Error::field("permissions", why))
}

pub fn spell(permissions: impl IntoIterator<Item = Permission>) -> String {
    Vec::from_iter(permissions.into_iter().map(String::from)).join(", ")
}

/// Each has all that the one before it has.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    ValueEnum,
    Display,
    EnumString,
    VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Viewer,
    Auditor,
    Responder,
    Admin,
}

impl Role {
    pub fn permissions(self) -> Permissions {
        use Permission::*;
        let least_role = |permission: &Permission| match permission {
            View | Monitor => Self::Viewer,
            Export | Watch => Self::Auditor,
            Operate | Write | Record => Self::Responder,
            Purge | Administer => Self::Admin,
        };
        <Permission as VariantArray>::VARIANTS
            .iter()
            .copied()
            .filter(|permission| least_role(permission) <= self)
            .collect()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub email: String,
    pub role: Role,
    /// Patterns for the hosts whose sessions they may see. None is all.
    pub hosts: Vec<String>,
}

/// All that is kept of a token besides its hash. This is its stored form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Token {
    pub id: String,
    pub label: String,
    pub user: Option<String>,
    /// None is whatever its user's role allows at the time.
    pub permissions: Option<Permissions>,
    /// It works in its user's other organisations of the same account, too.
    pub roams: bool,
    pub created_at: Micros,
    pub created_by: String,
    pub expires_at: Option<Micros>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Bearer {
    Token(Token),
    /// The peer of a Unix socket, whom the kernel names.
    Unix(String),
}

/// What one bearer may do in one organisation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub org: String,
    pub permissions: Permissions,
    pub hosts: Vec<String>,
}

impl Token {
    pub fn describe_rights(&self) -> String {
        match &self.permissions {
            None => "all that its user may".into(),
            Some(all) if *all == Role::Admin.permissions() => "all permissions".into(),
            Some(some) => spell(some.iter().copied()),
        }
    }

    /// Never wider than its user, as they are now.
    pub fn grant(&self, org: String, member: Option<Member>) -> Grant {
        let of_role = member.as_ref().map(|member| member.role.permissions());
        let permissions = match (of_role, &self.permissions) {
            (Some(of_role), Some(own)) => &of_role & own,
            (of_role, own) => of_role.or(own.clone()).unwrap_or_default(),
        };
        Grant { org, permissions, hosts: member.map(|member| member.hosts).unwrap_or_default() }
    }
}

impl Bearer {
    /// Who is acting, and whose inbox it is.
    pub fn name(&self) -> String {
        match self {
            Self::Token(Token { user: Some(name), .. }) | Self::Unix(name) => name.clone(),
            Self::Token(token) => format!("token:{}", token.label),
        }
    }

    /// What tells one bearer from any other.
    pub fn key(&self) -> String {
        match self {
            Self::Token(token) => format!("token:{}", token.id),
            Self::Unix(user) => format!("unix:{user}"),
        }
    }

    pub fn token(&self) -> Option<&Token> {
        if let Self::Token(token) = self { Some(token) } else { None }
    }
}

impl Grant {
    pub fn require(&self, needed: impl IntoIterator<Item = Permission>) -> Result<()> {
        match spell(needed.into_iter().filter(|permission| !self.permissions.contains(permission)))
        {
            lacking if lacking.is_empty() => Ok(()),
            lacking => Err(Error::Denied(format!(
                "that needs {lacking}, which you do not have in {}",
                self.org
            ))),
        }
    }

    /// A session that names no host is hidden from someone who is limited to some.
    pub fn covers_host(&self, host: Option<&str>) -> bool {
        self.hosts.is_empty()
            || host.is_some_and(|host| {
                self.hosts.iter().any(|pattern| Test::of_pattern(pattern).passes(host))
            })
    }
}
