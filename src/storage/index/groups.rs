//! Handing the matches of a query to an aggregate.

use std::ops::ControlFlow;

use super::scan::{Order, Scan};
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::query::Query;
use crate::storage::snapshot::Snapshot;

impl Snapshot {
    /// Shows `visit` every match once, within the caller's host limit.
    pub async fn visit_groups(
        &mut self,
        query: Query,
        _grouping: &Grouping,
        visit: &mut (impl FnMut(&Group<'_>) -> Result<()> + Send),
    ) -> Result<()> {
        let mut scan = Scan::new(query, Order::NewestFirst, None);
        let mut visit_one = |document: &Document<'_>| {
            let position = document.row().map(|row| row.position).unwrap_or_default();
            visit(&Group {
                document,
                count: 1,
                first: position,
                last: position,
            })?;
            Ok(ControlFlow::Continue(()))
        };
        while !scan.is_finished() {
            scan.step(self, &mut visit_one).await?;
        }
        Ok(())
    }
}
