//! Health checks of sources.

use super::list::list_sources;
use super::silence::check_sending_hosts;
use crate::features::ingest::tracking::health::check_tracking;
use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::source::Source;
use crate::model::time::{Micros, Period};
use crate::operation::Context;

/// How long a rejected record keeps its source at a warning.
const REJECTION_WARNING_PERIOD: Period = Period::days(1);

/// One check for each source, one for all sending hosts, then those of the tracked tables.
pub async fn check_sources(context: &Context) -> Result<Vec<HealthCheck>> {
    let now = Micros::now();
    let check = |source: Source| {
        let is_clean = source
            .rejected_at
            .is_none_or(|at| now - at > REJECTION_WARNING_PERIOD);
        let offline_advice = format!(
            "Its follower has stopped. Start it again, or forget it with `auditty source remove '{}'`.",
            source.origin.replace('\'', r"'\''")
        );
        HealthCheck::new(format!("source {}", source.name), source.summary())
            .unless(is_clean, CheckStatus::Warning, "Its sender was told what is wrong with each; `action:*.unparsed` lists those that were kept.")
            .unless(source.state() != Some("offline"), CheckStatus::Failed, offline_advice)
    };
    let (hosts, others): (Vec<_>, Vec<_>) = list_sources(context)
        .await?
        .into_iter()
        .partition(|source| source.sender.is_some());
    let mut checks: Vec<_> = others.into_iter().map(check).collect();
    checks.extend(check_sending_hosts(&hosts));
    checks.extend(check_tracking(context, now).await?);
    Ok(checks)
}
