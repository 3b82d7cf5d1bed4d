//! The active rules and their compiled queries, kept from one pass to the next.

use std::sync::Arc;

use chrono::Utc;

use crate::model::alerting::rule::Rule;
use crate::model::alerting::ruleset::Ruleset;
use crate::model::error::Result;
use crate::model::query::SavedQueries;
use crate::storage::Transaction;

/// Loading and compiling hundreds of rules takes far longer than a pass, so it is done only when
/// they have changed.
#[derive(Default)]
pub struct RuleCache {
    version: Option<String>,
    rules: Arc<[Rule]>,
    compiled: Option<CompiledRules>,
}

pub(super) struct CompiledRules {
    saved: SavedQueries,
    pub all: Ruleset,
    /// The first-seen rules, which alone look at imported history.
    pub first_seen: Ruleset,
}

impl RuleCache {
    /// The active rules, as `transaction` sees them.
    pub(super) async fn rules(&mut self, transaction: &mut Transaction) -> Result<Arc<[Rule]>> {
        let version = transaction.rules_version().await?;
        if version != self.version {
            let rules = transaction.rules().await?.into_iter();
            self.rules = rules.filter(|rule| rule.active).collect();
            self.compiled = None;
            self.version = version;
        }
        Ok(self.rules.clone())
    }

    /// The rules that `rules` last returned, ready to match. Matches have their indexes there.
    pub(super) fn compiled(&mut self, saved: &SavedQueries) -> Result<&CompiledRules> {
        let now = Utc::now();
        let compiled = match self.compiled.take() {
            Some(mut kept) if kept.saved == *saved => {
                kept.all.set_clock(saved, now)?;
                kept.first_seen.set_clock(saved, now)?;
                kept
            }
            _ => {
                let all = self.rules.iter().enumerate();
                let first_seen = (all.clone()).filter(|(_, rule)| rule.condition.learn().is_some());
                CompiledRules {
                    saved: saved.clone(),
                    all: Ruleset::new(all, saved, now),
                    first_seen: Ruleset::new(first_seen, saved, now),
                }
            }
        };
        Ok(self.compiled.insert(compiled))
    }
}
