//! Ceasing to witness a log.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::alerts::update_alerts;
use super::list::lock_log;
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Stops cosigning a log. Its held checkpoint stays in the entry that logs this.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveWitnessedLog {
    pub origin: String,
}

impl Operation for RemoveWitnessedLog {
    type Output = ();
    const SPEC: Spec = Spec::change("remove_witnessed_log", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<()> {
        let (mut transaction, _, log) = lock_log(context, &self.origin).await?;
        transaction.remove_witnessed_log(&log.origin).await?;
        let message = format!("No longer cosigning {}", log.origin);
        let details = log.entry_details(message, Vec::new());
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "witness.disallowed", details)
            .await?;
        update_alerts(context).await
    }
}
