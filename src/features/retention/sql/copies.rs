//! Erasing what alerts, notifications and deliveries repeat of erased entries.

use futures_util::TryStreamExt;

use crate::model::alerting::alert::Alert;
use crate::model::alerting::group::GroupState;
use crate::model::alerting::notification::Notification;
use crate::model::alerting::rule::RuleId;
use crate::model::chain::Seq;
use crate::model::delivery::Attempt;
use crate::model::delivery::channel::ChannelMessage;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::Result;
use crate::storage::{Counter, Topic, Transaction, from_json, to_json};

/// Takes the place of erased text.
pub const ERASED: &str = "(erased)";

impl Transaction {
    pub async fn all_alerts(&mut self) -> Result<Vec<Alert>> {
        let rows = sqlx::query_scalar("SELECT content FROM auditty.alerts WHERE org_id = $1");
        let rows: Vec<String> = rows
            .bind(self.org.id)
            .fetch_all(self.guard.connection())
            .await?;
        rows.iter().map(|content| from_json(content)).collect()
    }

    /// Deletes what rules remember of the groups that hold anything of an erased entry.
    pub async fn erase_from_rule_groups(&mut self, is_erased: impl Fn(Seq) -> bool) -> Result<()> {
        let mut rows = sqlx::query_as::<_, (i64, String, String)>(
            "SELECT rule_id, key, content FROM auditty.rule_groups WHERE org_id = $1",
        )
        .bind(self.org.id)
        .fetch(self.guard.connection());
        let mut found = Vec::new();
        while let Some((rule, key, content)) = rows.try_next().await? {
            let group: GroupState = from_json(&content)?;
            if group.remembered_entries().any(&is_erased) {
                found.push((RuleId(rule), key));
            }
        }
        drop(rows);
        let found: Vec<_> = found
            .iter()
            .map(|(rule, key)| (*rule, key.as_str()))
            .collect();
        self.replace_groups(&found, &[]).await.map(drop)
    }

    /// Deletes the notifications that `is_copy` picks.
    pub async fn erase_notifications(
        &mut self,
        is_copy: impl Fn(&Notification) -> bool,
    ) -> Result<()> {
        // This locks the inbox.
        self.advance(Counter::Inbox, 0).await?;
        let rows =
            sqlx::query_as("SELECT id, content FROM auditty.notifications WHERE org_id = $1");
        let rows: Vec<(i64, String)> = rows
            .bind(self.org.id)
            .fetch_all(self.guard.connection())
            .await?;
        let ids: Vec<_> = rows
            .iter()
            .filter(|(_, content)| {
                from_json(content).is_ok_and(|notification| is_copy(&notification))
            })
            .map(|(id, _)| *id)
            .collect();
        let erase =
            sqlx::query("DELETE FROM auditty.notifications WHERE org_id = $1 AND id = ANY($2)");
        erase
            .bind(self.org.id)
            .bind(ids)
            .execute(self.guard.connection())
            .await?;
        self.announce(Topic::Inbox).await
    }

    /// Blanks what an endpoint's deliveries repeat of these entries, which must be in order, or of
    /// the alerts with these threads. Returns whether any of those deliveries may have arrived.
    pub async fn erase_from_deliveries(
        &mut self,
        endpoint: EndpointId,
        seqs: &[Seq],
        threads: &[String],
    ) -> Result<bool> {
        let rows = sqlx::query_as(
            "SELECT number, status = 'delivering', message, attempts, seqs FROM auditty.deliveries
             WHERE org_id = $1 AND endpoint_id = $2 AND (substring(message FROM '\"thread\":\"([^\"]*)\"') = ANY($4) OR EXISTS (SELECT FROM unnest(seqs) seq WHERE seq = ANY($3)))",
        );
        type DeliveryRow = (i64, bool, Option<String>, Vec<String>, Vec<Seq>);
        let rows: Vec<DeliveryRow> = rows
            .bind(self.org.id)
            .bind(endpoint.0)
            .bind(seqs)
            .bind(threads)
            .fetch_all(self.guard.connection())
            .await?;
        let mut was_sent = false;
        for (number, is_under_way, message, attempts, entry_seqs) in rows {
            let message = message.as_deref().map(blank_message).transpose()?;
            let attempts = attempts
                .iter()
                .map(|attempt| from_json(attempt))
                .collect::<Result<Vec<Attempt>>>()?;
            was_sent |= is_under_way || attempts.iter().any(Attempt::may_have_arrived);
            let attempts: Vec<String> = attempts.into_iter().map(blank_attempt).collect();
            // The event type repeats the entries' action, so it goes only if they all do.
            let is_all_erased = !entry_seqs.is_empty()
                && entry_seqs.iter().all(|seq| seqs.binary_search(seq).is_ok());
            let erase = sqlx::query(
                "UPDATE auditty.deliveries SET message = $4, attempts = $5, last_error = CASE WHEN last_error IS NOT NULL THEN $6 END,
                        event_type = CASE WHEN $7 THEN $6 ELSE event_type END
                 WHERE org_id = $1 AND endpoint_id = $2 AND number = $3",
            );
            erase
                .bind(self.org.id)
                .bind(endpoint.0)
                .bind(number)
                .bind(message)
                .bind(attempts)
                .bind(ERASED)
                .bind(is_all_erased)
                .execute(self.guard.connection())
                .await?;
        }
        Ok(was_sent)
    }
}

fn blank_message(stored: &str) -> Result<String> {
    let message = from_json(stored)?;
    Ok(to_json(&ChannelMessage {
        subject: ERASED.into(),
        text: ERASED.into(),
        ..message
    }))
}

/// A response or an error may echo the request.
fn blank_attempt(attempt: Attempt) -> String {
    to_json(&Attempt {
        response: String::new(),
        error: attempt.error.map(|_| ERASED.into()),
        ..attempt
    })
}
