//! Connecting to a database by its URL, and facts about its server.

use serde::{Deserialize, Serialize};

use super::Store;
use super::errors::{cause, wrapped_error};
use super::postgres::{ConnectionPool, PoolSize, ServerAddress};
use crate::model::error::{Error, Result};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ServerInfo {
    pub version: String,
    pub size_bytes: i64,
}

impl Store {
    /// Connects, without creating or migrating the schema.
    pub async fn connect(url: &str, pool_size: PoolSize) -> Result<Self> {
        let address = ServerAddress::of_url(url).await?;
        // When a host is chosen, the cause names each one.
        let database = if address.chooses_host() {
            "the database".to_owned()
        } else {
            format!("the database at {}", address.place())
        };
        let pool = ConnectionPool::connect(address, pool_size)
            .await
            .map_err(|error| {
                wrapped_error(&error).cloned().unwrap_or_else(|| {
                    let cause = cause(&error);
                    Error::unavailable(format!("cannot connect to {database}: {cause}"))
                })
            })?;
        Ok(Self::new(pool))
    }

    /// How many operations can hold a connection at once.
    pub fn concurrency(&self) -> usize {
        self.pool.size().concurrency()
    }

    pub async fn server_info(&self) -> Result<ServerInfo> {
        let (version, size_bytes) = sqlx::query_as(
            "SELECT split_part(current_setting('server_version'), ' ', 1),
                    coalesce(sum(pg_total_relation_size(oid)), 0)::bigint
             FROM pg_class WHERE relnamespace = to_regnamespace('auditty') AND relkind = 'r'",
        )
        .fetch_one(&self.pool)
        .await?;
        Ok(ServerInfo {
            version,
            size_bytes,
        })
    }
}
