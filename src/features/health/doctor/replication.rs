//! Checking that a failover of the database would lose nothing.

use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::operation::Context;

/// None for a database with one host and no synchronous standby.
pub(super) async fn check_replication(context: &Context) -> Result<Option<HealthCheck>> {
    let replication = context.store.replication().await?;
    // Remote callers are not shown where the database is.
    let host = replication.host.as_ref();
    let server = match host.filter(|_| context.caller.remote.is_none()) {
        Some(host) => host.as_str(),
        None => "the database",
    };
    let check = |state: &str| HealthCheck::new("replication", format!("{server} {state}"));
    Ok(match (replication.is_synchronous, replication.standbys) {
        (true, 1..) => Some(check("has a synchronous standby")),
        (true, _) => Some(check("waits for a synchronous standby, and none is connected").unless(
            false,
            CheckStatus::Failed,
            "Nothing is acknowledged. Start a standby, or clear synchronous_standby_names to go on without one.",
        )),
        (false, _) if host.is_some() => Some(check("has no synchronous standby").unless(
            false,
            CheckStatus::Warning,
            "A failover can lose acknowledged entries. Add a standby, and set synchronous_standby_names.",
        )),
        (false, _) => None,
    })
}
