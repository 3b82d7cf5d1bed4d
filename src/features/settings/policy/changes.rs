//! Applying changes to a copy of the policy, and checking the result.

use crate::features::webhooks::channel_ids;
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::policy::{Policy, PolicyKey};
use crate::operation::Context;

/// Returns the changed policy. Fails if it is invalid, or the caller may not make a change.
pub(super) async fn apply_changes(
    context: &Context,
    mut policy: Policy,
    changes: &[(PolicyKey, Vec<String>)],
) -> Result<Policy> {
    for (key, values) in changes {
        policy.0.insert(key.name().into(), values.clone());
        if key.purges_evidence() {
            context.require(&[Permission::Purge])?;
        }
        if PolicyKey::RETENTIONS.contains(key) {
            policy.check_retention(*key)?;
        }
        if *key == PolicyKey::Flagged {
            let query = policy.flagged().unwrap_or_default();
            context.parse_field(key.name(), query).await?;
        }
    }
    check_policy(context, &policy).await?;
    Ok(policy)
}

/// Checks that the values parse, and that the channels named exist.
async fn check_policy(context: &Context, policy: &Policy) -> Result<()> {
    policy.redactor()?;
    policy.people()?;
    policy.silent_after()?;
    let key = PolicyKey::TellOfExhaustion;
    let endpoints = context.store.endpoints(&context.org).await?;
    channel_ids(&endpoints, key.name(), &policy.get(key).join(","))?;
    Ok(())
}
