//! Starting again with a log whose history has changed.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::alerts::update_alerts;
use super::list::lock_log;
use super::witnessed_log::WitnessedLog;
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::validation::check_reason;
use crate::operation::{Context, Operation, Spec};

/// Gives up the held checkpoint, and accepts whatever history the log shows next.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ResetWitnessedLog {
    pub origin: String,
    pub reason: String,
}

impl Operation for ResetWitnessedLog {
    type Output = ();
    const SPEC: Spec = Spec::change("reset_witnessed_log", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<()> {
        let reason = check_reason(&self.reason)?;
        let (mut transaction, witness, log) = lock_log(context, &self.origin).await?;
        let reset = WitnessedLog {
            held: None,
            heard_at_uptime: witness.uptime,
            quiet_since: None,
            conflicts: Vec::new(),
            was_reset: true,
            ..log.clone()
        };
        transaction.save_witnessed_log(&reset).await?;
        let details = log.entry_details(reason, Vec::new());
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "witness.reset", details)
            .await?;
        update_alerts(context).await
    }
}
