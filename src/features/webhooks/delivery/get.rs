//! Reading one delivery, and showing its request as text or as a `curl` command.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::summary::without_hidden_message;
use crate::features::webhooks::packer::payload_of;
use crate::model::access::Permission;
use crate::model::delivery::channel::Channel;
use crate::model::delivery::endpoint::Endpoint;
use crate::model::delivery::secrets::MASK;
use crate::model::delivery::{Attempt, Delivery, DeliveryId};
use crate::model::document::{Document, StoredEntry};
use crate::model::error::{Error, Result};
use crate::model::json;
use crate::model::time::Micros;
use crate::operation::{Context, Operation, Spec};
use crate::outbound::shown_headers;

/// Reads one delivery, with its request and its attempts.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetDelivery {
    pub id: DeliveryId,
}

impl Operation for GetDelivery {
    type Output = DeliveryDetail;
    const SPEC: Spec = Spec::read("delivery", &[Permission::Monitor]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self { id } = self;
        let (delivery, mut attempts) = find_delivery(context, id).await?;
        let mut transaction = context.store.begin(&context.org).await?;
        let entries = transaction.entries(delivery.seqs()).await?;
        let mut endpoints = transaction
            .endpoints()
            .await?
            .into_iter()
            .map(|stored| stored.endpoint);
        transaction.commit().await?;
        let endpoint = endpoints.find(|endpoint| endpoint.id == id.endpoint);
        let endpoint =
            endpoint.ok_or_else(|| Error::input(format!("delivery {id} has been removed")))?;
        let is_command = |entry: &StoredEntry| {
            Document::of_row(context.org(), entry.row()).is_recorded_command()
        };
        let mut needs = vec![Permission::View];
        needs.extend(entries.iter().any(is_command).then_some(Permission::Watch));
        let payload = context.require(&needs).and_then(|()| {
            payload_of(context, &endpoint, &delivery, &entries, MASK, Micros::now())
        });
        // A response may echo the request.
        if context.require(&needs).is_err() {
            for attempt in &mut attempts {
                attempt.response.clear();
            }
        }
        let is_http = !matches!(endpoint.channel(), Some(Channel::Email(_)));
        Ok(DeliveryDetail {
            event_ids: delivery
                .seqs()
                .iter()
                .map(|seq| context.event_id(*seq))
                .collect(),
            headers: payload
                .iter()
                .filter(|_| is_http)
                .flat_map(|payload| shown_headers(&endpoint, payload))
                .collect(),
            body: payload.map(|payload| String::from_utf8_lossy(&payload.body).into_owned()),
            delivery: without_hidden_message(context, delivery),
            endpoint,
            attempts,
        })
    }
}

pub(super) async fn find_delivery(
    context: &Context,
    id: DeliveryId,
) -> Result<(Delivery, Vec<Attempt>)> {
    let found = context.store.delivery(&context.org, id).await?;
    found.ok_or_else(|| {
        Error::NotFound(format!(
            "there is no delivery {id}; see `auditty delivery list`"
        ))
    })
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DeliveryDetail {
    pub delivery: Delivery,
    pub endpoint: Endpoint,
    pub event_ids: Vec<String>,
    pub attempts: Vec<Attempt>,
    /// Without signatures and secrets.
    pub headers: Vec<(String, String)>,
    /// The request body, or why it cannot be shown.
    #[schemars(with = "Result<String, serde_json::Value>")]
    pub body: Result<String>,
}

impl DeliveryDetail {
    /// The request, for people. A body that is JSON is indented.
    pub fn request(&self) -> String {
        let mut text = if self.headers.is_empty() {
            format!("To {}\n", self.endpoint.address)
        } else {
            format!("POST {}\n", self.endpoint.address)
        };
        for (name, value) in &self.headers {
            text.extend([name, ": ", value, "\n"]);
        }
        let body = match &self.body {
            Ok(body) => json::parse_stored(body)
                .map_or_else(|_| body.replace("\r\n", "\n"), |json| json.indented()),
            Err(why) => format!("({why})"),
        };
        format!("{text}\n{body}")
    }

    /// A command that sends the same body. Secrets are replaced by shell variables.
    pub fn curl(&self) -> Result<String> {
        if matches!(self.endpoint.channel(), Some(Channel::Email(_))) {
            return Err(Error::input("an email is not an HTTP request"));
        }
        let body = self.body.as_ref().map_err(Clone::clone)?;
        let address = &self.endpoint.address;
        let url = if address.contains(MASK) {
            "\"$URL\"".into()
        } else {
            shell_quote(address)
        };
        let mut parts = vec![format!("curl -i {url}")];
        parts.extend(
            self.headers
                .iter()
                .map(|(name, value)| curl_header(name, value)),
        );
        parts.push(format!("--data-raw {}", shell_quote(body)));
        Ok(parts.join(" \\\n  "))
    }
}

fn curl_header(name: &str, value: &str) -> String {
    if value == MASK {
        let variable = name.to_uppercase().replace(['-', '.'], "_");
        format!("-H \"{name}: ${variable}\"")
    } else {
        format!("-H {}", shell_quote(&format!("{name}: {value}")))
    }
}

fn shell_quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_masked_header_is_read_from_a_shell_variable() {
        assert_eq!(
            curl_header("x-api.key", MASK),
            r#"-H "x-api.key: $X_API_KEY""#
        );
    }

    #[test]
    fn a_quote_in_a_header_does_not_end_the_shell_word() {
        assert_eq!(curl_header("x-note", "it's"), r"-H 'x-note: it'\''s'");
    }
}
