//! Listing silences.

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::alerts::ListAlerts;
use crate::model::access::Permission;
use crate::model::alerting::rule::{Rule, RuleId};
use crate::model::alerting::silence::{Silence, SilenceState};
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::time::Micros;
use crate::operation::{Context, Operation, Spec};

/// Lists the active silences, then the planned ones, and then if asked those that have ended.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListSilences {
    pub with_ended: bool,
}

impl Operation for ListSilences {
    type Output = Vec<SilenceReport>;
    const SPEC: Spec = Spec::read("silences", &[Permission::Monitor]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let now = Micros::now();
        let after = if self.with_ended { Micros::MIN } else { now };
        let mut silences = context.store.silences(&context.org, after).await?;
        silences.sort_by_key(|silence| match silence.state(now) {
            SilenceState::Active => (0, silence.ends_at.0),
            SilenceState::Planned => (1, silence.starts_at.0),
            SilenceState::Ended => (2, -silence.ends_at.0),
        });
        let stored = context.store.rules(&context.org).await?;
        let rules: Vec<_> = stored.into_iter().map(|(rule, _)| rule).collect();
        let saved = context.saved_queries().await?;
        let list_open = ListAlerts {
            only_open: true,
            limit: usize::MAX,
        };
        let open = list_open.run(context).await?;
        let report_on = |silence: Silence| {
            let covering = open.iter().filter_map(|alert| alert.silenced_by);
            let query = silence.query.as_deref();
            let mistake = query
                .filter(|_| silence.ends_at > now)
                .and_then(|query| Query::parse(query, &saved, Utc::now()).err());
            SilenceReport {
                open_alerts: covering.filter(|by| by.id == silence.id).count(),
                error: mistake.map(|mistake| mistake.message),
                ..SilenceReport::new(silence, &rules)
            }
        };
        Ok(silences.into_iter().map(report_on).collect())
    }
}

/// A silence as lists show it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SilenceReport {
    pub silence: Silence,
    /// The names of its rules. Empty means every rule.
    pub rules: Vec<String>,
    /// How many open alerts it keeps from notifying.
    pub open_alerts: usize,
    /// Why its filter cannot be applied.
    pub error: Option<String>,
}

impl SilenceReport {
    pub(super) fn new(silence: Silence, rules: &[Rule]) -> Self {
        let name_of = |id: &RuleId| {
            let rule = rules.iter().find(|rule| rule.id == *id);
            rule.map_or("(a removed rule)".into(), |rule| rule.name.clone())
        };
        Self {
            rules: silence.rules.iter().map(name_of).collect(),
            silence,
            open_alerts: 0,
            error: None,
        }
    }

    /// What it silences, such as `every rule, for host:web-7`.
    pub fn scope(&self) -> String {
        let rules = if self.rules.is_empty() {
            "every rule".into()
        } else {
            self.rules.join(", ")
        };
        match &self.silence.query {
            Some(query) => format!("{rules}, for {query}"),
            None => rules,
        }
    }

    /// The fields of the entry that logs it. `side` is `before` or `after`.
    pub(super) fn entry_details(&self, side: &'static str) -> Vec<(&'static str, Json<'static>)> {
        let silence = &self.silence;
        let resource = Json::object([
            ("type", Json::string("silence")),
            ("id", Json::string(silence.id.to_string())),
        ]);
        let settings = Json::of(&serde_json::json!({
            "rules": self.rules,
            "query": silence.query,
            "starts_at": silence.starts_at.rfc3339(),
            "ends_at": silence.ends_at.rfc3339(),
        }));
        vec![
            ("resource", resource),
            ("message", Json::string(silence.reason.clone())),
            (side, settings),
        ]
    }
}
