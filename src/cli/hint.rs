//! Suggesting another query when one has found nothing.

use std::io::IsTerminal;

use super::CommandEnv;
use super::output::note;
use crate::client::Client;
use crate::features::search::FindHint;
use crate::model::query::split_stages;
use crate::model::text::visible;

/// When a query has found nothing, names a nearby one that would find something.
pub async fn hint_if_empty(env: &CommandEnv, client: &Client, query: &str, found: u64) {
    // A script reads no hint, and looking for one takes longer than the search did.
    let is_for_a_script = env.json && !std::io::stderr().is_terminal();
    if found > 0 || is_for_a_script {
        return;
    }
    let (filter, stages) = split_stages(query);
    match client
        .run(FindHint {
            query: filter.trim_end().to_owned(),
            everywhere: env.all_orgs,
        })
        .await
    {
        Ok(hint) => print_hint(hint.as_deref(), stages),
        // The answer stands without a hint. For instance, a user may be allowed to export but not to search.
        Err(error) => tracing::debug!(%error, "cannot look for a hint"),
    }
}

/// Quoted for a shell, which would take the query's own quotes away.
pub fn print_hint(filter: Option<&str>, stages: &str) {
    if let Some(filter) = filter {
        let hint = format!("{filter} {stages}");
        note(format_args!(
            "hint: this query does match: '{}'",
            visible(hint.trim_end()).replace('\'', r"'\''")
        ));
    }
}
