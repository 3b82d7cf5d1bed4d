//! The starter set: the rules that ship with auditty.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::outcome::{AppliedRules, ChangeKind};
use super::parse::{ParsedRule, parse_rules};
use crate::features::alerts::rule::save::{RuleUpdate, lock_rules, save_rules};
use crate::features::webhooks::channel_ids;
use crate::model::access::Permission;
use crate::model::alerting::rule::{Origin, Rule};
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// As a rules file.
pub const STARTER_RULES: &str = include_str!("../../../../assets/starter-rules.toml");

/// The starter set, with no channels and no ids.
pub fn starter_rules() -> Result<Vec<Rule>> {
    let to_rule = |parsed: &ParsedRule| parsed.table.to_rule(&[]);
    parse_rules(STARTER_RULES)?.iter().map(to_rule).collect()
}

/// Adds the rules of the starter set that are missing. Those that are there keep the user's changes.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AddStarterRules {
    /// The names of channels, between commas, that every starter rule is to notify too.
    #[serde(default)]
    pub channels: String,
}

impl Operation for AddStarterRules {
    type Output = AppliedRules;
    const SPEC: Spec = Spec::change(
        "add_starter_rules",
        &[Permission::Operate, Permission::Export],
    );

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let locked = lock_rules(context).await?;
        let channels = channel_ids(&locked.endpoints, "channels", &self.channels)?;
        let mut outcome = AppliedRules::default();
        let mut updates = Vec::new();
        for starter in starter_rules()? {
            let before = locked.rules.iter().find(|rule| rule.name == starter.name);
            let mut rule = before.cloned().unwrap_or(starter);
            // A rule of the user's own may have the same name.
            if rule.origin == Origin::Starter {
                let missing = channels.iter().filter(|id| !rule.channels.contains(id));
                let missing: Vec<_> = missing.copied().collect();
                rule.channels.extend(missing);
            }
            match before {
                None => outcome.record(&rule.name, ChangeKind::Add, Vec::new()),
                Some(before) if *before != rule => {
                    outcome.record(&rule.name, ChangeKind::Update, vec!["channels".into()]);
                }
                Some(_) => {
                    outcome.unchanged += 1;
                    continue;
                }
            }
            let before = before.cloned();
            updates.push(RuleUpdate { before, rule });
        }
        save_rules(context, locked, updates).await?;
        Ok(outcome)
    }
}
