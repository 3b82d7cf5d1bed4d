//! The demo's webhooks, channel, rules and silence.

use std::net::SocketAddr;
use std::path::Path;

use crate::features::alerts::{AddRule, AddSilence, AddStarterRules};
use crate::features::webhooks::{AddChannel, AddWebhook};
use crate::model::alerting::Severity;
use crate::model::alerting::rule::RuleChanges;
use crate::model::delivery::channel::{ChannelChanges, ChannelKind};
use crate::model::delivery::schedule::{DeliverySettings, Network};
use crate::model::delivery::webhook::WebhookChanges;
use crate::model::error::Result;
use crate::model::time::Period;
use crate::operation::{Context, Instance};
use crate::outbound::prometheus::Prometheus;

/// Settings that allow calls to the demo's receivers, with retries quick enough to watch.
pub fn instance(data_dir: &Path, receivers: SocketAddr) -> Instance {
    let settings = DeliverySettings {
        retry_schedule: [5, 10, 20, 30, 60].map(Period::seconds).into(),
        allow_http: true,
        allow_networks: vec![Network(receivers.ip().into())],
        ..DeliverySettings::default()
    };
    Instance::new(
        Ok(data_dir.into()),
        settings,
        Prometheus::default(),
        Default::default(),
    )
}

pub async fn seed(context: &Context, receivers: SocketAddr) -> Result<()> {
    let text = |text: &str| Some(text.to_owned());
    let url = |path: &str| Some(format!("http://{receivers}/{path}"));
    for (name, path, events, description) in [
        ("archive", "hook", "", "Keeps a copy of everything"),
        (
            "deploy-board",
            "events",
            "deployment.*,host.*,job.*",
            "Behind a proxy that times out",
        ),
        (
            "old-tickets",
            "api",
            "secret.*,*.failed",
            "Switched off last month, it seems",
        ),
    ] {
        let changes = WebhookChanges {
            name: text(name),
            url: url(path),
            events: text(events),
            description: text(description),
            ..Default::default()
        };
        context
            .run(AddWebhook {
                changes,
                active: true,
            })
            .await?;
    }
    context
        .run(AddChannel {
            kind: ChannelKind::Slack,
            changes: ChannelChanges {
                name: text("chat"),
                url: url("hook"),
                ..Default::default()
            },
        })
        .await?;
    for (name, query, count, group_by, severity) in [
        (
            "failed-logins",
            "action:auth.login outcome:denied,failure",
            "5",
            "ip",
            Severity::High,
        ),
        (
            "failed-deployments",
            "action:deployment.failed",
            "1",
            "resource",
            Severity::Medium,
        ),
    ] {
        let changes = RuleChanges {
            name: text(name),
            query: text(query),
            count: text(count),
            window: text("10m"),
            group_by: text(group_by),
            severity: Some(severity),
            channels: text("chat"),
            ..RuleChanges::default()
        };
        context.run(AddRule { changes }).await?;
    }
    let channels = "chat".into();
    context.run(AddStarterRules { channels }).await?;
    let upgrade = AddSilence {
        query: "host:web-12".into(),
        length: "2h".into(),
        reason: "Kernel upgrade".into(),
        ..AddSilence::default()
    };
    context.run(upgrade).await?;
    Ok(())
}
