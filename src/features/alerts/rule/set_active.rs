//! Enabling or disabling a rule.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::RuleReport;
use super::save::{RuleUpdate, lock_rules, report_on, rule_by_name, save_rule};
use crate::model::access::Permission;
use crate::model::alerting::rule::Rule;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Enables or disables a rule.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SetRuleActive {
    pub name: String,
    pub active: bool,
}

impl Operation for SetRuleActive {
    type Output = RuleReport;
    const SPEC: Spec = Spec::change("set_rule_active", &[Permission::Operate]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { name, active } = self;
        let locked = lock_rules(context).await?;
        let before = rule_by_name(&locked.rules, &name)?;
        if before.active == active {
            locked.transaction.commit().await?;
            return report_on(context, &before).await;
        }
        let rule = Rule {
            active,
            ..before.clone()
        };
        let before = Some(before);
        save_rule(context, locked, RuleUpdate { before, rule }).await
    }
}
