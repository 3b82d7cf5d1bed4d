//! Searching for entries.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::across_orgs::search_across_orgs;
use super::bulk::authorize_bulk_read;
use super::scan::{EntryVisitor, run_scan};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::{Document, StoredEntry};
use crate::model::error::Result;
use crate::operation::{CONTINUE, Context, Emit, Spec, Stream, StreamingOperation, continue_if};
use crate::storage::{Order, Scan};

/// Streams the entries that match a query, newest first unless asked otherwise, each with its organisation's name.
/// Returns the number of the log's last entry, or 0 with `everywhere`.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SearchEntries {
    pub query: String,
    /// Search every organisation that the caller may view.
    pub everywhere: bool,
    /// Stop after this many entries.
    pub limit: usize,
    /// Start with the oldest entry.
    #[serde(default)]
    pub oldest_first: bool,
}

impl StreamingOperation for SearchEntries {
    type Item = (String, StoredEntry);
    type Output = Seq;
    const SPEC: Spec = Spec::read("matches", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let mut emit = emit_entries(stream.emitter());
        self.visit(context, &mut emit).await
    }
}

/// A visitor that sends each match to the caller, with its organisation's name.
pub(super) fn emit_entries(mut emit: impl Emit<(String, StoredEntry)>) -> impl EntryVisitor {
    move |document: &Document<'_>| match document.stored {
        Some((org, row)) => emit((org.to_owned(), row.to_stored())),
        None => CONTINUE,
    }
}

impl SearchEntries {
    /// Up to `limit` of the newest matches in one organisation.
    pub fn newest(query: &str, limit: usize) -> Self {
        Self {
            query: query.into(),
            everywhere: false,
            limit,
            oldest_first: false,
        }
    }

    /// Runs the search in this process. A large limit makes it a bulk read.
    pub async fn visit(&self, context: &Context, visit: &mut impl EntryVisitor) -> Result<Seq> {
        let text = &self.query;
        let contexts = context.searchable(self.everywhere).await?;
        for context in &contexts {
            context.parse_query(text).await?;
            authorize_bulk_read(context, "search", text, self.limit).await?;
        }
        let mut left = self.limit;
        let mut visit = |document: &Document<'_>| {
            left = left.saturating_sub(1);
            continue_if(visit(document)?.is_continue() && left > 0)
        };
        let order = if self.oldest_first {
            Order::OldestFirst
        } else {
            Order::NewestFirst
        };
        if self.everywhere {
            search_across_orgs(&contexts, text, order, &mut visit).await?;
            return Ok(Seq(0));
        }
        let query = context.parse_query(text).await?;
        let mut snapshot = context.store.snapshot(&context.org).await?;
        let scan = Scan::new(query, order, None).expecting(self.limit);
        run_scan(scan, &mut snapshot, &mut visit).await?;
        snapshot.close().await
    }
}
