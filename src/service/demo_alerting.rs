//! The demo's webhooks, channel and rules.

use std::net::SocketAddr;
use std::path::Path;

use super::{Machine, Prometheus, Service};
use crate::domain::alerting::Severity;
use crate::domain::alerting::rule::RuleChanges;
use crate::domain::delivery::channel::{ChannelChanges, ChannelKind};
use crate::domain::delivery::schedule::{DeliverySettings, Network};
use crate::domain::delivery::webhook::WebhookChanges;
use crate::domain::error::Result;
use crate::domain::time::Period;

impl Machine {
    /// It may call the demo's receivers, and retries within the time that someone watches.
    pub fn for_demo(data_dir: &Path, receivers: SocketAddr) -> Self {
        let settings = DeliverySettings {
            retry_schedule: [5, 10, 20, 30, 60].map(Period::seconds).into(),
            allow_http: true,
            allow_networks: vec![Network(receivers.ip().into())],
            ..DeliverySettings::default()
        };
        Self::new(Ok(data_dir.into()), settings, Prometheus::default(), Default::default())
    }
}

impl Service {
    pub(super) async fn seed_demo_alerting(&self, receivers: SocketAddr) -> Result<()> {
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
            ("old-tickets", "api", "secret.*,*.failed", "Switched off last month, it seems"),
        ] {
            let (name, url, events, description) =
                (text(name), url(path), text(events), text(description));
            self.add_webhook(
                &WebhookChanges { name, url, events, description, ..Default::default() },
                true,
            )
            .await?;
        }
        self.add_channel(
            ChannelKind::Slack,
            &ChannelChanges { name: text("chat"), url: url("hook"), ..Default::default() },
        )
        .await?;
        for (name, query, count, group_by, severity) in [
            (
                "failed-logins",
                "action:auth.login outcome:denied,failure",
                "5",
                "ip",
                Severity::High,
            ),
            ("failed-deployments", "action:deployment.failed", "1", "resource", Severity::Medium),
        ] {
            self.add_rule(&RuleChanges {
                name: text(name),
                query: text(query),
                count: text(count),
                window: text("10m"),
                group_by: text(group_by),
                severity: Some(severity),
                channels: text("chat"),
                ..RuleChanges::default()
            })
            .await?;
        }
        Ok(())
    }
}
