//! Steps shared by the operations that change rules: locking, checking, storing and logging.

use super::list::{RuleReport, channel_names, list_rules};
use crate::features::webhooks::{StoredEndpoint, channel_ids};
use crate::model::alerting::rule::{Condition, Rule, RuleChanges, RuleId};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::validation::unknown;
use crate::operation::{Context, resource};
use crate::storage::{Counter, Transaction};

/// The rules and endpoints, as they are while `transaction` holds the rules' lock.
pub struct LockedRules {
    pub transaction: Transaction,
    pub rules: Vec<Rule>,
    pub endpoints: Vec<StoredEndpoint>,
}

pub async fn lock_rules(context: &Context) -> Result<LockedRules> {
    let mut transaction = context.store.begin(&context.org).await?;
    transaction.advance(Counter::Reacted, 0).await?;
    Ok(LockedRules {
        rules: transaction.rules().await?,
        endpoints: transaction.endpoints().await?,
        transaction,
    })
}

pub fn rule_by_name(rules: &[Rule], name: &str) -> Result<Rule> {
    let by_name = rules.iter().find(|rule| rule.name == name);
    let by_sigma_id = || rules.iter().find(|rule| rule.origin.has_sigma_id(name));
    let found = by_name.or_else(by_sigma_id).cloned();
    found.ok_or_else(|| {
        Error::NotFound(unknown(
            "rule",
            name,
            rules.iter().map(|rule| rule.name.as_str()),
        ))
    })
}

/// Applies the changes to the rule called `name`, or to a new rule, and saves it.
pub async fn change_rule(
    context: &Context,
    name: Option<&str>,
    changes: &RuleChanges,
) -> Result<RuleReport> {
    // Only invalid PromQL is refused. Prometheus may be down, or known only to the workers.
    if let Some(promql) = changes
        .promql
        .as_deref()
        .filter(|promql| !promql.trim().is_empty())
        && let Err(mistake @ Error::Field { .. }) = context.instance.prometheus.query(promql).await
    {
        return Err(mistake);
    }
    let locked = lock_rules(context).await?;
    let before = name
        .map(|name| rule_by_name(&locked.rules, name))
        .transpose()?;
    let mut rule = before.clone().unwrap_or_default();
    rule.change(changes, |field, names| {
        channel_ids(&locked.endpoints, field, names)
    })?;
    if locked
        .rules
        .iter()
        .any(|other| other.name == rule.name && other.id != rule.id)
    {
        return Err(Error::taken("name", "rule", &rule.name));
    }
    check_queries(context, before.as_ref(), &rule).await?;
    save_rule(context, locked, RuleUpdate { before, rule }).await
}

/// Refuses a new query that cannot mean what it says. One that the rule had before stays valid.
pub async fn check_queries(context: &Context, before: Option<&Rule>, rule: &Rule) -> Result<()> {
    let stored = before.map_or(Vec::new(), |before| before.condition.queries());
    for (index, query) in rule.condition.queries().into_iter().enumerate() {
        let setting = match rule.condition {
            Condition::Sequence { .. } if index > 0 => "then",
            _ => "query",
        };
        if !stored.contains(&query) {
            context.parse_field(setting, query).await?;
        }
    }
    Ok(())
}

/// A rule to save, and what is stored of it. That is None for a new rule.
pub struct RuleUpdate {
    pub before: Option<Rule>,
    pub rule: Rule,
}

impl RuleUpdate {
    fn action(&self) -> &'static str {
        match &self.before {
            None => "rule.created",
            Some(before) if before.active == self.rule.active => "rule.updated",
            Some(_) if self.rule.active => "rule.enabled",
            Some(_) => "rule.disabled",
        }
    }

    /// Otherwise a rule could test a guess at a command for someone who may not read any. Setting
    /// the condition decides it, and so does enabling the rule, for someone who may read them.
    fn hides_commands(&self, context: &Context) -> bool {
        let is_hidden_from_caller = context.org.hides_commands;
        match &self.before {
            Some(before) if before.condition == self.rule.condition => {
                let is_enabled = self.rule.active && !before.active;
                before.hides_commands && (is_hidden_from_caller || !is_enabled)
            }
            _ => is_hidden_from_caller && !self.rule.condition.queries().is_empty(),
        }
    }

    fn resets_state(&self) -> bool {
        let Self { before, rule } = self;
        (before.as_ref())
            .is_none_or(|before| before.condition != rule.condition || before.active != rule.active)
    }
}

pub async fn save_rule(
    context: &Context,
    locked: LockedRules,
    update: RuleUpdate,
) -> Result<RuleReport> {
    let saved = save_rules(context, locked, vec![update]).await?;
    report_on(context, &saved[0]).await
}

/// Saves the rules in one transaction, with an entry for each, and returns them as they are stored.
/// A new rule's id is the seq of its entry.
pub async fn save_rules(
    context: &Context,
    locked: LockedRules,
    updates: Vec<RuleUpdate>,
) -> Result<Vec<Rule>> {
    replace_rules(context, locked, updates, Vec::new()).await
}

/// As `save_rules`, and removes the `removed` rules in the same transaction.
pub async fn replace_rules(
    context: &Context,
    locked: LockedRules,
    mut updates: Vec<RuleUpdate>,
    removed: Vec<Rule>,
) -> Result<Vec<Rule>> {
    let LockedRules {
        mut transaction,
        endpoints,
        ..
    } = locked;
    if updates.is_empty() && removed.is_empty() {
        return transaction.commit().await.map(|()| Vec::new());
    }
    for rule in &removed {
        transaction.remove_rule(rule.id).await?;
    }
    let mut chain = transaction.lock_chain().await?;
    for (update, seq) in updates.iter_mut().zip(chain.next_seq().0..) {
        let resets_state = update.resets_state();
        if resets_state {
            update.rule.since = Seq(seq);
        }
        update.rule.hides_commands = update.hides_commands(context);
        if update.before.is_none() {
            update.rule.id = RuleId(seq);
        }
        chain.save_rule(&update.rule, resets_state).await?;
    }
    let mut entries = Vec::new();
    for update in &updates {
        let before = update.before.as_ref();
        let details = vec![
            resource("rule", &update.rule.name),
            (
                "before",
                before.map_or(Json::Null, |before| logged_settings(before, &endpoints)),
            ),
            ("after", logged_settings(&update.rule, &endpoints)),
        ];
        entries.push((update.action(), details));
    }
    for rule in &removed {
        let before = ("before", logged_settings(rule, &endpoints));
        entries.push(("rule.deleted", vec![resource("rule", &rule.name), before]));
    }
    context.commit_with_own_entries(chain, entries).await?;
    Ok(updates.into_iter().map(|update| update.rule).collect())
}

pub async fn report_on(context: &Context, rule: &Rule) -> Result<RuleReport> {
    let report = list_rules(context)
        .await?
        .into_iter()
        .find(|report| report.rule.id == rule.id);
    report
        .ok_or_else(|| Error::NotFound(format!("the rule {} was removed again at once", rule.name)))
}

/// The settings as an entry's `before` or `after`.
pub fn logged_settings(rule: &Rule, endpoints: &[StoredEndpoint]) -> Json<'static> {
    let mut settings = serde_json::json!({
        "name": rule.name, "condition": rule.condition.describe(), "severity": rule.severity,
        "channels": channel_names(&rule.channels, endpoints), "renotify": rule.renotify,
        "escalate_after": rule.escalate_after, "escalate_to": channel_names(&rule.escalate_to, endpoints),
    });
    if rule.hides_commands {
        settings["hides_commands"] = true.into();
    }
    if let Some(author) = &rule.author {
        settings["author"] = author.as_str().into();
    }
    if !rule.description.is_empty() {
        settings["description"] = rule.description.as_str().into();
    }
    if let Some(sigma) = rule.origin.sigma() {
        settings["sigma_id"] = sigma.id.as_str().into();
    }
    Json::of(&settings)
}
