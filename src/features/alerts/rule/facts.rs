//! A rule in full, as `rule show` and the dashboard give it.

use super::list::RuleReport;
use crate::model::alerting::explanation::{Explanation, Fact, present};
use crate::model::alerting::rule::{Condition, Origin};
use crate::model::text::{counted, listed};

impl RuleReport {
    pub fn facts(&self) -> Vec<Fact> {
        let rule = &self.rule;
        let explanation = Explanation::of(rule);
        let state = match self.open_alerts {
            0 => self.state().into(),
            open => {
                let alerts = counted(open as u64, "open alert", "open alerts");
                format!("{} · {alerts}", self.state())
            }
        };
        let mut facts = vec![
            ("State", state),
            ("Error", self.error.clone().unwrap_or_default()),
            ("Severity", rule.severity.to_string()),
            ("About", explanation.description),
            ("Fires when", explanation.fires_when),
        ];
        match &rule.condition {
            Condition::Metric { promql, .. } => facts.push(("PromQL", promql.clone())),
            Condition::Sequence { query, then, .. } => {
                facts.extend([("Query", query.clone()), ("Then", then.clone())]);
            }
            other => facts.extend(
                other
                    .queries()
                    .into_iter()
                    .map(|text| ("Query", text.into())),
            ),
        }
        facts.extend([
            ("False positives", explanation.false_positives.join("; ")),
            ("Notifies", self.describe_notifying()),
            ("Rule by", rule.author.clone().unwrap_or_default()),
        ]);
        match &rule.origin {
            Origin::User => {}
            Origin::Starter => facts.push(("From", "the starter set".into())),
            Origin::Sigma(sigma) => {
                facts.push(("From", format!("Sigma rule {}", sigma.id)));
                facts.push(("Tags", sigma.tags.join(", ")));
                facts.extend(sigma.references.iter().map(|link| ("See", link.clone())));
            }
        }
        if rule.hides_commands {
            let text = "recorded commands, since whoever set its condition may not read them";
            facts.push(("Ignores", text.into()));
        }
        for exception in &rule.exceptions {
            let reason = Some(&exception.reason).filter(|reason| !reason.is_empty());
            let reason = reason.map(|reason| format!(": {reason}"));
            let text = format!(
                "{} (exception {}, by {}{})",
                exception.terms(),
                exception.id,
                exception.by,
                reason.unwrap_or_default()
            );
            facts.push(("Ignores", text));
        }
        present(facts)
    }

    /// Such as `the inbox and pager · again every 4h`.
    pub fn describe_notifying(&self) -> String {
        let rule = &self.rule;
        let mut parts = vec![listed(
            &[&["the inbox".into()], &self.channels[..]].concat(),
        )];
        parts.extend(rule.renotify.map(|every| format!("again every {every}")));
        let escalation = |after| format!("at {after} occurrences, {}", listed(&self.escalate_to));
        parts.extend(rule.escalate_after.map(escalation));
        parts.join(" · ")
    }
}
