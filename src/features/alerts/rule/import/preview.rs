//! Showing what an import would change, and what its rules would have fired on.

use std::cmp::Reverse;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::plan::{ImportSummary, RuleImport};
use crate::features::alerts::rule::history::{Trial, replay, start_of};
use crate::features::alerts::rule::save::RuleUpdate;
use crate::model::access::Permission;
use crate::model::alerting::Severity;
use crate::model::error::Result;
use crate::model::text::{counted, thousands};
use crate::model::time::{Micros, Period, Time};
use crate::operation::{Context, Operation, Spec};

/// For each rule. Hundreds of rules keep their alerts in memory together.
const MAX_ALERTS: usize = 1000;

/// Says what an import would do, and tries the rules that it would add or update on the last
/// `period`, all in one pass over the log. Nothing is changed.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PreviewRuleImport {
    pub import: RuleImport,
    pub period: Period,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ImportPreview {
    #[serde(flatten)]
    pub summary: ImportSummary,
    pub period: Period,
    /// The rules that would be added or updated, the noisiest first.
    pub preview: Vec<PreviewedRule>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PreviewedRule {
    /// The Sigma rule's id.
    pub id: String,
    pub name: String,
    pub severity: Severity,
    pub author: Option<String>,
    /// How often it would have fired, or counted a further occurrence.
    pub occurrences: u64,
    /// Whether its test stopped early, so that there are more.
    pub is_cut_short: bool,
    pub last_at: Option<Time>,
}

impl Operation for PreviewRuleImport {
    type Output = ImportPreview;
    const SPEC: Spec = Spec::change(
        "preview_rule_import",
        &[Permission::Operate, Permission::View],
    );

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { import, period } = self;
        let stored = context.store.rules(&context.org).await?;
        let stored: Vec<_> = stored.into_iter().map(|(rule, _)| rule).collect();
        let endpoints = context.store.endpoints(&context.org).await?;
        let plan = import.plan(&stored, &endpoints, &context.saved_queries().await?)?;

        let start = start_of(period);
        let now = Micros::now();
        let mut trials: Vec<Trial> = (plan.updates.iter())
            .map(|update| Trial::new(&update.rule, start, MAX_ALERTS))
            .collect();
        if !period.0.is_zero() {
            replay(context, &mut trials, now).await?;
        }
        let describe = |(RuleUpdate { rule, .. }, trial): (RuleUpdate, Trial)| {
            let result = trial.finish(now);
            let last_at = result.alerts.iter().map(|alert| alert.last_at).max();
            PreviewedRule {
                id: (rule.origin.sigma()).map_or_else(String::new, |sigma| sigma.id.clone()),
                name: rule.name,
                severity: rule.severity,
                author: rule.author,
                occurrences: result.alerts.iter().map(|alert| alert.occurrences).sum(),
                is_cut_short: result.is_cut_short,
                last_at: last_at.and_then(Micros::to_time),
            }
        };
        let mut preview: Vec<_> = plan.updates.into_iter().zip(trials).map(describe).collect();
        preview.sort_by_key(|rule| (Reverse(rule.occurrences), rule.severity));
        Ok(ImportPreview {
            summary: plan.summary,
            period,
            preview,
        })
    }
}

impl ImportPreview {
    /// The rules that would have fired.
    pub fn noisy(&self) -> impl Iterator<Item = &PreviewedRule> {
        self.preview.iter().filter(|rule| rule.occurrences > 0)
    }

    /// None if no rule was tried.
    pub fn headline(&self) -> Option<String> {
        if self.preview.is_empty() || self.period.0.is_zero() {
            return None;
        }
        let tried = counted(self.preview.len() as u64, "rule", "rules");
        let period = self.period;
        Some(match self.noisy().count() {
            0 => format!("Tried {tried} on the last {period}: none would have fired."),
            noisy => format!("Tried {tried} on the last {period}: {noisy} would have fired."),
        })
    }
}

impl PreviewedRule {
    /// Such as `1,200`, or `1,200+` if its test stopped early.
    pub fn times(&self) -> String {
        let more = if self.is_cut_short { "+" } else { "" };
        format!("{}{more}", thousands(self.occurrences))
    }
}
