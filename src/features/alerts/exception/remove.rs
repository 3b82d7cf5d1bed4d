//! Removing an exception.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::ExceptionReport;
use crate::features::alerts::rule::save::{LockedRules, lock_rules};
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::operation::{Context, Operation, Spec};

/// Removes an exception. Its rule sees such entries again from now on.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveException {
    pub id: i64,
}

impl Operation for RemoveException {
    type Output = ExceptionReport;
    const SPEC: Spec = Spec::change("remove_exception", &[Permission::Operate, Permission::View]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { id } = self;
        let LockedRules {
            transaction, rules, ..
        } = lock_rules(context).await?;
        let found = rules.into_iter().find_map(|rule| {
            let index = rule.exceptions.iter().position(|own| own.id == id)?;
            Some((rule, index))
        });
        let (mut rule, index) = found.ok_or_else(|| {
            Error::NotFound(format!(
                "there is no exception {id}; see `auditty exception list`"
            ))
        })?;
        let report = ExceptionReport {
            exception: rule.exceptions.remove(index),
            rule: rule.name.clone(),
        };
        let mut chain = transaction.lock_chain().await?;
        chain.save_rule(&rule, false).await?;
        let details = report.entry_details("before");
        context
            .commit_with_entry(chain, "rule.exception_removed", details)
            .await?;
        Ok(report)
    }
}
