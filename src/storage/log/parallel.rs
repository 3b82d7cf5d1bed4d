//! Unpacking and parsing entries on all cores, while the database sends the next.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::Arc;

use futures_util::TryStreamExt;
use tokio::task::{JoinHandle, spawn_blocking};

use super::read::{Run, Runs};
use crate::model::error::{Error, Result};

/// About a thousand ordinary entries.
const BATCH_BYTES: usize = 512 << 10;

/// Runs `work` on batches of runs, and hands the results to `take` in the runs' order, until it
/// breaks.
pub async fn map_runs<T: Send + 'static>(
    mut runs: Runs<'_>,
    work: impl Fn(&[Run]) -> Result<T> + Send + Sync + 'static,
    take: &mut (impl FnMut(T) -> Result<ControlFlow<()>> + Send),
) -> Result<()> {
    let work = Arc::new(work);
    let max_running = rayon::current_num_threads() + 1;
    let mut running: VecDeque<JoinHandle<Result<T>>> = VecDeque::new();
    let mut has_more = true;
    while has_more {
        let mut batch = Vec::new();
        let mut bytes = 0;
        while bytes < BATCH_BYTES && has_more {
            let run = runs.try_next().await?;
            has_more = run.is_some();
            bytes += run.as_ref().map_or(0, Run::bytes);
            batch.extend(run);
        }
        if !batch.is_empty() {
            let work = Arc::clone(&work);
            running.push_back(spawn_blocking(move || work(&batch)));
        }
        let may_keep_running = if has_more { max_running - 1 } else { 0 };
        while running.len() > may_keep_running
            && let Some(oldest) = running.pop_front()
        {
            if take(oldest.await.map_err(Error::unavailable)??)?.is_break() {
                return Ok(());
            }
        }
    }
    Ok(())
}
