//! Who has watched a recording, as the log's `recording.viewed` entries say.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::list::{RecordingFilter, list_recordings};
use crate::model::access::Permission;
use crate::model::entry::OWN_SOURCE;
use crate::model::error::Result;
use crate::model::group::{Group, Grouping};
use crate::model::query::Query;
use crate::model::recording::Recording;
use crate::model::time::Time;
use crate::operation::{Context, Operation, Spec};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Watcher {
    pub user: String,
    /// How often they opened it.
    pub times: u64,
    pub last_at: Time,
}

/// By the recording's id, with the latest watcher first. One that nobody watched is left out.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Watchers(BTreeMap<String, Vec<Watcher>>);

impl Watchers {
    pub fn of(&self, id: &str) -> &[Watcher] {
        self.0.get(id).map_or(&[], Vec::as_slice)
    }

    /// Between commas.
    pub fn names(&self, id: &str) -> String {
        let names: Vec<&str> = self.of(id).iter().map(|one| one.user.as_str()).collect();
        names.join(", ")
    }
}

/// Says who has watched each of these recordings.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListWatchers {
    pub ids: BTreeSet<String>,
}

impl ListWatchers {
    pub fn of<'a>(recordings: impl IntoIterator<Item = &'a Recording>) -> Self {
        let ids = recordings.into_iter().map(|one| one.about.id.clone());
        Self { ids: ids.collect() }
    }
}

impl Operation for ListWatchers {
    type Output = Watchers;
    const SPEC: Spec = Spec::read("recording_watchers", &[Permission::Watch]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Watchers> {
        let mut ids = self.ids;
        if context.host_limit().is_limited() {
            let own = list_recordings(context, &RecordingFilter::default(), usize::MAX).await?;
            let own = own.into_iter().map(|recording| recording.about.id);
            ids = own.filter(|id| ids.contains(id)).collect();
        }
        // A viewing is on no host.
        find_watchers(&context.on_all_hosts(), &ids).await
    }
}

async fn find_watchers(context: &Context, ids: &BTreeSet<String>) -> Result<Watchers> {
    let mut found = Watchers::default();
    if ids.is_empty() {
        return Ok(found);
    }
    let viewings = Query::field_is("source", [OWN_SOURCE])
        .and(Query::field_is("action", ["recording.viewed"]));
    let grouping = Grouping {
        paths: vec!["resource.id".into(), "via.user".into()],
        slot: None,
        needs_positions: true,
    };
    let mut add = |group: &Group<'_>| {
        let id = group.document.text(&["resource", "id"]);
        let user = group.document.text(&["via", "user"]);
        let Some((id, user)) = id.filter(|id| ids.contains(*id)).zip(user) else {
            return Ok(());
        };
        let last_at = group.last.time.to_time().unwrap_or_default();
        let watchers = found.0.entry(id.into()).or_default();
        match watchers.iter_mut().find(|watcher| watcher.user == user) {
            Some(watcher) => {
                watcher.times += group.count;
                watcher.last_at = watcher.last_at.max(last_at);
            }
            None => watchers.push(Watcher {
                user: user.into(),
                times: group.count,
                last_at,
            }),
        }
        Ok(())
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    snapshot.visit_groups(viewings, &grouping, &mut add).await?;
    snapshot.close().await?;
    for watchers in found.0.values_mut() {
        watchers.sort_by_key(|watcher| std::cmp::Reverse(watcher.last_at));
    }
    Ok(found)
}
