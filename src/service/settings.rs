//! Policy and saved queries.

use chrono::Utc;

use super::Service;
use super::log::resource;
use crate::domain::error::{Error, Result};
use crate::domain::json::Json;
use crate::domain::policy::{Policy, PolicyKey};
use crate::domain::query::{Query, SavedQueries};

impl Service {
    pub async fn policy(&self) -> Result<Policy> {
        Ok(self.store.policy(&self.org).await?.0)
    }

    /// Replaces the values of some keys. The policy applies to entries from now on.
    pub async fn set_policy(&self, changes: Vec<(PolicyKey, Vec<String>)>) -> Result<Policy> {
        let mut chain = self.store.lock_chain(&self.org).await?;
        let before = chain.policy().await?;
        let mut after = before.clone();
        let keys: Vec<PolicyKey> = changes.iter().map(|(key, _)| *key).collect();
        after.0.extend(changes.into_iter().map(|(key, values)| (key.name().into(), values)));
        after.redactor()?;
        for key in &keys {
            chain.set_policy(*key, after.get(*key)).await?;
        }
        let names = keys.iter().map(|key| key.name()).collect::<Vec<_>>().join(",");
        let details = vec![
            resource("policy", &names),
            ("before", before.to_json(&keys)),
            ("after", after.to_json(&keys)),
        ];
        self.commit_with_entry(chain, "policy.updated", details).await?;
        Ok(after)
    }

    pub async fn saved_queries(&self) -> Result<SavedQueries> {
        self.store.saved_queries(&self.org).await
    }

    pub async fn save_query(&self, name: &str, query: &str) -> Result<()> {
        let name = name.trim_start_matches('@');
        if !(1..=64).contains(&name.chars().count())
            || !name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
        {
            return Err(Error::input(format!(
                "\"{name}\" cannot name a query: use up to 64 letters, digits, dots, dashes and underscores"
            )));
        }
        if query.trim().is_empty() || query.contains('\0') {
            return Err(Error::input("a saved query needs some text, with no NUL in it"));
        }
        self.change_query(name, Some(query)).await
    }

    pub async fn remove_query(&self, name: &str) -> Result<()> {
        self.change_query(name.trim_start_matches('@'), None).await
    }

    async fn change_query(&self, name: &str, query: Option<&str>) -> Result<()> {
        let mut chain = self.store.lock_chain(&self.org).await?;
        let mut saved = chain.saved_queries().await?;
        let before = match query {
            Some(query) => saved.insert(name.into(), query.into()),
            None => Some(
                saved
                    .remove(name)
                    .ok_or_else(|| Error::input(format!("there is no saved query @{name}")))?,
            ),
        };
        Query::parse(query.unwrap_or_default(), &saved, Utc::now())?;
        if let Some((user, _)) =
            saved.iter().find(|(_, text)| Query::parse(text, &saved, Utc::now()).is_err())
        {
            return Err(Error::input(format!(
                "@{user} uses @{name}, and would break; change that one first"
            )));
        }
        chain.set_saved_query(name, query).await?;
        let state = |text: Option<&str>| {
            text.map_or(Json::Null, |text| Json::object([("query", Json::string(text.to_owned()))]))
        };
        let details = vec![
            resource("query", name),
            ("before", state(before.as_deref())),
            ("after", state(query)),
        ];
        self.commit_with_entry(
            chain,
            if query.is_some() { "query.saved" } else { "query.removed" },
            details,
        )
        .await
    }
}
