//! Showing one alert, with why it fired and the entries behind it.

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::visibility::{as_shown, visible_alert};
use crate::features::search;
use crate::model::access::Permission;
use crate::model::alerting::alert::{Alert, AlertState};
use crate::model::alerting::exception::FieldValue;
use crate::model::alerting::explanation::{Fact, present};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::query::{Field, Query, Test, retype};
use crate::model::text::counted;
use crate::model::time::Micros;
use crate::operation::{Context, Operation, Spec, continue_if};

const MAX_ENTRIES: usize = 20;
const MAX_FACT_CHARS: usize = 5000;

/// Reads an alert, with the latest of the entries that it fired on.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ShowAlert {
    pub id: i64,
}

impl Operation for ShowAlert {
    type Output = AlertReport;
    const SPEC: Spec = Spec::read("alert", &[Permission::Monitor]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let found = context.store.alert(&context.org, self.id).await?;
        let alert = visible_alert(context, found, self.id)?;
        let rules = context.store.rules(&context.org).await?;
        let rule = rules.into_iter().find(|(rule, _)| rule.id == alert.rule_id);
        let mut report = AlertReport {
            current_rule: rule.map(|(rule, _)| rule.name),
            alert: as_shown(context, alert),
            entries: Vec::new(),
            subjects: Vec::new(),
        };
        if context.may(Permission::View)
            && let Some(query) = entries_query(context, &report.alert).await?
        {
            let mut add = |document: &Document<'_>| {
                report.add_entry(document);
                continue_if(report.entries.len() < MAX_ENTRIES)
            };
            search::visit_matches(context, query, &mut add).await?;
            report.entries.reverse();
        }
        Ok(report)
    }
}

/// The entries that it last counted. A rule that does not count records only one, so then its
/// query finds the others.
async fn entries_query(context: &Context, alert: &Alert) -> Result<Option<Query>> {
    let counted = alert.counted_entries().iter();
    let counted: Vec<_> = counted.map(|seq| Test::between(seq.0, seq.0)).collect();
    if counted.len() < 2
        && let Some(text) = alert.matches_query().filter(|_| !alert.query.is_empty())
    {
        match Query::parse(&text, &context.saved_queries().await?, Utc::now()) {
            Ok(query) => return Ok(Some(query)),
            Err(error) => tracing::debug!(%error, alert.id, "an alert's query no longer parses"),
        }
    }
    Ok((!counted.is_empty()).then_some(Query::Field(Field::Seq, counted)))
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AlertReport {
    pub alert: Alert,
    /// The name that its rule has now. None if it has no rule here, or that was removed.
    pub current_rule: Option<String>,
    /// The oldest first.
    pub entries: Vec<EntrySummary>,
    /// The actor, host, address and resource of the latest entry, for an exception.
    pub subjects: Vec<FieldValue>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EntrySummary {
    pub seq: Seq,
    pub time: Micros,
    pub summary: String,
}

impl AlertReport {
    /// Entries come the newest first.
    fn add_entry(&mut self, document: &Document<'_>) {
        let Some(row) = document.row() else {
            return;
        };
        if self
            .entries
            .iter()
            .all(|other| other.seq < row.position.seq)
        {
            self.subjects = FieldValue::subjects_of(document);
        }
        self.entries.push(EntrySummary {
            seq: row.position.seq,
            time: row.position.time,
            summary: document.summary(),
        });
    }

    /// The rule that an exception for this alert belongs to.
    pub fn rule_for_exception(&self) -> Result<String> {
        let id = self.alert.id;
        match &self.current_rule {
            Some(rule) if !self.entries.is_empty() => Ok(rule.clone()),
            Some(_) => Err(Error::input(format!(
                "alert {id} has no entry to make an exception from; add a silence, or edit its rule"
            ))),
            None => Err(Error::input(format!(
                "alert {id} has no rule that could take an exception"
            ))),
        }
    }

    /// The latest entry's value for each of `subjects`, such as `actor` and `host`.
    pub fn values_of(&self, subjects: &[&str]) -> Result<Vec<FieldValue>> {
        let value_of = |subject: &&str| {
            let found = self.subjects.iter().find(|own| own.subject() == *subject);
            found.cloned().ok_or_else(|| {
                let id = self.alert.id;
                Error::input(format!("the latest entry of alert {id} has no {subject}"))
            })
        };
        subjects.iter().map(value_of).collect()
    }

    /// All that there is to say, apart from the entries. `time` spells a time.
    pub fn facts(&self, now: Micros, time: impl Fn(Micros) -> String) -> Vec<Fact> {
        let alert = &self.alert;
        let occurrences = counted(alert.occurrences, "occurrence", "occurrences");
        let fired = match alert.occurrences {
            ..2 => time(alert.fired_at),
            _ => format!(
                "{}; {occurrences}, the latest at {}",
                time(alert.fired_at),
                time(alert.last_at)
            ),
        };
        let mut state = alert.handling(now, &time);
        if alert.state(now) == AlertState::Firing {
            state.insert(0, AlertState::Firing.to_string());
        }
        let mut facts = vec![
            ("State", state.join(" · ")),
            ("Severity", alert.severity.to_string()),
            ("Fired", fired),
            ("Found", alert.detail.clone()),
        ];
        facts.extend(alert.why(MAX_FACT_CHARS));
        facts.push(("Rule by", alert.author.clone().unwrap_or_default()));
        let query = alert.matches_query().filter(|_| !alert.query.is_empty());
        let query = query.unwrap_or_else(|| alert.query.clone());
        facts.push(("Query", retype(&query, Utc::now())));
        for note in &alert.notes {
            let text = format!("{} ({}, {})", note.text, note.by, time(note.at));
            facts.push(("Note", text));
        }
        present(facts)
    }
}
