//! Pinning to a case.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::editor::{Editor, change_spec, check_text};
use super::target::PinTarget;
use crate::features::cases::step::{Change, StepKind};
use crate::model::error::{Error, Result};
use crate::model::text::counted;
use crate::operation::{Context, Operation, Spec};

/// Pins entries, a recording's moment, an alert or a query to an open case.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PinToCase {
    pub name: String,
    pub target: PinTarget,
    /// For each of the items, also those that were pinned already. May be empty.
    #[serde(default)]
    pub note: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Pinned {
    /// The numbers of the new items.
    pub items: Vec<u32>,
    /// The numbers of those that the case had already.
    pub already: Vec<u32>,
}

impl Pinned {
    pub fn in_words(&self, case: &str) -> String {
        match (&self.items[..], &self.already[..]) {
            ([], [item]) => format!("It is item {item} of {case} already"),
            ([], _) => format!("They are all in {case} already"),
            ([item], []) => format!("Pinned to {case}, as item {item}"),
            (new, already) => {
                let new = counted(new.len() as u64, "item", "items");
                match already.len() {
                    0 => format!("Pinned {new} to {case}"),
                    count => format!("Pinned {new} to {case}, which had {count} already"),
                }
            }
        }
    }
}

impl Operation for PinToCase {
    type Output = Pinned;
    const SPEC: Spec = change_spec("pin_to_case");

    async fn run(self, context: &Context) -> Result<Pinned> {
        let note = check_text("note", &self.note)?;
        let editor = Editor::of_open_case(context, &self.name).await?;
        let mut new = Vec::new();
        let mut already = Vec::new();
        for reference in self.target.look_up(context).await? {
            let mut items = editor.case.items.iter();
            match items.find(|(_, item)| item.reference.is_same(&reference)) {
                Some((number, item)) => {
                    if !note.is_empty() {
                        editor.require_readable_note(item)?;
                    }
                    already.push(*number);
                }
                None => new.push(reference),
            }
        }
        let added = editor.number(new)?;
        let items: Vec<u32> = added.iter().map(|new| new.item).collect();

        let mut changes = Vec::new();
        if !added.is_empty() {
            let pinned = Change {
                added,
                ..Change::new(StepKind::Pinned, "")
            };
            if pinned
                .loses_part_of("metadata", context, &editor.case.name)
                .await?
            {
                let advice = "it holds a secret, which the log would mask; pin its entries instead";
                return Err(Error::field("query", advice));
            }
            changes.push(pinned);
        }
        if !note.is_empty() {
            changes.push(Change {
                items: already.iter().chain(&items).copied().collect(),
                ..Change::new(StepKind::Annotated, note)
            });
        }
        editor.commit(&changes).await?;
        Ok(Pinned { items, already })
    }
}
