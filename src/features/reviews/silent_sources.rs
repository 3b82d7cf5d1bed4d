//! Sources that sent nothing during a period. A review of their entries proves little.

use std::collections::BTreeSet;

use crate::model::chain::Seq;
use crate::model::entry::OWN_SOURCE;
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::review::entries_between;
use crate::model::text::clip;
use crate::model::time::Period;
use crate::storage::Snapshot;

/// A source that sent nothing for this long before a range is taken to be gone, and not silent.
const LOOK_BACK: Period = Period::days(90);
const MAX_LISTED: usize = 100;

/// Remembers the sources that it has seen, so ask it about ranges in ascending order.
#[derive(Default)]
pub(super) struct SilentSources {
    known: BTreeSet<String>,
    /// The first entry that `known` does not cover.
    next: Option<Seq>,
}

impl SilentSources {
    /// The sources that have entries before `first`, and none from `first` to `last`.
    pub async fn during(
        &mut self,
        snapshot: &mut Snapshot,
        first: Seq,
        last: Seq,
    ) -> Result<Vec<String>> {
        let start = match self.next {
            Some(next) => next,
            None => look_back_from(snapshot, first).await?,
        };
        self.known
            .extend(sources_between(snapshot, start, first.previous()).await?);
        let active = sources_between(snapshot, first, last).await?;
        let silent = self.known.difference(&active);
        let mut listed: Vec<String> = silent.map(|name| clip(name, 100).into()).collect();
        if listed.len() > MAX_LISTED {
            let others = listed.split_off(MAX_LISTED).len();
            listed.push(format!("({others} more)"));
        }
        self.known.extend(active);
        self.next = Some(last.next());
        Ok(listed)
    }
}

async fn look_back_from(snapshot: &mut Snapshot, first: Seq) -> Result<Seq> {
    match snapshot.recorded_from(first.previous()).await? {
        Some((_, time)) => Ok(snapshot
            .last_recorded_before(time - LOOK_BACK)
            .await?
            .next()),
        None => Ok(first),
    }
}

async fn sources_between(
    snapshot: &mut Snapshot,
    first: Seq,
    last: Seq,
) -> Result<BTreeSet<String>> {
    let mut sources = BTreeSet::new();
    if first > last {
        return Ok(sources);
    }
    let grouping = Grouping {
        paths: vec!["source".into()],
        ..Grouping::default()
    };
    let mut collect = |group: &Group<'_>| {
        let source = group.document.text(&["source"]);
        sources.extend(source.filter(|name| *name != OWN_SOURCE).map(String::from));
        Ok(())
    };
    snapshot
        .visit_groups(entries_between(first, last), &grouping, &mut collect)
        .await?;
    Ok(sources)
}
