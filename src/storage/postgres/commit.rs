//! Commits that succeed only once a synchronous standby has them.
//!
//! PostgreSQL commits locally first, and then waits for the standby. If that wait is cancelled, the
//! commit succeeds with a warning. If the session is ended or the primary restarts, it stands too.
//! Either way others can read rows that a failover would lose. The standby receives the WAL in
//! order, so one later commit that it confirms covers all of those.

use std::cell::Cell;
use std::sync::LazyLock;

use sqlx::{PgConnection, Row};
use tracing::instrument::WithSubscriber;
use tracing::{Dispatch, Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// SQL for whether this server's commits wait for a standby.
pub const HAS_STANDBY: &str =
    "(current_setting('synchronous_standby_names') <> '' AND NOT pg_is_in_recovery())";

/// A commit waits only if its transaction wrote to the WAL. This writes a few bytes there and to no
/// table, so any role may run it.
///
/// A commit that waits for a lost standby keeps its backend even after its client has gone. The lock
/// ("audtsync") lets only one do that. The others wait for the lock, and end with their clients.
const WRITE_TO_WAL: &str = "SELECT pg_advisory_xact_lock(7022629645270478435), pg_logical_emit_message(true, 'auditty', '')";

static COMMIT: LazyLock<String> = LazyLock::new(|| {
    format!("SELECT {HAS_STANDBY}, pg_current_xact_id_if_assigned() IS NOT NULL; COMMIT")
});

/// Commits a write transaction. Once this returns, the standby has all that it wrote or read.
pub async fn commit_writes(connection: &mut PgConnection) -> sqlx::Result<()> {
    let committing = sqlx::raw_sql(COMMIT.as_str()).fetch_all(&mut *connection);
    let (rows, was_warned) = noting_warnings(committing).await?;
    let row = rows.first().ok_or(sqlx::Error::RowNotFound)?;
    let has_standby: bool = row.try_get(0)?;
    // A retry writes nothing if it finds its work done, and that work may not be on the standby.
    let has_written: bool = row.try_get(1)?;
    if has_standby && (was_warned || !has_written) {
        wait_for_standby(connection).await?;
    }
    Ok(())
}

/// Waits until the standby has everything that is committed. No transaction may be open.
pub async fn wait_for_standby(connection: &mut PgConnection) -> sqlx::Result<()> {
    loop {
        let writing = sqlx::raw_sql(WRITE_TO_WAL).execute(&mut *connection);
        let (_, was_warned) = noting_warnings(writing).await?;
        if !was_warned {
            return Ok(());
        }
        tracing::debug!("the wait for the standby was cancelled; waiting again");
    }
}

tokio::task_local! {
    static WAS_WARNED: Cell<bool>;
}

/// sqlx passes the server's warnings on only as `tracing` events, so this subscribes to those.
static WARNING_SUBSCRIBER: LazyLock<Dispatch> = LazyLock::new(|| {
    let warnings = Targets::new().with_target("sqlx::postgres::notice", Level::WARN);
    let subscriber = tracing_subscriber::registry().with(warnings);
    Dispatch::new(subscriber.with(NoteWarning))
});

struct NoteWarning;

impl<S: Subscriber> Layer<S> for NoteWarning {
    fn on_event(&self, _: &Event<'_>, _: Context<'_, S>) {
        WAS_WARNED.with(|was_warned| was_warned.set(true));
    }
}

/// Runs a query, and tells whether the server sent any warning. Its text depends on the locale.
async fn noting_warnings<T>(
    query: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<(T, bool)> {
    let noting = async {
        let answer = query.with_subscriber(WARNING_SUBSCRIBER.clone()).await?;
        Ok((answer, WAS_WARNED.with(Cell::get)))
    };
    WAS_WARNED.scope(Cell::new(false), noting).await
}
