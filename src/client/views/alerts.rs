//! Views of rules, alerts and notifications.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use crate::features::alerts::RuleReport;
use crate::model::alerting::Severity;
use crate::model::alerting::alert::{Alert, AlertState};
use crate::model::alerting::correlation::Correlation;
use crate::model::alerting::notification::{Category, Notification, NotificationTarget};
use crate::model::alerting::rule::Condition;
use crate::model::chain::Seq;
use crate::model::query::retype;
use crate::model::time::{Micros, Period};

#[derive(Serialize, JsonSchema)]
pub struct RuleView {
    id: String,
    name: String,
    active: bool,
    state: &'static str,
    error: Option<String>,
    query: Option<String>,
    group_by: Option<String>,
    count: Option<u32>,
    window: Option<Period>,
    absent: Option<Period>,
    distinct: Option<String>,
    new: Option<String>,
    learn: Option<Period>,
    then: Option<String>,
    /// Only for one of Sigma's correlations.
    correlation: Option<Correlation>,
    promql: Option<String>,
    r#for: Option<Period>,
    severity: Severity,
    channels: Vec<String>,
    renotify: Option<Period>,
    escalate_after: Option<u32>,
    escalate_to: Vec<String>,
    open_alerts: usize,
    description: Option<String>,
    author: Option<String>,
    false_positives: Vec<String>,
    /// The id of the Sigma rule that it was imported from.
    sigma_id: Option<String>,
}

impl From<&RuleReport> for RuleView {
    fn from(report: &RuleReport) -> Self {
        let rule = &report.rule;
        let mut view = Self {
            id: rule.id.0.to_string(),
            name: rule.name.clone(),
            active: rule.active,
            state: report.state(),
            error: report.error.clone(),
            query: rule.condition.query().map(String::from),
            group_by: rule.condition.group_by().map(String::from),
            count: None,
            window: rule.condition.window(),
            absent: None,
            distinct: None,
            new: None,
            learn: rule.condition.learn(),
            then: None,
            correlation: None,
            promql: None,
            r#for: None,
            severity: rule.severity,
            channels: report.channels.clone(),
            renotify: rule.renotify,
            escalate_after: rule.escalate_after,
            escalate_to: report.escalate_to.clone(),
            open_alerts: report.open_alerts,
            description: Some(rule.description.clone()).filter(|text| !text.is_empty()),
            author: rule.author.clone(),
            false_positives: rule.false_positives.clone(),
            sigma_id: rule.origin.sigma().map(|sigma| sigma.id.clone()),
        };
        match &rule.condition {
            Condition::Event { count, .. } => view.count = Some(*count),
            Condition::Distinct { field, count, .. } => {
                view.distinct = Some(field.clone());
                view.count = Some(*count);
            }
            Condition::FirstSeen { fields, .. } => view.new = Some(fields.clone()),
            Condition::Sequence { count, then, .. } => {
                view.count = Some(*count);
                view.then = Some(then.clone());
            }
            Condition::Correlation(correlation) => {
                view.query = rule.condition.filter();
                view.correlation = Some(correlation.clone());
            }
            Condition::Absence { absent, .. } => view.absent = Some(*absent),
            Condition::Metric { promql, lasting } => {
                view.promql = Some(promql.clone());
                view.r#for = Some(*lasting);
            }
        }
        view
    }
}

pub fn rule(report: &RuleReport) -> Value {
    json!(RuleView::from(report))
}

#[derive(Serialize, JsonSchema)]
pub struct AlertView {
    id: i64,
    rule: String,
    group: Option<String>,
    /// `firing`, `acknowledged`, `silenced` or `resolved`.
    #[schemars(with = "String")]
    state: AlertState,
    severity: Severity,
    occurrences: u64,
    detail: String,
    first_seq: Option<Seq>,
    last_seq: Option<Seq>,
    /// A query that finds the entries that it fired on.
    matches_query: Option<String>,
    fired_at: String,
    last_at: String,
    escalated: bool,
    acknowledged_by: Option<String>,
    resolved_at: Option<String>,
    resolution: Option<String>,
    silenced_until: Option<String>,
    /// The id of the silence for planned work that covers it.
    silence: Option<i64>,
    notes: Vec<NoteView>,
    /// The rule in plain words, as it was when the alert fired.
    fires_when: String,
    description: String,
    false_positives: Vec<String>,
    author: Option<String>,
    /// The latest few of the values that it counted.
    values: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
struct NoteView {
    text: String,
    by: String,
    at: String,
}

impl From<&Alert> for AlertView {
    fn from(alert: &Alert) -> Self {
        let now = Micros::now();
        let silenced_until = alert.silence_end().filter(|end| *end > now);
        let notes = alert.notes.iter().map(|note| NoteView {
            text: note.text.clone(),
            by: note.by.clone(),
            at: note.at.rfc3339(),
        });
        let values = alert.reason.iter().flat_map(|reason| &reason.values);
        Self {
            id: alert.id,
            rule: alert.rule.clone(),
            group: Some(alert.group.clone()).filter(|group| !group.is_empty()),
            state: alert.state(now),
            severity: alert.severity,
            occurrences: alert.occurrences,
            detail: alert.detail.clone(),
            first_seq: alert.entries.map(|(first, _)| first),
            last_seq: alert.entries.map(|(_, last)| last),
            matches_query: alert
                .matches_query()
                .map(|query| retype(&query, chrono::Utc::now())),
            fired_at: alert.fired_at.rfc3339(),
            last_at: alert.last_at.rfc3339(),
            escalated: alert.escalated,
            acknowledged_by: alert.acknowledged_by.clone(),
            resolved_at: alert.resolved_at.map(Micros::rfc3339),
            resolution: alert.resolution.clone(),
            silenced_until: silenced_until.map(Micros::rfc3339),
            silence: alert.silenced_by.map(|silence| silence.id),
            notes: notes.collect(),
            fires_when: alert.explanation.fires_when.clone(),
            description: alert.explanation.description.clone(),
            false_positives: alert.explanation.false_positives.clone(),
            author: alert.author.clone(),
            values: values.cloned().collect(),
        }
    }
}

pub fn alert(alert: &Alert) -> Value {
    json!(AlertView::from(alert))
}

#[derive(Serialize, JsonSchema)]
pub struct NotificationView {
    id: i64,
    title: String,
    body: String,
    /// Who wrote the rule whose alert this is about.
    author: Option<String>,
    category: Category,
    severity: Severity,
    read: bool,
    /// How often it has come.
    count: u64,
    to: Option<String>,
    link: Option<NotificationTarget>,
    created_at: String,
    updated_at: String,
}

impl NotificationView {
    pub fn unread(notification: &Notification) -> Self {
        Self {
            id: notification.id,
            title: notification.title.clone(),
            body: notification.body.clone(),
            author: notification.author.clone(),
            category: notification.category,
            severity: notification.severity,
            read: false,
            count: notification.count,
            to: notification.to.clone(),
            link: notification.link.clone(),
            created_at: notification.first_at.rfc3339(),
            updated_at: notification.last_at.rfc3339(),
        }
    }
}

/// From a line of the inbox, which also says whether it has been read.
impl From<&(Notification, bool)> for NotificationView {
    fn from((notification, read): &(Notification, bool)) -> Self {
        Self {
            read: *read,
            ..Self::unread(notification)
        }
    }
}

pub fn notification(line: &(Notification, bool)) -> Value {
    json!(NotificationView::from(line))
}
