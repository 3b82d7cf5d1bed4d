//! Replacing every table's rows with a backup's, in one transaction.

use sqlx::{AssertSqlSafe, PgConnection};
use strum::VariantArray;

use super::catalog::{self, LogSummary, Table};
use crate::features::backup::file::{BackupReader, RowReader};
use crate::model::error::{Error, Result};
use crate::storage::{CHANNEL, ConnectionGuard, Store, Topic, migrator, schema_version, sql_state};

/// Applications write here. It is neither locked nor emptied, so that they never wait for a
/// restore, and what they wrote is still logged after it.
const INBOX: &str = "inbox";
const MAX_LOCK_ATTEMPTS: usize = 5;

/// PostgreSQL's error codes.
const LOCK_NOT_AVAILABLE: &str = "55P03";
const DEADLOCK_DETECTED: &str = "40P01";
const INSUFFICIENT_PRIVILEGE: &str = "42501";

/// A restore under way. Dropping it changes nothing.
pub struct Restore {
    guard: ConnectionGuard,
    /// What is about to be replaced.
    pub replaced: Vec<LogSummary>,
}

impl Store {
    /// Locks every table, so that nobody reads or writes until the commit.
    pub async fn begin_restore(&self) -> Result<Restore> {
        let mut attempts = 0;
        loop {
            let mut guard = ConnectionGuard::for_writing(&self.pool).await?;
            let tables = catalog::tables(guard.connection()).await?;
            // Whoever holds one table may be waiting behind us for another, so time out and retry.
            let lock = format!(
                "SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '10s';
                 LOCK {}; SET LOCAL lock_timeout = 0",
                replaced_names(&tables).join(", ")
            );
            attempts += 1;
            let Err(error) = sqlx::raw_sql(AssertSqlSafe(lock))
                .execute(guard.connection())
                .await
            else {
                let replaced = catalog::log_summaries(guard.connection()).await?;
                return Ok(Restore { guard, replaced });
            };
            match sql_state(&error).as_deref() {
                Some(LOCK_NOT_AVAILABLE | DEADLOCK_DETECTED) if attempts < MAX_LOCK_ATTEMPTS => {}
                Some(LOCK_NOT_AVAILABLE | DEADLOCK_DETECTED) => {
                    return Err(Error::unavailable(
                        "the log is in use; stop servers, workers and long exports",
                    ));
                }
                Some(INSUFFICIENT_PRIVILEGE) => {
                    return Err(Error::Denied(
                        "a restore needs the role that owns the schema \"auditty\"".into(),
                    ));
                }
                _ => return Err(error.into()),
            }
        }
    }
}

impl Restore {
    /// Replaces the rows. `progress` gets the number of entries loaded so far.
    pub async fn load(
        &mut self,
        backup: &mut BackupReader,
        progress: &(impl Fn(u64) + Sync),
    ) -> Result<()> {
        let connection = self.guard.connection();
        let loaded = if backup.manifest.schema_version == schema_version() {
            load_tables(connection, backup, progress).await
        } else {
            load_older_version(connection, backup, progress).await
        };
        if let Err(error @ Error::Unavailable(_)) = loaded {
            // Rows that the database refuses are most likely damaged. The checksum shows whether
            // they are.
            return Err(backup.rows.check_rest().err().unwrap_or(error));
        }
        loaded?;
        backup.rows.finish()?;
        let after = catalog::log_summaries(connection).await?;
        check_tracked_orgs_are_kept(&self.replaced, &after)
    }

    /// Commits, and tells every listener that everything has changed.
    pub async fn commit(mut self) -> Result<()> {
        let topics: Vec<_> = Topic::VARIANTS.iter().map(Topic::to_string).collect();
        let notify =
            sqlx::query("SELECT pg_notify($1, '* ' || topic) FROM unnest($2::text[]) topic");
        notify
            .bind(CHANNEL)
            .bind(topics)
            .execute(self.guard.connection())
            .await?;
        self.guard.commit().await
    }
}

/// Triggers and the inbox refer to an organisation by its id, so one that applications write to
/// must have the same id after the restore.
fn check_tracked_orgs_are_kept(replaced: &[LogSummary], after: &[LogSummary]) -> Result<()> {
    let is_written_to = |log: &&LogSummary| log.has_inbox || !log.tracked_tables.is_empty();
    for before in replaced.iter().filter(is_written_to) {
        let is_kept = after.iter().any(|log| {
            log.org_id == before.org_id
                && log.org == before.org
                && log.tracked_tables == before.tracked_tables
        });
        if !is_kept {
            return Err(Error::input(format!(
                "applications write to the organisation {}, which is not the same one in the backup; \
                     `auditty untrack` its tables, and let a worker log what they wrote",
                before.org
            )));
        }
    }
    Ok(())
}

/// The qualified names of the tables whose rows are replaced.
fn replaced_names(tables: &[Table]) -> Vec<String> {
    let replaced = tables.iter().filter(|table| table.name != INBOX);
    replaced
        .map(|table| format!("auditty.{}", table.name))
        .collect()
}

/// The statements must contain no outside input. Only names from the catalog go into them.
async fn execute(connection: &mut PgConnection, statements: String) -> Result<()> {
    sqlx::raw_sql(AssertSqlSafe(statements))
        .execute(connection)
        .await?;
    Ok(())
}

/// Empties the tables, with the triggers that guard them switched off.
async fn clear_tables(connection: &mut PgConnection, tables: &[Table]) -> Result<()> {
    let names = replaced_names(tables);
    for name in &names {
        execute(
            connection,
            format!("ALTER TABLE {name} DISABLE TRIGGER USER"),
        )
        .await?;
    }
    execute(connection, format!("TRUNCATE {}", names.join(", "))).await
}

/// Switches the triggers on again, and moves each identity column past its rows.
async fn finish_tables(connection: &mut PgConnection, tables: &[Table]) -> Result<()> {
    for name in replaced_names(tables) {
        execute(
            connection,
            format!("ALTER TABLE {name} ENABLE TRIGGER USER"),
        )
        .await?;
        let identities = sqlx::query_scalar(
            "SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = to_regclass($1) AND attidentity <> ''",
        );
        let identities: Vec<String> = identities.bind(&name).fetch_all(&mut *connection).await?;
        for column in identities {
            let next = format!("SELECT coalesce(max({column}), 0)::bigint + 1 FROM {name}");
            let next: i64 = sqlx::query_scalar(AssertSqlSafe(next))
                .fetch_one(&mut *connection)
                .await?;
            execute(
                connection,
                format!("ALTER TABLE {name} ALTER {column} RESTART WITH {next}"),
            )
            .await?;
        }
    }
    Ok(())
}

async fn load_tables(
    connection: &mut PgConnection,
    backup: &mut BackupReader,
    progress: &(impl Fn(u64) + Sync),
) -> Result<()> {
    let tables = catalog::tables(connection).await?;
    if tables != backup.manifest.tables {
        return Err(Error::input(
            "the backup's tables or columns differ from this database's; one of them was altered by hand. \
             If it was this one, restore into a new database, or first run DROP SCHEMA auditty CASCADE",
        ));
    }
    clear_tables(connection, &tables).await?;
    let mut done = 0;
    for table in &tables {
        if table.name == INBOX {
            let staging = "CREATE TEMPORARY TABLE restored_inbox (LIKE auditty.inbox)";
            execute(connection, staging.into()).await?;
            copy_in(
                connection,
                "pg_temp.restored_inbox",
                table,
                &mut backup.rows,
                &mut done,
                progress,
            )
            .await?;
            merge_inbox(connection, "pg_temp.restored_inbox", table).await?;
            execute(connection, "DROP TABLE pg_temp.restored_inbox".into()).await?;
        } else {
            let target = format!("auditty.{}", table.name);
            copy_in(
                connection,
                &target,
                table,
                &mut backup.rows,
                &mut done,
                progress,
            )
            .await?;
        }
    }
    finish_tables(connection, &tables).await
}

async fn copy_in(
    connection: &mut PgConnection,
    target: &str,
    table: &Table,
    rows: &mut RowReader,
    done: &mut u64,
    progress: &(impl Fn(u64) + Sync),
) -> Result<()> {
    let statement = format!("COPY {target} ({}) FROM STDIN", table.column_list());
    let mut copy = connection.copy_in_raw(&statement).await?;
    loop {
        let chunk = rows.next_chunk()?;
        copy.send(chunk.bytes).await?;
        if table.entries_per_row() > 0 {
            *done += chunk.rows * table.entries_per_row();
            progress(*done);
        }
        if chunk.is_last {
            copy.finish().await?;
            return Ok(());
        }
    }
}

/// Adds the rows of `source` that are not still waiting in the inbox.
async fn merge_inbox(connection: &mut PgConnection, source: &str, inbox: &Table) -> Result<()> {
    let columns: Vec<_> = inbox
        .columns
        .iter()
        .map(String::as_str)
        .filter(|column| *column != "id")
        .collect();
    let columns = columns.join(", ");
    let merge = format!(
        "INSERT INTO auditty.inbox ({columns}) SELECT {columns} FROM {source} restored
         WHERE NOT EXISTS (SELECT FROM auditty.inbox waiting
                           WHERE (waiting.org_id, waiting.at, waiting.xid) = (restored.org_id, restored.at, restored.xid))
         ORDER BY id"
    );
    execute(connection, merge).await
}

/// Loads a backup into a schema of its own version, migrates that, and copies the result over.
/// Migrations name the schema, so the real one is renamed meanwhile.
async fn load_older_version(
    connection: &mut PgConnection,
    backup: &mut BackupReader,
    progress: &(impl Fn(u64) + Sync),
) -> Result<()> {
    let version = backup.manifest.schema_version;
    let rename_away =
        "ALTER SCHEMA auditty RENAME TO auditty_before_restore; CREATE SCHEMA auditty";
    execute(connection, rename_away.into()).await?;
    apply_migrations(connection, 0..=version).await?;
    load_tables(connection, backup, progress).await?;
    apply_migrations(connection, version + 1..=schema_version()).await?;
    let rename_back = "ALTER SCHEMA auditty RENAME TO auditty_restored;
                     ALTER SCHEMA auditty_before_restore RENAME TO auditty";
    execute(connection, rename_back.into()).await?;

    let tables = catalog::tables(connection).await?;
    clear_tables(connection, &tables).await?;
    for table in &tables {
        let source = format!("auditty_restored.{}", table.name);
        if table.name == INBOX {
            merge_inbox(connection, &source, table).await?;
        } else {
            let columns = table.column_list();
            let copy = format!(
                "INSERT INTO auditty.{} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns} FROM {source}",
                table.name
            );
            execute(connection, copy).await?;
        }
    }
    execute(connection, "DROP SCHEMA auditty_restored CASCADE".into()).await?;
    finish_tables(connection, &tables).await
}

async fn apply_migrations(
    connection: &mut PgConnection,
    versions: std::ops::RangeInclusive<i64>,
) -> Result<()> {
    let scripts: Vec<String> = migrator()
        .iter()
        .filter(|migration| versions.contains(&migration.version))
        .map(|migration| migration.sql.as_str().to_owned())
        .collect();
    for script in scripts {
        execute(connection, script).await?;
    }
    Ok(())
}
