//! A transaction that is safe to drop at any moment.

use sqlx::pool::PoolConnection;
use sqlx::{PgConnection, PgPool, Postgres};

use crate::domain::error::Result;

/// Dropped before `commit`, it closes its connection. The server then rolls back and stops
/// whatever query is running, and a connection in mid-COPY never returns to the pool.
pub struct Lease(Option<PoolConnection<Postgres>>);

impl Lease {
    pub async fn for_writing(pool: &PgPool) -> Result<Self> {
        // A writer that hangs must not keep every other one waiting for good.
        Self::begin(pool, "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '60s'").await
    }

    /// Every query sees the database as it was at the first.
    pub async fn for_reading(pool: &PgPool) -> Result<Self> {
        Self::begin(pool, "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY").await
    }

    async fn begin(pool: &PgPool, statement: &'static str) -> Result<Self> {
        let mut lease = Self(Some(pool.acquire().await?));
        sqlx::raw_sql(statement).execute(lease.connection()).await?;
        Ok(lease)
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        self.0.as_mut().expect("only commit and drop take the connection")
    }

    pub async fn commit(mut self) -> Result<()> {
        sqlx::raw_sql("COMMIT").execute(self.connection()).await?;
        self.0 = None;
        Ok(())
    }
}

/// For the queries that every command starts with. The pool takes a connection back in the
/// background, too late for the next query, which would then spend milliseconds on opening another.
pub async fn give_back(mut connection: PoolConnection<Postgres>) {
    connection.return_to_pool().await;
}

impl Drop for Lease {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}
