//! Searching several organisations at once, by merging their matches in order of time.

use std::collections::VecDeque;

use super::scan::{EntryVisitor, run_scan};
use crate::model::document::{Document, Position, StoredEntry};
use crate::model::error::Result;
use crate::model::query::Query;
use crate::operation::{Context, continue_if};
use crate::storage::{Order, Scan};

const PAGE_ENTRIES: usize = 256;

/// Visits the matches of all `contexts`, in order of time. The query is parsed for each
/// organisation, since each has its own saved queries.
pub(super) async fn search_across_orgs(
    contexts: &[Context],
    text: &str,
    order: Order,
    visit: &mut impl EntryVisitor,
) -> Result<()> {
    let mut cursors = Vec::new();
    for context in contexts {
        cursors.push(OrgCursor {
            context,
            query: context.parse_query(text).await?,
            buffered: VecDeque::new(),
            after: None,
            is_exhausted: false,
        });
    }
    loop {
        for cursor in &mut cursors {
            cursor.refill(order).await?;
        }
        let waiting = cursors
            .iter_mut()
            .filter(|cursor| !cursor.buffered.is_empty());
        let next = match order {
            Order::NewestFirst => waiting.max_by_key(|cursor| cursor.buffered[0].time),
            Order::OldestFirst => waiting.min_by_key(|cursor| cursor.buffered[0].time),
        };
        let Some((org, entry)) =
            next.and_then(|cursor| Some((cursor.context.org(), cursor.buffered.pop_front()?)))
        else {
            return Ok(());
        };
        if visit(&Document::of_row(org, entry.row()))?.is_break() {
            return Ok(());
        }
    }
}

/// One organisation's matches. They are fetched a page at a time, so no connection stays in use.
struct OrgCursor<'a> {
    context: &'a Context,
    query: Query,
    buffered: VecDeque<StoredEntry>,
    after: Option<Position>,
    is_exhausted: bool,
}

impl OrgCursor<'_> {
    /// Fetches the next page, if the last one is used up.
    async fn refill(&mut self, order: Order) -> Result<()> {
        if self.is_exhausted || !self.buffered.is_empty() {
            return Ok(());
        }
        let mut snapshot = self.context.store.snapshot(&self.context.org).await?;
        let scan = Scan::new(self.query.clone(), order, self.after);
        let mut add = |document: &Document<'_>| {
            self.buffered
                .extend(document.row().map(|row| row.to_stored()));
            continue_if(self.buffered.len() < PAGE_ENTRIES)
        };
        run_scan(scan, &mut snapshot, &mut add).await?;
        self.is_exhausted = self.buffered.len() < PAGE_ENTRIES;
        self.after = self.buffered.back().map(|entry| entry.row().position);
        snapshot.close().await.map(drop)
    }
}
