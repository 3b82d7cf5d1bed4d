//! Querying Prometheus for the metric rules.

use futures_util::StreamExt;
use futures_util::stream;

use super::cache::RuleCache;
use super::pass::{MetricReading, run_pass};
use crate::model::alerting::rule::Condition;
use crate::model::error::Result;
use crate::operation::Context;

const MAX_CONCURRENT_QUERIES: usize = 8;

/// Queries Prometheus for each active metric rule, and runs a pass on the answers. A failed query
/// is saved as its rule's error, and leaves that rule's alerts as they are.
pub async fn evaluate_metrics(context: &Context) -> Result<()> {
    let mut queries = Vec::new();
    for (rule, _) in context.store.rules(&context.org).await? {
        if rule.active
            && let Condition::Metric { promql, .. } = rule.condition.clone()
        {
            queries.push(async move {
                let series = context.instance.prometheus.query(&promql).await;
                MetricReading { rule, series }
            });
        }
    }
    let readings: Vec<MetricReading> = stream::iter(queries)
        .buffered(MAX_CONCURRENT_QUERIES)
        .collect()
        .await;
    let failure = readings
        .iter()
        .find_map(|reading| reading.series.as_ref().err().cloned());
    if !readings.is_empty() {
        run_pass(context, &mut RuleCache::default(), readings).await?;
    }
    failure.map_or(Ok(()), Err)
}
