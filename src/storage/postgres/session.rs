//! Setting up one connection, and checking that no pooler shares its session with other clients.

use std::io::ErrorKind;
use std::time::Duration;

use sqlx::{Connection, PgConnection, Row};

use super::host::Host;
use crate::model::error::Error;
use crate::storage::errors::{sql_state, wrap_error};

/// Each of our queries is written for one index. These settings keep the planner to it, even when a
/// table has grown a thousandfold since it was last analysed. The keepalives let the server free a
/// connection whose network link is dead.
///
/// A commit is acknowledged and gets a receipt, so it must wait for the disk and for a synchronous
/// standby, whatever the server's default. Only a warning tells that it did not (see `commit`).
const SETTINGS: &str = "
    SET plan_cache_mode = force_custom_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_sort = off;
    SET jit = off;
    SET max_parallel_workers_per_gather = 0;
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 3;
    SET client_min_messages = warning;
    SELECT pg_backend_pid(),
           set_config('synchronous_commit', CASE WHEN mode IN ('off', 'local') THEN 'on' ELSE mode END, false)
    FROM current_setting('synchronous_commit') mode";

pub struct Session {
    pub connection: PgConnection,
    pub backend_pid: i32,
}

impl Session {
    pub async fn set_up(mut connection: PgConnection) -> sqlx::Result<Self> {
        let backend_pid = select_pid(&mut connection, SETTINGS).await?;
        // Lets the server notice a closed connection, which is how a query is cancelled.
        let check = sqlx::raw_sql("SET client_connection_check_interval = '250ms'");
        if let Err(error) = check.execute(&mut connection).await {
            tracing::debug!(%error, "this server's platform cannot notice a closed connection");
        }
        Ok(Self {
            connection,
            backend_pid,
        })
    }

    /// Whether over half of the server's connections are taken.
    pub async fn is_server_crowded(&mut self) -> sqlx::Result<bool> {
        let crowded = sqlx::query_scalar(
            "SELECT count(*) * 2 > current_setting('max_connections')::int FROM pg_stat_get_backend_idset()",
        );
        crowded.fetch_one(&mut self.connection).await
    }
}

/// Whether a connection was refused because the server or its pooler has no room.
pub fn is_full(error: &sqlx::Error) -> bool {
    let is_pooler_full = error.as_database_error().is_some_and(|database_error| {
        database_error
            .message()
            .starts_with("no more connections allowed")
    });
    is_pooler_full || sql_state(error).as_deref() == Some("53300")
}

/// Whether a refused connection is worth trying again: the server is full or starting up, or a
/// standby may yet be promoted.
pub fn is_temporary(error: &sqlx::Error) -> bool {
    is_full(error)
        || sql_state(error).as_deref() == Some("57P03")
        || matches!(error, sqlx::Error::Io(io) if io.kind() == ErrorKind::ResourceBusy)
}

/// Fails if `connection` shares its server session with other clients.
///
/// It must come before anything else, and itself leaves nothing behind in a shared session: no
/// setting, and no prepared statement.
pub async fn refuse_transaction_pooler(
    connection: &mut PgConnection,
    host: &Host,
) -> sqlx::Result<()> {
    // A pooler passes this on by SET, and not at start-up.
    let direct = "SELECT source = 'client' FROM pg_settings WHERE name = 'application_name'";
    if sqlx::raw_sql(direct)
        .fetch_one(&mut *connection)
        .await?
        .try_get(0)?
    {
        return Ok(());
    }
    let mut other = host.connect().await?;
    if has_own_session(connection, &mut other).await? {
        return other.close().await;
    }
    Err(wrap_error(Error::unavailable(format!(
        "{} is a connection pooler in transaction or statement mode; auditty needs a session of \
         its own, so use session mode (pool_mode = session) or connect to PostgreSQL directly",
        host.place
    ))))
}

async fn has_own_session(ours: &mut PgConnection, other: &mut PgConnection) -> sqlx::Result<bool> {
    const PID: &str = "SELECT pg_backend_pid()";
    let own_pid = select_pid(ours, PID).await?;
    // A pooler hands out the session that was used last, or each in turn.
    for _ in 0..3 {
        if select_pid(ours, PID).await? != own_pid {
            return Ok(false);
        }
        let mut others_turn = Box::pin(select_pid(other, PID));
        match tokio::time::timeout(Duration::from_secs(1), &mut others_turn).await {
            Ok(pid) => {
                if pid? == own_pid {
                    return Ok(false);
                }
            }
            // The pooler is full. Only with a session of our own are we served before the other.
            Err(_) => {
                tokio::select! {
                    biased;
                    pid = others_turn => if pid? == own_pid { return Ok(false) },
                    pid = select_pid(ours, PID) => return Ok(pid? == own_pid),
                }
                // Our query was dropped half-way, and is finished by the next.
            }
        }
    }
    Ok(true)
}

async fn select_pid(connection: &mut PgConnection, statements: &'static str) -> sqlx::Result<i32> {
    sqlx::raw_sql(statements)
        .fetch_one(connection)
        .await?
        .try_get(0)
}
