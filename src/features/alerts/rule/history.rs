//! Running rules over the log's past, in one pass. Nothing is stored, and nobody is notified.

use std::ops::Bound;

use chrono::{SubsecRound, Utc};

use crate::features::search;
use crate::model::alerting::alert::Alert;
use crate::model::alerting::rule::Rule;
use crate::model::alerting::ruleset::{RuleMatch, Ruleset};
use crate::model::alerting::tracker::RuleTracker;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::{Field, Query, SavedQueries, Test};
use crate::model::time::{Micros, Period};
use crate::operation::{Context, continue_if};
use crate::storage::{Order, Scan};

/// A trial keeps its groups in memory, and stops at this many.
const MAX_GROUPS: usize = 500_000;
/// The scan tries its queries one by one. With more, the ruleset alone is quicker.
const MAX_QUERIES_IN_SCAN: usize = 8;

/// One rule, run as if it had been added at `start`.
pub(super) struct Trial {
    pub tracker: RuleTracker,
    start: Micros,
    max_alerts: usize,
}

/// What a rule would have fired, the oldest first.
pub(super) struct TrialResult {
    pub alerts: Vec<Alert>,
    pub is_cut_short: bool,
}

/// The start of the last `period`, on a whole second.
pub(super) fn start_of(period: Period) -> Micros {
    Micros::from(Utc::now().trunc_subsecs(0)) - Period::seconds(period.0.as_secs())
}

impl Trial {
    pub fn new(rule: &Rule, start: Micros, max_alerts: usize) -> Self {
        let rule = Rule {
            active: true,
            since: Seq(0),
            ..rule.clone()
        };
        let groups = RuleTracker::initial_groups(&rule, start);
        Self {
            tracker: RuleTracker::new(rule, groups, Vec::new()),
            start,
            max_alerts,
        }
    }

    fn is_cut_short(&self) -> bool {
        self.tracker.alerts.len() >= self.max_alerts || self.tracker.groups.len() >= MAX_GROUPS
    }

    /// A first-seen rule also needs what it would have learned before its start.
    fn reads_from(&self) -> Micros {
        self.start - self.tracker.rule.condition.learn().unwrap_or_default()
    }

    fn on_match(&mut self, hit: RuleMatch) {
        let hit = if hit.time < self.start {
            hit.into_history()
        } else {
            Some(hit)
        };
        if let Some(hit) = hit.filter(|_| !self.is_cut_short()) {
            self.tracker.on_match(hit);
        }
    }

    pub fn finish(mut self, now: Micros) -> TrialResult {
        let is_cut_short = self.is_cut_short();
        if !is_cut_short {
            self.tracker.run_timers(now);
        }
        self.tracker.alerts.truncate(self.max_alerts);
        TrialResult {
            alerts: self.tracker.alerts,
            is_cut_short,
        }
    }
}

/// Shows each trial its matches until `now`, in the order of their own times. That includes
/// imported history.
pub(super) async fn replay(context: &Context, trials: &mut [Trial], now: Micros) -> Result<()> {
    if trials.is_empty() {
        return Ok(());
    }
    let saved = context.saved_queries().await?;
    let rules = trials.iter().map(|trial| &trial.tracker.rule);
    let ruleset = Ruleset::new(rules.enumerate(), &saved, Utc::now());
    let scan = Scan::new(entries_for(trials, &saved, now)?, Order::OldestFirst, None);
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let mut try_rules = |document: &Document<'_>| {
        ruleset.for_each_match(
            document,
            || document.time().map_or(now, Micros::from),
            |index, hit| trials[index].on_match(hit),
        );
        continue_if(!trials.iter().all(Trial::is_cut_short))
    };
    search::run_scan(scan, &mut snapshot, &mut try_rules).await?;
    snapshot.close().await.map(drop)
}

/// A query for at least the entries that the trials need.
fn entries_for(trials: &[Trial], saved: &SavedQueries, now: Micros) -> Result<Query> {
    let earliest = trials.iter().map(Trial::reads_from).min().unwrap_or(now);
    let times = Test::Times((
        earliest.to_time().map_or(Bound::Unbounded, Bound::Included),
        now.to_time().map_or(Bound::Unbounded, Bound::Included),
    ));
    let in_period = Query::Field(Field::Time, vec![times]);
    let texts: Vec<&str> = (trials.iter())
        .flat_map(|trial| trial.tracker.rule.condition.queries())
        .collect();
    if texts.len() > MAX_QUERIES_IN_SCAN {
        return Ok(in_period);
    }
    let queries = texts
        .iter()
        .map(|text| Query::parse(text, saved, Utc::now()));
    Ok(Query::Any(queries.collect::<Result<_, _>>()?).and(in_period))
}
