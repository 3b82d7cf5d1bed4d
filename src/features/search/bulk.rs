//! Reading in bulk through a server. It needs the right to export, and is logged as an export.

use super::export_log::log_query_export;
use super::scan::{new_since, visit_matches};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::recording::command::all_commands;
use crate::model::text::thousands;
use crate::operation::{Context, continue_if};

/// A request for more entries than this, or more values from entries, counts as an export.
pub(super) const BULK_READ_THRESHOLD: usize = 1000;

/// Call this before handing out up to `count` results of `query`. `format` names the operation
/// in the log.
pub async fn authorize_bulk_read(
    context: &Context,
    format: &str,
    query: &str,
    count: usize,
) -> Result<()> {
    if context.caller.remote.is_none() || count <= BULK_READ_THRESHOLD {
        return Ok(());
    }
    context.require(&[Permission::Export]).map_err(|error| {
        let limit = thousands(BULK_READ_THRESHOLD as u64);
        Error::Denied(format!(
            "asking for more than {limit} results at once is an export; {error}. Ask for fewer."
        ))
    })?;
    log_query_export(context, query, vec![("format", Json::string(format))]).await
}

/// As `authorize_bulk_read`, for the matches after `seen`. Following new entries is not an export,
/// so only those that were stored before the caller connected count.
pub async fn authorize_backlog(context: &Context, query: &str, seen: Seq) -> Result<()> {
    if context.caller.remote.is_none() {
        return Ok(());
    }
    let connected_at = match context.caller.connected_at {
        Some(seq) => seq,
        // An HTTP request has only just connected.
        None => context.head().await?,
    };
    if seen >= connected_at {
        return Ok(());
    }
    if seen <= Seq(0) {
        return authorize_bulk_read(context, "stream", query, usize::MAX).await;
    }
    let backlog = new_since(context.parse_query(query).await?, seen, connected_at);
    let mut count = 0;
    let mut count_one = |_: &Document<'_>| {
        count += 1;
        continue_if(count <= BULK_READ_THRESHOLD)
    };
    visit_matches(context, backlog, &mut count_one).await?;
    authorize_bulk_read(context, "stream", query, count).await
}

/// A chain can leave out no entry. So if `range` has commands from recordings, the caller must be
/// allowed to play those.
pub async fn authorize_chain(context: &Context, range: Query) -> Result<()> {
    let Err(error) = context.require(&[Permission::Watch]) else {
        return Ok(());
    };
    match super::count_matches(&context.with_commands(), range.and(all_commands())).await? {
        0 => Ok(()),
        _ => Err(Error::Denied(format!(
            "these entries include commands from recordings: {error}"
        ))),
    }
}
