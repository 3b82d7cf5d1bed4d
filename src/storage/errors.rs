//! What PostgreSQL's and sqlx's errors mean to a user, and whether a retry may help.

use std::io::ErrorKind;

use super::postgres::was_suspended;
use crate::model::error::{Error, FailureKind};

const CLOSED: &str = "the connection was closed";

const UNREACHABLE: &str = "the database is unreachable";

pub fn sql_state(error: &sqlx::Error) -> Option<String> {
    Some(error.as_database_error()?.code()?.into_owned())
}

/// Wraps our error in sqlx's, for code that must return that type. Converting back unwraps it.
pub fn wrap_error(error: Error) -> sqlx::Error {
    sqlx::Error::Configuration(error.into())
}

pub fn wrapped_error(error: &sqlx::Error) -> Option<&Error> {
    match error {
        sqlx::Error::Configuration(inner) => inner.downcast_ref(),
        _ => None,
    }
}

fn was_closed(error: &sqlx::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    match error {
        sqlx::Error::Io(io) => matches!(io.kind(), UnexpectedEof | BrokenPipe | ConnectionReset),
        // Terminated, or idle in a transaction for too long.
        _ => matches!(sql_state(error).as_deref(), Some("57P01" | "25P03")),
    }
}

/// Whether a working connection was lost, so that a retry on a new one may succeed.
pub fn is_connection_lost(error: &Error) -> bool {
    error.failure_kind() == Some(FailureKind::ConnectionLost)
}

/// What went wrong, in words for a user and without sqlx's prefixes.
pub fn cause(error: &sqlx::Error) -> String {
    match error {
        _ if was_closed(error) && was_suspended() => format!(
            "{CLOSED} while this process was suspended, to free its locks; its last step was rolled back, so run it again"
        ),
        sqlx::Error::Database(database_error) if was_closed(error) => {
            format!("{CLOSED} ({})", database_error.message())
        }
        sqlx::Error::Database(database_error) => database_error.message().to_owned(),
        _ if was_closed(error) => CLOSED.into(),
        sqlx::Error::Io(io) if io.kind() == ErrorKind::NotFound => "it is not running".into(),
        sqlx::Error::Io(io) => io.to_string(),
        sqlx::Error::PoolTimedOut => "it has no free connection, or is not running".into(),
        other => wrapped_error(other).map_or_else(|| other.to_string(), Error::to_string),
    }
}

fn failure_kind(error: &sqlx::Error) -> FailureKind {
    // SQLSTATE classes: bad data, a broken constraint, and a fault in a statement.
    const PERMANENT_CLASSES: [&str; 3] = ["22", "23", "42"];
    // An admin can grant it while the server runs.
    const INSUFFICIENT_PRIVILEGE: &str = "42501";
    // The server was demoted or made read-only. A new connection looks for the primary again.
    const READ_ONLY: &str = "25006";
    let is_permanent = |state: &str| {
        state != INSUFFICIENT_PRIVILEGE
            && PERMANENT_CLASSES
                .iter()
                .any(|class| state.starts_with(class))
    };
    match error {
        _ if was_closed(error) => FailureKind::ConnectionLost,
        _ if sql_state(error).as_deref() == Some(READ_ONLY) => FailureKind::ConnectionLost,
        sqlx::Error::ColumnDecode { .. }
        | sqlx::Error::Decode(_)
        | sqlx::Error::ColumnNotFound(_) => FailureKind::Permanent,
        _ if sql_state(error).as_deref().is_some_and(is_permanent) => FailureKind::Permanent,
        _ => FailureKind::Temporary,
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        if let Some(own) = wrapped_error(&error) {
            return own.clone();
        }
        let is_unreachable = matches!(error, sqlx::Error::Io(_) | sqlx::Error::PoolTimedOut)
            || was_closed(&error)
            || sql_state(&error).as_deref() == Some("08001");
        let prefix = if is_unreachable {
            UNREACHABLE
        } else {
            "the database refused"
        };
        Self::caused_by(
            format!("{prefix}: {}", cause(&error)),
            failure_kind(&error),
            error,
        )
    }
}
