//! Listing the cases, and what is pinned to them.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::items::visible_items;
use super::read_spec;
use crate::features::cases::case::{Case, CaseState, read_cases};
use crate::features::cases::reference::Reference;
use crate::features::cases::step::{Authorship, own_entries, step_actions};
use crate::features::search::visit_new_matches;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::recording::Moment;
use crate::model::time::Micros;
use crate::operation::{Context, Operation, Spec};

/// Besides its steps, these change what a case shows.
const REMOVALS: [&str; 4] = [
    "entry.erased",
    "recording.erased",
    "log.purged",
    "recording.purged",
];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CaseSummary {
    pub name: String,
    /// Empty if it has none, or none that the caller may read.
    pub title: String,
    pub state: CaseState,
    /// How many it has, with any that the caller may not see.
    pub items: usize,
    pub opened: Authorship,
    pub closed: Option<Authorship>,
    pub changed_at: Micros,
    /// Whether one of its steps fails its hash.
    pub is_tampered: bool,
    /// How many of its steps were erased or purged. `opened` may then be a later one.
    pub missing_steps: u32,
}

impl CaseSummary {
    pub(in crate::features::cases) fn of(context: &Context, case: &Case) -> Self {
        let title = case.title.as_ref();
        let title = title.filter(|title| title.author.is_readable(context));
        Self {
            name: case.name.clone(),
            title: title.map(|title| title.text.clone()).unwrap_or_default(),
            state: case.state(),
            items: case.items.len(),
            opened: case.first_step().clone(),
            closed: case.closed.clone(),
            changed_at: case.last_step().at,
            is_tampered: case.is_tampered,
            missing_steps: case.missing_steps(),
        }
    }

    pub fn title_or_name(&self) -> &str {
        if self.title.is_empty() {
            &self.name
        } else {
            &self.title
        }
    }
}

/// Lists the cases: the open ones first, and then by their latest change.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListCases {}

impl Operation for ListCases {
    type Output = Vec<CaseSummary>;
    const SPEC: Spec = read_spec("cases");

    async fn run(self, context: &Context) -> Result<Vec<CaseSummary>> {
        Ok(summaries(context, read_cases(context).await?.values()))
    }
}

fn summaries<'a>(context: &Context, cases: impl Iterator<Item = &'a Case>) -> Vec<CaseSummary> {
    let mut cases: Vec<&Case> = cases.collect();
    cases.sort_by_key(|case| (case.closed.is_some(), Reverse(case.last_step().seq)));
    let cases = cases.into_iter();
    cases.map(|case| CaseSummary::of(context, case)).collect()
}

/// What a dashboard keeps fresh: the list of cases, and what is pinned to any of them.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct GetCasesOverview {
    /// Give nothing unless a case may have changed after this entry.
    pub if_changed_since: Option<Seq>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CasesOverview {
    pub cases: Vec<CaseSummary>,
    pub pinned: PinnedSet,
}

/// What is pinned to any case, as far as the caller may see it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PinnedSet {
    pub entries: BTreeSet<Seq>,
    pub alerts: BTreeSet<i64>,
    pub moments: BTreeSet<(String, Moment)>,
}

impl Operation for GetCasesOverview {
    /// With the log's last entry before it was read.
    type Output = (Option<CasesOverview>, Seq);
    const SPEC: Spec = read_spec("cases_overview");

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let head = context.head().await?;
        if let Some(seen) = self.if_changed_since
            && seen <= head
            && !has_changed_since(context, seen).await?
        {
            return Ok((None, head));
        }
        let cases = read_cases(context).await?;
        let mut pinned = PinnedSet::default();
        for case in cases.values() {
            pinned.add_visible(context, case).await?;
        }
        let overview = CasesOverview {
            cases: summaries(context, cases.values()),
            pinned,
        };
        Ok((Some(overview), head))
    }
}

async fn has_changed_since(context: &Context, seen: Seq) -> Result<bool> {
    let mut found = false;
    let mut stop_at_first = |_: &Document<'_>| {
        found = true;
        Ok(ControlFlow::Break(()))
    };
    let query = own_entries(step_actions().chain(REMOVALS));
    visit_new_matches(&context.on_all_hosts(), query, seen, &mut stop_at_first).await?;
    Ok(found)
}

impl PinnedSet {
    pub fn moments_of<'a>(&'a self, recording: &str) -> impl Iterator<Item = Moment> + use<'a> {
        let all = (recording.to_owned(), Moment(0))..=(recording.to_owned(), Moment::END);
        self.moments.range(all).map(|(_, at)| *at)
    }

    async fn add_visible(&mut self, context: &Context, case: &Case) -> Result<()> {
        // Only a host limit makes it necessary to look each item up.
        if context.host_limit().is_limited() {
            for item in visible_items(context, &case.items).await? {
                self.add(context, &item.reference);
            }
        } else {
            for item in case.items.values() {
                self.add(context, &item.reference);
            }
        }
        Ok(())
    }

    fn add(&mut self, context: &Context, reference: &Reference) {
        match reference {
            Reference::Entry { seq } => {
                self.entries.insert(*seq);
            }
            Reference::Alert { alert, .. } if context.may(Permission::Monitor) => {
                self.alerts.insert(*alert);
            }
            Reference::Moment { recording, at } if context.may(Permission::Watch) => {
                self.moments.insert((recording.clone(), *at));
            }
            _ => {}
        }
    }
}
