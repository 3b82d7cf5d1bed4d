//! Adding an exception to a rule.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::ExceptionReport;
use super::resolve_covered::resolve_covered_alerts;
use crate::features::alerts::rule::save::{LockedRules, lock_rules, rule_by_name};
use crate::model::access::Permission;
use crate::model::alerting::exception::{Exception, FieldValue, check_values};
use crate::model::alerting::rule::Rule;
use crate::model::error::{Error, Result};
use crate::model::text::counted;
use crate::model::validation::check_length;
use crate::operation::{Context, Operation, Spec};

const MAX_PER_RULE: usize = 100;

/// Makes a rule ignore the entries that have all of these exact values, and resolves the alerts
/// that fired only on such entries.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct AddException {
    pub rule: String,
    pub values: Vec<FieldValue>,
    #[serde(default)]
    pub reason: String,
}

impl Operation for AddException {
    type Output = AddedException;
    // Which alerts it resolves tells something about their entries.
    const SPEC: Spec = Spec::change("add_exception", &[Permission::Operate, Permission::View]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let values = check_values(self.values)?;
        let mut reason = check_length("reason", &self.reason, 1000)?;
        let LockedRules {
            mut transaction,
            rules,
            ..
        } = lock_rules(context).await?;
        let mut rule = rule_by_name(&rules, &self.rule)?;
        check_can_take(&rule, &values)?;
        let redactor = transaction.policy().await?.redactor()?;
        redactor.redact_text(&mut reason);

        let mut chain = transaction.lock_chain().await?;
        let exception = Exception {
            id: chain.next_seq().0,
            values,
            reason,
            by: context.caller.user.clone(),
            hides_commands: context.org.hides_commands,
            at: chain.now,
        };
        rule.exceptions.push(exception.clone());
        chain.save_rule(&rule, false).await?;
        let report = ExceptionReport {
            rule: rule.name.clone(),
            exception,
        };
        context
            .commit_with_entry(chain, "rule.exception_added", report.entry_details("after"))
            .await?;
        let resolved = resolve_covered_alerts(context, &rule, report.exception.id).await?;
        Ok(AddedException { report, resolved })
    }
}

fn check_can_take(rule: &Rule, values: &[FieldValue]) -> Result<()> {
    let name = &rule.name;
    let mut existing = rule.exceptions.iter();
    if !rule.takes_exceptions() {
        Err(Error::input(format!(
            "{name} does not fire on entries, so it takes no exception; edit its condition, or add a silence"
        )))
    } else if let Some(same) = existing.find(|other| other.values == values) {
        Err(Error::Taken {
            field: "values".into(),
            message: format!("{name} has this exception already, as number {}", same.id),
        })
    } else if rule.exceptions.len() >= MAX_PER_RULE {
        Err(Error::TooLarge(format!(
            "a rule can have {MAX_PER_RULE} exceptions; narrow the query of {name} instead"
        )))
    } else {
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AddedException {
    pub report: ExceptionReport,
    /// The ids of the alerts that it resolved.
    pub resolved: Vec<i64>,
}

impl AddedException {
    pub fn in_words(&self) -> String {
        let ExceptionReport { rule, exception } = &self.report;
        let added = format!("{rule} now ignores {}", exception.terms());
        match self.resolved.len() as u64 {
            0 => added,
            count => format!("{added}; resolved {}", counted(count, "alert", "alerts")),
        }
    }
}
