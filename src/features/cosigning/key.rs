//! The witness's key. It is stored in the database, so that all of a server's instances have the
//! same one, and encrypted with `secrets.key`, so that the database alone cannot cosign.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::StoredCosigner;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::cosignature::{Cosigner, WitnessKey};
use crate::model::proof::note::SecretKey;
use crate::operation::{Context, Operation, Spec, resource};
use crate::storage::{EncryptedSecrets, Transaction};

/// Gives the key that verifies this witness's cosignatures. It is made on first use.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ShowWitnessKey {}

impl Operation for ShowWitnessKey {
    type Output = WitnessKey;
    const SPEC: Spec = Spec::read("witness_key", &[Permission::Monitor]);

    async fn run(self, context: &Context) -> Result<WitnessKey> {
        ensure_key(context).await
    }
}

/// Replaces a witness key that was lost or stolen. The held checkpoints stay.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ReplaceWitnessKey {
    /// The key to replace, so that a repeated request does not replace the new one too.
    pub old: WitnessKey,
}

impl Operation for ReplaceWitnessKey {
    type Output = WitnessKey;
    const SPEC: Spec = Spec::change("replace_witness_key", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<WitnessKey> {
        ensure_key(context).await?;
        let mut transaction = context.store.begin(&context.org).await?;
        if transaction.lock_cosigner().await?.key != self.old {
            return Err(Error::field("old", "that is not this witness's key now"));
        }
        let (key, secret) = generate(context)?;
        transaction.replace_cosigner(&key, &secret).await?;
        commit_new_key(context, transaction, "witness.key_replaced", &key).await?;
        Ok(key)
    }
}

pub async fn ensure_key(context: &Context) -> Result<WitnessKey> {
    if let Some(stored) = context.store.cosigner(&context.org).await? {
        return Ok(stored.key);
    }
    let (key, secret) = generate(context)?;
    let mut transaction = context.store.begin(&context.org).await?;
    if !transaction.add_cosigner(&key, &secret).await? {
        // Another process was first.
        let stored = transaction.lock_cosigner().await?;
        return transaction.commit().await.map(|()| stored.key);
    }
    commit_new_key(context, transaction, "witness.key_added", &key).await?;
    Ok(key)
}

async fn commit_new_key(
    context: &Context,
    transaction: Transaction,
    action: &str,
    key: &WitnessKey,
) -> Result<()> {
    let label = key.label();
    let metadata = Json::object([("verifier", Json::string(key.to_string()))]);
    let details = vec![resource("witness_key", &label), ("metadata", metadata)];
    let chain = transaction.lock_chain().await?;
    context.commit_with_entry(chain, action, details).await
}

fn generate(context: &Context) -> Result<(WitnessKey, EncryptedSecrets)> {
    let seed: [u8; 32] = rand::random();
    let name = format!("auditty-witness/{}", context.org.log.0);
    let cosigner = Cosigner::new(&name, SecretKey::from_seed(&seed))
        .ok_or_else(|| Error::unavailable("this log's id cannot name a key"))?;
    let key = cosigner.key().clone();
    let secret = context
        .instance
        .keyring
        .seal(&seed, &owner(context, &key))?;
    Ok((key, secret))
}

/// Binds the ciphertext to its organisation and its verifier key, so that neither can be swapped.
fn owner(context: &Context, key: &WitnessKey) -> String {
    format!("{}-witness-{key}", context.org.log.0)
}

pub fn open_cosigner(context: &Context, stored: &StoredCosigner) -> Result<Cosigner> {
    let keyring = &context.instance.keyring;
    let unusable = |why: &str| Error::unavailable(format!("the witness cannot cosign: {why}"));
    if keyring.key_id()?.as_ref() != Some(&stored.secret.key_id) {
        let why = keyring.explain_missing_key(&stored.secret.key_id);
        return Err(unusable(&why));
    }
    let cosigner = |seed: Vec<u8>| {
        let secret = SecretKey::from_seed(&seed.try_into().ok()?);
        Cosigner::new(stored.key.name(), secret)
    };
    // With the right `secrets.key`, only an edit of the row makes this fail.
    let seed = keyring.open(&stored.secret, &owner(context, &stored.key));
    seed.ok()
        .and_then(cosigner)
        .ok_or_else(|| unusable("its stored key was tampered with"))
}
