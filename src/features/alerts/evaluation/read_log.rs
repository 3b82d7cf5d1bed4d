//! Reading new entries: flagging them, making notifications of them, and matching them to rules.

use std::ops::ControlFlow;

use chrono::Utc;

use super::cache::RuleCache;
use super::pass::{EvaluationPass, MAX_HITS_PER_PASS};
use crate::features::alerts::effects::AlertEffects;
use crate::model::alerting::notification::{Notification, NotificationTarget};
use crate::model::chain::Seq;
use crate::model::delivery::channel::Channel;
use crate::model::delivery::event_types::FLAGGED;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::policy::{Policy, PolicyKey};
use crate::model::query::Query;
use crate::model::time::Micros;
use crate::storage::Counter;

const MAX_ENTRIES_PER_PASS: i64 = 16_384;

impl EvaluationPass {
    /// Reads the entries after `cursor`, and returns the last one read.
    pub(super) async fn read_log(
        &mut self,
        cache: &mut RuleCache,
        cursor: Seq,
        head: Seq,
    ) -> Result<Seq> {
        let policy = self.transaction.policy().await?;
        let saved = self.transaction.saved_queries().await?;
        // A query that no longer parses must not stop the others. A rule shows it as its error.
        let flagged = policy.flagged().and_then(|query| {
            Query::parse(query, &saved, Utc::now())
                .inspect_err(|error| tracing::error!(%error, "the policy flagged is not applied"))
                .ok()
        });
        let rules = cache.compiled(&saved)?;
        let mut read = head.min(Seq(cursor.0.saturating_add(MAX_ENTRIES_PER_PASS)));
        let now = self.now;
        self.transaction
            .read_entries_after(cursor, read, &mut |document| {
                let seen = || document.recorded_at().unwrap_or(now);
                let mut keep = |index: usize, hit| {
                    if !self.learning.contains(&index) {
                        let rule = self.rules[index].id;
                        self.silencer.note_match(rule, &hit, document);
                        self.hits.push((index, hit));
                    }
                };
                if document.is_quiet() {
                    rules
                        .first_seen
                        .for_each_match(document, seen, |index, hit| {
                            if let Some(hit) = hit.into_history() {
                                keep(index, hit);
                            }
                        });
                } else {
                    flag_and_notify(&mut self.effects, document, flagged.as_ref(), now);
                    rules.all.for_each_match(document, seen, keep);
                }
                if self.hits.len() < MAX_HITS_PER_PASS {
                    return ControlFlow::Continue(());
                }
                read = document.seq().unwrap_or(read);
                ControlFlow::Break(())
            })
            .await?;
        self.transaction
            .advance(Counter::Reacted, read.0 - cursor.0)
            .await?;
        self.report_failed_endpoints(&policy).await?;
        Ok(read)
    }

    /// Reports failed endpoints to the channels that the policy names, or else to every email
    /// channel.
    async fn report_failed_endpoints(&mut self, policy: &Policy) -> Result<()> {
        let failures = self
            .effects
            .notifications
            .iter()
            .filter_map(|notification| match notification.link {
                Some(NotificationTarget::Delivery(id)) => Some((id, notification.clone())),
                _ => None,
            });
        let failures: Vec<_> = failures.collect();
        let named = policy.get(PolicyKey::TellOfExhaustion);
        for (failed, notification) in failures {
            let endpoints = self
                .transaction
                .endpoints()
                .await?
                .into_iter()
                .map(|stored| stored.endpoint);
            let chosen = endpoints.filter(|endpoint| match endpoint.channel() {
                Some(_) if endpoint.id == failed.endpoint => false,
                Some(channel) if named.is_empty() => matches!(channel, Channel::Email(_)),
                channel => channel.is_some() && named.contains(&endpoint.name),
            });
            let chosen: Vec<_> = chosen.map(|endpoint| endpoint.id).collect();
            self.effects.report_failure(&notification, failed, &chosen);
        }
        Ok(())
    }
}

/// Adds what an entry leads to without any rule. `flagged` is that policy's query.
fn flag_and_notify(
    effects: &mut AlertEffects,
    document: &Document<'_>,
    flagged: Option<&Query>,
    now: Micros,
) {
    let is_wanted = flagged.is_some_and(|query| query.matches(document));
    let is_flagged = (is_wanted || changes_what_is_flagged(document))
        && !document.is_own(FLAGGED)
        && !document.is_about_an_alert();
    if is_flagged {
        effects.flag(document);
    }
    let notification = Notification::of_entry(document, is_flagged, now);
    effects.notifications.extend(notification);
}

/// A change to the policy `flagged` is always flagged, so that the new query cannot hide it.
fn changes_what_is_flagged(document: &Document<'_>) -> bool {
    let keys = || {
        document
            .text(&["resource", "id"])
            .unwrap_or_default()
            .split(',')
    };
    document.is_own("policy.updated") && keys().any(|key| key == PolicyKey::Flagged.name())
}
