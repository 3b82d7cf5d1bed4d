//! Adding a witness.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ask::{ask, lock_witness};
use super::list::list_witnesses;
use super::witness::{Witness, check_url};
use crate::features::integrity::checkpoint::sign;
use crate::features::integrity::keys::signing_key;
use crate::features::integrity::signing_lock::lock_for_signing;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::proof::cosignature::WitnessKey;
use crate::model::validation::{check_length, check_name, parsed};
use crate::model::verify::WitnessStatus;
use crate::operation::{Context, Operation, Spec};

/// Each adds a line to a checkpoint, and readers of notes need not accept more than 16 lines.
const MAX_WITNESSES: usize = 15;
const MAX_KEY_CHARS: usize = 400;

/// Asks a witness to cosign this log's checkpoints, now and from now on.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AddWitness {
    /// Must be unique in the organisation.
    pub name: String,
    /// What comes before `/add-checkpoint`.
    pub url: String,
    /// Its verifier key, as `auditty witness key` prints it.
    pub key: String,
}

impl Operation for AddWitness {
    type Output = WitnessStatus;
    const SPEC: Spec = Spec::change("add_witness", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let name = check_name(&self.name)?;
        let key: WitnessKey = parsed("key", &check_length("key", &self.key, MAX_KEY_CHARS)?)?;
        let witness = Witness {
            name,
            url: check_url(context, &self.url)?,
            key: key.to_string(),
            ..Witness::default()
        };
        check_room(&context.store.witnesses(&context.org).await?, &witness)?;
        let mut transaction = context.store.begin(&context.org).await?;
        if !transaction.add_witness(&witness).await? {
            return Err(Error::taken("name", "witness", &witness.name));
        }
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "witness.added", witness.entry_details())
            .await?;

        // It is added whatever comes of this. A machine that cannot sign leaves it to a worker.
        if let Err(error) = sign_and_ask(context, &witness.name).await {
            tracing::debug!(%error, "the new witness cannot be asked from here");
        }
        let mut statuses = list_witnesses(context).await?.into_iter();
        statuses
            .find(|status| status.name == witness.name)
            .ok_or_else(|| Error::NotFound("the witness was removed meanwhile".into()))
    }
}

fn check_room(existing: &[Witness], new: &Witness) -> Result<()> {
    if existing.iter().any(|witness| witness.name == new.name) {
        return Err(Error::taken("name", "witness", &new.name));
    }
    if let Some(same) = existing.iter().find(|witness| witness.key == new.key) {
        let mistake = format!("the witness {} has this key already", same.name);
        return Err(Error::field("key", mistake));
    }
    if existing.len() >= MAX_WITNESSES {
        let limit = format!("a log can have {MAX_WITNESSES} witnesses; remove one first");
        return Err(Error::input(limit));
    }
    Ok(())
}

async fn sign_and_ask(context: &Context, name: &str) -> Result<()> {
    let mut lock = lock_for_signing(context).await?;
    let key = signing_key(context, &mut lock).await?;
    let note = sign(context, &mut lock, &key).await?;
    if let Some((witness, _lock)) = lock_witness(context, name).await? {
        ask(context, &witness, &note, &key).await?;
    }
    Ok(())
}
