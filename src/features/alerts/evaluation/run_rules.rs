//! Feeding matches, metrics and time to each rule's tracker, and saving the alerts that result.

use std::collections::{BTreeSet, HashMap};

use super::pass::{EvaluationPass, MetricReading};
use crate::model::alerting::alert::{Alert, AlertTransition};
use crate::model::alerting::group::GroupState;
use crate::model::alerting::rule::{Condition, Rule, RuleId};
use crate::model::alerting::tracker::RuleTracker;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::time::Micros;

impl EvaluationPass {
    /// Returns when a timer is next due. Timers wait until the log has been read to its end.
    pub(super) async fn run_rules(
        &mut self,
        mut readings: Vec<MetricReading>,
        is_caught_up: bool,
    ) -> Result<Option<Micros>> {
        let now = self.now;
        // Drop the readings of rules that changed while Prometheus was being queried.
        readings.retain(|MetricReading { rule: queried, .. }| {
            self.rules
                .iter()
                .any(|rule| (rule.id, rule.since) == (queried.id, queried.since))
        });
        let (mut trackers, orphans) = self.load_trackers(&readings).await?;
        let (outliving, mut orphans) = self.split_orphans(orphans);
        if self.rules.is_empty() && orphans.is_empty() {
            return Ok(None);
        }
        let loaded: Vec<_> = trackers
            .iter()
            .map(|tracker| tracker.groups.clone())
            .collect();
        let mut by_id: HashMap<RuleId, &mut RuleTracker> = (trackers.iter_mut())
            .map(|tracker| (tracker.rule.id, tracker))
            .collect();
        for (index, hit) in self.hits.drain(..) {
            if let Some(tracker) = by_id.get_mut(&self.rules[index].id) {
                tracker.on_match(hit);
            }
        }
        self.apply_readings(&readings, &mut trackers).await?;
        self.note_counted_entries(&trackers).await?;
        trackers.extend(outliving);
        for tracker in &mut trackers {
            if is_caught_up {
                tracker.run_timers(now);
            }
            self.silencer.apply(tracker, now);
            tracker.announce(now);
        }

        let mut group_due = self.save_groups(&trackers, &loaded).await?;
        if is_caught_up && group_due.is_some_and(|due| due <= now) {
            let timed = self.absence_rules();
            group_due = self.transaction.delete_expired_groups(&timed, now).await?;
        }
        for alert in &mut orphans {
            alert.resolve(now, "its rule was changed, disabled or removed");
        }
        self.save_alerts(&mut trackers, &mut orphans).await?;
        Ok(trackers
            .iter()
            .filter_map(RuleTracker::wakes_at)
            .chain(group_due)
            .min())
    }

    /// The rules that fire when a group is due. The groups of any other rule just expire.
    fn absence_rules(&self) -> Vec<RuleId> {
        let rules = self.rules.iter();
        let absence = rules.filter(|rule| matches!(rule.condition, Condition::Absence { .. }));
        absence.map(|rule| rule.id).collect()
    }

    /// Shows the silencer what the alerts that have just occurred were counting.
    async fn note_counted_entries(&mut self, trackers: &[RuleTracker]) -> Result<()> {
        for tracker in trackers {
            for index in &tracker.changed {
                let alert = &tracker.alerts[*index];
                if !self.silencer.needs_entries_of(alert) {
                    continue;
                }
                let entries = self.transaction.entries(alert.counted_entries()).await?;
                for entry in &entries {
                    let document = Document::of_row(&self.transaction.org.slug, entry.row());
                    self.silencer.note_counted(alert, entry.seq, &document);
                }
            }
        }
        Ok(())
    }

    async fn apply_readings(
        &mut self,
        readings: &[MetricReading],
        trackers: &mut [RuleTracker],
    ) -> Result<()> {
        for MetricReading { rule, series } in readings {
            let error = series.as_ref().err().map(ToString::to_string);
            self.transaction
                .save_rule_error(rule.id, error.as_deref())
                .await?;
            if let Ok(series) = series
                && let Some(tracker) = trackers
                    .iter_mut()
                    .find(|tracker| tracker.rule.id == rule.id)
            {
                tracker.on_series(series, self.now);
            }
        }
        Ok(())
    }

    /// Saves the groups that differ from how they were `loaded`. Returns when the next is due.
    async fn save_groups(
        &mut self,
        trackers: &[RuleTracker],
        loaded: &[HashMap<String, GroupState>],
    ) -> Result<Option<Micros>> {
        let mut removed = Vec::new();
        let mut updated = Vec::new();
        for (RuleTracker { rule, groups, .. }, before) in trackers.iter().zip(loaded) {
            let gone = before.keys().filter(|key| !groups.contains_key(*key));
            removed.extend(gone.map(|key| (rule.id, key.as_str())));
            let changed = groups
                .iter()
                .filter(|(key, group)| before.get(*key) != Some(group));
            updated.extend(changed.map(|(key, group)| (rule.id, key.as_str(), group)));
        }
        self.transaction.replace_groups(&removed, &updated).await
    }

    /// Saves the alerts that changed, and then adds their effects, which need new alerts' ids.
    async fn save_alerts(
        &mut self,
        trackers: &mut [RuleTracker],
        orphans: &mut [Alert],
    ) -> Result<()> {
        let mut changed = Vec::new();
        for tracker in trackers.iter_mut() {
            for (index, alert) in tracker.alerts.iter_mut().enumerate() {
                if tracker.changed.contains(&index) {
                    changed.push(alert);
                }
            }
        }
        changed.extend(orphans.iter_mut());
        self.transaction.save_alerts(changed).await?;

        let effects = &mut self.effects;
        for alert in orphans.iter() {
            effects.add_transition(alert, AlertTransition::Resolved, None, None);
        }
        for tracker in trackers.iter() {
            for (index, transition) in &tracker.transitions {
                let alert = &tracker.alerts[*index];
                effects.add_transition(alert, *transition, Some(&tracker.rule), None);
            }
        }
        Ok(())
    }

    /// A tracker for each rule that has a match, a reading, an alert or a timer that is due. Also
    /// the open alerts whose rule was changed or removed (orphans).
    async fn load_trackers(
        &mut self,
        readings: &[MetricReading],
    ) -> Result<(Vec<RuleTracker>, Vec<Alert>)> {
        let mut alerts: HashMap<(RuleId, Seq), Vec<Alert>> = HashMap::new();
        for alert in self.transaction.current_alerts(self.now).await? {
            alerts
                .entry((alert.rule_id, alert.rule_since))
                .or_default()
                .push(alert);
        }
        let touched: BTreeSet<(RuleId, String)> = (self.hits.iter())
            .flat_map(|(index, hit)| {
                let id = self.rules[*index].id;
                hit.keys().into_iter().map(move |key| (id, key))
            })
            .collect();
        let touched: Vec<_> = touched
            .iter()
            .map(|(id, key)| (*id, key.as_str()))
            .collect();
        let metric: Vec<_> = readings.iter().map(|reading| reading.rule.id).collect();
        let timed = self.absence_rules();
        let mut groups: HashMap<RuleId, HashMap<_, _>> = HashMap::new();
        for id in touched.iter().map(|(id, _)| id).chain(&metric) {
            groups.entry(*id).or_default();
        }
        let stored = self
            .transaction
            .groups(&touched, &metric, &timed, self.now)
            .await?;
        for (rule, key, group) in stored {
            groups.entry(rule).or_default().insert(key, group);
        }
        let trackers = self.rules.iter().filter_map(|rule| {
            let groups = groups.remove(&rule.id);
            let alerts = alerts.remove(&(rule.id, rule.since));
            (groups.is_some() || alerts.is_some()).then(|| {
                RuleTracker::new(
                    rule.clone(),
                    groups.unwrap_or_default(),
                    alerts.unwrap_or_default(),
                )
            })
        });
        let trackers = trackers.collect();
        let orphans = alerts.into_values().flatten().filter(Alert::is_open);
        Ok((trackers, orphans.collect()))
    }

    /// A tracker for each orphan that outlives its rule's change, and the other orphans. Such an
    /// alert takes no more matches and sends no reminders, but a silence may have held back its
    /// first notification.
    fn split_orphans(&self, orphans: Vec<Alert>) -> (Vec<RuleTracker>, Vec<Alert>) {
        let mut trackers = Vec::new();
        let mut others = Vec::new();
        for alert in orphans {
            let mut rules = self.rules.iter();
            match rules.find(|rule| rule.id == alert.rule_id && rule.alerts_outlive_changes()) {
                None => others.push(alert),
                Some(_) if alert.notified_at.is_some() && alert.silenced_by.is_none() => {}
                Some(rule) => {
                    let rule = Rule {
                        renotify: None,
                        ..rule.clone()
                    };
                    trackers.push(RuleTracker::new(rule, HashMap::new(), vec![alert]));
                }
            }
        }
        (trackers, others)
    }
}
