//! The import itself. One thread reads, redacts and filters records, while a task stores them.

use std::sync::{Arc, Mutex};

use super::batcher::{Batcher, CloseOnDrop};
use super::copies::CopyFilter;
use super::dry_run::DryRun;
use super::indexing::finish_index;
use super::plan::{ImportOutcome, ImportPlan};
use super::retry::{Indexing, commit_batch, retry_if_disconnected};
use crate::features::ingest::files::input::InputFiles;
use crate::features::ingest::filter::{IngestFilter, dropped_details};
use crate::features::ingest::record_error::{RecordError, RecordErrorLimit};
use crate::features::ingest::rejections::{Rejections, log_final_rejections, log_rejections};
use crate::features::ingest::sources::counts::add_source_counts;
use crate::features::ingest::summary::{ImportProgress, ImportSummary};
use crate::formats::{BadRecords, EntryWork, Flow};
use crate::model::chain::Via;
use crate::model::duplicate::DupSalt;
use crate::model::duplicate::copies::Lookahead;
use crate::model::duplicate::stream::RecordStream;
use crate::model::error::{Error, Result};
use crate::model::lock::Locked;
use crate::operation::Context;
use crate::storage::BulkIndexer;

/// Imports the inputs. `on_error` gets the first hundred bad records, then a count of the rest.
pub async fn import(
    context: &Context,
    inputs: InputFiles,
    plan: &ImportPlan,
    progress: Arc<ImportProgress>,
    on_error: impl FnMut(RecordError) + Send + 'static,
) -> Result<ImportOutcome> {
    plan.options.check()?;
    let (policy, policy_version) = context.store.policy(&context.org).await?;
    let filter = IngestFilter::new(policy.redactor()?, context.parse_query(&plan.filter).await?);
    let pipeline = Arc::new(Pipeline {
        filter: Mutex::new(filter),
        rejections: Mutex::default(),
        batcher: Batcher::default(),
        progress: Arc::clone(&progress),
    });
    let names = inputs.names();
    let pipe = inputs.has_pipe().then_some(names.as_str());
    // A live pipe is listed among the sources under the same name as its heartbeats.
    let origin = inputs
        .stdin_origin()
        .filter(|_| plan.delivers)
        .unwrap_or("import".into());
    let _stop_reading = CloseOnDrop(&pipeline.batcher);
    // Not `spawn_blocking`: at exit, the runtime would wait for a read from a silent pipe.
    let reader = std::thread::spawn({
        let pipeline = Arc::clone(&pipeline);
        let plan = plan.clone();
        let salt = context.org.dup_salt;
        move || pipeline.read(inputs, &plan, salt, on_error)
    });
    let preview = store_batches(context, &pipeline, plan, policy_version, pipe, &origin).await?;
    reader.join().map_err(|_| {
        Error::unavailable("reading stopped at a fault in auditty; the import is not complete")
    })?;
    let dropped = pipeline.filter.locked().dropped;
    progress.add(ImportSummary {
        filtered: dropped,
        ..ImportSummary::default()
    });
    let mut outcome = ImportOutcome {
        summary: progress.summary(),
        preview,
        bypassed: 0,
    };
    if !plan.dry_run && outcome.summary.rejected > 0 {
        let rejections = std::mem::take(&mut *pipeline.rejections.locked());
        log_final_rejections(context, &names, &rejections).await?;
    }
    if !plan.dry_run && dropped > 0 {
        let details = dropped_details(&plan.filter, dropped, &names);
        let chain = context.store.lock_chain(&context.org).await?;
        context
            .commit_with_entry(chain, "import.filtered", details)
            .await?;
    }
    if !plan.delivers && outcome.summary.imported > 0 {
        outcome.bypassed = count_active_webhooks(context).await?;
    }
    Ok(outcome)
}

async fn count_active_webhooks(context: &Context) -> Result<u64> {
    let endpoints = context.store.endpoints(&context.org).await?;
    let active = endpoints.iter().filter(|stored| {
        stored.endpoint.subscription().is_some() && stored.endpoint.disabled.is_none()
    });
    Ok(active.count() as u64)
}

/// Stores batches until the reader ends, and returns a dry run's preview.
///
/// `pipe` is the input's name if it is a pipe. A pipe may pause for any time or never end, so
/// nothing is held back to wait for more of it.
async fn store_batches(
    context: &Context,
    pipeline: &Pipeline,
    plan: &ImportPlan,
    policy_version: i64,
    pipe: Option<&str>,
    origin: &str,
) -> Result<Vec<String>> {
    let via = Via {
        quiet: !plan.delivers,
        ..context.caller.via("import")
    };
    let mut copies = CopyFilter::default();
    let mut dry_run = DryRun::default();
    let mut indexer = BulkIndexer::new(&context.store, &context.org);
    loop {
        let batch = pipeline.batcher.next().await;
        let can_wait = pipe.is_none() && !batch.is_last;
        // A slow pipe is indexed as any live writer is, since its next batch may never come.
        let indexing = if pipe.is_none() || batch.is_full {
            Indexing::InBulk
        } else {
            Indexing::AsUsual
        };
        if !batch.parts.is_empty() || (batch.is_last && copies.is_holding()) {
            let lookahead = if can_wait {
                Lookahead::Wait
            } else {
                Lookahead::DecideNow
            };
            let new = copies.apply(context, batch.parts, lookahead).await?;
            let appended = if plan.dry_run {
                dry_run.append(context, new.drafts).await?
            } else {
                commit_batch(
                    context,
                    new.drafts,
                    &copies.take_known(),
                    policy_version,
                    &via,
                    indexing,
                )
                .await?
            };
            indexer.keep_up().await;
            pipeline.progress.add(ImportSummary {
                imported: appended.stored,
                duplicates: appended.duplicates + new.duplicates,
                ..ImportSummary::default()
            });
        }
        if !plan.dry_run {
            let counts = std::mem::take(&mut pipeline.filter.locked().counts);
            retry_if_disconnected(|| add_source_counts(context, origin, &counts)).await?;
        }
        if batch.is_last {
            if !plan.dry_run {
                finish_index(context, indexer, pipeline.progress.summary().imported).await?;
            }
            return Ok(dry_run.preview);
        }
        if let Some(name) = pipe.filter(|_| !plan.dry_run) {
            let rejections = std::mem::take(&mut *pipeline.rejections.locked());
            log_rejections(context, name, &rejections).await?;
        }
    }
}

/// The state that the reading thread shares with the storing task.
struct Pipeline {
    filter: Mutex<IngestFilter>,
    rejections: Mutex<Rejections>,
    batcher: Batcher,
    progress: Arc<ImportProgress>,
}

impl Pipeline {
    /// Reads every input into the batcher. This blocks.
    fn read(
        &self,
        inputs: InputFiles,
        plan: &ImportPlan,
        salt: DupSalt,
        mut on_error: impl FnMut(RecordError),
    ) {
        let _finished = CloseOnDrop(&self.batcher);
        let mut limit = RecordErrorLimit::default();
        let mut record_bad = |error: RecordError| {
            self.filter.locked().counts.rejected += u64::from(error.note.is_none());
            self.rejections.locked().add(&error);
            limit.admit(error).into_iter().for_each(&mut on_error);
        };
        // Nobody will repair and resend a bad record from a live pipe, so it is kept unparsed.
        let bad_records_in_pipes = if plan.delivers {
            BadRecords::Keep
        } else {
            BadRecords::Reject
        };
        let drafter = Arc::clone(&self.filter.locked().drafter);
        for file in inputs.open_each(&plan.options, Arc::clone(&self.progress)) {
            let mut origin = Some(file.origin.clone());
            let bad_records = if file.is_pipe() {
                bad_records_in_pipes
            } else {
                BadRecords::Reject
            };
            let progress = &self.progress;
            let flow = file.read(
                Some(salt),
                bad_records,
                progress,
                &mut record_bad,
                EntryWork {
                    screen: None,
                    prepare: &|entry| (entry.has_id(), drafter.admit(entry)),
                },
                &mut |(has_id, admitted), keys| {
                    // Before the filter, so that the stream's identity does not depend on the
                    // filter.
                    if let Some(origin) = origin.take_if(|_| keys.dup.is_some() && !has_id) {
                        self.batcher
                            .begin(RecordStream::new(&origin, keys.dup, salt));
                    }
                    let draft = self.filter.locked().count(admitted, keys);
                    draft.map_or(Flow::Continue(()), |draft| self.batcher.push(draft))
                },
            );
            if flow.is_break() {
                break;
            }
        }
        limit.finish().into_iter().for_each(on_error);
    }
}
