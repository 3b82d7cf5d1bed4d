//! Listing the fields that a query's matches have, with their commonest and rarest values.

use std::time::{Duration, Instant};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bulk::{BULK_READ_THRESHOLD, authorize_bulk_read};
use super::scan::visit_matches;
use crate::model::access::Permission;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::facets::{FacetCounter, Facets};
use crate::operation::{CONTINUE, Context, Spec, Stream, StreamingOperation};
use crate::storage::run_blocking;

/// At most this many of each field's values are listed. `stats count by FIELD` lists them all.
pub const MAX_FACET_VALUES: usize = BULK_READ_THRESHOLD;
const MAX_PARTIAL_VALUES: usize = 10;
const MIN_REPORT_INTERVAL: Duration = Duration::from_millis(250);
/// A report looks at every value so far, so reports slow down to take a tenth of the time.
const WORK_PER_REPORT: u32 = 10;

/// Lists every field that the matches have. A slow one streams what it has found so far.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ComputeFacets {
    /// A filter, with no stages.
    pub query: String,
    /// Read every organisation that the caller may view.
    #[serde(default)]
    pub everywhere: bool,
    /// How many of the commonest and of the rarest values to give for each field.
    pub values: usize,
}

impl StreamingOperation for ComputeFacets {
    type Item = Facets;
    type Output = Facets;
    const SPEC: Spec = Spec::read("facets", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Facets> {
        if self.values > MAX_FACET_VALUES {
            let advice = "`| stats count by FIELD` lists all of one field's";
            return Err(Error::field(
                "values",
                format!("use at most {MAX_FACET_VALUES}; {advice}"),
            ));
        }
        let mut emit = stream.emitter();
        let mut counter = FacetCounter::default();
        let mut next_report = Instant::now() + MIN_REPORT_INTERVAL;
        let contexts = context.searchable(self.everywhere).await?;
        for context in &contexts {
            let query = context.parse_query(&self.query).await?;
            counter.set_people(&context.saved_queries().await?.people);
            let mut count = |document: &Document<'_>| {
                counter.add(document);
                let now = Instant::now();
                if now < next_report {
                    return CONTINUE;
                }
                let partial = counter.facets(self.values.min(MAX_PARTIAL_VALUES));
                next_report =
                    Instant::now() + MIN_REPORT_INTERVAL.max(now.elapsed() * WORK_PER_REPORT);
                emit(partial).and(CONTINUE)
            };
            visit_matches(context, query, &mut count).await?;
        }
        let facets = run_blocking(|| counter.facets(self.values));
        let listed = facets
            .fields
            .iter()
            .map(|facet| (facet.top.len() + facet.rare.len()).min(facet.distinct as usize));
        let listed = listed.max().unwrap_or(0);
        for context in &contexts {
            authorize_bulk_read(context, "facets", &self.query, listed).await?;
        }
        Ok(facets)
    }
}
