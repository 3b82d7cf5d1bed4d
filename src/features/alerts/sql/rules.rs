//! Rules, the state of their groups, and their alerts. They change only while `Counter::Reacted`
//! is locked.

use sqlx::PgConnection;

use crate::model::alerting::alert::Alert;
use crate::model::alerting::group::GroupState;
use crate::model::alerting::rule::{Rule, RuleId};
use crate::model::alerting::tracker::RuleTracker;
use crate::model::error::Result;
use crate::model::text::visible;
use crate::model::time::{Micros, Period};
use crate::storage::{
    Counter, LockedChain, Org, OrgId, Store, Topic, Transaction, from_json, to_json,
};

/// A rule, with the error of its last query to Prometheus.
pub type StoredRule = (Rule, Option<String>);

async fn rules(connection: &mut PgConnection, org: OrgId) -> Result<Vec<StoredRule>> {
    let rows =
        sqlx::query_as("SELECT content, error FROM auditty.rules WHERE org_id = $1 ORDER BY id");
    let rows: Vec<(String, _)> = rows.bind(org).fetch_all(connection).await?;
    rows.into_iter()
        .map(|(rule, error)| Ok((from_json(&rule)?, error)))
        .collect()
}

async fn save_groups(
    connection: &mut PgConnection,
    org: OrgId,
    groups: &[(RuleId, &str, &GroupState)],
) -> Result<()> {
    if groups.is_empty() {
        return Ok(());
    }
    sqlx::query(
        "INSERT INTO auditty.rule_groups SELECT $1, * FROM unnest($2::bigint[], $3::text[], $4::timestamptz[], $5::text[])
         ON CONFLICT (org_id, rule_id, key) DO UPDATE SET due_at = excluded.due_at, content = excluded.content",
    )
    .bind(org)
    .bind(groups.iter().map(|(rule, ..)| rule.0).collect::<Vec<_>>())
    .bind(groups.iter().map(|(_, key, _)| *key).collect::<Vec<_>>())
    .bind(groups.iter().map(|(.., group)| group.due).collect::<Vec<_>>())
    .bind(groups.iter().map(|(.., group)| to_json(group)).collect::<Vec<_>>())
    .execute(connection)
    .await?;
    Ok(())
}

fn read_alerts(rows: Vec<String>) -> Result<Vec<Alert>> {
    rows.iter().map(|alert| from_json(alert)).collect()
}

impl Store {
    pub async fn rules(&self, org: &Org) -> Result<Vec<StoredRule>> {
        rules(&mut *self.pool.acquire().await?, org.id).await
    }

    /// The open ones first, and then the latest.
    pub async fn alerts(&self, org: &Org, only_open: bool, limit: usize) -> Result<Vec<Alert>> {
        let rows = sqlx::query_scalar(
            "SELECT content FROM auditty.alerts WHERE org_id = $1 AND matters_until >= $2
             ORDER BY matters_until DESC, id DESC LIMIT $3",
        );
        let rows = rows
            .bind(org.id)
            .bind(if only_open { Micros::MAX } else { Micros::MIN });
        read_alerts(
            rows.bind(i64::try_from(limit).unwrap_or(i64::MAX))
                .fetch_all(&self.pool)
                .await?,
        )
    }

    pub async fn alert(&self, org: &Org, id: i64) -> Result<Option<Alert>> {
        let rows =
            sqlx::query_scalar("SELECT content FROM auditty.alerts WHERE org_id = $1 AND id = $2");
        let rows = rows.bind(org.id).bind(id).fetch_all(&self.pool).await?;
        Ok(read_alerts(rows)?.pop())
    }

    pub async fn clear_alerts(&self, org: &Org, kept: Period, except: &[i64]) -> Result<()> {
        let clear = sqlx::query(
            "DELETE FROM auditty.alerts WHERE org_id = $1 AND matters_until < $2 AND id <> ALL($3)",
        );
        clear
            .bind(org.id)
            .bind(Micros::now() - kept)
            .bind(except)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}

impl LockedChain {
    /// With `resets_state`, the rule's groups and its error are cleared.
    pub async fn save_rule(&mut self, rule: &Rule, resets_state: bool) -> Result<()> {
        sqlx::query(
            "WITH forgotten AS (DELETE FROM auditty.rule_groups WHERE org_id = $1 AND rule_id = $2 AND $4)
             INSERT INTO auditty.rules VALUES ($1, $2, $3) ON CONFLICT (org_id, id) DO UPDATE
             SET content = $3, error = CASE WHEN NOT $4 THEN rules.error END",
        )
        .bind(self.org)
        .bind(rule.id.0)
        .bind(to_json(rule))
        .bind(resets_state)
        .execute(self.guard.connection())
        .await?;
        let groups = if resets_state {
            RuleTracker::initial_groups(rule, self.now)
        } else {
            Default::default()
        };
        let groups: Vec<_> = groups
            .iter()
            .map(|(key, group)| (rule.id, key.as_str(), group))
            .collect();
        save_groups(self.guard.connection(), self.org, &groups).await
    }
}

impl Transaction {
    pub async fn rules(&mut self) -> Result<Vec<Rule>> {
        Ok(rules(self.guard.connection(), self.org.id)
            .await?
            .into_iter()
            .map(|(rule, _)| rule)
            .collect())
    }

    /// Replaces a stored rule, and keeps its state.
    pub async fn update_rule(&mut self, rule: &Rule) -> Result<()> {
        sqlx::query("UPDATE auditty.rules SET content = $3 WHERE org_id = $1 AND id = $2")
            .bind(self.org.id)
            .bind(rule.id.0)
            .bind(to_json(rule))
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }

    /// A text that changes whenever a rule does. None if there are no rules.
    pub async fn rules_version(&mut self) -> Result<Option<String>> {
        // `xmin` is the transaction that last wrote the row.
        let version = sqlx::query_scalar(
            "SELECT md5(string_agg(id::text || ':' || xmin::text, ',' ORDER BY id)) FROM auditty.rules WHERE org_id = $1",
        );
        Ok(version
            .bind(self.org.id)
            .fetch_one(self.guard.connection())
            .await?)
    }

    pub async fn remove_rule(&mut self, id: RuleId) -> Result<()> {
        let remove = sqlx::query(
            "WITH forgotten AS (DELETE FROM auditty.rule_groups WHERE org_id = $1 AND rule_id = $2)
             DELETE FROM auditty.rules WHERE org_id = $1 AND id = $2",
        );
        remove
            .bind(self.org.id)
            .bind(id.0)
            .execute(self.guard.connection())
            .await?;
        Ok(())
    }

    pub async fn save_rule_error(&mut self, id: RuleId, error: Option<&str>) -> Result<()> {
        let note = sqlx::query(
            "UPDATE auditty.rules SET error = $3 WHERE org_id = $1 AND id = $2 AND error IS DISTINCT FROM $3",
        );
        let note = note
            .bind(self.org.id)
            .bind(id.0)
            .bind(error.map(|error| visible(error).into_owned()));
        match note.execute(self.guard.connection()).await?.rows_affected() {
            0 => Ok(()),
            _ => self.announce(Topic::Alerts).await,
        }
    }

    /// Loads the `named` groups, all groups of the `whole` rules, and those of the `timed` rules
    /// that are due by `now`.
    pub async fn groups(
        &mut self,
        named: &[(RuleId, &str)],
        whole: &[RuleId],
        timed: &[RuleId],
        now: Micros,
    ) -> Result<Vec<(RuleId, String, GroupState)>> {
        if named.is_empty() && whole.is_empty() && timed.is_empty() {
            return Ok(Vec::new());
        }
        let rows = sqlx::query_as(
            "SELECT found.* FROM unnest($2::bigint[], $3::text[]) named (id, name), LATERAL (
                 SELECT rule_id, key, content FROM auditty.rule_groups WHERE org_id = $1 AND rule_id = id AND key = name OFFSET 0) found
             UNION ALL SELECT rule_id, key, content FROM auditty.rule_groups WHERE org_id = $1 AND rule_id = ANY($4)
             UNION ALL SELECT rule_id, key, content FROM auditty.rule_groups WHERE org_id = $1 AND due_at <= $5 AND rule_id = ANY($6)",
        )
        .bind(self.org.id)
        .bind(named.iter().map(|(rule, _)| rule.0).collect::<Vec<_>>())
        .bind(named.iter().map(|(_, key)| *key).collect::<Vec<_>>())
        .bind(whole.iter().map(|rule| rule.0).collect::<Vec<_>>())
        .bind(now)
        .bind(timed.iter().map(|rule| rule.0).collect::<Vec<_>>());
        let rows: Vec<(i64, String, String)> = rows.fetch_all(self.guard.connection()).await?;
        rows.into_iter()
            .map(|(rule, key, group)| Ok((RuleId(rule), key, from_json(&group)?)))
            .collect()
    }

    /// Deletes and saves groups. Returns when the organisation's next group is due.
    pub async fn replace_groups(
        &mut self,
        removed: &[(RuleId, &str)],
        kept: &[(RuleId, &str, &GroupState)],
    ) -> Result<Option<Micros>> {
        if !removed.is_empty() {
            sqlx::query(
                "DELETE FROM auditty.rule_groups WHERE ctid = ANY(ARRAY(
                     SELECT (SELECT ctid FROM auditty.rule_groups WHERE org_id = $1 AND rule_id = id AND key = name)
                     FROM unnest($2::bigint[], $3::text[]) gone (id, name)))",
            )
            .bind(self.org.id)
            .bind(removed.iter().map(|(rule, _)| rule.0).collect::<Vec<_>>())
            .bind(removed.iter().map(|(_, key)| *key).collect::<Vec<_>>())
            .execute(self.guard.connection())
            .await?;
        }
        save_groups(self.guard.connection(), self.org.id, kept).await?;
        self.next_group_due().await
    }

    /// Deletes a batch of the groups that are due, except those of the `timed` rules. Returns when
    /// the organisation's next group is due.
    pub async fn delete_expired_groups(
        &mut self,
        timed: &[RuleId],
        now: Micros,
    ) -> Result<Option<Micros>> {
        sqlx::query(
            "DELETE FROM auditty.rule_groups WHERE ctid = ANY(ARRAY(
                 SELECT ctid FROM auditty.rule_groups WHERE org_id = $1 AND due_at <= $2 AND rule_id <> ALL($3) LIMIT 20000))",
        )
        .bind(self.org.id)
        .bind(now)
        .bind(timed.iter().map(|rule| rule.0).collect::<Vec<_>>())
        .execute(self.guard.connection())
        .await?;
        self.next_group_due().await
    }

    async fn next_group_due(&mut self) -> Result<Option<Micros>> {
        let next = sqlx::query_scalar(
            "SELECT min(due_at) FROM auditty.rule_groups WHERE org_id = $1 AND due_at IS NOT NULL",
        );
        Ok(next
            .bind(self.org.id)
            .fetch_one(self.guard.connection())
            .await?)
    }

    /// The alerts of our own rules (not Alertmanager's) that are open, or silenced beyond `now`.
    pub async fn current_alerts(&mut self, now: Micros) -> Result<Vec<Alert>> {
        let rows = sqlx::query_scalar(
            "SELECT content FROM auditty.alerts WHERE org_id = $1 AND matters_until > $2 AND external IS NULL",
        );
        read_alerts(
            rows.bind(self.org.id)
                .bind(now)
                .fetch_all(self.guard.connection())
                .await?,
        )
    }

    pub async fn alert(&mut self, id: i64) -> Result<Option<Alert>> {
        let rows =
            sqlx::query_scalar("SELECT content FROM auditty.alerts WHERE org_id = $1 AND id = $2");
        Ok(read_alerts(
            rows.bind(self.org.id)
                .bind(id)
                .fetch_all(self.guard.connection())
                .await?,
        )?
        .pop())
    }

    pub async fn external_alert(&mut self, key: &str) -> Result<Option<Alert>> {
        let rows = sqlx::query_scalar(
            "SELECT content FROM auditty.alerts WHERE org_id = $1 AND external = $2",
        );
        Ok(read_alerts(
            rows.bind(self.org.id)
                .bind(key)
                .fetch_all(self.guard.connection())
                .await?,
        )?
        .pop())
    }

    /// Saves alerts, and gives the new ones their ids.
    pub async fn save_alerts(&mut self, mut alerts: Vec<&mut Alert>) -> Result<()> {
        if alerts.is_empty() {
            return Ok(());
        }
        let new = alerts.iter().filter(|alert| alert.id == 0).count() as i64;
        let ids = self.advance(Counter::Alerts, new).await? - new + 1..;
        alerts
            .iter_mut()
            .filter(|alert| alert.id == 0)
            .zip(ids)
            .for_each(|(alert, id)| alert.id = id);
        let matters_until = |alert: &Alert| {
            alert.resolved_at.map_or(Micros::MAX, |end| {
                end.max(alert.silenced_until.unwrap_or(end))
            })
        };
        sqlx::query(
            "INSERT INTO auditty.alerts SELECT $1, * FROM unnest($2::bigint[], $3::timestamptz[], $4::text[], $5::text[])
             ON CONFLICT (org_id, id) DO UPDATE SET matters_until = excluded.matters_until, content = excluded.content",
        )
        .bind(self.org.id)
        .bind(alerts.iter().map(|alert| alert.id).collect::<Vec<_>>())
        .bind(alerts.iter().map(|alert| matters_until(alert)).collect::<Vec<_>>())
        .bind(alerts.iter().map(to_json).collect::<Vec<_>>())
        .bind(alerts.iter().map(|alert| alert.external.as_deref()).collect::<Vec<_>>())
        .execute(self.guard.connection())
        .await?;
        self.announce(Topic::Alerts).await
    }
}
