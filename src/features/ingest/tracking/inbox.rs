//! Moves rows from the inbox into the chain. Triggers and `auditty.log` write to the inbox inside
//! the application's own transactions.

use crate::features::ingest::filter::IngestFilter;
use crate::formats::unparsed;
use crate::model::change::{ChangeKind, SOURCE};
use crate::model::duplicate::{DupKeys, Keys};
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::operation::Context;

/// The organisations whose inbox is not empty.
pub async fn orgs_with_inbox(context: &Context) -> Result<Vec<String>> {
    context.store.orgs_with_inbox().await
}

/// Moves one batch from the inbox into the chain, and returns its number of rows.
pub async fn chain_inbox(context: &Context) -> Result<usize> {
    let (policy, policy_version) = context.store.policy(&context.org).await?;
    let mut transaction = context.store.begin(&context.org).await?;
    let rows = transaction.take_inbox().await?;
    let mut filter = IngestFilter::new(policy.redactor()?, Query::EVERYTHING);
    let mut keys = DupKeys::new(context.org.dup_salt);
    let mut drafts = Vec::new();
    for row in &rows {
        let entry = row.to_entry().unwrap_or_else(|reason| {
            filter.counts.rejected += 1;
            let mut entry = unparsed(SOURCE, row.raw(), row.at.to_time());
            entry.fields.push("message", Json::string(reason));
            entry
        });
        // As from any sender, an event with an id is stored once. The time is left out of its key,
        // because we may have supplied it.
        let dup = if entry.has_id() && matches!(row.payload, ChangeKind::Event(_)) {
            row.dup.or_else(|| {
                let fingerprint = keys.fingerprint(&row.raw());
                keys.key(fingerprint, true, None)
            })
        } else {
            None
        };
        let keys = Keys {
            dup,
            ..Keys::default()
        };
        drafts.extend(filter.draft(entry, keys));
    }
    transaction
        .add_source_counts(SOURCE, &filter.counts)
        .await?;
    let via = context.caller.via("database");
    context
        .commit_drafts(transaction, drafts, policy_version, &via)
        .await?;
    Ok(rows.len())
}
