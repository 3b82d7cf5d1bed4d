//! Adding a silence.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::SilenceReport;
use crate::features::alerts::rule::save::{LockedRules, lock_rules, rule_by_name};
use crate::model::access::Permission;
use crate::model::alerting::rule::{Rule, RuleId};
use crate::model::alerting::silence::{Silence, TypedSpan};
use crate::model::error::{Error, Result};
use crate::model::validation::{check_length, check_reason, list};
use crate::operation::{Context, Operation, Spec};
use crate::storage::Topic;

/// Every evaluation pass reads all the silences that have not ended.
const MAX_SILENCES: usize = 500;

/// Stops some alerts from notifying for a time. They still fire, and are logged.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AddSilence {
    /// The names of rules, between commas. `*` is every rule, as is none if there is a query.
    pub rules: String,
    /// Only what matches this filter is silenced.
    pub query: String,
    /// A time, or a duration from now. The default is now.
    pub from: String,
    /// A time, or a duration from now.
    pub until: String,
    /// How long it lasts, in place of `until`. The default is `1h`.
    #[serde(rename = "for")]
    pub length: String,
    pub reason: String,
}

impl Operation for AddSilence {
    type Output = SilenceReport;
    const SPEC: Spec = Spec::change("add_silence", &[Permission::Operate]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let query = Some(check_length("query", &self.query, 10_000)?);
        let query = query.filter(|query| !query.is_empty());
        match &query {
            Some(query) => {
                // Which alerts a filter silences tells something about their entries.
                context.require(&[Permission::View])?;
                context.parse_field("query", query).await?;
            }
            None if list(&self.rules).is_empty() => {
                let message = "name a rule, or give a query; * silences every rule";
                return Err(Error::field("rules", message));
            }
            None => {}
        }
        let mut reason = check_reason(&self.reason)?;
        let LockedRules {
            mut transaction,
            rules,
            ..
        } = lock_rules(context).await?;
        let silenced_rules = rule_ids(&self.rules, &rules)?;
        let (_, now) = transaction.head_and_time().await?;
        let span = TypedSpan {
            from: &self.from,
            until: &self.until,
            length: &self.length,
        };
        let (starts_at, ends_at) = span.read(now)?;
        if transaction.silences_ending_after(now).await?.len() >= MAX_SILENCES {
            return Err(Error::TooLarge(format!(
                "there can be {MAX_SILENCES} active and planned silences; remove some, or join their queries with OR"
            )));
        }
        let redactor = transaction.policy().await?.redactor()?;
        redactor.redact_text(&mut reason);

        transaction.announce(Topic::Alerts).await?;
        let mut chain = transaction.lock_chain().await?;
        let silence = Silence {
            id: chain.next_seq().0,
            rules: silenced_rules,
            query,
            starts_at,
            ends_at,
            reason,
            by: context.caller.user.clone(),
            hides_commands: context.org.hides_commands,
        };
        chain.add_silence(&silence).await?;
        let report = SilenceReport::new(silence, &rules);
        context
            .commit_with_entry(chain, "silence.created", report.entry_details("after"))
            .await?;
        Ok(report)
    }
}

/// Empty means every rule.
fn rule_ids(typed: &str, rules: &[Rule]) -> Result<Vec<RuleId>> {
    let names = list(typed);
    if names == ["*"] {
        return Ok(Vec::new());
    }
    let id_of = |name: &String| match rule_by_name(rules, name) {
        Ok(rule) => Ok(rule.id),
        Err(unknown) => Err(Error::field("rules", unknown)),
    };
    names.iter().map(id_of).collect()
}
