//! Logging auditty's own changes, in the transaction that makes them.

use super::context::Context;
use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::json::Json;
use crate::storage::{Appended, LockedChain, Transaction};

impl Context {
    /// Logs something that was done to auditty itself, and commits it with that change.
    pub async fn commit_with_entry<'a>(
        &'a self,
        chain: LockedChain,
        action: &'a str,
        details: Vec<(&'a str, Json<'a>)>,
    ) -> Result<()> {
        self.commit_with_own_entries(chain, vec![(action, details)])
            .await
    }

    /// As `commit_with_entry`, for several actions with their details.
    pub async fn commit_with_own_entries<'a>(
        &'a self,
        mut chain: LockedChain,
        entries: Vec<(&'a str, Vec<(&'a str, Json<'a>)>)>,
    ) -> Result<()> {
        let redactor = chain.policy().await?.redactor()?;
        let mut drafts = Vec::new();
        for (action, details) in entries {
            let details = self.caller.fields().into_iter().chain(details);
            let entry = Entry::own(action, &self.caller.user, details);
            drafts.push(Draft::new(entry, None, &redactor));
        }
        chain.append(drafts, &self.caller.via("auditty")).await?;
        chain.commit().await
    }

    /// Appends the drafts and commits. If the policy has changed since `policy_version`, they are
    /// redacted again.
    pub async fn commit_drafts(
        &self,
        transaction: Transaction,
        mut drafts: Vec<Draft>,
        policy_version: i64,
        via: &Via,
    ) -> Result<Appended> {
        if drafts.is_empty() {
            return transaction.commit().await.map(|()| Appended::default());
        }
        let mut chain = transaction.lock_chain().await?;
        if chain.policy_version != policy_version {
            chain.redact_again(vec![&mut drafts]).await?;
        }
        let appended = chain.append(drafts, via).await?;
        chain.commit().await.map(|()| appended)
    }

    /// Commits a worker's transaction together with the entries that it produced, if any.
    pub async fn commit_with_entries(
        &self,
        transaction: Transaction,
        entries: Vec<Entry<'_>>,
    ) -> Result<()> {
        if entries.is_empty() {
            return transaction.commit().await;
        }
        let mut chain = transaction.lock_chain().await?;
        let redactor = chain.policy().await?.redactor()?;
        let drafts = entries
            .into_iter()
            .map(|entry| Draft::new(entry, None, &redactor));
        chain
            .append(drafts.collect(), &self.caller.via("auditty"))
            .await?;
        chain.commit().await
    }
}

/// The `resource` of one of auditty's own entries.
pub fn resource<'a>(kind: &'a str, id: &'a str) -> (&'a str, Json<'a>) {
    (
        "resource",
        Json::object([("type", Json::string(kind)), ("id", Json::string(id))]),
    )
}
