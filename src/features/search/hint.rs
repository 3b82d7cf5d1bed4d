//! Looking for a hint after a search has found nothing, at a small and bounded cost.

use std::time::Duration;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::entries::SearchEntries;
use super::tally::tally_matches;
use crate::model::access::Permission;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::{HintFinder, retype};
use crate::operation::{Context, Operation, Spec, continue_if};

/// Each probe looks at this many entries, the newest first, or at this many bytes of them.
/// Any more would be logged as a bulk read and an export.
const MAX_ENTRIES_PER_PROBE: usize = 1000;
const MAX_BYTES_PER_PROBE: usize = 4 << 20;
/// Without a timeout, a probe that the index cannot narrow would read the whole log.
const SEARCH_TIMEOUT: Duration = Duration::from_secs(2);

/// Suggests a similar query that matches something. It is found by ordinary searches, so it
/// depends only on entries that the caller may read.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct FindHint {
    pub query: String,
    /// Look in every organisation that the caller may view.
    pub everywhere: bool,
}

impl Operation for FindHint {
    type Output = Option<String>;
    const SPEC: Spec = Spec::read("hint", &[Permission::View]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let search = async {
            for context in context.searchable(self.everywhere).await? {
                if let Some(hint) = find_hint(&context, &self.query).await? {
                    return Ok(Some(hint));
                }
            }
            Ok(None)
        };
        tokio::time::timeout(SEARCH_TIMEOUT, search)
            .await
            .unwrap_or_else(|_| {
                tracing::debug!("no hint was found within {SEARCH_TIMEOUT:?}");
                Ok(None)
            })
    }
}

async fn find_hint(context: &Context, query: &str) -> Result<Option<String>> {
    let saved = context.saved_queries().await?;
    let Some(mut finder) = HintFinder::new(query, &saved, Utc::now()) else {
        return Ok(None);
    };
    for probe in finder.probes() {
        run_probe(context, &probe, &mut finder).await?;
        if finder.hint().is_some() {
            break;
        }
    }
    if finder.hint().is_none() && finder.can_use_tally() {
        // The index counts every action and actor, so one that is rare and old is found too.
        let (tally, _) = tally_matches(context, "", None, &|_| {}).await?;
        if let Some(probe) = finder.probe_from_tally(&tally) {
            run_probe(context, &probe, &mut finder).await?;
        }
    }
    Ok(finder.hint().map(String::from))
}

/// Shows the finder the matches of `probe`, a query that it has asked for.
async fn run_probe(context: &Context, probe: &str, finder: &mut HintFinder) -> Result<()> {
    let mut bytes = 0;
    let mut consider = |document: &Document<'_>| {
        finder.consider(document);
        bytes += document.row().map_or(0, |row| row.line.len());
        continue_if(!finder.is_settled() && bytes < MAX_BYTES_PER_PROBE)
    };
    let probe = retype(probe, Utc::now());
    let search = SearchEntries::newest(&probe, MAX_ENTRIES_PER_PROBE);
    search.visit(context, &mut consider).await?;
    Ok(())
}
