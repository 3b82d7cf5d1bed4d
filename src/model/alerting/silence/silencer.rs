//! Deciding, in one evaluation pass, which alerts the silences cover.
//!
//! A silence with a filter covers an alert only while every entry that the alert fired on or counted
//! matches. One entry from outside the planned work makes it notify.

use std::collections::HashMap;

use super::implied::KnownValues;
use super::{Silence, SilencedBy};
use crate::model::alerting::alert::Alert;
use crate::model::alerting::rule::{Condition, Rule, RuleId};
use crate::model::alerting::ruleset::RuleMatch;
use crate::model::alerting::tracker::{OVERFLOW, RuleTracker};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::query::{Field, Query, SavedQueries};
use crate::model::recording::command::blind_to_commands;
use crate::model::time::{Micros, Time};

struct CompiledSilence {
    silence: Silence,
    /// For the values that an alert is about. Those never quote a recorded command.
    filter: Option<Query>,
    /// For entries, which may be commands that the silence's author may not read.
    entry_filter: Option<Query>,
}

/// An entry that a rule matched, and the text of a silence's filter that it matches too.
struct NotedMatch {
    seq: Seq,
    filter: Option<String>,
}

#[derive(Default)]
pub struct Silencer {
    /// The one that ends last comes first.
    silences: Vec<CompiledSilence>,
    saved: SavedQueries,
    /// By rule, and then by group.
    matches: HashMap<RuleId, HashMap<String, Vec<NotedMatch>>>,
    /// For each entry that an alert counted, the text of a silence's filter that it matches.
    counted: HashMap<(RuleId, Seq), Option<String>>,
}

impl Silencer {
    /// A silence whose filter no longer parses silences nothing. `silence list` shows its error.
    pub fn new(mut silences: Vec<Silence>, saved: SavedQueries, now: Time) -> Self {
        silences.sort_by_key(|silence| std::cmp::Reverse(silence.ends_at));
        let compile = |silence: Silence| {
            let text = silence.query.as_deref();
            let filter = text.map(|text| Query::parse(text, &saved, now)).transpose();
            let filter = filter
                .inspect_err(|error| tracing::debug!(%error, silence.id, "a silence cannot apply"))
                .ok()?;
            let mut entry_filter = filter.clone();
            if silence.hides_commands {
                entry_filter = entry_filter.map(blind_to_commands);
            }
            Some(CompiledSilence {
                silence,
                filter,
                entry_filter,
            })
        };
        Self {
            silences: silences.into_iter().filter_map(compile).collect(),
            saved,
            matches: HashMap::new(),
            counted: HashMap::new(),
        }
    }

    /// Call this for every match of every rule.
    pub fn note_match(&mut self, rule: RuleId, matched: &RuleMatch, document: &Document<'_>) {
        if self.silences.is_empty() {
            return;
        }
        let filter = self.filter_matching(rule, matched.seen, document);
        let groups = self.matches.entry(rule).or_default();
        let noted = groups.entry(matched.group.clone()).or_default();
        noted.push(NotedMatch {
            seq: matched.seq,
            filter,
        });
    }

    /// Whether a filter may cover an alert that has just occurred. If so, call `note_counted` for
    /// the entries that it counted, since those may have been read in earlier passes.
    pub fn needs_entries_of(&self, alert: &Alert) -> bool {
        let may_cover = |compiled: &CompiledSilence| {
            compiled.filter.is_some() && compiled.silence.applies(alert.rule_id, alert.last_at)
        };
        !was_uncovered(alert) && self.silences.iter().any(may_cover)
    }

    pub fn note_counted(&mut self, alert: &Alert, seq: Seq, document: &Document<'_>) {
        let filter = self.filter_matching(alert.rule_id, alert.last_at, document);
        self.counted.insert((alert.rule_id, seq), filter);
    }

    /// The filter of the longest silence that applies at `time`, and that the entry matches.
    fn filter_matching(
        &self,
        rule: RuleId,
        time: Micros,
        document: &Document<'_>,
    ) -> Option<String> {
        let covering = self.silences.iter().find(|compiled| {
            let filter = compiled.entry_filter.as_ref();
            compiled.silence.applies(rule, time)
                && filter.is_some_and(|filter| filter.matches(document))
        });
        covering?.silence.query.clone()
    }

    /// Call this after a tracker has seen the pass's matches, and before it announces.
    pub fn apply(&self, tracker: &mut RuleTracker, now: Micros) {
        for (index, alert) in tracker.alerts.iter_mut().enumerate() {
            if self.update(&tracker.rule, alert, now) {
                tracker.changed.insert(index);
            }
        }
    }

    /// Sets which silence covers the alert, if any. Returns whether that changed the alert.
    fn update(&self, rule: &Rule, alert: &mut Alert, now: Micros) -> bool {
        // An alert that began and ended while no worker ran is judged as of its end.
        let time = match alert.resolved_at {
            None => now,
            Some(end) if alert.id == 0 => end,
            Some(_) => return false,
        };
        let active: Vec<_> = self
            .silences
            .iter()
            .filter(|compiled| compiled.silence.applies(rule.id, time))
            .filter(|compiled| alert.is_open() || compiled.silence.starts_at <= alert.fired_at)
            .collect();
        let mut filters = self.filters_of_its_entries(alert);
        let by_entries = first_to_end(&filters, &active);
        if by_entries.is_none() {
            filters.clear();
        }
        let silenced_by = [self.covering_whole(rule, alert, &active), by_entries]
            .into_iter()
            .flatten()
            .max_by_key(|silence| silence.ends_at)
            .map(|silence| SilencedBy {
                id: silence.id,
                until: silence.ends_at,
            });
        let has_changed = (&silenced_by, &filters) != (&alert.silenced_by, &alert.silenced_filters);
        alert.silenced_by = silenced_by;
        alert.silenced_filters = filters;
        has_changed
    }

    /// Filters that between them match every entry that the alert fired on. Empty if there are none.
    fn filters_of_its_entries(&self, alert: &Alert) -> Vec<String> {
        let mut filters = alert.silenced_filters.clone();
        let Some((first, last)) = alert.entries.filter(|_| !was_uncovered(alert)) else {
            return filters;
        };
        let noted: Vec<&NotedMatch> = match self.matches.get(&alert.rule_id) {
            None => Vec::new(),
            Some(groups) if alert.group == OVERFLOW => groups.values().flatten().collect(),
            Some(groups) => groups.get(&alert.group).into_iter().flatten().collect(),
        };
        let fired_on = (noted.into_iter())
            .filter(|noted| (first..=last).contains(&noted.seq))
            .map(|noted| &noted.filter);
        let counted = (alert.counted_entries().iter())
            .filter_map(|seq| self.counted.get(&(alert.rule_id, *seq)));
        for filter in fired_on.chain(counted) {
            match filter {
                None => return Vec::new(),
                Some(filter) if !filters.contains(filter) => filters.push(filter.clone()),
                Some(_) => {}
            }
        }
        filters
    }

    /// The longest silence that covers the alert whatever its entries are.
    fn covering_whole<'s>(
        &self,
        rule: &Rule,
        alert: &Alert,
        active: &[&'s CompiledSilence],
    ) -> Option<&'s Silence> {
        let mut known = None;
        let covering = active.iter().find(|compiled| {
            compiled.filter.as_ref().is_none_or(|filter| {
                let known = known.get_or_insert_with(|| self.known_values(rule, alert));
                known.decide(filter) == Some(true)
            })
        });
        covering.map(|compiled| &compiled.silence)
    }

    fn known_values(&self, rule: &Rule, alert: &Alert) -> KnownValues {
        let mut known = KnownValues::default();
        for (name, value) in rule.condition.group_values(&alert.group) {
            // A name in brackets, such as that of the overflow, is not a value.
            if let Ok(field) = Field::named(&name)
                && !value.starts_with('(')
            {
                known.add(field, value);
            }
        }
        // A rule that waits for entries has none to go by. One that does not parse has no alerts.
        if let Condition::Absence { query, .. } = &rule.condition
            && let Ok(query) = Query::parse(query, &self.saved, Time::default())
        {
            known.add_required_by(&query);
        }
        known
    }
}

/// Whether an earlier pass found an entry of the alert that no filter matches.
fn was_uncovered(alert: &Alert) -> bool {
    alert.id != 0 && alert.silenced_filters.is_empty()
}

/// Of the silences that have these filters, the one whose end lets the alert notify. None unless
/// each filter has an active silence.
fn first_to_end<'s>(filters: &[String], active: &[&'s CompiledSilence]) -> Option<&'s Silence> {
    let longest_with = |filter: &String| {
        let mut silences = active.iter().map(|compiled| &compiled.silence);
        silences.find(|silence| silence.query.as_ref() == Some(filter))
    };
    let needed: Vec<_> = filters.iter().map(longest_with).collect::<Option<_>>()?;
    needed.into_iter().min_by_key(|silence| silence.ends_at)
}
