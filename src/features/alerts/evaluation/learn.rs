//! Teaching a new first-seen rule the log's history.
//!
//! The rule reads the log through the index, a part in each pass, so other rules need not wait.
//! It also reads what is logged meanwhile, and joins the others once it has reached their cursor.

use std::ops::Bound;
use std::time::{Duration, Instant};

use chrono::Utc;

use super::pass::{EvaluationPass, MAX_HITS_PER_PASS};
use crate::features::search;
use crate::model::alerting::first_seen::LEARNING_KEY;
use crate::model::alerting::group::GroupState;
use crate::model::alerting::ruleset::Ruleset;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::query::{Field, Query, Test};
use crate::operation::{CONTINUE, Context};

const ENTRIES_PER_SCAN: i64 = 65_536;
/// No further scan is started in a pass that has been learning for this long.
const TIME_PER_PASS: Duration = Duration::from_millis(300);

impl EvaluationPass {
    /// Reads on towards `cursor` for each rule that is learning, and lists in `self.learning` those
    /// that have not reached it.
    pub(super) async fn learn(&mut self, context: &Context, cursor: Seq) -> Result<()> {
        let rules = self.rules.clone();
        let first_seen = rules.iter().filter(|rule| rule.condition.learn().is_some());
        let keys: Vec<_> = first_seen.map(|rule| (rule.id, LEARNING_KEY)).collect();
        if keys.is_empty() {
            return Ok(());
        }
        let deadline = Instant::now() + TIME_PER_PASS;
        for (id, _, mut progress) in self.transaction.groups(&keys, &[], &[], self.now).await? {
            let Some(index) = rules.iter().position(|rule| rule.id == id) else {
                continue;
            };
            self.learn_rule(context, index, &mut progress, cursor, deadline)
                .await?;
            if progress.learned_through >= Some(cursor) {
                let finished = [(id, LEARNING_KEY)];
                self.transaction.replace_groups(&finished, &[]).await?;
            } else {
                self.learning.push(index);
                let unfinished = [(id, LEARNING_KEY, &progress)];
                self.transaction.replace_groups(&[], &unfinished).await?;
            }
        }
        Ok(())
    }

    async fn learn_rule(
        &mut self,
        context: &Context,
        index: usize,
        progress: &mut GroupState,
        cursor: Seq,
        deadline: Instant,
    ) -> Result<()> {
        let rules = self.rules.clone();
        let rule = &rules[index];
        let saved = self.transaction.saved_queries().await?;
        let text = rule.condition.query().unwrap_or_default();
        let Ok(query) = Query::parse(text, &saved, Utc::now()) else {
            // Lists of rules show the error. The rule goes on from here once that is mended.
            return Ok(());
        };
        let ruleset = Ruleset::new([(index, rule)], &saved, Utc::now());
        let added_at = progress.times.first().copied().unwrap_or(self.now);
        let earliest = added_at - rule.condition.learn().unwrap_or_default();
        let earliest = earliest.to_time().map_or(Bound::Unbounded, Bound::Included);
        let recent = Query::Field(Field::Time, vec![Test::Times((earliest, Bound::Unbounded))]);

        let mut through = progress.learned_through.unwrap_or_default();
        while through < cursor && self.hits.len() < MAX_HITS_PER_PASS && Instant::now() < deadline {
            let mut last = cursor.min(Seq(through.0 + ENTRIES_PER_SCAN));
            let mut query = query.clone();
            if through < rule.since {
                last = last.min(rule.since);
                query = query.and(recent.clone());
            }
            let range = Test::between(through.next().0, last.0);
            let query = query.and(Query::Field(Field::Seq, vec![range]));
            let now = self.now;
            let mut hits = Vec::new();
            let mut collect = |document: &Document<'_>| {
                let seen = || document.recorded_at().unwrap_or(now);
                ruleset.for_each_match(document, seen, |_, hit| match document.is_quiet() {
                    true => hits.extend(hit.into_history()),
                    false => hits.push(hit),
                });
                CONTINUE
            };
            search::visit_matches(context, query, &mut collect).await?;
            hits.sort_by_key(|hit| hit.seq);
            self.hits.extend(hits.into_iter().map(|hit| (index, hit)));
            through = last;
        }
        progress.learned_through = Some(through);
        self.has_more_to_learn |= through < cursor;
        Ok(())
    }
}
