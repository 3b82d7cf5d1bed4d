//! Retrying after a lost connection. An import needs this when it is resumed after Ctrl-Z.

use crate::model::chain::Via;
use crate::model::draft::Draft;
use crate::model::duplicate::copies::KnownStreams;
use crate::model::error::{Error, Result};
use crate::operation::Context;
use crate::storage::{Appended, is_connection_lost};

const MAX_RETRIES: usize = 3;

/// Counts the retries of one step.
#[derive(Default)]
pub struct Retries(usize);

impl Retries {
    /// Returns the error, unless it is a lost connection and retries are left.
    pub fn allow(&mut self, error: Error) -> Result<()> {
        if !is_connection_lost(&error) || self.0 == MAX_RETRIES {
            return Err(error);
        }
        self.0 += 1;
        tracing::info!(%error, "trying again");
        Ok(())
    }
}

/// For a transaction that may safely commit twice.
pub async fn retry_if_disconnected<T, F: Future<Output = Result<T>>>(
    work: impl Fn() -> F,
) -> Result<T> {
    let mut retries = Retries::default();
    loop {
        match work().await {
            Ok(value) => return Ok(value),
            Err(error) => retries.allow(error)?,
        }
    }
}

/// Who indexes a batch.
#[derive(Clone, Copy)]
pub enum Indexing {
    AsUsual,
    /// The import's `BulkIndexer` does.
    InBulk,
}

/// Drafts on their way into the log.
struct PendingBatch<'k> {
    drafts: Vec<Draft>,
    /// The state of the drafts' record streams, which is saved with them.
    streams: &'k KnownStreams,
    /// The policy that they were redacted under.
    policy_version: i64,
    indexing: Indexing,
    /// What the last attempt appended, if it reached its commit. That commit may have succeeded.
    in_doubt: Option<Appended>,
}

/// Appends the drafts exactly once, even if the connection is lost on the way.
pub async fn commit_batch(
    context: &Context,
    drafts: Vec<Draft>,
    streams: &KnownStreams,
    policy_version: i64,
    via: &Via,
    indexing: Indexing,
) -> Result<Appended> {
    let mut batch = PendingBatch {
        drafts,
        streams,
        policy_version,
        indexing,
        in_doubt: None,
    };
    let mut retries = Retries::default();
    loop {
        match try_batch(context, &mut batch, via).await {
            Ok(appended) => return Ok(appended),
            Err(error) => retries.allow(error)?,
        }
    }
}

async fn try_batch(context: &Context, batch: &mut PendingBatch<'_>, via: &Via) -> Result<Appended> {
    if let Some(earlier) = &batch.in_doubt
        && was_committed(context, earlier).await?
    {
        return Ok(earlier.clone());
    }
    let mut transaction = context.store.begin(&context.org).await?;
    transaction.save_streams(batch.streams).await?;
    if batch.drafts.is_empty() {
        return transaction.commit().await.map(|()| Appended::default());
    }
    let mut chain = transaction.lock_chain().await?;
    if chain.policy_version != batch.policy_version {
        chain.redact_again(vec![&mut batch.drafts]).await?;
        batch.policy_version = chain.policy_version;
    }
    let appended = chain.append_borrowed(&batch.drafts, via).await?;
    batch.in_doubt = Some(appended.clone());
    match batch.indexing {
        Indexing::AsUsual => chain.commit().await?,
        Indexing::InBulk => chain.commit_without_compacting().await?,
    }
    Ok(appended)
}

/// Whether an append whose commit got no answer is in the log.
pub async fn was_committed(context: &Context, appended: &Appended) -> Result<bool> {
    let Some(last) = &appended.last else {
        return Ok(false);
    };
    // Taking the lock waits for the commit, if it is still under way.
    let mut chain = context.store.lock_chain(&context.org).await?;
    let is_there = chain.holds(last).await?;
    chain.commit().await.map(|()| is_there)
}
