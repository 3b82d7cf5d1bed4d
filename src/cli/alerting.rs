//! `notify`, `inbox`, `rule` and `alert`.

use serde_json::{Value, json};

use super::alerting_args::{AlertCommand, InboxCommand, NotifyArgs, RuleCommand};
use super::args::or_all;
use super::endpoints::warn_if_unattended;
use super::output::{clock, done, note, print_list};
use super::{Context, Ending};
use crate::domain::alerting::alert::Alert;
use crate::domain::alerting::notification::Notification;
use crate::domain::alerting::rule::{Condition, Rule};
use crate::domain::error::Result;
use crate::domain::text::{counted, thousands};
use crate::domain::time::Micros;
use crate::service::Service;
use crate::service::alerting::{Handling, InboxFilter, NewNotification, RuleReport};

fn notification_to_json((line, read): &(Notification, bool)) -> Value {
    json!({
        "id": line.id, "title": line.title, "body": line.body, "category": line.category, "severity": line.severity,
        "read": read, "count": line.count, "to": line.to, "link": line.link,
        "created_at": line.first_at.rfc3339(), "updated_at": line.last_at.rfc3339(),
    })
}

pub async fn notify(context: &Context, args: NotifyArgs) -> Result<Ending> {
    let NotifyArgs { title, body, category, severity, to } = args;
    let words = format!("Notified {}.", to.as_deref().unwrap_or("everyone"));
    let line = context
        .service()
        .await?
        .notify(&NewNotification { title, body, category, severity, to })
        .await?;
    done(context, &notification_to_json(&(line, false)), &words)
}

pub async fn inbox(context: &Context, command: InboxCommand) -> Result<Ending> {
    let service = context.service().await?;
    match command {
        InboxCommand::List { unread, category, limit } => {
            let inbox =
                service.inbox(InboxFilter { unread, category, after: 0 }, or_all(limit)).await?;
            let row = |(line, read): &(Notification, bool)| {
                let state = if *read { "read" } else { "new" }.into();
                [
                    line.id.to_string(),
                    state,
                    clock(line.last_at),
                    line.severity.to_string(),
                    line.category.to_string(),
                    line.headline(),
                ]
            };
            let header = ["ID", "STATE", "TIME (UTC)", "SEVERITY", "CATEGORY", "TITLE"];
            print_list(
                context,
                &inbox.lines,
                notification_to_json,
                header,
                row,
                "No notifications match.",
            )
        }
        InboxCommand::Read { id, .. } => {
            let count = service.mark_read(id).await?;
            done(
                context,
                &json!({"read": count}),
                &format!("Marked {} as read.", counted(count, "notification", "notifications")),
            )
        }
    }
}

fn rule_to_json(report: &RuleReport) -> Value {
    let rule = &report.rule;
    let (count, window, absent, promql, lasting) = match &rule.condition {
        Condition::Event { count, window, .. } => (Some(count), *window, None, None, None),
        Condition::Silence { absent, .. } => (None, None, Some(absent), None, None),
        Condition::Metric { promql, lasting } => (None, None, None, Some(promql), Some(lasting)),
    };
    json!({
        "id": rule.id.0.to_string(), "name": rule.name, "active": rule.active, "state": report.state(), "error": report.error,
        "query": rule.condition.query(), "group_by": rule.condition.group_by(), "count": count, "window": window,
        "absent": absent, "promql": promql, "for": lasting, "severity": rule.severity, "channels": report.channels,
        "renotify": rule.renotify, "escalate_after": rule.escalate_after, "escalate_to": report.escalate_to,
        "open_alerts": report.open_alerts,
    })
}

async fn rule_changed(
    context: &Context,
    service: &Service,
    rule: Rule,
    verb: &str,
) -> Result<Ending> {
    let report = service.rules().await?.into_iter().find(|report| report.rule.id == rule.id);
    done(
        context,
        &report.as_ref().map(rule_to_json),
        &format!("{verb} {} ({}).", rule.name, rule.condition.describe()),
    )?;
    if rule.condition.query().is_none() && context.config.prometheus.url.is_none() {
        note(
            "This config names no Prometheus; only a worker with a url under [prometheus] evaluates the rule.",
        );
    }
    if rule.active {
        warn_if_unattended(service).await?;
    }
    Ok(Ending::Done)
}

pub async fn rule(context: &Context, command: RuleCommand) -> Result<Ending> {
    let service = &context.service().await?;
    match command {
        RuleCommand::Add { name, settings } => {
            rule_changed(
                context,
                service,
                service.add_rule(&settings.changes(Some(name))).await?,
                "Added",
            )
            .await
        }
        RuleCommand::Edit { name, rename, settings } => {
            rule_changed(
                context,
                service,
                service.edit_rule(&name, &settings.changes(rename)).await?,
                "Saved",
            )
            .await
        }
        RuleCommand::Enable { name } => {
            rule_changed(context, service, service.set_rule_active(&name, true).await?, "Enabled")
                .await
        }
        RuleCommand::Disable { name } => {
            rule_changed(context, service, service.set_rule_active(&name, false).await?, "Disabled")
                .await
        }
        RuleCommand::Remove { name, confirmation } => {
            confirmation.require(&format!("Remove the rule {name}?"))?;
            service.remove_rule(&name).await?;
            done(context, &json!({"name": name, "removed": true}), &format!("Removed {name}."))
        }
        RuleCommand::List => {
            let row = |report: &RuleReport| {
                let RuleReport { rule, channels, error, .. } = report;
                [
                    rule.name.clone(),
                    report.state().into(),
                    rule.severity.to_string(),
                    channels.join(","),
                    rule.condition.describe(),
                    error.clone().unwrap_or_default(),
                ]
            };
            let header = ["NAME", "STATE", "SEVERITY", "CHANNELS", "CONDITION", "ERROR"];
            print_list(
                context,
                &service.rules().await?,
                rule_to_json,
                header,
                row,
                "No rules yet: `auditty rule add` adds one.",
            )
        }
        RuleCommand::Test { name, since } => {
            let trial = service.try_rule(&name, since).await?;
            let row = |alert: &Alert| {
                let end = alert.resolved_at.map_or("still firing".into(), clock);
                [
                    clock(alert.fired_at),
                    end,
                    alert.group.clone(),
                    thousands(alert.occurrences),
                    alert.detail.clone(),
                ]
            };
            let to_json = |alert: &Alert| {
                let mut fields = alert_to_json(alert);
                fields.as_object_mut().map(|fields| fields.remove("id"));
                fields
            };
            note(format_args!("{}.", trial.summary()));
            print_list(
                context,
                &trial.alerts,
                to_json,
                ["FIRED (UTC)", "RESOLVED", "GROUP", "TIMES", "LAST"],
                row,
                "",
            )
        }
    }
}

fn alert_to_json(alert: &Alert) -> Value {
    let now = Micros::now();
    json!({
        "id": alert.id, "rule": alert.rule, "group": Some(&alert.group).filter(|group| !group.is_empty()),
        "state": alert.state(now), "severity": alert.severity, "occurrences": alert.occurrences, "detail": alert.detail,
        "first_seq": alert.entries.map(|(first, _)| first), "last_seq": alert.entries.map(|(_, last)| last),
        "fired_at": alert.fired_at.rfc3339(), "last_at": alert.last_at.rfc3339(), "escalated": alert.escalated,
        "acknowledged_by": alert.acknowledged_by, "resolved_at": alert.resolved_at.map(Micros::rfc3339), "resolution": alert.resolution,
        "silenced_until": alert.silenced_until.filter(|_| alert.is_silenced(now)).map(Micros::rfc3339),
    })
}

pub async fn alert(context: &Context, command: AlertCommand) -> Result<Ending> {
    let service = context.service().await?;
    let (id, handling) = match command {
        AlertCommand::Ack { id } => (id, Handling::Acknowledge),
        AlertCommand::Resolve { id } => (id, Handling::Resolve),
        AlertCommand::Silence { id, period } => (id, Handling::Silence(period)),
        AlertCommand::List { open, limit } => {
            let row = |alert: &Alert| {
                let state = alert.state(Micros::now()).to_string();
                [
                    alert.id.to_string(),
                    state,
                    alert.severity.to_string(),
                    clock(alert.fired_at),
                    thousands(alert.occurrences),
                    alert.title(),
                ]
            };
            let header = ["ID", "STATE", "SEVERITY", "FIRED (UTC)", "TIMES", "ALERT"];
            return print_list(
                context,
                &service.alerts(open, or_all(limit)).await?,
                alert_to_json,
                header,
                row,
                "No alerts.",
            );
        }
    };
    let alert = service.handle_alert(id, handling).await?;
    done(context, &alert_to_json(&alert), &format!("{}.", handling.describe(&alert)))
}
