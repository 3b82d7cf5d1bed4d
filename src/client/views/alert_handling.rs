//! Views of an alert or a rule in full, of exceptions and of silences.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{AlertView, RuleView};
use crate::features::alerts::{
    AddedException, AlertReport, ExceptionReport, RuleReport, SilenceReport,
};
use crate::model::alerting::exception::FieldValue;
use crate::model::alerting::explanation::Explanation;
use crate::model::alerting::silence::SilenceState;
use crate::model::chain::Seq;
use crate::model::time::Micros;

#[derive(Serialize, JsonSchema)]
pub struct AlertDetailView {
    #[serde(flatten)]
    alert: AlertView,
    /// The latest 20 that it fired on, the oldest first.
    entries: Vec<EntrySummaryView>,
    /// The actor, host, address and resource of the latest entry, as an exception takes them.
    subjects: BTreeMap<String, String>,
}

#[derive(Serialize, JsonSchema)]
struct EntrySummaryView {
    seq: Seq,
    time: String,
    summary: String,
}

fn by_field(values: &[FieldValue]) -> BTreeMap<String, String> {
    let pair = |known: &FieldValue| (known.field.clone(), known.value.clone());
    values.iter().map(pair).collect()
}

impl From<&AlertReport> for AlertDetailView {
    fn from(report: &AlertReport) -> Self {
        let entries = report.entries.iter().map(|entry| EntrySummaryView {
            seq: entry.seq,
            time: entry.time.rfc3339(),
            summary: entry.summary.clone(),
        });
        Self {
            alert: AlertView::from(&report.alert),
            entries: entries.collect(),
            subjects: by_field(&report.subjects),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct RuleDetailView {
    #[serde(flatten)]
    rule: RuleView,
    /// Its condition in plain words.
    fires_when: String,
    exceptions: Vec<ExceptionView>,
}

impl From<&RuleReport> for RuleDetailView {
    fn from(report: &RuleReport) -> Self {
        let rule = &report.rule;
        let exceptions = rule.exceptions.iter().map(|exception| {
            ExceptionView::from(&ExceptionReport {
                rule: rule.name.clone(),
                exception: exception.clone(),
            })
        });
        Self {
            rule: RuleView::from(report),
            fires_when: Explanation::of(rule).fires_when,
            exceptions: exceptions.collect(),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct ExceptionView {
    id: i64,
    rule: String,
    /// By field. The rule ignores an entry that has all of these exact values.
    values: BTreeMap<String, String>,
    reason: String,
    by: String,
    created_at: String,
    /// When it has just been added, the alerts that it resolved.
    #[serde(skip_serializing_if = "Option::is_none")]
    resolved_alerts: Option<Vec<i64>>,
}

impl From<&ExceptionReport> for ExceptionView {
    fn from(ExceptionReport { rule, exception }: &ExceptionReport) -> Self {
        Self {
            id: exception.id,
            rule: rule.clone(),
            values: by_field(&exception.values),
            reason: exception.reason.clone(),
            by: exception.by.clone(),
            created_at: exception.at.rfc3339(),
            resolved_alerts: None,
        }
    }
}

impl From<&AddedException> for ExceptionView {
    fn from(added: &AddedException) -> Self {
        Self {
            resolved_alerts: Some(added.resolved.clone()),
            ..Self::from(&added.report)
        }
    }
}

pub fn exception(report: &ExceptionReport) -> Value {
    json!(ExceptionView::from(report))
}

#[derive(Serialize, JsonSchema)]
pub struct SilenceView {
    id: i64,
    state: SilenceState,
    /// Empty means every rule.
    rules: Vec<String>,
    query: Option<String>,
    starts_at: String,
    ends_at: String,
    reason: String,
    by: String,
    /// How many open alerts it keeps from notifying.
    open_alerts: usize,
    /// Why its query cannot be applied.
    error: Option<String>,
}

impl From<&SilenceReport> for SilenceView {
    fn from(report: &SilenceReport) -> Self {
        let silence = &report.silence;
        Self {
            id: silence.id,
            state: silence.state(Micros::now()),
            rules: report.rules.clone(),
            query: silence.query.clone(),
            starts_at: silence.starts_at.rfc3339(),
            ends_at: silence.ends_at.rfc3339(),
            reason: silence.reason.clone(),
            by: silence.by.clone(),
            open_alerts: report.open_alerts,
            error: report.error.clone(),
        }
    }
}

pub fn silence(report: &SilenceReport) -> Value {
    json!(SilenceView::from(report))
}
