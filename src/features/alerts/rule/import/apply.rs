//! Importing Sigma rules.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::plan::{ImportSummary, RuleImport};
use crate::features::alerts::rule::save::{lock_rules, save_rules};
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Adds Sigma rules as live rules, and updates those that were imported before, by their ids.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ImportRules {
    pub import: RuleImport,
}

impl Operation for ImportRules {
    type Output = ImportSummary;
    const SPEC: Spec = Spec::change("import_rules", &[Permission::Operate, Permission::Export]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let mut locked = lock_rules(context).await?;
        let saved = locked.transaction.saved_queries().await?;
        let plan = self.import.plan(&locked.rules, &locked.endpoints, &saved)?;
        save_rules(context, locked, plan.updates).await?;
        Ok(plan.summary)
    }
}
