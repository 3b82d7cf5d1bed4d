//! A pooled connection, usually in a transaction, that is safe to drop at any moment.

use std::sync::LazyLock;

use sqlx::PgConnection;

use super::postgres::{ConnectionPool, PooledConnection, commit_writes};
use crate::model::error::Result;

/// PostgreSQL cuts an `application_name` off here.
const MAX_NAME_BYTES: usize = 63;

/// Packing keeps emptying the table of rows, and a plan that was made while it was empty would scan
/// all of it. Compiling a plan takes longer than any of our queries gains.
const PLANNER_SETTINGS: &str = "SET LOCAL enable_seqscan = off; SET LOCAL jit = off";

static BEGIN_READING: LazyLock<String> = LazyLock::new(|| {
    format!("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; {PLANNER_SETTINGS}")
});

/// Begins a write transaction. Processes that wait for a stalled writer end its session (see
/// `postgres::monitor`). The timeout covers the case where they lack the right to.
static BEGIN_WRITING: LazyLock<String> = LazyLock::new(|| {
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '60s';
         SET LOCAL application_name = '{}'; {PLANNER_SETTINGS}",
        process_name()
    )
});

static BEGIN_APPENDING: LazyLock<String> = LazyLock::new(|| {
    format!(
        "{}; SET LOCAL plan_cache_mode = force_generic_plan",
        *BEGIN_WRITING
    )
});

/// Our `application_name`, which processes that wait for our locks show: "auditty import, pid 4711
/// on web-1". It is safe to put in SQL without escaping.
fn process_name() -> String {
    let mut name = String::from("auditty");
    // Use only the first argument: it is the command, and later ones may be secrets.
    if let Some(first) = std::env::args_os().nth(1)
        && let Some(command) = first.to_str()
        && command.chars().all(|letter| letter.is_ascii_lowercase())
    {
        name += &format!(" {command}");
    }
    name += &format!(", pid {}", std::process::id());
    match nix::unistd::gethostname() {
        Ok(host) => name += &format!(" on {}", host.to_string_lossy()),
        Err(error) => tracing::debug!(%error, "this machine has no name"),
    }
    name.retain(|letter| letter.is_ascii_alphanumeric() || " ,.-_".contains(letter));
    name.truncate(MAX_NAME_BYTES);
    name
}

/// A connection taken from the pool. If it is dropped before `commit` or `release`, the connection
/// is closed. The server then rolls back and cancels any running query, and a connection in the
/// middle of a COPY never returns to the pool.
pub struct ConnectionGuard {
    connection: Option<PooledConnection>,
    is_writing: bool,
}

impl ConnectionGuard {
    fn new(connection: PooledConnection) -> Self {
        Self {
            connection: Some(connection),
            is_writing: false,
        }
    }

    pub async fn for_writing(pool: &ConnectionPool) -> Result<Self> {
        Self::begin_writing(pool, BEGIN_WRITING.as_str()).await
    }

    /// As `for_writing`, but the connection keeps its plans. That is safe only for statements that
    /// can use no other index than the one they were written for, as those of an append.
    pub async fn for_appending(pool: &ConnectionPool) -> Result<Self> {
        Self::begin_writing(pool, BEGIN_APPENDING.as_str()).await
    }

    async fn begin_writing(pool: &ConnectionPool, statement: &'static str) -> Result<Self> {
        let mut guard = Self::begin(pool, statement).await?;
        guard.is_writing = true;
        Ok(guard)
    }

    /// Begins a read-only transaction, in which all queries see the same snapshot.
    pub async fn for_reading(pool: &ConnectionPool) -> Result<Self> {
        Self::begin(pool, BEGIN_READING.as_str()).await
    }

    /// Takes a connection with no transaction. End it with `release`.
    pub async fn outside_transaction(pool: &ConnectionPool) -> sqlx::Result<Self> {
        Ok(Self::new(pool.acquire().await?))
    }

    async fn begin(pool: &ConnectionPool, statement: &'static str) -> Result<Self> {
        let mut guard = Self::new(pool.acquire_for_transaction().await?);
        sqlx::raw_sql(statement).execute(guard.connection()).await?;
        Ok(guard)
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        self.connection
            .as_mut()
            .expect("only release and drop take the connection")
    }

    /// Lets this task take the pool's last reserved connection, since others may wait for its lock.
    pub fn give_priority(&self) {
        self.connection
            .iter()
            .for_each(PooledConnection::give_priority);
    }

    pub async fn commit(mut self) -> Result<()> {
        if self.is_writing {
            commit_writes(self.connection()).await?;
        } else {
            sqlx::raw_sql("COMMIT").execute(self.connection()).await?;
        }
        self.release();
        Ok(())
    }

    pub fn release(mut self) {
        if let Some(connection) = self.connection.take() {
            connection.release();
        }
    }
}

impl Drop for ConnectionGuard {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.close();
        }
    }
}
