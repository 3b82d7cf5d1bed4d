//! Allowing a log, or another key of it, and changing its settings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::key::ensure_key;
use super::list::WitnessedLogReport;
use super::witnessed_log::WitnessedLog;
use crate::features::webhooks::StoredEndpoint;
use crate::model::access::Permission;
use crate::model::delivery::endpoint::EndpointId;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::cosignature::origin_hash;
use crate::model::proof::note::PublicKey;
use crate::model::text::is_hidden;
use crate::model::time::Period;
use crate::model::validation::{list, unknown};
use crate::operation::{Context, Operation, Spec};

const MAX_ORIGIN_BYTES: usize = 255;
const MAX_KEYS: usize = 32;

/// Cosigns a log from now on. For one that is allowed already, the held checkpoint stays.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AllowWitnessedLog {
    /// The first line of the log's checkpoints.
    pub origin: String,
    /// The log's verifier key. It is needed the first time, and is added to the others later.
    pub key: Option<PublicKey>,
    /// Stop accepting the log's other keys.
    #[serde(default)]
    pub only: bool,
    /// How long the log may be silent before an alert; `0` for ever.
    pub quiet_after: Option<Period>,
    /// The channels for its alerts, with commas between them. Empty for every channel.
    pub channels: Option<String>,
}

impl Operation for AllowWitnessedLog {
    type Output = WitnessedLogReport;
    const SPEC: Spec = Spec::change("allow_witnessed_log", &[Permission::Administer]);

    async fn run(self, context: &Context) -> Result<WitnessedLogReport> {
        let origin = check_origin(&self.origin)?;
        ensure_key(context).await?;
        let mut transaction = context.store.begin(&context.org).await?;
        let witness = transaction.lock_cosigner().await?;
        let endpoints = transaction.endpoints().await?;
        let stored = transaction.witnessed_log(&origin_hash(origin)).await?;
        let mut log = stored.unwrap_or_else(|| WitnessedLog::new(origin.into(), witness.uptime));

        if self.only {
            log.keys.clear();
        }
        if let Some(key) = self.key.filter(|key| !log.keys.contains(key)) {
            log.keys.push(key);
        }
        if log.keys.is_empty() {
            let why = "give the log's verifier key, which `auditty key` prints on its machine";
            return Err(Error::field("key", why));
        }
        if log.keys.len() > MAX_KEYS {
            let why = format!("a log can have {MAX_KEYS} keys; drop the others with --only");
            return Err(Error::field("key", why));
        }
        log.quiet_after = self.quiet_after.unwrap_or(log.quiet_after);
        if let Some(names) = &self.channels {
            log.channels = find_channels(names, &endpoints)?;
        }
        transaction.save_witnessed_log(&log).await?;

        let report = WitnessedLogReport::of(&log, &endpoints);
        let settings = vec![
            ("quiet_after", Json::string(log.quiet_after.to_string())),
            ("channels", Json::string(report.channels.join(","))),
        ];
        let details = log.entry_details(format!("Cosigning {origin}"), settings);
        let chain = transaction.lock_chain().await?;
        context
            .commit_with_entry(chain, "witness.allowed", details)
            .await?;
        Ok(report)
    }
}

fn check_origin(typed: &str) -> Result<&str> {
    let origin = typed.trim().trim_start_matches('\u{feff}');
    let is_plain = (1..=MAX_ORIGIN_BYTES).contains(&origin.len()) && !origin.contains(is_hidden);
    if is_plain && origin.parse::<PublicKey>().is_err() {
        return Ok(origin);
    }
    let why = "give the first line that `auditty checkpoint` prints on the log's machine, such as auditty/5f0c9e1b7a2d4c86";
    Err(Error::field("origin", why))
}

fn find_channels(names: &str, endpoints: &[StoredEndpoint]) -> Result<Vec<EndpointId>> {
    let channels: Vec<_> = endpoints
        .iter()
        .map(|stored| &stored.endpoint)
        .filter(|endpoint| endpoint.channel().is_some())
        .collect();
    let find = |name: &String| {
        let found = channels.iter().find(|channel| channel.name == *name);
        found.map(|channel| channel.id).ok_or_else(|| {
            let known = channels.iter().map(|channel| channel.name.as_str());
            Error::field("channels", unknown("channel", name, known))
        })
    };
    list(names).iter().map(find).collect()
}
