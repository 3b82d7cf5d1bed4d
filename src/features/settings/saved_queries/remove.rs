//! Removing a saved query.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::change::change_saved_query;
use crate::model::access::Permission;
use crate::model::columns::ListLayout;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Removes a saved query, unless a rule, a webhook, the policy or another saved query uses it.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveQuery {
    /// With or without the leading `@`.
    pub name: String,
}

impl Operation for RemoveQuery {
    type Output = ();
    const SPEC: Spec = Spec::change("remove_query", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<()> {
        let name = self.name.trim_start_matches('@');
        change_saved_query(context, name, None, &ListLayout::default()).await
    }
}
