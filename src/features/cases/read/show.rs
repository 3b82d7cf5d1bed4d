//! Reading one case.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::read_spec;
use super::timeline::Timeline;
use crate::features::cases::case::read_case;
use crate::model::error::Result;
use crate::operation::{Context, Operation, Spec};

/// Reads a case's timeline, with the items and notes that the caller may see.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ShowCase {
    pub name: String,
}

impl Operation for ShowCase {
    type Output = Timeline;
    const SPEC: Spec = read_spec("case");

    async fn run(self, context: &Context) -> Result<Timeline> {
        Timeline::of(context, &read_case(context, &self.name).await?).await
    }
}
