//! Commits a batch exactly once, however long the database is away. No sender will repeat it.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::features::ingest::import::retry::was_committed;
use crate::features::ingest::posted::writer::{Redaction, no_answer};
use crate::features::ingest::summary::ImportSummary;
use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::error::Result;
use crate::operation::Context;
use crate::storage::Appended;
use crate::supervisor::TaskStatus;

/// Without it, an attempt over a dead connection would never end.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(60);
const RETRY_DELAY: Duration = Duration::from_millis(500);

pub struct PendingBatch {
    pub parts: Vec<(Vec<Draft>, Via)>,
    /// What the drafts were redacted with. After the commit, it is the current policy's.
    pub redaction: Redaction,
    /// What the last attempt appended, if it reached its commit. That commit may have succeeded.
    in_doubt: Vec<Appended>,
}

impl PendingBatch {
    pub fn new(parts: Vec<(Vec<Draft>, Via)>, redaction: Redaction) -> Self {
        Self {
            parts,
            redaction,
            in_doubt: Vec::new(),
        }
    }

    /// Returns what became of each part.
    pub async fn commit(&mut self, context: &Context, status: &TaskStatus) -> Vec<ImportSummary> {
        while !self.parts.is_empty() {
            let attempt = timeout(ATTEMPT_TIMEOUT, self.try_commit(context)).await;
            match status.report(attempt.unwrap_or_else(|_| Err(no_answer()))) {
                Some(()) => self.parts.clear(),
                None => sleep(RETRY_DELAY).await,
            }
        }
        let summary = |appended: Appended| ImportSummary {
            imported: appended.stored,
            duplicates: appended.duplicates,
            ..ImportSummary::default()
        };
        self.in_doubt.drain(..).map(summary).collect()
    }

    async fn try_commit(&mut self, context: &Context) -> Result<()> {
        if let Some(earlier) = self.in_doubt.iter().find(|part| part.last.is_some())
            && was_committed(context, earlier).await?
        {
            return Ok(());
        }
        let mut chain = context.store.lock_chain_to_append(&context.org).await?;
        if chain.policy_version != self.redaction.policy_version {
            let stale = self.parts.iter_mut().map(|(drafts, _)| drafts).collect();
            let redactor = chain.redact_again(stale).await?;
            self.redaction = Redaction {
                policy_version: chain.policy_version,
                redactor: redactor.into(),
            };
        }
        let parts = self.parts.iter().map(|(drafts, via)| (&drafts[..], via));
        let parts: Vec<_> = parts.collect();
        self.in_doubt = chain.append_parts(&parts).await?;
        chain.commit().await
    }
}
