//! Creating and upgrading the schema, with the migrations in `assets/migrations`.

use indexmap::IndexSet;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{PgConnection, SqlStr};

use super::errors::cause;
use super::guard::ConnectionGuard;
use super::migration_files::FILES;
use super::{Store, waits};
use crate::model::error::{Error, Result};

const MIN_SERVER_VERSION: u32 = 140_000;

/// auditty's tables, in the order of their creation. They are read from the migrations and not from
/// the catalogue, because a role named auditty creates its other tables in our schema too.
pub fn schema_tables() -> Vec<String> {
    let migrator = migrator();
    let created = migrator.iter().flat_map(|migration| {
        migration
            .sql
            .as_str()
            .split("CREATE TABLE auditty.")
            .skip(1)
    });
    // A table that was dropped and created again is named twice.
    let names: IndexSet<&str> = created
        .filter_map(|rest| rest.split(' ').next())
        .chain(["migrations"])
        .collect();
    names.into_iter().map(String::from).collect()
}

pub fn migrator() -> Migrator {
    let migrations = FILES.iter().map(|(name, sql)| {
        let (version, description) = name.split_once('_').expect("a number and a name");
        Migration::new(
            version.parse().expect("a number"),
            description.replace('_', " ").into(),
            MigrationType::Simple,
            SqlStr::from_static(sql),
            false,
        )
    });
    Migrator::with_migrations(migrations.collect())
}

/// The number of this program's last migration.
pub fn schema_version() -> i64 {
    migrator()
        .iter()
        .map(|migration| migration.version)
        .max()
        .unwrap_or_default()
}

async fn run_migrations(connection: &mut PgConnection) -> Result<()> {
    check_server(connection).await?;
    let mut migrator = migrator();
    let has_schema = sqlx::query_scalar("SELECT to_regnamespace('auditty') IS NOT NULL");
    let has_schema: bool = has_schema.fetch_one(&mut *connection).await?;
    // Even IF NOT EXISTS needs the right to create, which the owner of a ready-made schema may lack.
    if !has_schema {
        migrator.create_schema("auditty");
    }
    migrator.dangerous_set_table_name("auditty.migrations");
    let migrating = migrator.run_direct(None, connection, false);
    waits::during("the database's schema to be set up", migrating)
        .await
        .map_err(|error| {
            let cause = match error {
                MigrateError::VersionMissing(_) => {
                    return Error::unavailable(
                        "this database was set up by a newer auditty; upgrade auditty",
                    );
                }
                MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => {
                    cause(&error)
                }
                other => other.to_string(),
            };
            Error::unavailable(format!("cannot set up the schema \"auditty\": {cause}"))
        })
}

async fn check_server(connection: &mut PgConnection) -> Result<()> {
    if connection
        .server_version_num()
        .is_some_and(|version| version < MIN_SERVER_VERSION)
    {
        return Err(Error::unavailable(
            "this PostgreSQL is too old; auditty needs version 14 or later",
        ));
    }
    let encoding: String = sqlx::query_scalar("SHOW server_encoding")
        .fetch_one(connection)
        .await?;
    match encoding.as_str() {
        "UTF8" | "SQL_ASCII" => Ok(()),
        _ => Err(Error::unavailable(format!(
            "this database's encoding is {encoding}, which cannot hold every entry; create one with ENCODING 'UTF8'"
        ))),
    }
}

impl Store {
    /// Creates the schema, or brings it up to date.
    pub async fn migrate(&self) -> Result<()> {
        // The usual case takes no lock, and works for a role that may only read.
        let applied = sqlx::query_scalar("SELECT max(version) FROM auditty.migrations");
        match applied.fetch_one(&self.pool).await {
            Ok(applied) if Some(schema_version()) == applied => return Ok(()),
            Ok(_) => {}
            Err(error @ sqlx::Error::Database(_)) => tracing::debug!(%error, "no schema yet"),
            Err(error) => return Err(error.into()),
        }
        // A failed migration keeps its lock, so this connection is closed and not released.
        let mut guard = ConnectionGuard::outside_transaction(&self.pool).await?;
        run_migrations(guard.connection()).await
    }
}
