//! Reading the rows around a position, for the dashboard's scrolling list.

use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::progress::ProgressTimer;
use super::scan::{new_since, run_scan};
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::{Document, Position};
use crate::model::error::Result;
use crate::model::query::Query;
use crate::model::summary::{EntrySummary, ExtraFields};
use crate::operation::{Context, Spec, Stream, StreamingOperation, continue_if};
use crate::storage::{Order, Scan, Snapshot};

/// Rows on each side of the anchor: more than the tallest terminal shows.
const ROWS_PER_SIDE: usize = 160;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PageRequest {
    pub query: String,
    /// The position to read around. None is the top of the list.
    pub anchor: Option<Position>,
    /// Fetch nothing unless an entry after this one matches.
    pub if_new_since: Option<Seq>,
    /// Fields that each row brings along, besides the usual ones.
    #[serde(default)]
    pub fields: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Page {
    /// The newest first.
    pub rows: Vec<EntrySummary>,
    /// Whether newer matches may precede these.
    pub more_newer: bool,
    /// Whether older matches may follow these.
    pub more_older: bool,
}

/// Reads the entries around a position, for a list that scrolls. A slow search streams what it has
/// found so far. Returns the page, unless nothing is new, and the number of the log's last entry.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ReadPage {
    pub request: PageRequest,
}

impl StreamingOperation for ReadPage {
    type Item = Page;
    type Output = (Option<Page>, Seq);
    const SPEC: Spec = Spec::read("page", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let request = self.request;
        let query = context.parse_query(&request.query).await?;
        let fields = ExtraFields::named(&request.fields)?;
        let mut snapshot = context.store.snapshot(&context.org).await?;
        if let Some(seen) = request.if_new_since
            && seen <= snapshot.head.seq
            && !has_new_match(&mut snapshot, &query, seen).await?
        {
            return Ok((None, snapshot.close().await?));
        }

        let mut page = Page::default();
        if request.anchor.is_some() {
            let scan = Scan::new(query.clone(), Order::OldestFirst, request.anchor);
            page.more_newer = add_rows(&mut page, &fields, scan, &mut snapshot, &|_| {}).await?;
            page.rows.reverse();
        }
        // A scan starts past its position, and the anchor itself belongs on the page.
        let from_anchor = request.anchor.map(|anchor| Position {
            seq: anchor.seq.next(),
            ..anchor
        });
        let scan = Scan::new(query, Order::NewestFirst, from_anchor);
        page.more_older =
            add_rows(&mut page, &fields, scan, &mut snapshot, &stream.reporter()).await?;
        Ok((Some(page), snapshot.close().await?))
    }
}

async fn has_new_match(snapshot: &mut Snapshot, query: &Query, seen: Seq) -> Result<bool> {
    let query = new_since(query.clone(), seen, snapshot.head.seq);
    let scan = Scan::new(query, Order::NewestFirst, None);
    let mut found = false;
    let mut stop_at_first = |_: &Document<'_>| {
        found = true;
        Ok(ControlFlow::Break(()))
    };
    run_scan(scan, snapshot, &mut stop_at_first).await?;
    Ok(found)
}

/// Adds up to `ROWS_PER_SIDE` rows. Returns whether there may be more.
async fn add_rows(
    page: &mut Page,
    fields: &ExtraFields,
    mut scan: Scan,
    snapshot: &mut Snapshot,
    report: &(impl Fn(Page) + Sync),
) -> Result<bool> {
    let max_rows = page.rows.len() + ROWS_PER_SIDE;
    let mut timer = ProgressTimer::start();
    let mut reported = 0;
    while !scan.is_finished() {
        scan.step(snapshot, &mut |document: &Document<'_>| {
            page.rows.push(fields.summarise(document));
            continue_if(page.rows.len() < max_rows)
        })
        .await?;
        if page.rows.len() > reported && timer.is_due() {
            reported = page.rows.len();
            report(page.clone());
        }
    }
    Ok(page.rows.len() == max_rows)
}
