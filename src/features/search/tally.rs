//! Counting entries for the dashboard's histogram and statistics.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::progress::ProgressTimer;
use super::scan::new_since;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::tally::Tally;
use crate::operation::{Context, Spec, Stream, StreamingOperation};

/// Counts the matching entries by field and over time. A slow count streams its totals so far.
/// Returns the totals, and the number of the log's last entry.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct TallyEntries {
    pub query: String,
    /// Count only the entries after this one.
    pub since: Option<Seq>,
}

impl StreamingOperation for TallyEntries {
    type Item = Tally;
    type Output = (Tally, Seq);
    const SPEC: Spec = Spec::read("tally", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        tally_matches(context, &self.query, self.since, &stream.reporter()).await
    }
}

pub(super) async fn tally_matches(
    context: &Context,
    query: &str,
    since: Option<Seq>,
    report: &(impl Fn(Tally) + Sync),
) -> Result<(Tally, Seq)> {
    let mut query = context.parse_query(query).await?;
    let mut snapshot = context.store.snapshot(&context.org).await?;
    if let Some(seen) = since {
        query = new_since(query, seen, snapshot.head.seq);
    }
    let mut tally = Tally::default();
    let mut timer = ProgressTimer::start();
    let mut progress = |so_far: &Tally| {
        if timer.is_due() {
            report(so_far.clone());
        }
    };
    snapshot.tally(query, &mut tally, &mut progress).await?;
    Ok((tally, snapshot.close().await?))
}
