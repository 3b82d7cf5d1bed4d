//! One page of a list.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::cursor::{Cursor, SortKey, Totals, resume_position};
use super::{EntryFilter, List};
use crate::model::document::Position;
use crate::model::error::Error;
use crate::model::tally::Counts;
use crate::model::text::clip;
use crate::model::time::rfc3339;
use crate::operation::Context;
use crate::server::error::ApiResult;
use crate::server::rest::{Authenticated, Json, Limit, Query};
use crate::server::routes::window::WindowParameters;

const MAX_SKIP: usize = 100_000;

#[derive(Deserialize, JsonSchema)]
pub(super) struct PageParameters<Filter> {
    /// 50 by default, and 200 at most.
    #[serde(default)]
    limit: Limit,
    /// The last page's `nextCursor`.
    cursor: Option<String>,
    /// Without a cursor, how many events to pass over: 100,000 at most.
    #[schemars(with = "Option<u32>")]
    skip: Option<String>,
    /// With `false`, the totals are left out.
    aggregations: Option<String>,
    #[serde(flatten)]
    window: WindowParameters,
    #[serde(flatten)]
    filter: Filter,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "{Event}Page")]
pub(super) struct Page<Event, Aggregations> {
    /// Newest first.
    events: Vec<Event>,
    /// Null on the last page.
    next_cursor: Option<String>,
    window: PageWindow,
    #[serde(skip_serializing_if = "Option::is_none")]
    aggregations: Option<Aggregations>,
    /// Names each malformed parameter that took its default.
    #[serde(skip_serializing_if = "Option::is_none")]
    warnings: Option<Vec<String>>,
}

#[derive(Serialize, JsonSchema)]
struct PageWindow {
    from: Option<String>,
    to: Option<String>,
}

type PageOf<L> = Page<<L as List>::Event, <L as List>::Aggregations>;

pub(super) async fn in_one_org<L: List>(
    caller: Authenticated,
    Query(parameters): Query<PageParameters<L>>,
) -> ApiResult<Json<PageOf<L>>> {
    read_page(&[caller.context], parameters).await.map(Json)
}

pub(super) async fn in_every_org(
    caller: Authenticated,
    Query(parameters): Query<PageParameters<EntryFilter>>,
) -> ApiResult<Json<PageOf<EntryFilter>>> {
    let contexts = caller.context.searchable(true).await?;
    read_page(&contexts, parameters).await.map(Json)
}

async fn read_page<L: List>(
    contexts: &[Context],
    parameters: PageParameters<L>,
) -> ApiResult<PageOf<L>> {
    let cursor = parameters.cursor.as_deref().filter(|text| !text.is_empty());
    let cursor = cursor.map(Cursor::parse).transpose()?;
    let skip = match (&cursor, &parameters.skip) {
        (None, Some(skip)) => skip.parse().unwrap_or(0),
        _ => 0,
    };
    if skip > MAX_SKIP {
        return Err(Error::input(format!("skip can be {MAX_SKIP} at most; use the cursor")).into());
    }
    let end = skip + parameters.limit.or(50, 200);
    let window = parameters.window.with_defaults();
    let filter = &parameters.filter;

    let selection = selection_hash(&parameters, contexts);
    let after = cursor.as_ref().map(|cursor| cursor.key.clone());
    let mut aggregations: Option<L::Aggregations> = cursor
        .and_then(|cursor| cursor.totals)
        .filter(|totals| totals.selection == selection)
        .and_then(|totals| serde_json::from_value(totals.aggregations).ok());
    let wants_aggregations = parameters.aggregations.as_deref() != Some("false");
    let must_aggregate = wants_aggregations && aggregations.is_none();

    // One event more shows whether there is a next page.
    let mut collector = Collector::new(end + 1);
    collector.after = after;
    collector.is_counting = must_aggregate && L::COUNTS_WHILE_SCANNING;
    for context in contexts {
        collector.kept_from_org = 0;
        filter.scan(context, &window, &mut collector).await?;
    }
    if must_aggregate {
        aggregations = Some(filter.aggregate(contexts, &window, &collector).await?);
    }

    let mut events = collector.events;
    events.sort_by(|(first, _), (second, _)| second.cmp(first));
    let next_cursor = (events.len() > end).then(|| Cursor {
        key: events[end - 1].0.clone(),
        totals: aggregations.as_ref().map(|aggregations| Totals {
            selection,
            aggregations: json!(aggregations),
        }),
    });
    events.truncate(end);
    Ok(Page {
        events: events
            .into_iter()
            .skip(skip)
            .map(|(_, event)| event)
            .collect(),
        next_cursor: next_cursor.as_ref().map(Cursor::to_text),
        window: PageWindow {
            from: window.from.map(rfc3339),
            to: window.to.map(rfc3339),
        },
        aggregations: aggregations.filter(|_| wants_aggregations),
        warnings: Some(window.warnings()).filter(|warnings| !warnings.is_empty()),
    })
}

/// A hash of all that decides what a list's aggregations count.
fn selection_hash<L: List>(parameters: &PageParameters<L>, contexts: &[Context]) -> u64 {
    let logs: Vec<_> = contexts
        .iter()
        .map(|context| (context.org(), context.org.reader_limit()))
        .collect();
    let selection = format!("{:?} {:?} {logs:?}", parameters.filter, parameters.window);
    xxhash_rust::xxh3::xxh3_64(selection.as_bytes())
}

/// Keeps the events for one page, and counts all matches for the aggregations.
pub struct Collector<Event> {
    /// Only events that come after this one are kept.
    after: Option<SortKey>,
    /// How many to keep from each organisation.
    wanted: usize,
    kept_from_org: usize,
    is_counting: bool,
    pub events: Vec<(SortKey, Event)>,
    pub total: u64,
    counts_by_facet: BTreeMap<&'static str, Counts>,
}

impl<Event> Collector<Event> {
    pub fn new(wanted: usize) -> Self {
        Self {
            after: None,
            wanted,
            kept_from_org: 0,
            is_counting: false,
            events: Vec::new(),
            total: 0,
            counts_by_facet: BTreeMap::new(),
        }
    }

    /// Where a scan of that log can begin. Unless all is counted, it skips the earlier pages.
    pub fn start_in(&self, org: &str) -> Option<Position> {
        let after = self.after.as_ref().filter(|_| !self.is_counting)?;
        Some(resume_position(after, org))
    }

    /// Counts a match's value of one facet, such as its status.
    pub fn count(&mut self, facet: &'static str, value: &str) {
        if self.is_counting {
            let counts = self.counts_by_facet.entry(facet).or_default();
            counts.add(&clip(value, 200), 1);
        }
    }

    /// Takes a match, and says whether the scan should go on.
    pub fn offer(&mut self, key: SortKey, event: impl FnOnce() -> Event) -> bool {
        self.total += 1;
        let is_after_cursor = self.after.as_ref().is_none_or(|after| key < *after);
        if is_after_cursor && self.kept_from_org < self.wanted {
            self.kept_from_org += 1;
            self.events.push((key, event()));
        }
        self.is_counting || self.kept_from_org < self.wanted
    }

    pub fn counts(&self, facet: &str) -> BTreeMap<String, u64> {
        let counts = self.counts_by_facet.get(facet).map(Counts::ranked);
        let counts = counts.into_iter().flatten();
        counts.map(|(value, count)| (value.into(), count)).collect()
    }

    pub fn distinct(&self, facet: &str) -> u64 {
        self.counts_by_facet.get(facet).map_or(0, Counts::distinct)
    }

    /// The share of all matches that have one of these values.
    pub fn share(&self, facet: &str, values: &[&str]) -> f64 {
        let counts = self.counts(facet);
        let matching: u64 = values.iter().filter_map(|value| counts.get(*value)).sum();
        matching as f64 / self.total.max(1) as f64
    }
}
