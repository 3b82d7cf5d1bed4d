//! Taking an item out of a case.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::editor::{Editor, change_spec};
use crate::features::cases::step::{Change, StepKind};
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Takes an item out of a case's timeline. The log still shows that it was there.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct UnpinFromCase {
    pub name: String,
    pub item: u32,
}

impl Operation for UnpinFromCase {
    type Output = ();
    const SPEC: Spec = change_spec("unpin_from_case");

    async fn run(self, context: &Context) -> Result<()> {
        let editor = Editor::of_open_case(context, &self.name).await?;
        editor.item(self.item).await?;
        let unpinned = Change {
            items: vec![self.item],
            ..Change::new(StepKind::Unpinned, "")
        };
        editor.commit(&[unpinned]).await
    }
}
