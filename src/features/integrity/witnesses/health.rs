//! The checks of `auditty doctor` on witnesses.

use super::list::list_witnesses;
use crate::model::error::Result;
use crate::model::health::{CheckStatus, HealthCheck};
use crate::model::time::{Micros, Period};
use crate::model::verify::{WitnessFailureKind, WitnessStatus};
use crate::operation::Context;

/// A worker asks at least every five minutes, so this allows for a restart.
const MAX_COSIGNATURE_AGE: Period = Period::minutes(15);

/// One check for each witness.
pub async fn check_witnesses(context: &Context) -> Result<Vec<HealthCheck>> {
    let statuses = list_witnesses(context).await?;
    let now = Micros::now();
    Ok(statuses.iter().map(|status| check(status, now)).collect())
}

fn check(status: &WitnessStatus, now: Micros) -> HealthCheck {
    let name = format!("witness {}", status.name);
    if let Some(failure) = &status.failure {
        let level = match failure.kind {
            WitnessFailureKind::Unreachable => CheckStatus::Warning,
            _ => CheckStatus::Failed,
        };
        return HealthCheck::new(name, &failure.detail).unless(false, level, &failure.advice);
    }
    let detail = match status.vouched {
        Some(vouched) => format!("cosigned {}", vouched.in_words(now)),
        None => "nothing is cosigned yet".into(),
    };
    let is_recent = status
        .vouched
        .is_some_and(|vouched| now - vouched.at < MAX_COSIGNATURE_AGE);
    HealthCheck::new(name, detail).unless(
        is_recent,
        CheckStatus::Warning,
        "It is not being asked. Run a worker where `auditty checkpoint` succeeds.",
    )
}
