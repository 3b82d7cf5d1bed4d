//! A subscription: which entries a webhook gets, and in what shape.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, VariantNames};

use super::endpoint::EndpointId;
use super::event_types::FLAGGED;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::query::{Field, Query, SavedQueries, Test};
use crate::model::recording::command;
use crate::model::text::is_hidden;
use crate::model::time::{Period, Time};
use crate::model::validation::{check_length, list, parsed, whole_number};

/// Datadog accepts no larger batch.
const MAX_BATCH_EVENTS: u32 = 1000;

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
    Display,
    VariantNames,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum WebhookFormat {
    #[default]
    Native,
    Cloudevents,
    Datadog,
    Splunk,
}

impl WebhookFormat {
    pub fn is_batched(self) -> bool {
        self != Self::Native
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Subscription {
    pub description: String,
    /// Actions, with `*` for any text. An empty list means all.
    pub events: Vec<String>,
    pub filter: String,
    pub format: WebhookFormat,
    pub batch: u32,
    pub batch_wait: Period,
}

impl Default for Subscription {
    fn default() -> Self {
        Self {
            description: String::new(),
            events: Vec::new(),
            filter: String::new(),
            format: WebhookFormat::Native,
            batch: 100,
            batch_wait: Period::seconds(30),
        }
    }
}

/// A webhook's settings as they are typed. None leaves one as it is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WebhookChanges {
    pub name: Option<String>,
    pub url: Option<String>,
    pub secret: Option<String>,
    pub headers: Vec<String>,
    pub description: Option<String>,
    pub events: Option<String>,
    pub filter: Option<String>,
    pub format: Option<WebhookFormat>,
    pub batch: Option<String>,
    pub batch_wait: Option<String>,
}

impl Subscription {
    pub fn change(&mut self, changes: &WebhookChanges) -> Result<()> {
        if let Some(description) = &changes.description {
            self.description = check_length("description", description, 1000)?;
        }
        if let Some(events) = &changes.events {
            self.events = list(&check_length("events", events, 10_000)?);
            if self
                .events
                .iter()
                .any(|event| event.contains(|c| c == ' ' || is_hidden(c)))
            {
                return Err(Error::field(
                    "events",
                    "put commas between them, as in host.*,job.failed",
                ));
            }
        }
        if let Some(filter) = &changes.filter {
            self.filter = check_length("filter", filter, 10_000)?;
        }
        self.format = changes.format.unwrap_or(self.format);
        let batch = changes
            .batch
            .as_ref()
            .map(|batch| whole_number("batch", batch, MAX_BATCH_EVENTS));
        match batch.transpose()? {
            Some(batch) if self.format.is_batched() => self.batch = batch,
            Some(2..) => {
                let why =
                    "native sends one event a request; cloudevents, datadog and splunk are batched";
                return Err(Error::field("batch", why));
            }
            _ => {}
        }
        if let Some(wait) = &changes.batch_wait {
            self.batch_wait = parsed("batch wait", wait)?;
        }
        Ok(())
    }

    /// The commands in recordings go only to a webhook that names their action in full.
    pub fn asks_for_commands(&self) -> bool {
        self.events.iter().any(|event| event == command::ACTION)
    }

    pub fn batch_size(&self) -> usize {
        if self.format.is_batched() {
            self.batch as usize
        } else {
            1
        }
    }

    pub fn interest(
        &self,
        of: EndpointId,
        saved: &SavedQueries,
        now: Time,
    ) -> Result<SubscriptionMatcher> {
        let filter = Query::parse(&self.filter, saved, now)?;
        let mut query = Query::EVERYTHING;
        if !self.events.is_empty() {
            let tests = self
                .events
                .iter()
                .map(|event| Test::of_pattern(event))
                .collect();
            query = Query::Field(Field::path("action"), tests);
        }
        if !asks_for_requests(&filter) {
            let requests = Query::Field(Field::path("kind"), vec![Test::Equals("request".into())]);
            query = query.and(Query::Not(requests.into()));
        }
        if !self.asks_for_commands() {
            query = query.and(Query::Not(command::all_commands().into()));
        }
        Ok(SubscriptionMatcher {
            query: query.and(filter),
            since: of.0,
        })
    }
}

fn asks_for_requests(query: &Query) -> bool {
    match query {
        Query::All(parts) | Query::Any(parts) => parts.iter().any(asks_for_requests),
        Query::Field(field, tests) => {
            *field == Field::path("kind") && tests.iter().any(|test| test.passes("request"))
        }
        Query::Not(_) | Query::Words(_) | Query::Substring(_) | Query::Sigma(_) => false,
    }
}

/// Decides which entries a webhook gets.
pub struct SubscriptionMatcher {
    pub query: Query,
    since: i64,
}

impl SubscriptionMatcher {
    /// Whether a new entry is sent to the webhook. Imported history is not, and neither is a flag
    /// on an entry from before the webhook existed.
    pub fn should_deliver(&self, document: &Document<'_>) -> bool {
        let flags_the_past = || {
            let flagged = document
                .text(&["metadata", "seq"])
                .and_then(|seq| seq.parse().ok());
            document.is_own(FLAGGED) && flagged.is_some_and(|seq: i64| seq <= self.since)
        };
        !document.is_quiet() && self.query.matches(document) && !flags_the_past()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::json;

    fn gets(events: &str, filter: &str, entry: &str) -> bool {
        let subscription = Subscription {
            events: list(events),
            filter: filter.into(),
            ..Default::default()
        };
        let interest = subscription.interest(EndpointId(5), &Default::default(), Time::default());
        interest
            .unwrap()
            .should_deliver(&Document::unstored(json::parse(entry).unwrap()))
    }

    #[test]
    fn event_types_and_the_filter_must_both_hold() {
        let entry = r#"{"action":"host.update","host":"a","kind":"activity"}"#;
        assert!(gets("", "", entry) && gets("job.*, *.update", "host:a", entry));
        assert!(!gets("host", "", entry) && !gets("host.*", "host:b", entry));
        assert!(!gets("", "", r#"{"action":"a","via":{"quiet":true}}"#));
    }

    #[test]
    fn requests_go_only_where_their_kind_is_asked_for() {
        let request = r#"{"action":"api.get","kind":"request","status":500}"#;
        for filter in ["", "status:5xx", "-kind:scim", "kind:scim OR status:500"] {
            assert!(!gets("api.*", filter, request), "{filter}");
        }
        assert!(gets("", "kind:request status:5xx", request) && gets("", "kind:*", request));
    }

    #[test]
    fn a_flag_on_an_entry_from_before_the_webhook_is_not_sent() {
        let flag = |seq| {
            format!(r#"{{"action":"audit.flagged","source":"auditty","metadata":{{"seq":{seq}}}}}"#)
        };
        assert!(!gets("", "", &flag(5)) && gets("", "", &flag(6)));
    }
}
