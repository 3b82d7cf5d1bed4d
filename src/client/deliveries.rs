//! What the dashboard can ask about webhooks, channels and deliveries.

use serde::{Deserialize, Serialize};

use super::{Client, Reply};
use crate::domain::delivery::channel::{ChannelChanges, ChannelKind};
use crate::domain::delivery::endpoint::{EndpointKind, EndpointReport};
use crate::domain::delivery::webhook::WebhookChanges;
use crate::domain::delivery::{Attempt, DeliveryFilter, DeliveryId};
use crate::domain::error::{Error, Result};
use crate::domain::naming::unknown;
use crate::domain::text::counted;
use crate::domain::time::Period;
use crate::service::deliveries::{DeliveryDetail, EventType, Missed, Overview};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum DeliveryRequest {
    Overview(DeliveryFilter),
    Detail(DeliveryId),
    Curl(DeliveryId),
    EventTypes,
    AddWebhook(Box<WebhookChanges>),
    EditWebhook(String, Box<WebhookChanges>),
    AddChannel(ChannelKind, Box<ChannelChanges>),
    EditChannel(String, Box<ChannelChanges>),
    Remove(EndpointKind, String),
    Test(EndpointKind, String),
    RevealUrl(EndpointKind, String),
    Disable(String),
    /// Enables it, unless it has missed something: then the reply says what.
    EnableIfNothingMissed(String),
    Enable {
        name: String,
        send_missed: bool,
    },
    Rotate {
        name: String,
        secret: Option<String>,
        overlap: Period,
    },
    Replay {
        name: String,
        query: String,
        all: bool,
    },
    Retry(DeliveryId),
    RetryFailed(Option<String>),
    Redeliver(DeliveryId),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum DeliveryReply {
    Overview(Overview),
    Detail(Box<DeliveryDetail>),
    Curl(String),
    Url(String),
    EventTypes(Vec<EventType>),
    /// A secret that was made, and is shown this once.
    Secret {
        name: String,
        secret: String,
    },
    Tested {
        name: String,
        attempt: Attempt,
    },
    Missed {
        name: String,
        missed: Missed,
    },
}

impl Client {
    pub async fn endpoint_report(&self, kind: EndpointKind, name: &str) -> Result<EndpointReport> {
        let reports = self.endpoint_reports(kind).await?;
        let names = reports.iter().map(|report| report.endpoint.name.as_str());
        let found = reports.iter().find(|report| report.endpoint.name == name).cloned();
        found.ok_or_else(|| Error::NotFound(unknown(&kind.to_string(), name, names)))
    }

    pub(super) async fn answer_about_deliveries(&self, request: DeliveryRequest) -> Result<Reply> {
        use DeliveryRequest::*;
        let reply = |reply| Ok(Reply::Deliveries(reply));
        let done = match request {
            Overview(filter) => {
                return reply(DeliveryReply::Overview(self.overview(&filter).await?));
            }
            Detail(id) => return reply(DeliveryReply::Detail(self.delivery(id).await?.into())),
            Curl(id) => return reply(DeliveryReply::Curl(self.delivery(id).await?.curl()?)),
            EventTypes => return reply(DeliveryReply::EventTypes(self.event_types().await?)),
            AddWebhook(changes) => match self.add_webhook(&changes, true).await? {
                (added, _) if changes.secret.is_some() => format!("Added {}", added.name),
                (added, secret) => {
                    return reply(DeliveryReply::Secret { name: added.name, secret });
                }
            },
            EditWebhook(name, changes) => {
                format!("Saved {}", self.edit_webhook(&name, &changes).await?.name)
            }
            AddChannel(kind, changes) => {
                format!("Added {}", self.add_channel(kind, &changes).await?.name)
            }
            EditChannel(name, changes) => {
                format!("Saved {}", self.edit_channel(&name, &changes).await?.name)
            }
            Remove(kind, name) => {
                self.remove_endpoint(kind, &name).await.map(|()| format!("Removed {name}"))?
            }
            Test(kind, name) => {
                return reply(DeliveryReply::Tested {
                    attempt: self.test_endpoint(kind, &name).await?,
                    name,
                });
            }
            RevealUrl(kind, name) => {
                return reply(DeliveryReply::Url(self.reveal_url(kind, &name).await?));
            }
            Disable(name) => {
                self.disable_webhook(&name).await.map(|_| format!("Disabled {name}"))?
            }
            EnableIfNothingMissed(name) => match self.missed_by(&name).await? {
                missed if missed.count > 0 => return reply(DeliveryReply::Missed { name, missed }),
                _ => self.enable_webhook(&name, true).await.map(|_| format!("Enabled {name}"))?,
            },
            Enable { name, send_missed } => {
                let missed = counted(
                    self.enable_webhook(&name, send_missed).await?.count,
                    "event",
                    "events",
                );
                format!(
                    "Enabled {name}, and {} {missed}",
                    if send_missed { "queued" } else { "skipped" }
                )
            }
            Rotate { name, secret, overlap } => {
                match (secret.is_some(), self.rotate_webhook(&name, secret, overlap).await?.1) {
                    (true, _) => format!("Rotated the secret of {name}"),
                    (false, secret) => return reply(DeliveryReply::Secret { name, secret }),
                }
            }
            Replay { name, query, all } => self.replay(&name, &query, all).await?.to_string(),
            Retry(id) => self.retry(id).await.map(|()| format!("Retrying {id}"))?,
            RetryFailed(name) => format!(
                "Retrying {}",
                counted(self.retry_failed(name).await?, "delivery", "deliveries")
            ),
            Redeliver(id) => format!("Queued again as {}", self.redeliver(id).await?.delivery.id),
        };
        Ok(Reply::Done(done))
    }
}
