//! Listing saved queries.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::access::Permission;
use crate::model::columns::SavedLayouts;
use crate::model::error::Result;
use crate::model::query::SavedQueries;
use crate::operation::{Context, Operation, Spec};

/// Lists the saved queries.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListSavedQueries {}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SavedQueryList {
    #[serde(flatten)]
    pub queries: SavedQueries,
    #[serde(default)]
    pub layouts: SavedLayouts,
}

impl Operation for ListSavedQueries {
    type Output = SavedQueryList;
    const SPEC: Spec = Spec::read("saved_queries", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<SavedQueryList> {
        Ok(SavedQueryList {
            queries: context.saved_queries().await?,
            layouts: context.store.saved_layouts(&context.org).await?,
        })
    }
}
