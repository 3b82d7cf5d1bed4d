//! The periodic jobs, which one worker runs for all.

use strum::{Display, VariantArray};
use tokio::time::timeout;

use crate::model::error::{Error, Result};
use crate::model::time::Period;

#[derive(Debug, Clone, Copy, PartialEq, Display, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Job {
    Cleanup,
    Metrics,
    Followers,
    Verify,
    Retention,
    Compact,
    Reviews,
}

impl Job {
    /// What has stopped when it fails, as `/healthz` and the inbox name it.
    pub fn task_name(self) -> &'static str {
        match self {
            Self::Cleanup => "cleanup",
            Self::Metrics => "metric rules",
            Self::Followers => "watching followers",
            Self::Verify => "verifying",
            Self::Retention => "retention",
            Self::Compact => "compacting",
            Self::Reviews => "watching reviews",
        }
    }

    /// Whether it may read the whole log.
    pub fn is_long(self) -> bool {
        matches!(self, Self::Verify | Self::Retention | Self::Compact)
    }

    /// One failure of a frequent job is usually a lost connection.
    pub fn failures_until_stopped(self) -> u32 {
        match self {
            Self::Verify | Self::Retention => 1,
            _ => 3,
        }
    }
}

/// Runs `work` with a time limit. A timeout becomes an ordinary error.
pub async fn in_time<T>(limit: Period, work: impl Future<Output = Result<T>>) -> Result<T> {
    let timed_out = |_| Error::unavailable(format!("it did not finish within {limit}"));
    timeout(limit.0, work).await.map_err(timed_out)?
}
