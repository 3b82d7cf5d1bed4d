//! One `[[rule]]` table of a rules file. Its keys are the flags of `rule add`.

use chrono::Utc;
use serde::{Deserialize, Serialize};

use crate::features::alerts::rule::channel_names;
use crate::features::webhooks::{StoredEndpoint, channel_ids};
use crate::model::alerting::Severity;
use crate::model::alerting::correlation::Correlation;
use crate::model::alerting::rule::{Condition, Origin, Rule, RuleChanges, SigmaOrigin};
use crate::model::error::Result;
use crate::model::query::retype;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RulesFile {
    /// None if the file is empty, which is more likely an accident than a wish for no rules.
    pub rule: Option<Vec<RuleTable>>,
}

/// The fields are in the order in which they are written. One that is left out has its default.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleTable {
    pub name: String,
    description: Option<String>,
    author: Option<String>,
    false_positives: Option<Vec<String>>,
    severity: Option<Severity>,
    enabled: Option<bool>,
    starter: Option<bool>,
    query: Option<String>,
    distinct: Option<String>,
    new: Option<String>,
    learn: Option<String>,
    count: Option<u32>,
    pub then: Option<String>,
    window: Option<String>,
    absent: Option<String>,
    group_by: Option<String>,
    pub promql: Option<String>,
    #[serde(rename = "for")]
    lasting: Option<String>,
    channels: Option<Vec<String>>,
    renotify: Option<String>,
    escalate_after: Option<u32>,
    escalate_to: Option<Vec<String>>,
    pub sigma: Option<SigmaOrigin>,
    correlation: Option<Correlation>,
}

/// A condition's settings. A query that an earlier release stored may need quotes to be typed again.
pub fn typed_condition(condition: &Condition) -> RuleChanges {
    let typed = condition.typed();
    let retyped = |query: &String| retype(query, Utc::now());
    RuleChanges {
        query: typed.query.as_ref().map(retyped),
        then: typed.then.as_ref().map(retyped),
        ..typed
    }
}

impl RuleTable {
    /// Channels are named, so no address or secret of theirs is in the file.
    pub fn of(rule: &Rule, endpoints: &[StoredEndpoint]) -> Self {
        let typed = typed_condition(&rule.condition);
        let unless_empty = |items: Vec<String>| Some(items).filter(|items| !items.is_empty());
        let renotify = rule.renotify.map_or("never".into(), String::from);
        Self {
            name: rule.name.clone(),
            description: Some(rule.description.clone()).filter(|text| !text.is_empty()),
            author: rule.author.clone(),
            false_positives: unless_empty(rule.false_positives.clone()),
            severity: Some(rule.severity),
            enabled: (!rule.active).then_some(false),
            starter: (rule.origin == Origin::Starter).then_some(true),
            query: typed.query,
            distinct: typed.distinct,
            new: typed.new,
            learn: typed.learn,
            count: typed.count.and_then(|count| count.parse().ok()),
            then: typed.then,
            window: typed.window,
            absent: typed.absent,
            group_by: typed.group_by,
            promql: typed.promql,
            lasting: typed.lasting,
            channels: unless_empty(channel_names(&rule.channels, endpoints)),
            renotify: (rule.renotify != Rule::default().renotify).then_some(renotify),
            escalate_after: rule.escalate_after,
            escalate_to: unless_empty(channel_names(&rule.escalate_to, endpoints)),
            sigma: rule.origin.sigma().cloned(),
            correlation: typed.correlation,
        }
    }

    /// The rule that it describes, as yet without an id. Its queries are not parsed here.
    pub fn to_rule(&self, endpoints: &[StoredEndpoint]) -> Result<Rule> {
        let table = self.clone();
        let mut rule = Rule {
            active: table.enabled.unwrap_or(true),
            origin: match (table.sigma, table.starter) {
                (Some(sigma), _) => Origin::Sigma(sigma),
                (None, Some(true)) => Origin::Starter,
                (None, _) => Origin::User,
            },
            ..Rule::default()
        };
        let changes = RuleChanges {
            name: Some(table.name),
            description: table.description,
            author: table.author,
            false_positives: table.false_positives,
            severity: table.severity,
            query: table.query,
            distinct: table.distinct,
            new: table.new,
            learn: table.learn,
            count: table.count.map(|count| count.to_string()),
            then: table.then,
            window: table.window,
            absent: table.absent,
            group_by: table.group_by,
            promql: table.promql,
            lasting: table.lasting,
            channels: table.channels.map(|names| names.join(",")),
            renotify: table.renotify,
            escalate_after: table.escalate_after.map(|after| after.to_string()),
            escalate_to: table.escalate_to.map(|names| names.join(",")),
            correlation: table.correlation,
        };
        rule.change(&changes, |field, names| {
            channel_ids(endpoints, field, names)
        })?;
        Ok(rule)
    }

    /// The keys whose values differ between the two.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let own = serde_json::json!(self);
        let other = serde_json::json!(other);
        let settings = own.as_object().into_iter().flatten();
        let differing = settings.filter(|(key, value)| other[key.as_str()] != **value);
        differing.map(|(key, _)| key.clone()).collect()
    }
}
