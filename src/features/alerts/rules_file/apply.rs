//! Making the stored rules equal to those of a file, in one transaction.

use std::collections::HashSet;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::outcome::{AppliedRules, ChangeKind};
use super::parse::{ParsedRule, parse_rules};
use super::table::{RuleTable, typed_condition};
use crate::features::alerts::rule::save::{LockedRules, RuleUpdate, lock_rules, replace_rules};
use crate::model::access::Permission;
use crate::model::alerting::rule::{Condition, Rule};
use crate::model::error::{Error, Result};
use crate::model::query::{Query, SavedQueries};
use crate::operation::{Context, Operation, Spec};

const MAX_MISTAKES_SHOWN: usize = 20;

/// Adds and changes rules so that they are as a rules file says. If the file has a mistake,
/// nothing changes. A rule keeps its exceptions, and its alerts unless its condition changes.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ApplyRules {
    /// The content of the file.
    pub text: String,
    /// Only says what would change.
    #[serde(default)]
    pub dry_run: bool,
    /// Also removes the rules that are not in the file.
    #[serde(default)]
    pub prune: bool,
}

impl Operation for ApplyRules {
    type Output = AppliedRules;
    const SPEC: Spec = Spec::change("apply_rules", &[Permission::Operate, Permission::Export]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let file = parse_rules(&self.text)?;
        let mut mistakes = promql_mistakes(context, &file).await?;
        let mut locked = lock_rules(context).await?;
        let saved = locked.transaction.saved_queries().await?;
        let mut plan = Plan::new(&file, &locked, &saved, self.prune);
        for parsed in &file {
            if let Err(mistake) = plan.add(&parsed.table) {
                mistakes.push(parsed.locate(&mistake));
            }
        }
        refuse_mistakes(mistakes)?;

        let Plan {
            updates,
            mut outcome,
            mut unmatched,
            ..
        } = plan;
        unmatched.sort_by(|a, b| a.name.cmp(&b.name));
        if self.prune {
            for rule in &unmatched {
                outcome.record(&rule.name, ChangeKind::Remove, Vec::new());
            }
        } else {
            outcome.not_in_file = unmatched.drain(..).map(|rule| rule.name).collect();
        }
        outcome.dry_run = self.dry_run;
        if self.dry_run || outcome.changes.is_empty() {
            locked.transaction.commit().await?;
        } else {
            replace_rules(context, locked, updates, unmatched).await?;
        }
        Ok(outcome)
    }
}

/// The changes that a file's rules need, worked out one rule at a time.
struct Plan<'a> {
    locked: &'a LockedRules,
    saved: &'a SavedQueries,
    prune: bool,
    names_in_file: HashSet<&'a str>,
    names_seen: HashSet<String>,
    sigma_ids_seen: HashSet<String>,
    /// The stored rules that no rule of the file has stood for so far.
    unmatched: Vec<Rule>,
    updates: Vec<RuleUpdate>,
    outcome: AppliedRules,
}

impl<'a> Plan<'a> {
    fn new(
        file: &'a [ParsedRule],
        locked: &'a LockedRules,
        saved: &'a SavedQueries,
        prune: bool,
    ) -> Self {
        Self {
            locked,
            saved,
            prune,
            names_in_file: file.iter().map(|rule| rule.table.name.trim()).collect(),
            names_seen: HashSet::new(),
            sigma_ids_seen: HashSet::new(),
            unmatched: locked.rules.clone(),
            updates: Vec::new(),
            outcome: AppliedRules::default(),
        }
    }

    fn add(&mut self, table: &RuleTable) -> Result<()> {
        let endpoints = &self.locked.endpoints;
        let mut rule = table.to_rule(endpoints)?;
        if !self.names_seen.insert(rule.name.clone()) {
            return Err(Error::field("name", "an earlier rule has this name too"));
        }
        if let Some(sigma) = &table.sigma
            && !self.sigma_ids_seen.insert(sigma.id.clone())
        {
            return Err(Error::field("sigma", "an earlier rule has this id too"));
        }
        let Some(before) = self.take_stored(&rule) else {
            self.check_queries(&rule.condition, table)?;
            self.outcome.record(&rule.name, ChangeKind::Add, Vec::new());
            self.updates.push(RuleUpdate { before: None, rule });
            return Ok(());
        };
        if typed_condition(&rule.condition) == typed_condition(&before.condition) {
            rule.condition = before.condition.clone();
        } else {
            self.check_queries(&rule.condition, table)?;
        }
        rule.id = before.id;
        rule.since = before.since;
        rule.exceptions = before.exceptions.clone();
        let settings =
            RuleTable::of(&rule, endpoints).differences(&RuleTable::of(&before, endpoints));
        if settings.is_empty() {
            self.outcome.unchanged += 1;
        } else {
            self.outcome
                .record(&rule.name, ChangeKind::Update, settings);
            let before = Some(before);
            self.updates.push(RuleUpdate { before, rule });
        }
        Ok(())
    }

    /// The stored rule of this name, or the one that the file renames. That has the same Sigma id,
    /// or has the same condition and would otherwise be removed, with its exceptions.
    fn take_stored(&mut self, rule: &Rule) -> Option<Rule> {
        let was_renamed = |stored: &Rule| {
            let is_same = match (stored.origin.sigma(), rule.origin.sigma()) {
                (Some(old), Some(new)) => old.id == new.id,
                (None, None) => self.prune && stored.condition == rule.condition,
                _ => false,
            };
            is_same && !self.names_in_file.contains(stored.name.as_str())
        };
        let by_name = self.unmatched.iter().position(|own| own.name == rule.name);
        let index = by_name.or_else(|| self.unmatched.iter().position(was_renamed))?;
        Some(self.unmatched.swap_remove(index))
    }

    fn check_queries(&self, condition: &Condition, table: &RuleTable) -> Result<()> {
        for query in condition.queries() {
            if let Err(mistake) = Query::parse_typed(query, self.saved, Utc::now()) {
                let is_second = table.then.as_deref().map(str::trim) == Some(query);
                let key = if is_second { "then" } else { "query" };
                return Err(Error::field(key, mistake));
            }
        }
        Ok(())
    }
}

/// Asks Prometheus about each new expression. Only invalid PromQL is a mistake: Prometheus may be
/// down, or known only to the workers.
async fn promql_mistakes(context: &Context, file: &[ParsedRule]) -> Result<Vec<String>> {
    let stored = context.store.rules(&context.org).await?;
    let known: HashSet<_> = stored
        .iter()
        .filter_map(|(rule, _)| match &rule.condition {
            Condition::Metric { promql, .. } => Some(promql.clone()),
            _ => None,
        })
        .collect();
    let mut mistakes = Vec::new();
    for parsed in file {
        let promql = parsed.table.promql.as_deref().unwrap_or_default().trim();
        if promql.is_empty() || known.contains(promql) {
            continue;
        }
        match context.instance.prometheus.query(promql).await {
            Ok(_) => {}
            Err(mistake @ Error::Field { .. }) => mistakes.push(parsed.locate(&mistake)),
            Err(error) => {
                tracing::debug!(%error, "the file's PromQL is not checked");
                break;
            }
        }
    }
    Ok(mistakes)
}

fn refuse_mistakes(mut mistakes: Vec<String>) -> Result<()> {
    if mistakes.is_empty() {
        return Ok(());
    }
    let hidden = mistakes.len().saturating_sub(MAX_MISTAKES_SHOWN);
    mistakes.truncate(MAX_MISTAKES_SHOWN);
    mistakes.extend((hidden > 0).then(|| format!("and {hidden} more")));
    mistakes.push("No rule was changed.".into());
    Err(Error::input(mistakes.join("\n")))
}
