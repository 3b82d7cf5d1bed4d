//! Working out where erased entries went: which rules counted them, and which webhooks got them.

use std::collections::BTreeSet;

use chrono::Utc;

use crate::features::webhooks::StoredEndpoint;
use crate::model::alerting::rule::{Rule, RuleId};
use crate::model::alerting::ruleset::Ruleset;
use crate::model::delivery::webhook::SubscriptionMatcher;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::policy::{Policy, PolicyKey};
use crate::model::query::SavedQueries;
use crate::model::time::Micros;

/// The groups that erased entries were counted in, each with its rule.
pub type RuleGroups = BTreeSet<(RuleId, String)>;

/// Matches entries against the rules and the webhooks' subscriptions again.
pub struct Tracer<'a> {
    rules: &'a [Rule],
    ruleset: Ruleset,
    subscribers: Vec<(&'a StoredEndpoint, SubscriptionMatcher)>,
    /// The history of deliveries has expired up to this time. None if it is kept for ever.
    history_start: Option<Micros>,
    pub groups: RuleGroups,
    /// The names of the webhooks that were sent an entry from before `history_start`.
    pub sent_to: BTreeSet<String>,
}

impl<'a> Tracer<'a> {
    /// Skips a rule or filter that does not parse. It has matched nothing, and `doctor` reports it.
    pub fn new(
        rules: &'a [Rule],
        endpoints: &'a [StoredEndpoint],
        saved: &SavedQueries,
        policy: &Policy,
    ) -> Result<Self> {
        // An entry may have been counted before its exception was added.
        let mut unexcepted = rules.to_vec();
        for rule in &mut unexcepted {
            rule.exceptions.clear();
        }
        let ruleset = Ruleset::new(unexcepted.iter().enumerate(), saved, Utc::now());
        let mut subscribers = Vec::new();
        for stored in endpoints {
            let Some(subscription) = stored.endpoint.subscription() else {
                continue;
            };
            match subscription.interest(stored.endpoint.id, saved, Utc::now()) {
                Ok(interest) => subscribers.push((stored, interest)),
                Err(error) => {
                    tracing::debug!(%error, "a webhook's filter is left out of an erasure")
                }
            }
        }
        let retention = policy.retention(PolicyKey::KeepDeliveries)?;
        Ok(Self {
            rules,
            ruleset,
            subscribers,
            history_start: retention.map(|period| Micros::now() - period),
            groups: RuleGroups::new(),
            sent_to: BTreeSet::new(),
        })
    }

    /// Adds what an entry reached to `groups` and `sent_to`.
    pub fn trace(&mut self, document: &Document<'_>) {
        self.ruleset
            .for_each_match(document, Micros::now, |index, hit| {
                if !hit.group.is_empty() {
                    self.groups.insert((self.rules[index].id, hit.group));
                }
            });

        // Where the history of deliveries has expired, the subscription says who was sent it.
        let is_before_history = document.recorded_at() < self.history_start;
        let seq = document
            .seq()
            .filter(|_| is_before_history)
            .unwrap_or_default();
        for (stored, interest) in &self.subscribers {
            // An endpoint gets the entries after the one in its id, and has read up to its cursor.
            let has_read_it = stored.endpoint.id.0 < seq.0 && seq <= stored.standing.cursor;
            if has_read_it && interest.should_deliver(document) {
                self.sent_to.insert(stored.endpoint.name.clone());
            }
        }
    }
}
