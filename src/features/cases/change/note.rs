//! Adding a note to a case, and changing an item's note.

use chrono::{SubsecRound, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::editor::{Editor, change_spec, check_text, require_text};
use crate::features::cases::reference::Reference;
use crate::features::cases::step::{Change, StepKind};
use crate::model::error::{Error, Result};
use crate::model::time::Time;
use crate::operation::{Context, Operation, Spec};

/// Adds a note to a case's timeline. Returns the number of its item.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct AddCaseNote {
    pub name: String,
    pub text: String,
    /// Its place in the timeline; by default, now. The log also keeps when it was written.
    pub at: Option<Time>,
}

impl Operation for AddCaseNote {
    type Output = u32;
    const SPEC: Spec = change_spec("add_case_note");

    async fn run(self, context: &Context) -> Result<u32> {
        let text = require_text("text", &self.text)?;
        let editor = Editor::of_open_case(context, &self.name).await?;
        let time = self.at.unwrap_or_else(Utc::now).trunc_subsecs(6);
        let added = editor.number(vec![Reference::Note { time }])?;
        let number = added[0].item;
        let noted = Change {
            added,
            ..Change::new(StepKind::Noted, text)
        };
        editor.commit(&[noted]).await.map(|()| number)
    }
}

/// Sets the note of an item. The earlier one stays in the log.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct EditCaseNote {
    pub name: String,
    pub item: u32,
    /// Empty removes the note of a pin.
    pub note: String,
}

impl Operation for EditCaseNote {
    type Output = ();
    const SPEC: Spec = change_spec("edit_case_note");

    async fn run(self, context: &Context) -> Result<()> {
        let note = check_text("note", &self.note)?;
        let editor = Editor::of_open_case(context, &self.name).await?;
        let item = editor.item(self.item).await?;
        if note.is_empty() && matches!(item.reference, Reference::Note { .. }) {
            let advice = "it cannot be empty; to remove a note, unpin it";
            return Err(Error::field("note", advice));
        }
        if item.note.as_ref().map_or("", |old| &old.text) == note {
            return editor.commit(&[]).await;
        }
        let annotated = Change {
            items: vec![self.item],
            ..Change::new(StepKind::Annotated, note)
        };
        editor.commit(&[annotated]).await
    }
}
