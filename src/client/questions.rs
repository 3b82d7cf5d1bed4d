//! Asking a question whose whole answer is wanted at once.

use super::Client;
use crate::features::search::{AskQuestion, Update};
use crate::model::error::Result;
use crate::model::question::Table;
use crate::operation::CONTINUE;

impl Client {
    /// Gathers every row, so give the question a limit. `report` gets progress and partial rows.
    pub async fn ask(
        &self,
        question: AskQuestion,
        report: &(impl Fn(Update) + Sync),
    ) -> Result<Table> {
        let mut rows = Vec::new();
        let mut gather = |update| {
            match update {
                Update::Rows(batch) => rows.extend(batch.rows),
                other => report(other),
            }
            CONTINUE
        };
        let mut last = self.stream(question, &mut gather).await?;
        rows.append(&mut last.rows);
        Ok(last.with_rows(rows))
    }
}
