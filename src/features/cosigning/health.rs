//! The checks of `doctor`: whether the witness can cosign, and how each log is.

use super::key::open_cosigner;
use super::list::WitnessedLogReport;
use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::operation::Context;

/// Empty unless a log is allowed.
pub async fn check_cosigning(context: &Context) -> Result<Vec<HealthCheck>> {
    let logs = context.store.witnessed_logs(&context.org).await?;
    if logs.is_empty() {
        return Ok(Vec::new());
    }
    let usable = match context.store.cosigner(&context.org).await? {
        Some(stored) => open_cosigner(context, &stored)
            .map(|cosigner| cosigner.key().label())
            .map_err(|error| error.to_string()),
        None => Err("there is none".into()),
    };
    let advice = "If it is lost, `auditty witness key --replace` makes another.";
    let mut checks = vec![match usable {
        Ok(label) => HealthCheck::new("witness key", label),
        Err(why) => HealthCheck::new("witness key", why).unless(false, CheckStatus::Failed, advice),
    }];
    let reports = logs.iter().map(|log| WitnessedLogReport::of(log, &[]));
    checks.extend(reports.map(check_log));
    Ok(checks)
}

fn check_log(log: WitnessedLogReport) -> HealthCheck {
    let check = |detail| HealthCheck::new("witnessing", format!("{}: {detail}", log.origin));
    match log.problem.clone().zip(log.advice.clone()) {
        Some((problem, advice)) => check(problem).unless(false, CheckStatus::Failed, advice),
        None => check(log.summary()).unless(
            log.checkpoint.is_some(),
            CheckStatus::Warning,
            "Run `auditty serve` here, and `auditty witness add` on the log's machine.",
        ),
    }
}
