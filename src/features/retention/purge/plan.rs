//! Working out what a purge would remove.

use std::collections::HashSet;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::scope::{
    Cutoffs, check_not_in_future, entries_before, first_needed_entry, inbox_to_purge,
    recordings_before,
};
use crate::features::{cases, holds};
use crate::model::access::Permission;
use crate::model::chain::{LogId, Seq};
use crate::model::error::Result;
use crate::model::text::{clip, count_of_entries, counted, listed};
use crate::model::time::Time;
use crate::operation::{Context, Operation, Spec};

/// Per purge. An archive has four files for each recording, and its reader limits the number of
/// files.
const MAX_RECORDINGS: usize = 20_000;

/// Says what a purge of everything stored before a time would remove.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PlanPurge {
    pub before: Time,
}

impl Operation for PlanPurge {
    type Output = PurgePlan;
    const SPEC: Spec = Spec::read("plan_purge", &[Permission::Purge]);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        check_not_in_future(self.before)?;
        let before = Some(self.before);
        let cutoffs = Cutoffs {
            entries: before,
            recordings: before,
            news: before,
        };
        plan_purge(context, cutoffs).await
    }
}

pub async fn plan_purge(context: &Context, mut cutoffs: Cutoffs) -> Result<PurgePlan> {
    let mut transaction = context.store.begin(&context.org).await?;
    let needed = first_needed_entry(context, &mut transaction).await?;
    transaction.commit().await?;
    let (first, last_old) = entries_before(context, cutoffs.entries).await?;
    let needed = needed.filter(|needed| needed.seq <= last_old);
    let through = needed
        .as_ref()
        .map_or(last_old, |needed| needed.seq.previous());

    let old = recordings_before(context, cutoffs.recordings).await?;
    let mut kept_for = needed.map(|needed| needed.why).or(old.kept_for);
    let mut recordings = old.ids;
    if recordings.len() > MAX_RECORDINGS {
        recordings.truncate(MAX_RECORDINGS);
        kept_for.get_or_insert("the next purge".into());
    }
    // Any hold keeps all notifications and alerts.
    if !holds::list_holds(context).await?.is_empty() {
        cutoffs.news = None;
    }
    let inbox = inbox_to_purge(context, cutoffs).await?;
    let closed_cases = cases::closed_cases_reached(context, first..=through, &recordings).await?;
    let archive = context.instance.proof.archive.as_ref();
    Ok(PurgePlan {
        log: context.org.log.clone(),
        cutoffs,
        first,
        through,
        recordings,
        notifications: inbox.notifications.len() as u64,
        alerts: inbox.alerts.len() as u64,
        kept_for,
        closed_cases,
        archive: archive.map(|folder| folder.display().to_string()),
    })
}

/// What a purge would remove.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PurgePlan {
    pub log: LogId,
    pub cutoffs: Cutoffs,
    /// The entries from `first` through `through`, if any.
    pub first: Seq,
    pub through: Seq,
    pub recordings: Vec<String>,
    pub notifications: u64,
    pub alerts: u64,
    /// Why some old entries or recordings stay, if any do.
    pub kept_for: Option<String>,
    /// The closed cases that lose steps or items.
    #[serde(default)]
    pub closed_cases: Vec<String>,
    /// The folder that the purging machine archives to, if its config names one.
    pub archive: Option<String>,
}

impl PurgePlan {
    /// How many entries it removes.
    pub fn entries(&self) -> u64 {
        (self.through.0 - self.first.0 + 1).max(0) as u64
    }

    pub fn recording_ids(&self) -> HashSet<&String> {
        self.recordings.iter().collect()
    }

    pub fn has_only_entries(&self) -> bool {
        self.recordings.is_empty() && self.notifications == 0 && self.alerts == 0
    }

    pub fn is_empty(&self) -> bool {
        self.entries() == 0 && self.has_only_entries()
    }

    /// Asks the user to confirm. `folder` is where they asked for an archive.
    pub fn question(&self, folder: Option<&Path>) -> String {
        let folder = folder.map(|folder| folder.display().to_string());
        let folders: Vec<String> = folder.into_iter().chain(self.archive.clone()).collect();
        let archive = if folders.is_empty() {
            "No archive is kept.".into()
        } else {
            format!("It archives first to {}.", listed(&folders))
        };
        let kept = self
            .kept_for
            .as_ref()
            .map(|why| format!(" Others stay for {why}."));
        let cases = describe_closed_cases(&self.closed_cases).map(|cases| {
            format!(" It takes all or a part of {cases}; export first what you need.")
        });
        format!(
            "Purge {}, {}, {} and {} stored before {}?{}{} This cannot be undone.\n{archive}",
            count_of_entries(self.entries()),
            counted(self.recordings.len() as u64, "recording", "recordings"),
            counted(self.notifications, "notification", "notifications"),
            counted(self.alerts, "resolved alert", "resolved alerts"),
            self.cutoffs.entries.unwrap_or_default().format("%F %T UTC"),
            kept.unwrap_or_default(),
            cases.unwrap_or_default(),
        )
    }
}

/// Such as `the closed cases a and b`. None if there is none.
pub(super) fn describe_closed_cases(names: &[String]) -> Option<String> {
    let noun = match names.len() {
        0 => return None,
        1 => "case",
        _ => "cases",
    };
    Some(format!("the closed {noun} {}", clip(&listed(names), 200)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan_for_entries(first: i64, through: i64) -> PurgePlan {
        PurgePlan {
            log: LogId("log".into()),
            cutoffs: Cutoffs::default(),
            first: Seq(first),
            through: Seq(through),
            recordings: Vec::new(),
            notifications: 0,
            alerts: 0,
            kept_for: None,
            closed_cases: Vec::new(),
            archive: None,
        }
    }

    #[test]
    fn a_plan_that_ends_before_the_log_starts_is_empty() {
        assert_eq!(plan_for_entries(5, 7).entries(), 3);
        assert!(plan_for_entries(5, 4).is_empty());
        assert!(plan_for_entries(5, 0).is_empty());
    }

    #[test]
    fn the_question_names_the_closed_cases() {
        let mut plan = plan_for_entries(1, 3);
        assert!(!plan.question(None).contains("case"));
        plan.closed_cases = vec!["a".into(), "b".into()];
        assert!(plan.question(None).contains("the closed cases a and b;"));
    }

    #[test]
    fn the_question_says_whether_an_archive_is_kept() {
        let plan = plan_for_entries(1, 3);
        assert!(plan.question(None).ends_with("No archive is kept."));
        let question = plan.question(Some(Path::new("/cold")));
        assert!(
            question.ends_with("It archives first to /cold."),
            "{question}"
        );
    }
}
