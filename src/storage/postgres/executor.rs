//! Lets sqlx run a query straight on the pool, or on the listener.

use std::fmt;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use sqlx::postgres::{PgQueryResult, PgRow, PgStatement, PgTypeInfo};
use sqlx::{Either, Execute, Executor, Postgres, SqlStr};

use super::listener::Listener;
use super::pool::ConnectionPool;
use crate::storage::guard::ConnectionGuard;

type Step = sqlx::Result<Either<PgQueryResult, PgRow>>;

impl fmt::Debug for ConnectionPool {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Pool")
    }
}

impl<'c> Executor<'c> for &'c ConnectionPool {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, Step>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        // The rows borrow the connection, so one future owns both and passes the rows on.
        let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
        let fetching = async move {
            let mut guard = ConnectionGuard::outside_transaction(self).await?;
            let mut steps = guard.connection().fetch_many(query);
            while let Some(step) = steps.try_next().await? {
                if sender.send(Ok(step)).await.is_err() {
                    return Ok(());
                }
            }
            drop(steps);
            guard.release();
            Ok(())
        };
        let failure = fetching
            .into_stream()
            .filter_map(|end| std::future::ready(end.err().map(Err)));
        stream::select(
            stream::poll_fn(move |context| receiver.poll_recv(context)),
            failure,
        )
        .boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        Box::pin(async move {
            let mut guard = ConnectionGuard::outside_transaction(self).await?;
            let row = guard.connection().fetch_optional(query).await?;
            guard.release();
            Ok(row)
        })
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        Box::pin(async move { self.acquire().await?.prepare_with(sql, parameters).await })
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Listener")
    }
}

impl<'c> Executor<'c> for &'c mut Listener {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, Step>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let fetching = async move {
            let mut connection = self.borrow_connection().await?;
            let steps: Vec<Step> = (&mut *connection).fetch_many(query).collect().await;
            Ok::<_, sqlx::Error>(stream::iter(steps))
        };
        fetching.into_stream().try_flatten().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        Box::pin(async move { self.borrow_connection().await?.fetch_optional(query).await })
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        Box::pin(async move {
            self.borrow_connection()
                .await?
                .prepare_with(sql, parameters)
                .await
        })
    }
}
