//! Listing a log's witnesses.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::verify::WitnessStatus;
use crate::operation::{Context, Operation, Spec};

/// Lists the witnesses that this log asks, and how far each has vouched.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListWitnesses {}

impl Operation for ListWitnesses {
    type Output = Vec<WitnessStatus>;
    const SPEC: Spec = Spec::read("witnesses", &[Permission::Monitor]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        list_witnesses(context).await
    }
}

pub async fn list_witnesses(context: &Context) -> Result<Vec<WitnessStatus>> {
    let witnesses = context.store.witnesses(&context.org).await?;
    if witnesses.is_empty() {
        return Ok(Vec::new());
    }
    // The log's end is read last, so that no cosignature can be ahead of it.
    let last = context.store.snapshot(&context.org).await?.close().await?;
    let statuses = witnesses
        .iter()
        .map(|witness| witness.status(&context.org.log, last));
    Ok(statuses.collect())
}
