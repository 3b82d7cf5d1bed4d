//! Listing rules, each with its state.

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::alerts::ListAlerts;
use crate::features::alerts::exception::may_see_exceptions;
use crate::features::webhooks::StoredEndpoint;
use crate::model::access::Permission;
use crate::model::alerting::rule::Rule;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::Result;
use crate::model::query::{Query, QueryError, SavedQueries};
use crate::model::text::counted;
use crate::operation::{Context, Operation, Spec};

/// Lists the rules by name, each with its channels and its count of open alerts.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListRules {}

impl Operation for ListRules {
    type Output = Vec<RuleReport>;
    const SPEC: Spec = Spec::read("rules", &[Permission::Monitor]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        list_rules(context).await
    }
}

pub async fn list_rules(context: &Context) -> Result<Vec<RuleReport>> {
    let endpoints = context.store.endpoints(&context.org).await?;
    let saved = context.saved_queries().await?;
    let list_open = ListAlerts {
        only_open: true,
        limit: usize::MAX,
    };
    let open = list_open.run(context).await?;
    let workers = context.store.workers().await?;
    let lacks_prometheus =
        !workers.is_empty() && !workers.iter().any(|worker| worker.has_prometheus);
    let mut rules = context.store.rules(&context.org).await?;
    if !may_see_exceptions(context) {
        for (rule, _) in &mut rules {
            rule.exceptions.clear();
        }
    }
    let reports = rules.into_iter().map(|(rule, error)| RuleReport {
        channels: channel_names(&rule.channels, &endpoints),
        escalate_to: channel_names(&rule.escalate_to, &endpoints),
        open_alerts: open.iter().filter(|alert| alert.rule_id == rule.id).count(),
        error: match rule.condition.query() {
            _ if !rule.active => None,
            Some(_) => query_error(&rule, &saved).map(|mistake| mistake.message),
            None if lacks_prometheus => {
                Some("no running worker has a url under [prometheus] in its config".into())
            }
            None => error,
        },
        rule,
    });
    let mut reports: Vec<_> = reports.collect();
    reports.sort_by(|a, b| a.rule.name.cmp(&b.rule.name));
    Ok(reports)
}

/// Why one of the rule's queries no longer parses, if one does not.
pub(super) fn query_error(rule: &Rule, saved: &SavedQueries) -> Option<QueryError> {
    let mut queries = rule.condition.queries().into_iter();
    queries.find_map(|query| Query::parse(query, saved, Utc::now()).err())
}

pub fn channel_names(ids: &[EndpointId], all: &[StoredEndpoint]) -> Vec<String> {
    let named = ids
        .iter()
        .filter_map(|id| all.iter().find(|stored| stored.endpoint.id == *id));
    named.map(|stored| stored.endpoint.name.clone()).collect()
}

/// A rule as lists show it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RuleReport {
    pub rule: Rule,
    pub channels: Vec<String>,
    pub escalate_to: Vec<String>,
    pub open_alerts: usize,
    /// Why it cannot be evaluated.
    pub error: Option<String>,
}

impl RuleReport {
    /// What to ask before it is removed.
    pub fn removal_question(&self) -> String {
        let name = &self.rule.name;
        match self.open_alerts {
            0 => format!("Remove the rule {name}?"),
            open => format!(
                "Remove the rule {name}, and resolve its {}?",
                counted(open as u64, "open alert", "open alerts")
            ),
        }
    }

    pub fn state(&self) -> &'static str {
        match self.open_alerts {
            _ if !self.rule.active => "disabled",
            _ if self.error.is_some() => "error",
            0 => "quiet",
            _ => "firing",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(open_alerts: usize) -> RuleReport {
        let rule = Rule {
            name: "logins".into(),
            active: true,
            ..Rule::default()
        };
        RuleReport {
            rule,
            channels: Vec::new(),
            escalate_to: Vec::new(),
            open_alerts,
            error: None,
        }
    }

    #[test]
    fn disabled_outranks_an_error_which_outranks_firing() {
        assert_eq!(report(0).state(), "quiet");
        let mut report = report(1);
        assert_eq!(report.state(), "firing");
        report.error = Some("unknown saved query".into());
        assert_eq!(report.state(), "error");
        report.rule.active = false;
        assert_eq!(report.state(), "disabled");
    }

    #[test]
    fn the_removal_question_warns_of_open_alerts() {
        assert_eq!(report(0).removal_question(), "Remove the rule logins?");
        assert_eq!(
            report(2).removal_question(),
            "Remove the rule logins, and resolve its 2 open alerts?"
        );
    }
}
