//! Removing a source from the list.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::list_sources;
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::source::Source;
use crate::model::validation::unknown;
use crate::operation::{Context, Operation, Spec, resource};

/// Removes the sources with this name or origin from the list, and returns them. Their entries
/// stay.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveSource {
    /// A source's name, its origin, or a sending host.
    pub name: String,
}

impl Operation for RemoveSource {
    type Output = Vec<Source>;
    const SPEC: Spec = Spec::change("remove_source", &[Permission::Operate]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let name = self.name.as_str();
        let (removed, others): (Vec<_>, Vec<_>) = list_sources(context)
            .await?
            .into_iter()
            .partition(|source| {
                let host = source.sender.as_ref().map(|sender| sender.host.as_str());
                source.name == name || source.origin == name || host == Some(name)
            });
        if removed.is_empty() {
            let known = others
                .iter()
                .flat_map(|source| [source.name.as_str(), &source.origin]);
            return Err(Error::NotFound(unknown("source", name, known)));
        }
        if let Some(live) = removed
            .iter()
            .find(|source| matches!(source.follower, Some((_, true))))
        {
            return Err(Error::input(format!(
                "{} is still being followed; stop that first",
                live.origin
            )));
        }
        let mut transaction = context.store.begin(&context.org).await?;
        for source in &removed {
            transaction.remove_source(source).await?;
        }
        let origins = Json::Array(
            removed
                .iter()
                .map(|source| Json::string(source.origin.clone()))
                .collect(),
        );
        let details = vec![
            resource("source", name),
            ("metadata", Json::object([("origins", origins)])),
        ];
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "source.removed", details)
            .await?;
        Ok(removed)
    }
}
