//! Removing a rule.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::save::{lock_rules, replace_rules, rule_by_name};
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Removes a rule, and resolves its alerts.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveRule {
    pub name: String,
}

impl Operation for RemoveRule {
    type Output = ();
    const SPEC: Spec = Spec::change("remove_rule", &[Permission::Operate]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let locked = lock_rules(context).await?;
        let rule = rule_by_name(&locked.rules, &self.name)?;
        replace_rules(context, locked, Vec::new(), vec![rule]).await?;
        Ok(())
    }
}
