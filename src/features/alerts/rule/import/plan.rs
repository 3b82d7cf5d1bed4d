//! Working out which rules an import adds and changes.

use std::collections::{HashMap, HashSet};

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::merge::merge;
use crate::features::alerts::rule::save::RuleUpdate;
use crate::features::webhooks::{StoredEndpoint, channel_ids};
use crate::model::alerting::rule::Rule;
use crate::model::error::{Error, Result};
use crate::model::query::{Query, SavedQueries};
use crate::model::sigma::{Level, LoadedRules, SigmaRule, SkipKind, SkippedRule};
use crate::model::text::{counted, thousands};
use crate::model::validation::list;

/// How many faults the error of an import that takes nothing names.
const MAX_FAULTS_IN_ERROR: usize = 10;

/// Sigma rules to import.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct RuleImport {
    /// Of every level, since a rule that was imported before is updated whatever its level is now.
    rules: Vec<SigmaRule>,
    /// The lowest level of rule to add.
    level: Level,
    /// The names of the channels to notify, between commas.
    channels: String,
    faults: Vec<SkippedRule>,
    /// How many rules are for logs that auditty does not read.
    other_sources: usize,
}

/// What an import did, or would do. Each rule is in one of the first four counts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ImportSummary {
    pub added: usize,
    pub updated: usize,
    pub unchanged: usize,
    /// The sum of `below_level`, `other_sources` and the number of `faults`.
    pub skipped: usize,
    pub below_level: usize,
    /// The rules for logs that auditty does not read.
    pub other_sources: usize,
    /// The rules that cannot be run, each with its reason.
    pub faults: Vec<SkippedRule>,
    /// The rules whose new condition is not taken, because theirs was edited here.
    pub edited_here: Vec<String>,
}

pub(super) struct ImportPlan {
    pub updates: Vec<RuleUpdate>,
    pub summary: ImportSummary,
}

impl RuleImport {
    /// `loaded` must have the rules of every level. Fails if none of them can be run.
    pub fn new(loaded: LoadedRules, level: Level, channels: String) -> Result<Self> {
        if loaded.rules.is_empty() {
            let named = loaded.skipped.iter().take(MAX_FAULTS_IN_ERROR);
            let named: String = named.map(|rule| format!("\n{rule}")).collect();
            let message = format!("nothing was imported: no rule here can be run{named}");
            return Err(Error::input(message));
        }
        let (other_sources, faults): (Vec<_>, Vec<_>) =
            (loaded.skipped.into_iter()).partition(|rule| rule.kind.is_for_other_logs());
        Ok(Self {
            rules: loaded.rules,
            level,
            channels,
            faults,
            other_sources: other_sources.len(),
        })
    }

    pub(super) fn plan(
        &self,
        stored: &[Rule],
        endpoints: &[StoredEndpoint],
        saved: &SavedQueries,
    ) -> Result<ImportPlan> {
        let channel_ids = channel_ids(endpoints, "channels", &self.channels)?;
        let channels: Vec<_> = list(&self.channels).into_iter().zip(channel_ids).collect();
        let by_sigma_id: HashMap<&str, &Rule> = (stored.iter())
            .filter_map(|rule| Some((rule.origin.sigma()?.id.as_str(), rule)))
            .collect();
        let mut names: HashSet<String> = stored.iter().map(|rule| rule.name.clone()).collect();
        let mut ids = HashSet::new();
        let mut updates = Vec::new();
        let mut summary = ImportSummary {
            other_sources: self.other_sources,
            ..ImportSummary::default()
        };
        for fault in &self.faults {
            let is_live = (fault.id.as_deref()).is_some_and(|id| by_sigma_id.contains_key(id));
            if fault.kind != SkipKind::Invalid && fault.level < self.level && !is_live {
                summary.below_level += 1;
            } else {
                summary.faults.push(fault.clone());
            }
        }
        for sigma in &self.rules {
            let info = &sigma.info;
            if !ids.insert(&info.id) {
                return Err(Error::input(format!("two rules have the id {}", info.id)));
            }
            let before = by_sigma_id.get(info.id.as_str()).copied();
            let is_wanted = info.level >= self.level;
            if before.is_none() && !is_wanted {
                summary.below_level += 1;
                continue;
            }
            let channels = if is_wanted { &channels[..] } else { &[] };
            let merged = merge(before, sigma, channels, |name| names.contains(name));
            let rule = merged.rule;
            if merged.keeps_own_condition {
                summary.edited_here.push(rule.name.clone());
            }
            if before == Some(&rule) {
                summary.unchanged += usize::from(is_wanted);
                summary.below_level += usize::from(!is_wanted);
                continue;
            }
            if before.is_none_or(|before| before.condition != rule.condition) {
                check_condition(&rule, saved)
                    .map_err(|error| Error::input(format!("{}: {error}", rule.name)))?;
            }
            summary.added += usize::from(before.is_none());
            summary.updated += usize::from(before.is_some());
            names.insert(rule.name.clone());
            let before = before.cloned();
            updates.push(RuleUpdate { before, rule });
        }
        summary.skipped = summary.below_level + summary.other_sources + summary.faults.len();
        Ok(ImportPlan { updates, summary })
    }
}

/// The rules were translated by the client, which may be any program.
fn check_condition(rule: &Rule, saved: &SavedQueries) -> Result<()> {
    if let Some(correlation) = rule.condition.correlation() {
        correlation.check()?;
    }
    for query in rule.condition.queries() {
        Query::parse(query, saved, Utc::now())?;
    }
    Ok(())
}

impl ImportSummary {
    pub fn changes_anything(&self) -> bool {
        self.added + self.updated > 0
    }

    /// What to ask before the import.
    pub fn question(&self) -> String {
        let rules = |count: usize| counted(count as u64, "rule", "rules");
        match (self.added, self.updated) {
            (added, 0) => format!("Add {}?", rules(added)),
            (0, updated) => format!("Update {}?", rules(updated)),
            (added, updated) => format!("Add {} and update {}?", rules(added), rules(updated)),
        }
    }

    /// Such as `2 added, 0 updated, 5 unchanged, 3 skipped (3 below the level)`.
    pub fn describe(&self) -> String {
        let count = |(count, words): (usize, &str)| format!("{} {words}", thousands(count as u64));
        let totals = [
            (self.added, "added"),
            (self.updated, "updated"),
            (self.unchanged, "unchanged"),
            (self.skipped, "skipped"),
        ];
        let totals = totals.map(count).join(", ");
        let reasons = [
            (self.below_level, "below the level"),
            (self.other_sources, "for other logs"),
            (self.faults.len(), "that cannot be run"),
        ];
        let reasons = reasons.into_iter().filter(|(count, _)| *count > 0);
        match reasons.map(count).collect::<Vec<_>>().join(", ") {
            reasons if reasons.is_empty() => totals,
            reasons => format!("{totals} ({reasons})"),
        }
    }

    /// A line for each rule that the user should look at.
    pub fn warnings(&self) -> Vec<String> {
        let faults = self.faults.iter().map(|fault| format!("skipped: {fault}"));
        let edited = self.edited_here.iter().map(|name| {
            format!(
                "kept: {name}: its condition was edited here. To take the new one, remove the rule, which drops its exceptions, and import again"
            )
        });
        faults.chain(edited).collect()
    }
}
