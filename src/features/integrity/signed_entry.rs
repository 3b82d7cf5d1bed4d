//! Appending signed entries, which record key changes, breaks, purges, erasures and reviews.

use chrono::Utc;

use crate::model::draft::Draft;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::proof::note::{Note, SecretKey};
use crate::model::proof::statement::{FIELD, HOW, SignedStatement, Statement, StatementKind};
use crate::operation::Context;
use crate::storage::LockedChain;

/// A signed entry, before it has its place in the log.
pub struct SignedEntryDraft<'a> {
    pub action: &'a str,
    /// What is signed.
    pub kind: StatementKind,
    pub reason: &'a str,
    /// More fields for the entry. They are not part of the signed statement.
    pub details: Vec<(&'a str, Json<'a>)>,
}

/// Signs the statement with each of `keys`, for the next place in the chain, and appends it there.
pub async fn append_signed_entry(
    context: &Context,
    chain: &mut LockedChain,
    keys: &[&SecretKey],
    draft: SignedEntryDraft<'_>,
) -> Result<Note> {
    let redactor = chain.policy().await?.redactor()?;
    let mut reason = draft.reason.to_owned();
    redactor.redact_text(&mut reason);
    let message = Json::from(Some(reason.clone()).filter(|reason| !reason.is_empty()));
    let statement = Statement {
        log: context.org.log.clone(),
        seq: chain.next_seq(),
        prev: chain.last_hash(),
        at: Utc::now(),
        by: context.caller.user.clone(),
        reason,
        payload: draft.kind,
    };
    let signed = SignedStatement::new(statement, keys);

    let mut details = context.caller.fields();
    details.push(("message", message));
    details.extend(draft.details);
    details.push((FIELD, Json::string(signed.note.to_string())));
    let entry = Entry::own(draft.action, &context.caller.user, details);
    let drafts = vec![Draft::new(entry, None, &redactor)];
    chain.append(drafts, &context.caller.via(HOW)).await?;
    Ok(signed.note)
}
