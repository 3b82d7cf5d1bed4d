//! Closing a case, and opening it again.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::editor::{Editor, change_spec, require_text};
use crate::features::cases::case::CaseState;
use crate::features::cases::step::{Change, StepKind};
use crate::model::error::{Error, Result};
use crate::operation::{Context, Operation, Spec};

/// Closes a case with its conclusion. Its items can be purged again.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CloseCase {
    pub name: String,
    pub summary: String,
}

impl Operation for CloseCase {
    type Output = ();
    const SPEC: Spec = change_spec("close_case");

    async fn run(self, context: &Context) -> Result<()> {
        let summary = require_text("summary", &self.summary)?;
        let editor = Editor::of_open_case(context, &self.name).await?;
        editor.require_whole_case()?;
        let mut changes = Vec::new();
        if editor.case.summary.as_ref().map(|old| &old.text) != Some(&summary) {
            changes.push(Change::new(StepKind::Summarised, summary));
        }
        changes.push(Change::new(StepKind::Closed, ""));
        editor.commit(&changes).await
    }
}

/// Opens a closed case again.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ReopenCase {
    pub name: String,
}

impl Operation for ReopenCase {
    type Output = ();
    const SPEC: Spec = change_spec("reopen_case");

    async fn run(self, context: &Context) -> Result<()> {
        let editor = Editor::of_any_case(context, &self.name).await?;
        if editor.case.state() == CaseState::Open {
            let name = &editor.case.name;
            return Err(Error::input(format!("the case {name} is open already")));
        }
        editor.require_whole_case()?;
        editor.commit(&[Change::new(StepKind::Reopened, "")]).await
    }
}
