//! Listing the changes that a restore undoes, and that the user must make again.

use std::ops::ControlFlow;

use super::file::Manifest;
use crate::features::search;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::summary::EntrySummary;
use crate::model::text::clip;
use crate::model::time::Time;
use crate::operation::Context;

/// The actions that it is harmful to undo, such as erasing a secret or revoking a token.
const ACTIONS_TO_REPEAT: &str = "entry.erased,recording.erased,recording.rewritten,log.purged,\
    recording.purged,hold.added,token.revoked,role.revoked,role.changed,key.retired,org.removed,\
    policy.updated,webhook.updated,webhook.deleted,webhook.disabled,webhook.secret_rotated,\
    channel.updated,channel.deleted,witness.allowed,witness.disallowed,witness.reset,\
    witness.key_replaced,witness.added";
/// Per organisation.
const MAX_LISTED_CHANGES: usize = 200;

/// One line for each such change since the backup. Call this before the logs are replaced.
pub async fn undone_changes(context: &Context, manifest: &Manifest) -> Result<Vec<String>> {
    let mut changes = Vec::new();
    for log in context.store.log_summaries().await? {
        let Some(saved) = manifest.logs.iter().find(|saved| saved.log == log.log) else {
            continue;
        };
        if !log.is_open {
            if saved.is_open {
                changes.push(format!("{}: org.removed", log.org));
            }
            continue;
        }
        // The log may be unreadable, since damage is a common reason for a restore.
        match changes_in(context, &log.org, manifest.created_at).await {
            Ok(found) => changes.extend(found),
            Err(error) => changes.push(format!("{}: its changes are not known: {error}", log.org)),
        }
    }
    Ok(changes)
}

/// One organisation's latest such changes, the oldest of them first.
async fn changes_in(context: &Context, org: &str, since: Time) -> Result<Vec<String>> {
    let context = context.in_org(org).await?;
    let mut changes = Vec::new();
    let mut count = 0;
    let mut keep = |document: &Document<'_>| {
        if document.time().is_some_and(|time| time < since) {
            return Ok(ControlFlow::Break(()));
        }
        count += 1;
        if count <= MAX_LISTED_CHANGES {
            changes.push(describe_change(org, document));
        }
        Ok(ControlFlow::Continue(()))
    };
    let query = context
        .parse_query(&format!("source:auditty action:{ACTIONS_TO_REPEAT}"))
        .await?;
    search::visit_matches(&context, query, &mut keep).await?;
    changes.reverse();
    if count > MAX_LISTED_CHANGES {
        changes.push(format!(
            "{org}: and {} earlier changes",
            count - MAX_LISTED_CHANGES
        ));
    }
    Ok(changes)
}

fn describe_change(org: &str, document: &Document<'_>) -> String {
    let summary = EntrySummary::of(document);
    let erased_seqs = document.fields.at(&["metadata", "seq"]);
    let subject = erased_seqs.map_or(summary.resource, ToString::to_string);
    let message = clip(&summary.message, 200);
    let line = format!("{org}: {} {subject} {message}", summary.action);
    line.trim_end().to_owned()
}
