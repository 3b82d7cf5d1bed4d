//! Counting entries.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::query::Query;
use crate::operation::{Context, Operation, Spec};

/// Counts the entries that match a query.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CountEntries {
    pub query: String,
    /// Count in every organisation that the caller may view.
    pub everywhere: bool,
}

impl Operation for CountEntries {
    type Output = u64;
    const SPEC: Spec = Spec::read("count_text", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let mut count = 0;
        for context in context.searchable(self.everywhere).await? {
            let query = context.parse_query(&self.query).await?;
            count += count_matches(&context, query).await?;
        }
        Ok(count)
    }
}

pub async fn count_matches(context: &Context, query: Query) -> Result<u64> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let count = snapshot.count(query).await?;
    snapshot.close().await.map(|_| count)
}
