//! The signed entries that change a log's list of keys.

use crate::features::integrity::signed_entry::{SignedEntryDraft, append_signed_entry};
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::proof::keys::Keys;
use crate::model::proof::note::{PublicKey, SecretKey};
use crate::model::proof::statement::{SignedStatement, StatementKind};
use crate::operation::Context;
use crate::storage::LockedChain;

pub enum KeyChange {
    Add(PublicKey),
    Retire(PublicKey),
}

/// Applies the change to `keys`, and appends a signed entry that holds the whole new list.
pub async fn append_key_change(
    context: &Context,
    chain: &mut LockedChain,
    keys: &mut Keys,
    signers: &[&SecretKey],
    change: KeyChange,
) -> Result<()> {
    let is_first_key = *keys == Keys::default();
    let mut changed = Keys::default();
    let (action, key) = match change {
        KeyChange::Add(key) => {
            changed.active.insert(key.clone());
            ("key.added", key)
        }
        KeyChange::Retire(key) => {
            changed.retired.insert(key.clone(), chain.next_seq());
            ("key.retired", key)
        }
    };
    keys.merge(&changed);

    let resource = Json::object([
        ("type", Json::string("key")),
        ("id", Json::string(key.label())),
        ("name", Json::string(key.to_string())),
    ]);
    let mut details = vec![("resource", resource)];
    if is_first_key {
        details.push(("metadata", Json::object([("first_key", Json::Bool(true))])));
    }
    let draft = SignedEntryDraft {
        action,
        kind: StatementKind::Keys(keys.clone()),
        reason: "",
        details,
    };
    append_signed_entry(context, chain, signers, draft).await?;
    Ok(())
}

/// Whether the statement is one that lists the log's keys.
pub fn is_key_list(signed: &SignedStatement) -> bool {
    matches!(signed.statement.payload, StatementKind::Keys(_))
}
