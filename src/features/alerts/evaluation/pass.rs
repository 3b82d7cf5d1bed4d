//! One evaluation pass: its state, and the order of its steps.

use std::sync::Arc;

use super::cache::RuleCache;
use crate::features::alerts::effects::AlertEffects;
use crate::features::alerts::silence::load_silencer;
use crate::model::alerting::rule::Rule;
use crate::model::alerting::ruleset::RuleMatch;
use crate::model::alerting::silence::Silencer;
use crate::model::chain::Seq;
use crate::model::error::Result;
use crate::model::time::{Micros, Period};
use crate::operation::Context;
use crate::outbound::prometheus::Series;
use crate::storage::{Counter, Transaction};

/// A pass stops reading at this many matches, which bounds its memory.
pub(super) const MAX_HITS_PER_PASS: usize = 50_000;

/// Prometheus's answer for a metric rule.
pub(super) struct MetricReading {
    /// The rule as it was when Prometheus was queried.
    pub rule: Rule,
    pub series: Result<Series>,
}

pub(super) struct EvaluationPass {
    pub transaction: Transaction,
    pub effects: AlertEffects,
    pub now: Micros,
    /// The active rules.
    pub rules: Arc<[Rule]>,
    /// Each match, with the index of its rule in `rules`.
    pub hits: Vec<(usize, RuleMatch)>,
    /// The indexes of the first-seen rules that are behind the others, still reading history.
    pub learning: Vec<usize>,
    pub has_more_to_learn: bool,
    pub silencer: Silencer,
}

/// Runs a pass. Returns how soon the next one is due, unless the log grows first.
pub async fn evaluate_new_entries(
    context: &Context,
    cache: &mut RuleCache,
) -> Result<Option<Period>> {
    run_pass(context, cache, Vec::new()).await
}

pub(super) async fn run_pass(
    context: &Context,
    cache: &mut RuleCache,
    readings: Vec<MetricReading>,
) -> Result<Option<Period>> {
    let mut transaction = context.store.begin(&context.org).await?;
    let cursor = Seq(transaction.advance(Counter::Reacted, 0).await?);
    let (head, now) = transaction.head_and_time().await?;
    let rules = cache.rules(&mut transaction).await?;
    let silencer = load_silencer(&mut transaction, now).await?;
    let mut pass = EvaluationPass {
        transaction,
        effects: AlertEffects::new(context, now),
        now,
        rules,
        hits: Vec::new(),
        learning: Vec::new(),
        has_more_to_learn: false,
        silencer,
    };
    pass.learn(context, cursor).await?;
    let read = if cursor < head {
        pass.read_log(cache, cursor, head).await?
    } else {
        cursor
    };
    let due = pass.run_rules(readings, read >= head).await?;
    pass.effects.commit(context, pass.transaction).await?;
    Ok(if read < head || pass.has_more_to_learn {
        Some(Period::default())
    } else {
        due.map(|due| due - now)
    })
}
