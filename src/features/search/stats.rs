//! Counting entries by a field, for `auditty stats`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bulk::authorize_bulk_read;
use super::progress::ProgressTimer;
use super::scan::run_scan;
use crate::model::access::Permission;
use crate::model::document::{Document, actor_identity};
use crate::model::error::{Error, Result};
use crate::model::group::{Group, Grouping};
use crate::model::query::{ACTOR_PATHS, Field, Query};
use crate::model::tally::{Counts, Tally};
use crate::operation::{CONTINUE, Context, Progress, Spec, Stream, StreamingOperation};
use crate::storage::{Order, Scan, Snapshot};

/// Counts the matching entries, and optionally each value of one field.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ComputeStats {
    pub query: String,
    /// Count in every organisation that the caller may view.
    pub everywhere: bool,
    /// The field whose values are counted.
    pub by: Option<String>,
    /// Count only the entries, the actors' ids and `by`, which is quicker.
    #[serde(default)]
    pub only_by: bool,
}

impl StreamingOperation for ComputeStats {
    type Item = Progress;
    type Output = (Tally, Counts);
    const SPEC: Spec = Spec::read("stats", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context, stream: Stream<'_, Self::Item>) -> Result<Self::Output> {
        let report = stream.reporter();
        let field = self
            .by
            .as_deref()
            .map(Field::named)
            .transpose()
            .map_err(|error| Error::input(format!("--by: {error}")))?;
        let mut tally = Tally::default();
        let mut by_field = Counts::default();
        let mut timer = ProgressTimer::start();
        let contexts = context.searchable(self.everywhere).await?;
        for context in &contexts {
            let query = context.parse_query(&self.query).await?;
            let mut snapshot = context.store.snapshot(&context.org).await?;
            let mut progress = |so_far: &Tally| {
                if timer.is_due() {
                    report(Progress {
                        done: so_far.total,
                        total: None,
                    });
                }
            };
            // With no filter, the segments' stored totals are quicker still.
            if self.only_by && !query.terms().is_empty() {
                count_actors(&mut snapshot, query.clone(), &mut tally, &mut progress).await?;
            } else {
                snapshot
                    .tally(query.clone(), &mut tally, &mut progress)
                    .await?;
            }
            if let Some(field) = &field {
                count_values(&mut snapshot, query, field, &mut by_field).await?;
            }
            snapshot.close().await?;
        }
        // Counting by a field such as `message` hands out every value of it.
        for context in &contexts {
            authorize_bulk_read(context, "stats", &self.query, by_field.distinct() as usize)
                .await?;
        }
        Ok((tally, by_field))
    }
}

/// Adds to the tally's total and its actors' ids, and to nothing else.
async fn count_actors(
    snapshot: &mut Snapshot,
    query: Query,
    tally: &mut Tally,
    progress: &mut (impl FnMut(&Tally) + Send),
) -> Result<()> {
    let grouping = Grouping {
        paths: ACTOR_PATHS.map(String::from).into(),
        ..Grouping::default()
    };
    let mut add = |group: &Group<'_>| {
        tally.total += group.count;
        if let Some(actor) = actor_identity(&group.document.fields) {
            tally.actor_ids.add(actor, group.count);
        }
        progress(tally);
        Ok(())
    };
    snapshot.visit_groups(query, &grouping, &mut add).await
}

async fn count_values(
    snapshot: &mut Snapshot,
    query: Query,
    field: &Field,
    counts: &mut Counts,
) -> Result<()> {
    let mut add = |document: &Document<'_>, count| {
        for value in field.values(document) {
            counts.add(&value, count);
        }
        counts.check_size()
    };
    let Field::Paths(paths) = field else {
        let scan = Scan::new(query, Order::NewestFirst, None);
        let mut add_one = |document: &Document<'_>| add(document, 1).and(CONTINUE);
        return run_scan(scan, snapshot, &mut add_one).await;
    };
    let grouping = Grouping {
        paths: paths.clone(),
        ..Grouping::default()
    };
    let mut add_group = |group: &Group<'_>| add(group.document, group.count);
    snapshot
        .visit_groups(query, &grouping, &mut add_group)
        .await
}
