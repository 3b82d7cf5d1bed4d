//! Removing a witness.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::validation::unknown;
use crate::operation::{Context, Operation, Spec};

/// Stops asking a witness to cosign.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveWitness {
    pub name: String,
}

impl Operation for RemoveWitness {
    type Output = ();
    const SPEC: Spec = Spec::change("remove_witness", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<()> {
        let witnesses = context.store.witnesses(&context.org).await?;
        let names = || witnesses.iter().map(|witness| witness.name.as_str());
        let not_found = || Error::NotFound(unknown("witness", &self.name, names()));
        let name = names().find(|name| *name == self.name.trim());
        let name = name.ok_or_else(not_found)?;

        let mut transaction = context.store.begin(&context.org).await?;
        let witness = transaction.lock_witness(name).await?;
        let witness = witness.ok_or_else(not_found)?;
        transaction.remove_witness(name).await?;
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "witness.removed", witness.entry_details())
            .await
    }
}
