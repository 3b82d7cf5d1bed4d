//! Trying a query on stored lines, on any thread, and parsing no more of each than is needed.

use crate::model::chain::Seq;
use crate::model::document::{Document, RawEntry};
use crate::model::error::Result;
use crate::model::query::Query;
use crate::storage::log::read::{CONTINUE, Run};
use crate::storage::orgs::Org;

pub struct LineFilter {
    org: Org,
    query: Query,
    /// The top-level keys to parse. None for all of them.
    keys: Option<Vec<String>>,
}

impl LineFilter {
    /// `keys` must include those that the query reads.
    pub fn new(org: &Org, query: Query, keys: Option<Vec<String>>) -> Self {
        Self {
            org: org.clone(),
            query,
            keys,
        }
    }

    /// Calls `visit` with each entry of the runs that is `wanted` and matches.
    pub fn for_each_match(
        &self,
        runs: &[Run],
        wanted: impl Fn(Seq) -> bool,
        mut visit: impl FnMut(&Document<'_>),
    ) -> Result<()> {
        let mut visit_if_match = |entry: RawEntry<'_>| {
            if let Some(row) = entry.unless_erased() {
                let document = match &self.keys {
                    Some(keys) => Document::with_keys(&self.org.slug, row, keys),
                    None => Document::of_row(&self.org.slug, row),
                };
                if self.query.matches(&document) {
                    visit(&document);
                }
            }
            CONTINUE
        };
        for run in runs {
            let _never_breaks = run.for_each(&self.org.log, &wanted, &mut visit_if_match)?;
        }
        Ok(())
    }
}
