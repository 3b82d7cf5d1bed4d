//! Storing the records that a follower has read.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::claim::{Claim, ClaimState, Follower, claim_state};
use crate::features::ingest::filter::IngestFilter;
use crate::features::ingest::import::copies::{forget_former_keys, load_known_streams};
use crate::features::ingest::record_error::{RecordError, RecordErrorLimit};
use crate::features::ingest::rejections::Rejections;
use crate::features::ingest::summary::ImportSummary;
use crate::formats::follow::CutRecord;
use crate::formats::{Flow, Item, ReadOptions};
use crate::model::access::Permission;
use crate::model::draft::Draft;
use crate::model::duplicate::copies::{Keyed, KnownStreams, Lookahead};
use crate::model::duplicate::stream::{RecordStream, StreamLocation, StreamOrigin};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::secondary::MarkingQueue;
use crate::model::source::{Bookmark, Followed, Gap, ReaderState};
use crate::model::text::clip;
use crate::operation::{Context, Operation, Spec};
use crate::storage::Transaction;

/// The batch that follows the claim's last one. It is safe to resend if the answer is lost.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FollowerBatch {
    pub claim: Claim,
    pub records: Vec<CutRecord>,
    pub gaps: Vec<Gap>,
    pub bookmark: Option<Bookmark>,
}

/// What became of a batch.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StoredBatch {
    /// Nothing was stored unless the claim is held.
    pub state: ClaimState,
    pub summary: ImportSummary,
    /// The errors in its records.
    pub complaints: Vec<RecordError>,
}

/// Stores a batch of records from a followed file. A batch that is sent again is not stored twice.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct StoreFollowed {
    pub follower: Follower,
    pub options: ReadOptions,
    pub batch: FollowerBatch,
}

impl Operation for StoreFollowed {
    type Output = StoredBatch;
    const SPEC: Spec = Spec::ingest("store_followed", &[Permission::Write]).within_host_limit();

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let Self {
            follower,
            options,
            batch,
        } = self;
        context.host_limit().check_write(Some(&follower.host))?;
        let (policy, policy_version) = context.store.policy(&context.org).await?;
        let mut filter = IngestFilter::new(
            policy.redactor()?,
            context.parse_query(&follower.filter).await?,
        );
        let origin = follower.origin(&batch.claim.path);
        let reader = stored_reader_state(context, &origin).await?;
        let host = clip(&follower.host, 255);
        let mut drafts: Vec<_> = batch
            .gaps
            .iter()
            .map(|gap| filter.own_draft(gap.entry(&host, &origin)))
            .collect();
        let mut errors = Vec::new();
        let sender = format!("{} {origin}", context.org());
        let mut queue = MarkingQueue::new(&context.instance.secondary_marker, &sender);
        let mut take_entry = |entry: Entry<'_>, keys| {
            drafts.extend(filter.draft(entry, keys));
            Flow::Continue(())
        };
        let mut take = |item: Item<'_>| match RecordError::of(item, &batch.claim.path) {
            Ok((entry, keys)) => queue.push(entry, keys, &mut take_entry),
            Err(error) => {
                errors.push(error);
                Flow::Continue(())
            }
        };
        let salt = context.org.dup_salt;
        let reader = CutRecord::read_all(&batch.records, &options, salt, reader, &mut take)?;
        let _never_stops = queue.flush(&mut take_entry);
        filter.counts.rejected = errors.iter().filter(|it| it.note.is_none()).count() as u64;

        let mut transaction = context.store.begin(&context.org).await?;
        let file = transaction
            .followed(Some(std::slice::from_ref(&origin)))
            .await?
            .pop();
        let state = file.as_ref().map_or(ClaimState::Removed, |file| {
            claim_state(context, &follower, &batch.claim, file)
        });
        let is_next =
            |file: &Followed| state == ClaimState::Held && file.batch == batch.claim.batch;
        let Some(mut file) = file.filter(is_next) else {
            transaction.commit().await?;
            return Ok(StoredBatch {
                state,
                ..StoredBatch::default()
            });
        };
        let (now, _) = transaction.clock_and_start().await?;
        if file.dropped == 0 {
            file.dropped_since = now;
        }
        file.dropped += filter.dropped;
        file.batch += 1;
        file.bookmark = batch.bookmark;
        file.reader = reader;
        file.seen_at = now;
        transaction
            .add_source_counts(&origin, &filter.counts)
            .await?;
        transaction.save_followed(&[file]).await?;
        let parsed = ParsedBatch {
            host: &follower.host,
            path: &batch.claim.path,
            origin: &origin,
            drafts,
            errors,
            filter: &filter,
            policy_version,
        };
        let mut stored = parsed.commit(context, transaction).await?;
        // The entries about gaps are our own, not imported records.
        stored.summary.imported -= batch.gaps.len() as u64;
        Ok(stored)
    }
}

/// Read before the batch is parsed, which must hold no lock. If it changes meanwhile, so does the
/// batch's number or the claim, and the batch is not stored.
async fn stored_reader_state(context: &Context, origin: &str) -> Result<ReaderState> {
    let mut transaction = context.store.begin(&context.org).await?;
    let file = transaction
        .followed(Some(&[origin.to_owned()]))
        .await?
        .pop();
    transaction.commit().await?;
    Ok(file.map(|file| file.reader).unwrap_or_default())
}

/// A batch whose records are parsed, redacted and filtered.
struct ParsedBatch<'a> {
    host: &'a str,
    path: &'a str,
    /// The file's name in the list of sources.
    origin: &'a str,
    drafts: Vec<Draft>,
    errors: Vec<RecordError>,
    /// The filter that made the drafts, under the policy of `policy_version`.
    filter: &'a IngestFilter,
    policy_version: i64,
}

impl ParsedBatch<'_> {
    /// Commits by the same rules as an import: copies are dropped, and rejections are logged.
    async fn commit(
        mut self,
        context: &Context,
        mut transaction: Transaction,
    ) -> Result<StoredBatch> {
        let mut rejections = Rejections::default();
        for error in &self.errors {
            rejections.add(error);
        }

        let mut drafts = Vec::new();
        let keys: Vec<_> = self
            .drafts
            .iter()
            .flat_map(Keyed::keys_to_look_up)
            .collect();
        let place = StreamLocation::Followed {
            path: self.path.into(),
        };
        let origin = StreamOrigin {
            host: self.host.into(),
            place,
        };
        let stream = RecordStream::new(&origin, None, context.org.dup_salt);
        let mut known = KnownStreams::default();
        load_known_streams(&mut transaction, keys, [stream.tag].into(), &mut known).await?;
        let mut cursor = known.begin(stream);
        let mut duplicates = known.drop_formerly_stored(&mut self.drafts);
        duplicates += known.drop_copies(
            &mut cursor,
            &mut self.drafts,
            Lookahead::DecideNow,
            &mut drafts,
        );
        forget_former_keys(&mut drafts);
        transaction.save_streams(&known).await?;

        let rejection_entry = rejections.count(&mut transaction, self.origin).await?;
        let own_entries = u64::from(rejection_entry.is_some());
        drafts.extend(rejection_entry.map(|entry| self.filter.own_draft(entry)));
        let via = context.caller.via("follow");
        let appended = context
            .commit_drafts(transaction, drafts, self.policy_version, &via)
            .await?;

        let mut limit = RecordErrorLimit::default();
        let mut errors: Vec<_> = self
            .errors
            .into_iter()
            .filter_map(|error| limit.admit(error))
            .collect();
        errors.extend(limit.finish());
        let summary = ImportSummary {
            imported: appended.stored - own_entries,
            duplicates: appended.duplicates + duplicates,
            rejected: rejections.records,
            filtered: self.filter.dropped,
        };
        Ok(StoredBatch {
            state: ClaimState::Held,
            summary,
            complaints: errors,
        })
    }
}
