//! Recording the outcome of a verification: the verdict, the alarm, and an entry for a failure.

use std::time::Duration;

use crate::features::search;
use crate::model::delivery::event_types::VERIFY_FAILED;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::query::Query;
use crate::model::verify::VerifyReport;
use crate::operation::Context;

const SAVE_TIMEOUT: Duration = Duration::from_secs(10);

/// What a verification covered.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum VerdictScope {
    /// Success does not end an alarm, whose cause may be in the index or a recording.
    ChainOnly,
    /// The chain, the index and the recordings. Success ends an alarm.
    Everything,
}

/// Saves the verdict, and fails if the log did not verify.
pub async fn require_intact(context: &Context, report: &VerifyReport) -> Result<()> {
    save_verdict(context, report, VerdictScope::ChainOnly).await;
    if report.is_ok() {
        return Ok(());
    }
    Err(Error::Tampered(format!(
        "{}. See `auditty verify`; once you know why, `auditty break record` puts it on record",
        report.summary()
    )))
}

/// Stores how far the log is verified, or raises the alarm and logs the failure.
pub(super) async fn save_verdict(context: &Context, report: &VerifyReport, scope: VerdictScope) {
    let update = context.store.change_verdict(&context.org, |verdict| {
        if !report.is_ok() {
            verdict.alarm = Some(report.summary());
            return;
        }
        verdict.verified = report.last;
        if scope == VerdictScope::Everything {
            verdict.alarm = None;
        }
    });
    let save = async {
        let (updated, logged) = tokio::join!(update, log_failure(context, report));
        updated.and(logged)
    };
    // This can fail on a damaged log, or for a read-only role. The report is still valid.
    match tokio::time::timeout(SAVE_TIMEOUT, save).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) if report.is_ok() => {
            tracing::debug!(%error, "the verdict is not stored")
        }
        Ok(Err(error)) => tracing::warn!(%error, "the failed verification is not on record"),
        Err(_) => tracing::warn!("the verdict is not on record: the database is busy"),
    }
}

/// The same damage is logged once a day, however often it is found.
async fn log_failure(context: &Context, report: &VerifyReport) -> Result<()> {
    let Some(first) = report.problems.first() else {
        return Ok(());
    };
    // Logging a failure lengthens the log, which moves where a truncated one ends. So such a
    // problem is identified by its last entry.
    let seq = if first.cause.is_about_whole_log() {
        first.last
    } else {
        first.first
    };
    let breaks = report.breaks();
    let same_failure = format!(
        "source:auditty action:{VERIFY_FAILED} metadata.seq:\"{seq}\" metadata.breaks:{breaks} since:24h"
    );
    let same_failure = context.parse_query(&same_failure).await?;
    if is_logged(context, &same_failure).await {
        return Ok(());
    }
    let metadata = Json::object([("seq", Json::number(seq)), ("breaks", Json::number(breaks))]);
    let details = vec![
        ("outcome", Json::string("failure")),
        ("message", Json::string(report.summary())),
        ("metadata", metadata),
    ];
    // A receipt would pin the damaged history, and a repair would then look like new damage.
    let mut org = context.org.clone();
    org.receipts = None;
    let chain = context.store.lock_chain(&org).await?;
    // A worker may have found the same damage meanwhile.
    if is_logged(context, &same_failure).await {
        return chain.commit().await;
    }
    context
        .commit_with_entry(chain, VERIFY_FAILED, details)
        .await
}

async fn is_logged(context: &Context, failure: &Query) -> bool {
    match search::count_matches(context, failure.clone()).await {
        Ok(count) => count > 0,
        // The search may fail on the very damage that is to be logged.
        Err(error) => {
            tracing::debug!(%error, "cannot tell whether this failure is logged");
            false
        }
    }
}
