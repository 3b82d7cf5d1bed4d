//! Opening a case, and changing its title.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::editor::{Editor, change_spec};
use crate::features::cases::case::{find_case, read_case};
use crate::features::cases::read::CaseSummary;
use crate::features::cases::step::{Change, StepKind};
use crate::model::error::{Error, Result};
use crate::model::validation::{check_length, check_name};
use crate::operation::{Context, Operation, Spec};

const MAX_TITLE_CHARS: usize = 200;

/// Starts a case. While it is open, no purge takes its items.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OpenCase {
    /// Must be unique in the organisation.
    pub name: String,
    #[serde(default)]
    pub title: String,
}

impl Operation for OpenCase {
    type Output = CaseSummary;
    const SPEC: Spec = change_spec("open_case");

    async fn run(self, context: &Context) -> Result<CaseSummary> {
        let name = check_name(&self.name)?;
        let title = check_length("title", &self.title, MAX_TITLE_CHARS)?;
        let opened = Change::new(StepKind::Opened, title);
        if opened.loses_part_of("resource", context, &name).await? {
            let advice = "it looks like a secret, which the log would mask; choose another";
            return Err(Error::field("name", advice));
        }
        let transaction = context.store.begin_with_removal_lock(&context.org).await?;
        if find_case(context, &name).await?.is_some() {
            return Err(Error::taken("name", "case", &name));
        }
        let entries = vec![opened.to_entry(context, &name, 1)];
        context.commit_with_entries(transaction, entries).await?;
        Ok(CaseSummary::of(context, &read_case(context, &name).await?))
    }
}

/// Gives an open case another title. The earlier one stays in the log.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RetitleCase {
    pub name: String,
    pub title: String,
}

impl Operation for RetitleCase {
    type Output = ();
    const SPEC: Spec = change_spec("retitle_case");

    async fn run(self, context: &Context) -> Result<()> {
        let title = check_length("title", &self.title, MAX_TITLE_CHARS)?;
        let editor = Editor::of_open_case(context, &self.name).await?;
        editor.require_whole_case()?;
        let retitled = Change::new(StepKind::Retitled, title);
        editor.commit(&[retitled]).await
    }
}
