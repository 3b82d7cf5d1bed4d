//! Watches the pool's slow connections, using a connection of its own. It reports what they wait
//! for, and ends the session of a stalled auditty that blocks them.
//!
//! PostgreSQL's timeouts cannot do that. None ends a client that stops in the middle of a COPY, and
//! none can tell a stalled lock holder from one that is busy on another connection. So each monitor
//! vouches for its pool's sessions by holding an advisory lock for each. The server releases those
//! locks when the monitor stops running.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sqlx::postgres::PgRow;
use sqlx::{FromRow, PgConnection, Row};
use tokio::time::{sleep, timeout};

use super::pool::PoolInner;
use super::session::is_temporary;
use crate::storage::errors::{cause, sql_state};
use crate::storage::waits::Wait;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// A connection counts as slow once it has been in use for this long.
const SLOW_AFTER: Duration = Duration::from_secs(1);
/// A lock holder counts as stalled after this long with no progress and no monitor vouching for it.
const STALLED_AFTER: Duration = Duration::from_secs(3);
const FORGET_AFTER: Duration = Duration::from_secs(120);
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);
/// The first key of the advisory locks: "audt". The second is a backend's pid.
const VOUCH_KEY: i32 = 0x6175_6474;

/// Finds the sessions that block ours, directly or through others, and are not blocked themselves.
/// The state of another role's session is hidden, and reads as null.
const BLOCKERS: &str = "
    WITH RECURSIVE queue (waiter, pid) AS (
        SELECT pid, pid FROM unnest($1::int[]) pid
        UNION SELECT waiter, unnest(pg_blocking_pids(pid)) FROM queue)
    SELECT coalesce(own.query, '') AS our_query, holder.pid,
           coalesce(holder.application_name, '') AS program, coalesce(holder.usename::text, '') AS role,
           coalesce(holder.application_name ~ '^auditty($|( [a-z]+)?, pid )', false) AS is_auditty,
           coalesce(holder.state IS NULL OR holder.wait_event_type = 'Client', false)
               AND NOT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2
                               AND classid = $2::oid AND objid = holder.pid::oid) AS is_silent,
           concat(holder.backend_xid, holder.state_change,
                  (SELECT bytes_processed FROM pg_stat_progress_copy copying WHERE copying.pid = holder.pid)) AS progress
    FROM queue
    JOIN pg_stat_activity own ON own.pid = queue.waiter
    JOIN pg_stat_activity holder ON holder.pid = queue.pid
    WHERE queue.pid <> queue.waiter AND cardinality(pg_blocking_pids(queue.pid)) = 0
    ORDER BY own.query_start, holder.pid";

/// Whether any of these sessions is in a commit that the synchronous standby has not confirmed.
const AWAITS_STANDBY: &str =
    "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE pid = ANY ($1) AND wait_event = 'SyncRep')";

struct Blocker {
    our_query: String,
    pid: i32,
    program: String,
    role: String,
    /// Whether its `application_name` is auditty's. A writer adds its command and pid to that.
    is_auditty: bool,
    /// It waits for its client, and no monitor vouches for it.
    is_silent: bool,
    /// Changes whenever the session does anything.
    progress: String,
}

impl FromRow<'_, PgRow> for Blocker {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        Ok(Blocker {
            our_query: row.try_get("our_query")?,
            pid: row.try_get("pid")?,
            program: row.try_get("program")?,
            role: row.try_get("role")?,
            is_auditty: row.try_get("is_auditty")?,
            is_silent: row.try_get("is_silent")?,
            progress: row.try_get("progress")?,
        })
    }
}

/// A silent blocker, which is stalled if it makes no progress for `STALLED_AFTER`.
struct Suspect {
    progress: String,
    since: Instant,
    /// Our role may not end it.
    is_protected: bool,
}

#[derive(Default)]
struct Monitor {
    connection: Option<PgConnection>,
    suspects: HashMap<i32, Suspect>,
}

pub async fn run(pool: Arc<PoolInner>) {
    let mut monitor = Monitor::default();
    let mut wait: Option<Wait> = None;
    loop {
        sleep(CHECK_INTERVAL).await;
        let Some(backends) = pool.backends_if_slow(SLOW_AFTER) else {
            monitor.connection = None;
            wait = None;
            continue;
        };
        let unanswered = Wait::begin("an answer from the database");
        let reason = match timeout(CHECK_TIMEOUT, monitor.check(&pool, &backends)).await {
            Ok(Ok(reason)) => reason,
            Ok(Err(error)) => {
                tracing::debug!(%error, "cannot ask what the database is waiting for");
                is_temporary(&error).then(|| format!("the database: {}", cause(&error)))
            }
            Err(_) => {
                wait = Some(unanswered);
                continue;
            }
        };
        match (reason, &wait) {
            (Some(reason), Some(wait)) => wait.set_reason(reason),
            (reason, _) => wait = reason.map(|reason| Wait::after(SLOW_AFTER, reason)),
        }
    }
}

impl Monitor {
    /// Vouches for `backends`, and ends stalled blockers. Returns what the backends wait for, if
    /// anything.
    async fn check(&mut self, pool: &PoolInner, backends: &[i32]) -> sqlx::Result<Option<String>> {
        // The connection is put back only on success, so an error closes it.
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let (mut connection, _) = pool.address.connect().await?;
                let settings = "SET idle_session_timeout = '3s'; SET jit = off";
                sqlx::raw_sql(settings).execute(&mut connection).await?;
                connection
            }
        };
        let vouch = sqlx::query(
            "WITH released AS MATERIALIZED (SELECT pg_advisory_unlock_all())
             SELECT pg_advisory_lock_shared($2, pid) FROM released, unnest($1::int[]) pid",
        );
        vouch
            .bind(backends)
            .bind(VOUCH_KEY)
            .execute(&mut connection)
            .await?;
        let blockers = sqlx::query_as(BLOCKERS).bind(backends).bind(VOUCH_KEY);
        let blockers: Vec<Blocker> = blockers.fetch_all(&mut connection).await?;

        self.suspects
            .retain(|_, suspect| suspect.since.elapsed() < FORGET_AFTER);
        for blocker in &blockers {
            self.end_if_stalled(&mut connection, blocker).await?;
        }
        let mut involved = backends.to_vec();
        involved.extend(blockers.iter().map(|blocker| blocker.pid));
        let awaits_standby = sqlx::query_scalar(AWAITS_STANDBY).bind(involved);
        let awaits_standby: bool = awaits_standby.fetch_one(&mut connection).await?;
        self.connection = Some(connection);
        if awaits_standby {
            return Ok(Some("the synchronous standby to confirm a commit".into()));
        }
        Ok(blockers.first().map(|blocker| self.describe(blocker)))
    }

    /// Ends the blocker's session if it is a stalled auditty. Other programs' sessions are never
    /// ended.
    async fn end_if_stalled(
        &mut self,
        connection: &mut PgConnection,
        blocker: &Blocker,
    ) -> sqlx::Result<()> {
        let known = self.suspects.remove(&blocker.pid);
        if !blocker.is_auditty || !blocker.is_silent {
            return Ok(());
        }
        let mut suspect = known
            .filter(|known| known.progress == blocker.progress)
            .unwrap_or_else(|| Suspect {
                progress: blocker.progress.clone(),
                since: Instant::now(),
                is_protected: false,
            });
        if suspect.since.elapsed() >= STALLED_AFTER && !suspect.is_protected {
            suspect.is_protected = !end_session(connection, blocker.pid).await?;
        }
        self.suspects.insert(blocker.pid, suspect);
        Ok(())
    }

    fn describe(&self, blocker: &Blocker) -> String {
        let Blocker {
            our_query,
            pid,
            program,
            role,
            ..
        } = blocker;
        let table = our_query.split("auditty.").nth(1).and_then(|rest| {
            rest.split(|character: char| !character.is_alphanumeric() && character != '_')
                .next()
        });
        let lock = match table {
            _ if our_query.contains("FOR UPDATE) head") => "the log's lock".into(),
            _ if our_query.contains("pg_advisory_lock") => "the schema's upgrade lock".into(),
            Some(table) => format!("a lock on {table}"),
            None => "a lock".into(),
        };
        let holder = if program.is_empty() {
            "another program"
        } else {
            program
        };
        let advice = match self.suspects.get(pid) {
            Some(suspect) if suspect.is_protected => {
                "; it is stalled, and this role may not end it: resume or kill it"
            }
            _ => "",
        };
        format!("{lock}, held by {holder} (role {role}, backend {pid}){advice}")
    }
}

/// Ends a session. Returns false if our role may not. `end_stalled_session` is the fallback: it
/// runs with the rights of the schema's owner.
async fn end_session(connection: &mut PgConnection, pid: i32) -> sqlx::Result<bool> {
    for statement in [
        "SELECT pg_terminate_backend($1)",
        "SELECT auditty.end_stalled_session($1)",
    ] {
        match sqlx::query(statement)
            .bind(pid)
            .execute(&mut *connection)
            .await
        {
            Ok(_) => {
                tracing::info!(pid, "ended the session of a stalled process");
                return Ok(true);
            }
            // No privilege, or no such function before the schema is migrated.
            Err(error)
                if matches!(
                    sql_state(&error).as_deref(),
                    Some("42501" | "42883" | "3F000")
                ) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(false)
}
