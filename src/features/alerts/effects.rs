//! What evaluation and changes to alerts lead to: new entries, notifications, and messages to
//! channels. They are stored in the same transaction as their cause, so each happens exactly once.

use std::collections::BTreeMap;

use crate::features::webhooks::queue_messages;
use crate::model::alerting::alert::{Alert, AlertTransition};
use crate::model::alerting::explanation::present;
use crate::model::alerting::notification::{Category, Notification, NotificationTarget};
use crate::model::alerting::rule::Rule;
use crate::model::delivery::DeliveryId;
use crate::model::delivery::channel::{ChannelMessage, MessagePurpose};
use crate::model::delivery::endpoint::EndpointId;
use crate::model::delivery::event_types::FLAGGED;
use crate::model::document::Document;
use crate::model::entry::{Entry, unix_user};
use crate::model::error::Result;
use crate::model::json::Json;
use crate::model::text::{clip, counted};
use crate::model::time::Micros;
use crate::operation::Context;
use crate::storage::Transaction;

/// Chat services cut a long message, and its last line says how to take the alert on.
const MAX_FACT_CHARS: usize = 300;

pub struct AlertEffects {
    /// Starts each thread's name, to tell this log's threads from those of other logs.
    thread_prefix: String,
    now: Micros,
    entries: Vec<Entry<'static>>,
    pub notifications: Vec<Notification>,
    messages: BTreeMap<EndpointId, Vec<(String, ChannelMessage)>>,
}

impl AlertEffects {
    pub fn new(context: &Context, now: Micros) -> Self {
        Self {
            thread_prefix: thread_prefix(context),
            now,
            entries: Vec::new(),
            notifications: Vec::new(),
            messages: BTreeMap::new(),
        }
    }

    /// Logs that an entry was flagged.
    pub fn flag(&mut self, document: &Document<'_>) {
        let text = |path: &[&str]| {
            Json::from(document.text(path).map(|text| clip(text, 200).into_owned()))
        };
        let resource = Json::object([
            ("type", text(&["resource", "type"])),
            ("id", text(&["resource", "id"])),
        ]);
        let metadata = Json::object([
            ("seq", document.seq().map_or(Json::Null, Json::number)),
            ("event_id", document.event_id().into()),
            ("action", text(&["action"])),
        ]);
        let details = [
            (
                "resource",
                if resource.members().is_empty() {
                    Json::Null
                } else {
                    resource
                },
            ),
            ("message", Json::string(document.headline())),
            ("metadata", metadata),
        ];
        self.entries.push(Entry::automatic(FLAGGED, details));
    }

    /// Sends the notification of a failed endpoint to channels too.
    pub fn report_failure(
        &mut self,
        notification: &Notification,
        delivery: DeliveryId,
        to: &[EndpointId],
    ) {
        let text = format!(
            "{}\nTo see why: auditty delivery show {delivery}\nOnce it is mended: auditty delivery retry --failed",
            notification.body
        );
        let message = ChannelMessage {
            subject: notification.title.clone(),
            text,
            severity: notification.severity,
            time: self.now.to_time().unwrap_or_default(),
            purpose: MessagePurpose::Trigger,
            thread: format!("{}-endpoint-{}", self.thread_prefix, delivery.endpoint),
        };
        self.send(to, &notification.kind, message);
    }

    fn send(&mut self, to: &[EndpointId], event_type: &str, message: ChannelMessage) {
        for channel in to {
            self.messages
                .entry(*channel)
                .or_default()
                .push((event_type.into(), message.clone()));
        }
    }

    /// Adds the effects of a change to an alert. `by` is the user who made it, if one did.
    pub fn add_transition(
        &mut self,
        alert: &Alert,
        transition: AlertTransition,
        rule: Option<&Rule>,
        by: Option<&str>,
    ) {
        match (transition, rule) {
            (AlertTransition::Fired, _) => self.log("alert.fired", alert, by),
            (AlertTransition::Silenced, _) => self.log("alert.silenced", alert, by),
            (AlertTransition::Noted, _) => self.log("alert.noted", alert, by),
            (AlertTransition::Acknowledged, _) => {
                self.log("alert.acknowledged", alert, by);
                self.send(
                    &alert.told,
                    "alert.acknowledged",
                    self.message(alert, "", MessagePurpose::Acknowledge),
                );
            }
            (AlertTransition::Resolved, _) => {
                self.log("alert.resolved", alert, by);
                self.send(
                    &alert.told,
                    "alert.resolved",
                    self.message(alert, "", MessagePurpose::Resolve),
                );
            }
            (AlertTransition::Announced, Some(rule)) => {
                self.announce(alert, "alert.fired", "", &rule.channels)
            }
            (AlertTransition::Repeated, Some(rule)) => {
                self.announce(alert, "alert.repeated", "Still firing: ", &rule.channels)
            }
            (AlertTransition::Escalated, Some(rule)) => {
                self.announce(alert, "alert.escalated", "Escalated: ", &rule.escalate_to)
            }
            (_, None) => {}
        }
    }

    fn message(&self, alert: &Alert, prefix: &str, purpose: MessagePurpose) -> ChannelMessage {
        let id = alert.id;
        ChannelMessage {
            subject: format!("{prefix}{}", alert.title()),
            text: message_text(alert),
            severity: alert.severity,
            time: self.now.to_time().unwrap_or_default(),
            purpose,
            thread: thread_name(&self.thread_prefix, id),
        }
    }

    /// Notifies the inbox and the channels that the alert is firing.
    fn announce(&mut self, alert: &Alert, event_type: &str, prefix: &str, to: &[EndpointId]) {
        let message = self.message(alert, prefix, MessagePurpose::Trigger);
        let kind = format!("{event_type} {}", alert.rule_id.0);
        self.notifications.push(Notification {
            body: credited_detail(alert),
            link: Some(NotificationTarget::Alert(alert.id)),
            hosts: alert.hosts.clone(),
            author: alert.author.clone(),
            ..Notification::new(
                &kind,
                Category::Alert,
                alert.severity,
                message.subject.clone(),
                self.now,
            )
        });
        self.send(to, event_type, message);
    }

    fn log(&mut self, action: &'static str, alert: &Alert, by: Option<&str>) {
        let resource = Json::object([
            ("type", Json::string("alert")),
            ("id", Json::string(alert.id.to_string())),
            ("name", Json::string(alert.rule.clone())),
        ]);
        let note = alert.notes.last().filter(|note| note.at == self.now);
        let silence = alert.silenced_by.map(|silence| silence.id);
        let metadata = Json::object([
            ("rule", Json::string(alert.rule.clone())),
            ("rule_id", Json::number(alert.rule_id.0)),
            (
                "group",
                Some(alert.group.clone())
                    .filter(|group| !group.is_empty())
                    .into(),
            ),
            ("severity", Json::string(alert.severity.to_string())),
            ("author", alert.author.clone().into()),
            ("note", note.map(|note| note.text.clone()).into()),
            ("silence", silence.map_or(Json::Null, Json::number)),
            ("occurrences", Json::number(alert.occurrences)),
            (
                "seq",
                alert
                    .entries
                    .map_or(Json::Null, |(first, _)| Json::number(first)),
            ),
            (
                "silenced_until",
                alert
                    .silence_end()
                    .filter(|_| alert.is_silenced(self.now))
                    .map(Micros::rfc3339)
                    .into(),
            ),
            (
                "resolution",
                alert
                    .resolution
                    .clone()
                    .filter(|_| action == "alert.resolved")
                    .into(),
            ),
            (
                "second_hand",
                if alert.second_hand {
                    Json::Bool(true)
                } else {
                    Json::Null
                },
            ),
        ]);
        let details = [
            (
                "actor",
                by.map_or(Json::Null, |user| unix_user(user).into_owned()),
            ),
            ("resource", resource),
            ("message", Json::string(alert.title())),
            ("metadata", metadata),
        ];
        self.entries.push(Entry::automatic(action, details));
    }

    pub async fn commit(self, context: &Context, mut transaction: Transaction) -> Result<()> {
        for (channel, messages) in self.messages {
            queue_messages(&mut transaction, channel, messages, self.now).await?;
        }
        transaction.notify(self.notifications, self.now).await?;
        context.commit_with_entries(transaction, self.entries).await
    }
}

/// What was found, after the rule's author. A Sigma rule's licence requires the author in every
/// message, so that comes first, where no limit on length can cut it off.
fn credited_detail(alert: &Alert) -> String {
    match &alert.author {
        Some(author) => format!("Rule by {author}\n{}", alert.detail),
        None => alert.detail.clone(),
    }
}

/// Why the alert fired, and what to do next.
fn message_text(alert: &Alert) -> String {
    let mut facts = alert.why(MAX_FACT_CHARS);
    // A query that is cut short is of no use. `alert show` has a long one whole.
    let query = Some(alert.query.clone()).filter(|query| query.len() <= MAX_FACT_CHARS);
    facts.extend(present([
        ("Entries", alert.describe_entries()),
        ("Query", query.unwrap_or_default()),
    ]));
    let mut lines = vec![credited_detail(alert)];
    lines.extend(facts.iter().map(|(label, text)| format!("{label}: {text}")));
    let id = alert.id;
    let occurrences = counted(alert.occurrences, "occurrence", "occurrences");
    let since = alert.fired_at.to_time().unwrap_or_default();
    lines.push(format!("More: auditty alert show {id}"));
    lines.push(format!(
        "{occurrences} since {}. To take it on: auditty alert ack {id}",
        since.format("%F %T UTC")
    ));
    lines.join("\n")
}

/// The key that ties an alert's messages together, such as PagerDuty's dedup key.
pub fn alert_thread(context: &Context, id: i64) -> String {
    thread_name(&thread_prefix(context), id)
}

fn thread_prefix(context: &Context) -> String {
    format!("auditty-{}", context.org.log.0)
}

fn thread_name(prefix: &str, id: i64) -> String {
    format!("{prefix}-alert-{id}")
}
