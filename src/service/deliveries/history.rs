//! Looking at deliveries.

use serde::{Deserialize, Serialize};

use crate::domain::access::Permission;
use crate::domain::delivery::channel::Channel;
use crate::domain::delivery::endpoint::{Endpoint, EndpointKind, EndpointReport};
use crate::domain::delivery::secrets::MASK;
use crate::domain::delivery::{Attempt, Cargo, Delivery, DeliveryFilter, DeliveryId, Status};
use crate::domain::error::{Error, Result};
use crate::domain::json;
use crate::domain::naming::unknown;
use crate::domain::time::Micros;
use crate::outbound::shown_headers;
use crate::service::{Emit, Service};

const PAGE: usize = 500;

/// All that the Webhooks pane shows.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    /// Webhooks, and then channels.
    pub endpoints: Vec<EndpointReport>,
    /// The latest that pass the filter.
    pub deliveries: Vec<Delivery>,
    pub totals: Vec<(Status, u64)>,
    pub workers: usize,
}

/// A delivery as lists show it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    pub delivery: Delivery,
    pub kind: EndpointKind,
    pub name: String,
    /// Of its first entry.
    pub event_id: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeliveryDetail {
    pub delivery: Delivery,
    pub endpoint: Endpoint,
    pub event_ids: Vec<String>,
    pub attempts: Vec<Attempt>,
    /// Without signatures and secrets.
    pub headers: Vec<(String, String)>,
    pub body: Result<String>,
}

impl DeliveryDetail {
    /// The request, for people. A body that is JSON is indented.
    pub fn request(&self) -> String {
        let mut text = match self.headers.is_empty() {
            true => format!("To {}\n", self.endpoint.address),
            false => format!("POST {}\n", self.endpoint.address),
        };
        self.headers.iter().for_each(|(name, value)| text.extend([name, ": ", value, "\n"]));
        let body = match &self.body {
            Ok(body) => json::parse_stored(body)
                .map_or_else(|_| body.replace("\r\n", "\n"), |json| json.indented()),
            Err(why) => format!("({why})"),
        };
        format!("{text}\n{body}")
    }

    /// A command that sends the same body. What is secret is left to shell variables.
    pub fn curl(&self) -> Result<String> {
        if matches!(self.endpoint.channel(), Some(Channel::Email(_))) {
            return Err(Error::input("an email is not an HTTP request"));
        }
        let quoted = |text: &str| format!("'{}'", text.replace('\'', r"'\''"));
        let address = &self.endpoint.address;
        let mut parts = vec![format!(
            "curl -i {}",
            if address.contains(MASK) { "\"$URL\"".into() } else { quoted(address) }
        )];
        parts.extend(self.headers.iter().map(|(name, value)| match value == MASK {
            true => format!("-H \"{name}: ${}\"", name.to_uppercase().replace(['-', '.'], "_")),
            false => format!("-H {}", quoted(&format!("{name}: {value}"))),
        }));
        parts.push(format!("--data-raw {}", quoted(self.body.as_ref().map_err(Clone::clone)?)));
        Ok(parts.join(" \\\n  "))
    }
}

impl Service {
    pub(super) fn listed(&self, endpoint: &Endpoint, delivery: Delivery) -> Listed {
        let event_id = delivery.seqs().first().map(|seq| self.event_id(*seq));
        Listed {
            delivery: self.veiled(delivery),
            kind: endpoint.kind(),
            name: endpoint.name.clone(),
            event_id,
        }
    }

    /// A message may quote entries.
    fn veiled(&self, delivery: Delivery) -> Delivery {
        match delivery.cargo {
            Cargo::Message(_) if !self.may(Permission::View) => {
                Delivery { cargo: Cargo::Entries(Vec::new()), ..delivery }
            }
            _ => delivery,
        }
    }

    /// A webhook and a channel may share a name, and then it means both.
    pub(super) async fn endpoints_in(&self, filter: &DeliveryFilter) -> Result<Vec<Endpoint>> {
        let all = self.store.endpoints(&self.org).await?.into_iter().map(|stored| stored.endpoint);
        let Some(name) = &filter.endpoint else { return Ok(all.collect()) };
        let (named, others): (Vec<_>, Vec<_>) = all.partition(|endpoint| endpoint.name == *name);
        if named.is_empty() {
            return Err(Error::NotFound(unknown(
                "webhook",
                name,
                others.iter().map(|other| other.name.as_str()),
            )));
        }
        Ok(named)
    }

    /// Gives `emit` up to `limit` deliveries, the newest first.
    pub async fn deliveries(
        &self,
        filter: &DeliveryFilter,
        mut limit: usize,
        emit: &mut impl Emit<Listed>,
    ) -> Result<()> {
        let endpoints = self.endpoints_in(filter).await?;
        let ids: Vec<_> = endpoints.iter().map(|endpoint| endpoint.id).collect();
        let mut last = None;
        while limit > 0 {
            let mut page = self
                .store
                .deliveries(&self.org, &ids, filter, last.as_ref(), limit.min(PAGE))
                .await?;
            for delivery in &page {
                let own = endpoints.iter().find(|endpoint| endpoint.id == delivery.id.endpoint);
                if let Some(endpoint) = own
                    && emit(self.listed(endpoint, delivery.clone()))?.is_break()
                {
                    return Ok(());
                }
            }
            limit = if page.len() < PAGE { 0 } else { limit - PAGE };
            last = page.pop();
        }
        Ok(())
    }

    pub async fn overview(&self, filter: &DeliveryFilter) -> Result<Overview> {
        let mut endpoints = self.store.endpoint_reports(&self.org).await?;
        endpoints.sort_by_key(|report| report.endpoint.kind() == EndpointKind::Channel);
        let named = endpoints.iter().filter(|report| {
            filter.endpoint.as_ref().is_none_or(|name| *name == report.endpoint.name)
        });
        let ids: Vec<_> = named.map(|report| report.endpoint.id).collect();
        Ok(Overview {
            deliveries: self
                .store
                .deliveries(&self.org, &ids, filter, None, PAGE)
                .await?
                .into_iter()
                .map(|delivery| self.veiled(delivery))
                .collect(),
            totals: self.store.delivery_totals(&self.org, &ids, filter).await?,
            workers: self.worker_count().await?,
            endpoints,
        })
    }

    pub(super) async fn find_delivery(&self, id: DeliveryId) -> Result<(Delivery, Vec<Attempt>)> {
        let found = self.store.delivery(&self.org, id).await?;
        found.ok_or_else(|| {
            Error::NotFound(format!("there is no delivery {id}; see `auditty delivery list`"))
        })
    }

    pub async fn delivery(&self, id: DeliveryId) -> Result<DeliveryDetail> {
        let (delivery, mut attempts) = self.find_delivery(id).await?;
        let mut transaction = self.store.begin(&self.org).await?;
        let entries = transaction.entries(delivery.seqs()).await?;
        let mut endpoints =
            transaction.endpoints().await?.into_iter().map(|stored| stored.endpoint);
        transaction.commit().await?;
        let endpoint = endpoints.find(|endpoint| endpoint.id == id.endpoint);
        let endpoint =
            endpoint.ok_or_else(|| Error::input(format!("delivery {id} has been removed")))?;
        let parcel = self
            .require(&[Permission::View])
            .and_then(|()| self.parcel_of(&endpoint, &delivery, &entries, MASK, Micros::now()));
        // A response may echo the request.
        attempts
            .iter_mut()
            .filter(|_| !self.may(Permission::View))
            .for_each(|attempt| attempt.response.clear());
        let is_http = !matches!(endpoint.channel(), Some(Channel::Email(_)));
        Ok(DeliveryDetail {
            event_ids: delivery.seqs().iter().map(|seq| self.event_id(*seq)).collect(),
            headers: parcel
                .iter()
                .filter(|_| is_http)
                .flat_map(|parcel| shown_headers(&endpoint, parcel))
                .collect(),
            body: parcel.map(|parcel| String::from_utf8_lossy(&parcel.body).into_owned()),
            delivery: self.veiled(delivery),
            endpoint,
            attempts,
        })
    }
}
