//! Removing a silence.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::SilenceReport;
use crate::features::alerts::rule::save::{LockedRules, lock_rules};
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::operation::{Context, Operation, Spec};

/// Removes a silence. The alerts that it covered and that are still firing then notify.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveSilence {
    pub id: i64,
}

impl Operation for RemoveSilence {
    type Output = SilenceReport;
    const SPEC: Spec = Spec::change("remove_silence", &[Permission::Operate]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { id } = self;
        let LockedRules {
            mut transaction,
            rules,
            ..
        } = lock_rules(context).await?;
        let silence = transaction.remove_silence(id).await?.ok_or_else(|| {
            Error::NotFound(format!(
                "there is no silence {id}; see `auditty silence list`"
            ))
        })?;
        let report = SilenceReport::new(silence, &rules);
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "silence.removed", report.entry_details("before"))
            .await?;
        Ok(report)
    }
}
