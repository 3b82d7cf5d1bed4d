//! Choosing the key that this machine signs with.

use super::change::{KeyChange, append_key_change};
use crate::features::integrity::signing_lock::SigningLock;
use crate::model::error::{Error, Result};
use crate::model::proof::keys::Keys;
use crate::model::proof::note::SecretKey;
use crate::operation::Context;
use crate::storage::TrustedState;

/// A key of this machine that the log lists as active.
pub fn listed_key(context: &Context, state: &TrustedState) -> Result<Option<SecretKey>> {
    let own = context.instance.signer_store.keys()?;
    let is_listed = |key: &SecretKey| state.keys.active.contains(&key.public());
    Ok(own.into_iter().find(is_listed))
}

/// Whether this machine has one of the log's keys, or the log lists none yet.
pub fn can_sign(context: &Context, state: &TrustedState) -> Result<bool> {
    Ok(state.keys.active.is_empty() || listed_key(context, state)?.is_some())
}

/// A key of this machine that the log has not retired, an active one if possible. Creates a key
/// if there is none.
pub fn own_key(context: &Context, keys: &Keys) -> Result<SecretKey> {
    let mut own = context.instance.signer_store.keys()?;
    own.retain(|key| !keys.retired.contains_key(&key.public()));
    own.sort_by_key(|key| keys.active.contains(&key.public()));
    match own.pop() {
        Some(key) => Ok(key),
        None => context.instance.signer_store.create_key(),
    }
}

/// The key to sign this log with. The first machine to sign a log lists its own key there. After
/// that, a machine with no listed key is refused.
pub async fn signing_key(context: &Context, lock: &mut SigningLock) -> Result<SecretKey> {
    let key = own_key(context, &lock.state.keys)?;
    while lock.state.keys.active.is_empty() {
        let mut chain = context.store.lock_chain(&context.org).await?;
        // Another machine may have listed its own since the log was verified.
        if !chain.has_signed_after(lock.state.tree.end()).await? {
            let change = KeyChange::Add(key.public());
            append_key_change(context, &mut chain, &mut Keys::default(), &[&key], change).await?;
        }
        chain.commit().await?;
        lock.catch_up(context).await?;
    }
    let Some(key) = listed_key(context, &lock.state)? else {
        return Err(Error::Denied(format!(
            "this machine has none of the log's signing keys, so it only verifies. On one that has, run `auditty key add {}`",
            key.public()
        )));
    };

    // Each key signs the list once, so that whoever trusts only this key learns the others from it.
    let key_lists = &lock.state.key_notes;
    if !key_lists
        .iter()
        .any(|note| note.is_signed_by(&key.public()))
    {
        let mut chain = context.store.lock_chain(&context.org).await?;
        let mut keys = lock.state.keys.clone();
        let change = KeyChange::Add(key.public());
        append_key_change(context, &mut chain, &mut keys, &[&key], change).await?;
        chain.commit().await?;
        lock.catch_up(context).await?;
    }
    Ok(key)
}
