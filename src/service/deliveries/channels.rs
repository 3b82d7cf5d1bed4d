//! Adding and changing channels, and queueing messages for them.

use super::endpoints::named;
use crate::domain::access::Permission;
use crate::domain::delivery::Cargo;
use crate::domain::delivery::channel::{
    Channel, ChannelChanges, ChannelKind, Message, PAGERDUTY_URL, Purpose,
};
use crate::domain::delivery::endpoint::{Endpoint, EndpointId, EndpointKind, Target};
use crate::domain::delivery::secrets::Secrets;
use crate::domain::error::{Error, Result};
use crate::domain::naming::{check_name, list};
use crate::domain::policy::PolicyKey;
use crate::domain::time::Micros;
use crate::outbound::check_addresses;
use crate::service::Service;
use crate::store::{NewDelivery, StoredEndpoint, Topic, Transaction};

impl Service {
    pub async fn add_channel(
        &self,
        kind: ChannelKind,
        changes: &ChannelChanges,
    ) -> Result<Endpoint> {
        let (mut endpoint, mut secrets) =
            (Endpoint::new(Target::Channel(Channel::new(kind))), Secrets::default());
        let mut changes = changes.clone();
        if kind == ChannelKind::Pagerduty {
            changes.url.get_or_insert(PAGERDUTY_URL.into());
        }
        self.change_channel(&mut endpoint, &mut secrets, &changes)?;
        self.add_endpoint(endpoint, &secrets).await
    }

    pub async fn edit_channel(&self, name: &str, changes: &ChannelChanges) -> Result<Endpoint> {
        let (mut transaction, stored) = self.lock_named(EndpointKind::Channel, name).await?;
        let mut secrets = match self.secrets_of(&stored) {
            // With the key lost, what is given again is all there is.
            Err(_) if changes.url.is_some() || changes.secret.is_some() => Secrets::default(),
            secrets => secrets?,
        };
        let mut endpoint = stored.endpoint.clone();
        // Alerts quote entries, so turning them elsewhere is a way to the log.
        if transaction.rules().await?.iter().any(|rule| {
            rule.channels.contains(&endpoint.id) || rule.escalate_to.contains(&endpoint.id)
        }) {
            self.require(&[Permission::Export])?;
        }
        self.change_channel(&mut endpoint, &mut secrets, changes)?;
        if endpoint.name != name {
            refuse_if_in_policy(&mut transaction, name).await?;
        }
        let given = [
            ("url", changes.url.is_some()),
            ("secret", changes.secret.is_some()),
            ("headers", !changes.headers.is_empty()),
        ];
        let replaced =
            given.iter().filter(|(_, is_given)| *is_given).map(|(name, _)| *name).collect();
        self.save_edit(transaction, stored, endpoint, Some((secrets, replaced))).await
    }

    fn change_channel(
        &self,
        endpoint: &mut Endpoint,
        secrets: &mut Secrets,
        changes: &ChannelChanges,
    ) -> Result<()> {
        endpoint.name = check_name(changes.name.as_ref().unwrap_or(&endpoint.name))?;
        let Target::Channel(mut channel) = endpoint.target.clone() else { return Ok(()) };
        channel.change(changes)?;
        if let Some(url) = &changes.url {
            self.set_url(endpoint, secrets, url)?;
        }
        let secret_name = channel.kind().secret_name();
        if let Some(secret) = &changes.secret {
            secrets.set_secret(secret_name, secret)?;
        }
        secrets.change_headers(&changes.headers)?;
        match (&channel, &secrets.secret) {
            (Channel::Email(mail), None) if !mail.smtp_user.is_empty() => {
                return Err(Error::field(secret_name, "a login needs its password"));
            }
            (Channel::Email(mail), _) => {
                check_addresses(mail)?;
                endpoint.address =
                    format!("{} via {}:{}", mail.to.join(", "), mail.smtp_host, mail.smtp_port);
            }
            _ if secrets.url.is_empty() => {
                return Err(Error::field("url", "give the URL to post to"));
            }
            (Channel::Pagerduty, None) => {
                return Err(Error::field(secret_name, "give the service's integration key"));
            }
            _ => {}
        }
        (endpoint.header_names, endpoint.target) =
            (secrets.header_names(), Target::Channel(channel));
        Ok(())
    }

    pub(super) async fn refuse_if_in_use(
        &self,
        transaction: &mut Transaction,
        channel: &Endpoint,
    ) -> Result<()> {
        let rules = transaction.rules().await?;
        match rules.iter().find(|rule| {
            rule.channels.contains(&channel.id) || rule.escalate_to.contains(&channel.id)
        }) {
            Some(rule) => Err(Error::input(format!(
                "the rule {} uses {}; change that rule first",
                rule.name, channel.name
            ))),
            None => refuse_if_in_policy(transaction, &channel.name).await,
        }
    }
}

async fn refuse_if_in_policy(transaction: &mut Transaction, name: &str) -> Result<()> {
    let key = PolicyKey::TellOfExhaustion;
    match transaction.policy().await?.get(key).iter().any(|named| named == name) {
        true => {
            Err(Error::input(format!("the policy {} names {name}; change that first", key.name())))
        }
        false => Ok(()),
    }
}

/// The channels that a field names, between commas.
pub(in crate::service) fn channel_ids(
    all: &[StoredEndpoint],
    field: &str,
    names: &str,
) -> Result<Vec<EndpointId>> {
    let id =
        |name: &String| named(all, EndpointKind::Channel, name).map(|stored| stored.endpoint.id);
    list(names).iter().map(id).collect::<Result<_, _>>().map_err(|why| Error::field(field, why))
}

/// Queues messages, each with its event type. Only PagerDuty hears of more than a trigger.
pub(in crate::service) async fn queue_messages(
    transaction: &mut Transaction,
    to: EndpointId,
    messages: Vec<(String, Message)>,
    now: Micros,
) -> Result<()> {
    let Some(mut stored) = transaction.lock_endpoint(to).await? else { return Ok(()) };
    let has_threads = stored.endpoint.channel() == Some(&Channel::Pagerduty);
    let wanted = messages
        .into_iter()
        .filter(|(_, message)| has_threads || message.purpose == Purpose::Trigger);
    let deliveries = wanted.map(|(event_type, message)| NewDelivery {
        number: stored.standing.next_number(),
        event_type,
        bytes: message.text.len(),
        thread: has_threads.then(|| message.thread.clone()),
        cargo: Cargo::Message(message),
    });
    let deliveries: Vec<_> = deliveries.collect();
    transaction.enqueue(to, &deliveries, None, now).await?;
    transaction.save_standing(to, &stored.standing).await?;
    transaction.announce(Topic::Queue).await
}
