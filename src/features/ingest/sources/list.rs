//! Listing sources.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::source::Source;
use crate::operation::{Context, Operation, Spec};

/// Lists the sources of entries.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListSources {}

impl Operation for ListSources {
    type Output = Vec<Source>;
    const SPEC: Spec = Spec::read("sources", &[Permission::Monitor]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        list_sources(context).await
    }
}

/// The sources that the caller may see.
pub async fn list_sources(context: &Context) -> Result<Vec<Source>> {
    let mut sources = context.store.sources(&context.org).await?;
    sources.retain(|source| context.may_see_host(source.host()));
    Ok(sources)
}
