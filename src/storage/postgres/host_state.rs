//! Whether a host is a primary or a standby, and which of them `target_session_attrs` accepts.

use sqlx::{PgConnection, Row};
use strum::EnumString;

use super::parameters::Parameters;
use crate::model::error::Result;

/// The values of `target_session_attrs`.
#[derive(Debug, Clone, Copy, PartialEq, EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum SessionAttrs {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum HostState {
    Writable,
    /// A primary with `default_transaction_read_only` set.
    ReadOnly,
    Standby,
}

impl SessionAttrs {
    /// Among several hosts the default is the one that can be written. libpq's is the first.
    pub fn of(parameters: &Parameters, host_count: usize) -> Result<Self> {
        let values = "any, read-write, read-only, primary, standby or prefer-standby";
        Ok(match parameters.parse("target_session_attrs", values)? {
            Some(wanted) => wanted,
            None if host_count > 1 => Self::ReadWrite,
            None => Self::Any,
        })
    }

    pub fn needs_primary(self) -> bool {
        matches!(self, Self::ReadWrite | Self::Primary)
    }

    pub fn accepts(self, state: HostState) -> bool {
        match self {
            Self::Any | Self::PreferStandby => true,
            Self::ReadWrite => state == HostState::Writable,
            Self::ReadOnly => state != HostState::Writable,
            Self::Primary => state != HostState::Standby,
            Self::Standby => state == HostState::Standby,
        }
    }

    pub fn prefers(self, state: HostState) -> bool {
        self == Self::PreferStandby && state == HostState::Standby
    }
}

// These queries come before the check for a pooler, so they prepare no statement.
impl HostState {
    pub async fn of(connection: &mut PgConnection) -> sqlx::Result<Self> {
        let state = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only')::bool";
        let row = sqlx::raw_sql(state).fetch_one(connection).await?;
        Ok(if row.try_get(0)? {
            Self::Standby
        } else if row.try_get(1)? {
            Self::ReadOnly
        } else {
            Self::Writable
        })
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Writable => "it is a primary",
            Self::ReadOnly => "it is a primary that is set to read-only",
            Self::Standby => "it is a standby",
        }
    }
}

/// A primary's timeline, which each promotion raises. None if the server will not tell.
pub async fn timeline_of(connection: &mut PgConnection) -> sqlx::Result<Option<u32>> {
    let timeline = "SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)";
    match sqlx::raw_sql(timeline).fetch_one(connection).await {
        Ok(row) => Ok(u32::from_str_radix(row.try_get(0)?, 16).ok()),
        Err(error @ sqlx::Error::Database(_)) => {
            tracing::debug!(%error, "the database does not tell its timeline");
            Ok(None)
        }
        Err(error) => Err(error),
    }
}
