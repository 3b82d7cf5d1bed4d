//! One rule's state over time: its counts, timers and alerts. The worker and `rule test` both use
//! it.

use std::collections::{BTreeSet, HashMap};

use super::alert::{Alert, AlertTransition, CountedFrom};
use super::correlation::{Correlation, Observation};
use super::first_seen::{self, LEARNING_KEY};
use super::group::GroupState;
use super::reason::Reason;
use super::rule::{Condition, Rule};
use super::ruleset::{MatchKind, RuleMatch};
use super::window::ALLOWED_LATENESS;
use crate::model::chain::Seq;
use crate::model::text::clip;
use crate::model::time::{Micros, Period};

/// Once a rule has this many unacknowledged alerts, further groups share one alert.
pub const MAX_OPEN_ALERTS: usize = 100;
pub const OVERFLOW: &str = "(further groups)";
/// How much of a condition an alert records. That of a Sigma rule can be very long.
const MAX_CONDITION_CHARS: usize = 2000;

/// Takes one rule's matches and the passing of time, and fires and resolves its alerts.
pub struct RuleTracker {
    pub rule: Rule,
    /// The groups that have been loaded or changed. More may be stored.
    pub groups: HashMap<String, GroupState>,
    /// The alerts that are open or silenced, and those that have been resolved since loading.
    pub alerts: Vec<Alert>,
    /// What has happened to each alert, by its index in `alerts`.
    pub transitions: Vec<(usize, AlertTransition)>,
    /// The indexes of the alerts that need saving.
    pub changed: BTreeSet<usize>,
    open: HashMap<String, usize>,
    /// No timer is due before this.
    next_timer: Micros,
    /// When the groups that have expired are next dropped from memory.
    next_sweep: Micros,
    correlation: Option<Correlation>,
    condition_text: String,
}

impl RuleTracker {
    pub fn new(rule: Rule, groups: HashMap<String, GroupState>, alerts: Vec<Alert>) -> Self {
        let open = alerts
            .iter()
            .enumerate()
            .filter(|(_, alert)| alert.is_open());
        let open = open
            .map(|(index, alert)| (alert.group.clone(), index))
            .collect();
        Self {
            correlation: rule.condition.correlation(),
            condition_text: clip(&rule.condition.describe(), MAX_CONDITION_CHARS).into(),
            next_sweep: Micros::MIN,
            rule,
            groups,
            alerts,
            transitions: Vec::new(),
            changed: BTreeSet::new(),
            open,
            next_timer: Micros::MIN,
        }
    }

    /// The groups that a rule starts with. An ungrouped absence rule has one, since its timer runs
    /// before any match. A first-seen rule has one that says that it is yet to learn.
    pub fn initial_groups(rule: &Rule, now: Micros) -> HashMap<String, GroupState> {
        match rule.condition {
            Condition::Absence {
                absent,
                group_by: None,
                ..
            } if rule.active => [(
                String::new(),
                GroupState {
                    times: vec![now],
                    due: Some(now + absent),
                    ..GroupState::default()
                },
            )]
            .into(),
            Condition::FirstSeen { .. } if rule.active => {
                let learning = GroupState {
                    times: vec![now],
                    learned_through: Some(Seq(0)),
                    ..GroupState::default()
                };
                [(LEARNING_KEY.into(), learning)].into()
            }
            _ => HashMap::new(),
        }
    }

    pub fn on_match(&mut self, matched: RuleMatch) {
        if matched.seen >= self.next_timer {
            self.run_timers(matched.seen);
        }
        match (&matched.kind, &self.rule.condition) {
            (MatchKind::Correlated(observation), _) => self.correlate(&matched, observation),
            (&MatchKind::Sighting { is_history }, &Condition::FirstSeen { learn, .. }) => {
                self.sight(&matched, learn, is_history);
            }
            (MatchKind::Plain, &Condition::Event { count, window, .. }) => {
                self.count(matched, count, window);
            }
            (MatchKind::Plain, &Condition::Absence { absent, .. }) => {
                self.end_absence(matched, absent);
            }
            _ => {}
        }
    }

    fn count(&mut self, mut matched: RuleMatch, count: u32, window: Option<Period>) {
        let mut from = CountedFrom::at(matched.position());
        let mut reason = Reason {
            entries: vec![matched.seq],
            ..Reason::default()
        };
        if let Some(window) = window {
            self.next_timer = self.next_timer.min(matched.seen + window);
            let group = self.groups.entry(matched.group.clone()).or_default();
            // A stored group may have no `seqs`. Its entries came after the rule's `since`.
            group.seqs.resize(group.times.len(), self.rule.since);
            group.hosts.add(&matched.hosts);
            matched.hosts.clone_from(&group.hosts);
            let Some(counted) = group.count(&matched, count as usize, window) else {
                return;
            };
            (from, reason.entries) = counted;
            reason.entries.retain(|seq| *seq > self.rule.since);
            if count > 1 {
                reason.finding = format!("{count} or more matches within {window}");
            }
        }
        self.occur_on(&matched, from, reason);
    }

    fn end_absence(&mut self, matched: RuleMatch, absent: Period) {
        self.resolve(&matched.group, matched.seen, "an entry came");
        // There is room now, so each group that is still silent can get its own alert.
        if self.open.len() <= MAX_OPEN_ALERTS / 2 {
            self.resolve(OVERFLOW, matched.seen, "entries came");
        }
        self.next_timer = self.next_timer.min(matched.seen + absent);
        self.groups.insert(
            matched.group,
            GroupState {
                times: vec![matched.seen],
                due: Some(matched.seen + absent),
                ..GroupState::default()
            },
        );
    }

    fn correlate(&mut self, matched: &RuleMatch, observation: &Observation) {
        self.sweep(matched.seen);
        let Some(correlation) = &self.correlation else {
            return;
        };
        let window = correlation.window;
        let firings = correlation.add(&mut self.groups, observation).into_iter();
        let firings: Vec<_> = firings
            .map(|firing| (correlation.finding(&firing), firing))
            .collect();
        for (finding, firing) in firings {
            self.next_timer = self.next_timer.min(matched.seen + window);
            let reason = Reason {
                finding,
                values: firing.values,
                entries: firing.entries,
                ..Reason::default()
            };
            let alert = self.occur_on(matched, firing.from, reason);
            alert.hosts.add(&firing.hosts);
        }
    }

    fn sight(&mut self, matched: &RuleMatch, learn: Period, is_history: bool) {
        // Years of imported history would otherwise be stored, though they cannot matter.
        if is_history && matched.time + learn + ALLOWED_LATENESS < matched.seen {
            return;
        }
        self.sweep(matched.seen);
        let state = self.groups.entry(first_seen::key_of(&matched.group));
        let is_new = first_seen::sight(state.or_default(), matched.position(), matched.seen, learn);
        if is_new && !is_history {
            let fields = self.rule.condition.group_fields().join(",");
            let reason = Reason {
                finding: format!("{fields} not seen in the last {learn}"),
                values: vec![matched.group.clone()],
                entries: vec![matched.seq],
                ..Reason::default()
            };
            self.occur_on(matched, CountedFrom::at(matched.position()), reason);
        }
    }

    /// Now and then drops the groups that have expired. It only frees memory: an expired group
    /// that is still there counts for nothing.
    fn sweep(&mut self, now: Micros) {
        if now >= self.next_sweep {
            let condition = &self.rule.condition;
            let remembers = condition.window().or(condition.learn()).unwrap_or_default();
            self.next_sweep = now + Period((remembers.0 + ALLOWED_LATENESS.0) / 4);
            self.groups
                .retain(|_, group| group.due.is_none_or(|due| due > now));
        }
    }

    /// Counts an occurrence that an entry caused.
    fn occur_on(&mut self, matched: &RuleMatch, from: CountedFrom, reason: Reason) -> &mut Alert {
        let reason = Reason {
            condition: self.condition_text.clone(),
            ..reason
        };
        let detail = reason.detail(&matched.summary);
        self.resolve_if_forgotten(&matched.group, matched.seen);
        let alert = self.occur(matched.group.clone(), matched.seen, detail);
        alert.hosts.add(&matched.hosts);
        alert.second_hand |= matched.is_about_an_alert;
        // An alert that was stored without its start does not get a later one.
        if alert.entries.is_none() || alert.counted_from.is_some() {
            alert.counted_from = Some(from.min(alert.counted_from.unwrap_or(from)));
        }
        // A test on history goes by time, in which an earlier entry can have a higher number.
        let (first, last) = alert.entries.unwrap_or((matched.seq, matched.seq));
        let counted = reason.entries.iter().copied();
        alert.entries = Some((first, counted.fold(last.max(matched.seq), Seq::max)));
        alert.reason = Some(reason);
        alert
    }

    /// Without a window, only people resolve an alert. One that they acknowledged and then forgot
    /// would take in every later match, and nobody would be notified again.
    fn resolve_if_forgotten(&mut self, group: &str, now: Micros) {
        let group = if self.has_room_for(group) {
            group
        } else {
            OVERFLOW
        };
        let open = self.open.get(group).map(|index| &self.alerts[*index]);
        let is_forgotten = open.is_some_and(|alert| alert.is_acknowledgement_stale(now));
        if is_forgotten && self.rule.condition.window().is_none() {
            self.resolve(group, now, "a later match fired a new alert");
        }
    }

    /// Whether the group has, or can get, an alert of its own. The limit is against floods, so
    /// alerts that a person has taken on do not count.
    fn has_room_for(&self, group: &str) -> bool {
        let is_waiting = |index: &&usize| self.alerts[**index].acknowledged_by.is_none();
        self.open.len() < MAX_OPEN_ALERTS
            || self.open.contains_key(group)
            || self.open.values().filter(is_waiting).count() < MAX_OPEN_ALERTS
    }

    /// Updates a metric rule with the series that its expression returns now, keyed by their
    /// labels.
    pub fn on_series(&mut self, series: &HashMap<String, String>, now: Micros) {
        let Condition::Metric { lasting, .. } = self.rule.condition else {
            return;
        };
        self.groups.retain(|labels, _| series.contains_key(labels));
        let is_gone = |group: &&String| {
            if *group == OVERFLOW {
                series.len() <= MAX_OPEN_ALERTS
            } else {
                !series.contains_key(*group)
            }
        };
        for group in self
            .open
            .keys()
            .filter(is_gone)
            .cloned()
            .collect::<BTreeSet<_>>()
        {
            self.resolve(&group, now, "the condition cleared");
        }
        for (labels, value) in series {
            let group = self.groups.entry(labels.clone());
            let group = group.or_insert_with(|| GroupState {
                times: vec![now],
                ..GroupState::default()
            });
            if group
                .times
                .first()
                .is_some_and(|since| *since + lasting <= now)
            {
                self.occur(labels.clone(), now, format!("the value is {value}"));
            }
        }
    }

    /// Runs the timers that are due. Call it only once every entry up to `now` has been seen.
    pub fn run_timers(&mut self, now: Micros) {
        self.next_timer = Micros::MAX;
        if let Some(window) = self.rule.condition.window() {
            for (group, index) in self.open.clone() {
                match self.alerts[index].last_at + window {
                    end if end <= now => self.resolve(&group, end, "the condition cleared"),
                    end => self.next_timer = self.next_timer.min(end),
                }
            }
        }
        match self.rule.condition {
            Condition::Event { .. } => self.groups.retain(|_, group| group.due > Some(now)),
            Condition::Absence { absent, .. } => {
                let mut silent = Vec::new();
                for (key, group) in &mut self.groups {
                    if let Some(due) = group.due.filter(|due| *due <= now) {
                        // Each further stretch of silence is an occurrence.
                        let stretches = (now - due).0.as_micros() / absent.0.as_micros() + 1;
                        let step = absent.0.as_micros() as i64;
                        group.due = Some(Micros(due.0 + step * stretches as i64));
                        let last = group.times.last().copied().unwrap_or(due);
                        silent.push((due, key.clone(), stretches as u64, now - last));
                    }
                    self.next_timer = self.next_timer.min(group.due.unwrap_or(Micros::MAX));
                }
                silent.sort();
                for (due, key, stretches, length) in silent {
                    let detail = format!("nothing for {}", length.roughly());
                    self.occur(key, due, detail).occurrences += stretches - 1;
                }
            }
            _ => {}
        }
    }

    /// Makes the announcements that are due.
    pub fn announce(&mut self, now: Micros) {
        for (index, alert) in self.alerts.iter_mut().enumerate() {
            // An alert that fired and resolved while no worker ran is still announced.
            if alert.is_open() || alert.id == 0 {
                for transition in alert.announce(&self.rule, now) {
                    self.transitions.push((index, transition));
                    self.changed.insert(index);
                }
            }
        }
        self.transitions
            .sort_by_key(|(index, transition)| (*index, *transition == AlertTransition::Resolved));
    }

    /// When an open alert next needs attention.
    pub fn wakes_at(&self) -> Option<Micros> {
        let times = self
            .open
            .values()
            .map(|index| &self.alerts[*index])
            .flat_map(|alert| {
                let end = (self.rule.condition.window()).map(|window| alert.last_at + window);
                [end, alert.next_announcement(&self.rule)]
            });
        times.flatten().min()
    }

    fn occur(&mut self, mut group: String, now: Micros, detail: String) -> &mut Alert {
        if !self.has_room_for(&group) {
            group = OVERFLOW.into();
        }
        let index = *self.open.entry(group).or_insert_with_key(|group| {
            let mut alert = Alert::new(&self.rule, group.clone(), now);
            // A silence carries over to the next alert, or a flapping one could not be silenced.
            let stored = self.alerts.iter().take_while(|earlier| earlier.id != 0);
            let earlier =
                stored.filter(|earlier| earlier.group == *group && earlier.is_silenced(now));
            alert.silenced_until = earlier.filter_map(|earlier| earlier.silenced_until).max();
            self.alerts.push(alert);
            self.transitions
                .push((self.alerts.len() - 1, AlertTransition::Fired));
            self.alerts.len() - 1
        });
        self.changed.insert(index);
        let alert = &mut self.alerts[index];
        alert.occurrences += 1;
        alert.last_at = now;
        alert.detail = detail;
        alert
    }

    fn resolve(&mut self, group: &str, now: Micros, resolution: &str) {
        if let Some(index) = self.open.remove(group) {
            self.alerts[index].resolve(now, resolution);
            self.transitions.push((index, AlertTransition::Resolved));
            self.changed.insert(index);
        }
    }
}
