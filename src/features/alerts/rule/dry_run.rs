//! Testing a rule against the past. Nothing is stored, and nobody is notified.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::history::{Trial, TrialResult, replay, start_of};
use super::list::query_error;
use super::save::rule_by_name;
use crate::features::alerts::alert::as_shown;
use crate::features::search;
use crate::model::access::{HostScope, Permission};
use crate::model::alerting::alert::Alert;
use crate::model::alerting::rule::Condition;
use crate::model::error::Result;
use crate::model::text::counted;
use crate::model::time::{Micros, Period};
use crate::operation::{Context, Operation, Spec};

const MAX_ALERTS: usize = 10_000;
/// Prometheus gives no more than 11,000 points a series.
const MAX_STEPS: u64 = 10_080;

/// Says what a rule would have fired on in the last `period`.
///
/// It goes by each entry's own time, and includes imported history.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct TestRule {
    pub name: String,
    pub period: Period,
}

impl Operation for TestRule {
    type Output = RuleTestResult;
    const SPEC: Spec =
        Spec::change("try_rule", &[Permission::Operate, Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { name, period } = self;
        let stored = context.store.rules(&context.org).await?;
        let rules: Vec<_> = stored.into_iter().map(|(rule, _)| rule).collect();
        let rule = rule_by_name(&rules, &name)?;
        let now = Micros::now();
        let start = start_of(period);
        let mut trial = Trial::new(&rule, start, MAX_ALERTS);
        if let Condition::Metric { promql, .. } = &rule.condition {
            context.permit(&[], HostScope::AllHosts)?;
            let step = Period::seconds(period.0.as_secs().div_ceil(MAX_STEPS).max(1));
            let history = context
                .instance
                .prometheus
                .history(promql, start, now, step)
                .await?;
            for (time, series) in history.iter() {
                trial.tracker.on_series(series, *time);
            }
        } else {
            if let Some(error) = query_error(&rule, &context.saved_queries().await?) {
                return Err(error.into());
            }
            replay(context, std::slice::from_mut(&mut trial), now).await?;
        }
        let TrialResult {
            alerts,
            is_cut_short,
        } = trial.finish(now);
        let query = rule.condition.filter().unwrap_or_default();
        search::authorize_bulk_read(context, "trial", &query, alerts.len()).await?;
        let alerts = alerts.into_iter().map(|alert| as_shown(context, alert));
        Ok(RuleTestResult {
            rule: rule.name,
            period,
            alerts: alerts.collect(),
            is_cut_short,
        })
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RuleTestResult {
    pub rule: String,
    pub period: Period,
    /// The oldest first.
    pub alerts: Vec<Alert>,
    /// Whether the test stopped early because the rule fired too often, or had too many groups.
    pub is_cut_short: bool,
}

impl RuleTestResult {
    /// Who wrote the rule, if it would have fired.
    pub fn author(&self) -> Option<&str> {
        self.alerts.first()?.author.as_deref()
    }

    pub fn summary(&self) -> String {
        let least = if self.is_cut_short { "at least " } else { "" };
        let times = counted(self.alerts.len() as u64, "time", "times");
        format!(
            "{} would have fired {least}{times} in the last {}",
            self.rule, self.period
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_test_that_stopped_early_gives_a_lower_bound() {
        let result = RuleTestResult {
            rule: "logins".into(),
            period: Period::minutes(5),
            alerts: Vec::new(),
            is_cut_short: true,
        };
        assert!(
            result
                .summary()
                .starts_with("logins would have fired at least 0 times")
        );
    }
}
