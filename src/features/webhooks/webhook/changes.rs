//! Checking changes to a webhook and applying them, in memory.

use crate::features::webhooks::endpoint::secrets::set_url;
use crate::model::access::Permission;
use crate::model::delivery::endpoint::{Endpoint, EndpointTarget};
use crate::model::delivery::secrets::EndpointSecrets;
use crate::model::delivery::webhook::WebhookChanges;
use crate::model::error::{Error, Result};
use crate::model::validation::check_name;
use crate::operation::Context;

pub(super) async fn change_webhook(
    context: &Context,
    endpoint: &mut Endpoint,
    secrets: &mut EndpointSecrets,
    changes: &WebhookChanges,
) -> Result<()> {
    endpoint.name = check_name(changes.name.as_ref().unwrap_or(&endpoint.name))?;
    if let Some(url) = &changes.url {
        set_url(context, endpoint, secrets, url)?;
    }
    if let Some(secret) = &changes.secret {
        set_signing_secret(secrets, secret)?;
    }
    secrets.change_headers(&changes.headers)?;
    if let EndpointTarget::Webhook(subscription) = &mut endpoint.target {
        let stored_filter = subscription.filter.clone();
        let had_commands = subscription.asks_for_commands();
        subscription.change(changes)?;
        if had_commands || subscription.asks_for_commands() {
            context.require(&[Permission::Watch])?;
        }
        if subscription.filter != stored_filter {
            context.parse_field("filter", &subscription.filter).await?;
        }
    }
    Ok(())
}

pub(super) fn set_signing_secret(secrets: &mut EndpointSecrets, secret: &str) -> Result<()> {
    if secret.is_empty() {
        return Err(Error::field(
            "secret",
            "it cannot be empty; leave it out to have one made",
        ));
    }
    secrets.set_secret("secret", secret)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_signing_secret_is_refused() {
        let mut secrets = EndpointSecrets::default();
        assert!(set_signing_secret(&mut secrets, "").is_err());
        assert!(secrets.secret.is_none());
    }
}
