//! The columns and the order that are kept with saved queries.

use sqlx::PgExecutor;

use crate::model::columns::{ColumnChoice, ListLayout, SavedLayouts};
use crate::model::error::Result;
use crate::storage::{LockedChain, Org, Store};

impl Store {
    pub(super) async fn saved_layouts(&self, org: &Org) -> Result<SavedLayouts> {
        let mut connection = self.pool.acquire().await?;
        let layouts = saved_layouts(&mut *connection, org).await;
        connection.release();
        layouts
    }
}

impl LockedChain {
    /// Sets the layout of a query that has been saved, and returns the one that it had.
    pub(super) async fn replace_layout(
        &mut self,
        org: &Org,
        name: &str,
        layout: &ListLayout,
    ) -> Result<ListLayout> {
        let mut before = saved_layouts(self.guard.connection(), org).await?;
        sqlx::query(
            "UPDATE auditty.saved_queries SET columns = $3, oldest_first = $4
             WHERE org_id = $1 AND name = $2",
        )
        .bind(org.id)
        .bind(name)
        .bind(layout.columns.to_string())
        .bind(layout.oldest_first)
        .execute(self.guard.connection())
        .await?;
        Ok(before.0.remove(name).unwrap_or_default())
    }
}

async fn saved_layouts(database: impl PgExecutor<'_>, org: &Org) -> Result<SavedLayouts> {
    let rows: Vec<(String, String, bool)> = sqlx::query_as(
        "SELECT name, columns, oldest_first FROM auditty.saved_queries
         WHERE org_id = $1 AND (columns <> '' OR oldest_first)",
    )
    .bind(org.id)
    .fetch_all(database)
    .await?;
    let layouts = rows.into_iter().map(|(name, columns, oldest_first)| {
        // An erasure may have replaced a part of a field's name.
        let columns = columns.parse().unwrap_or_else(|error| {
            tracing::warn!("the columns of @{name} are ignored: {error}");
            ColumnChoice::default()
        });
        (
            name,
            ListLayout {
                columns,
                oldest_first,
            },
        )
    });
    Ok(SavedLayouts(layouts.collect()))
}
