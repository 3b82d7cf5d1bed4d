//! Drops the records that were already imported from another copy of the same file.
//!
//! This runs before the chain is locked. That is safe: two writers of one stream give its records
//! the same keys, and the append drops repeated keys, so a race stores nothing twice.

use std::collections::BTreeSet;

use super::batcher::Part;
use super::retry::Retries;
use crate::model::draft::Draft;
use crate::model::duplicate::DupKey;
use crate::model::duplicate::copies::{Keyed, KnownStreams, Lookahead, StreamCursor};
use crate::model::duplicate::stream::StreamTag;
use crate::model::error::Result;
use crate::operation::Context;
use crate::storage::Transaction;

#[derive(Default)]
pub struct CopyFilter {
    known: KnownStreams,
    /// The stream that the next drafts belong to.
    cursor: Option<StreamCursor>,
    /// Drafts that may be copies. More of their stream must be read to decide.
    held: Vec<Draft>,
}

#[derive(Default)]
pub struct Filtered {
    pub drafts: Vec<Draft>,
    pub duplicates: u64,
}

impl CopyFilter {
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Returns the drafts that are new. `lookahead` applies to the last part only, since a stream
    /// has ended when another begins.
    pub async fn apply(
        &mut self,
        context: &Context,
        parts: Vec<Part>,
        lookahead: Lookahead,
    ) -> Result<Filtered> {
        let drafts = self
            .held
            .iter()
            .chain(parts.iter().flat_map(|part| &part.drafts));
        let keys: Vec<DupKey> = drafts.flat_map(Keyed::keys_to_look_up).collect();
        let tags = parts
            .iter()
            .filter_map(|part| Some(part.begins.as_ref()?.tag))
            .collect();
        let mut retries = Retries::default();
        while let Err(error) = self.look_up(context, &keys, &tags).await {
            retries.allow(error)?;
        }
        let mut filtered = Filtered::default();
        for mut part in parts {
            if let Some(stream) = part.begins {
                self.release(Lookahead::DecideNow, &mut filtered);
                self.cursor = Some(self.known.begin(stream));
            }
            filtered.duplicates += self.known.drop_formerly_stored(&mut part.drafts);
            self.held.append(&mut part.drafts);
        }
        self.release(lookahead, &mut filtered);
        forget_former_keys(&mut filtered.drafts);
        Ok(filtered)
    }

    async fn look_up(
        &mut self,
        context: &Context,
        keys: &[DupKey],
        tags: &BTreeSet<StreamTag>,
    ) -> Result<()> {
        let mut transaction = context.store.begin(&context.org).await?;
        load_known_streams(
            &mut transaction,
            keys.to_vec(),
            tags.clone(),
            &mut self.known,
        )
        .await?;
        transaction.commit().await
    }

    /// Moves the held drafts that can be decided into `filtered`.
    fn release(&mut self, lookahead: Lookahead, filtered: &mut Filtered) {
        match &mut self.cursor {
            Some(cursor) => {
                filtered.duplicates +=
                    self.known
                        .drop_copies(cursor, &mut self.held, lookahead, &mut filtered.drafts);
            }
            None => filtered.drafts.append(&mut self.held),
        }
    }

    /// Takes what is known of the streams, to save it. A dry run never calls this, so it keeps that
    /// in memory instead.
    pub fn take_known(&mut self) -> KnownStreams {
        std::mem::take(&mut self.known)
    }
}

/// Once they have been checked here, the append need not look them up again.
pub fn forget_former_keys(drafts: &mut [Draft]) {
    for draft in drafts {
        draft.former_dup = None;
    }
}

/// Loads into `known` which streams hold these records, those streams, and the ones in `tags`.
pub async fn load_known_streams(
    transaction: &mut Transaction,
    keys: Vec<DupKey>,
    mut tags: BTreeSet<StreamTag>,
    known: &mut KnownStreams,
) -> Result<()> {
    // Unparsed records have no time, and would stretch the range that is read.
    let (unparsed, timed): (Vec<DupKey>, Vec<DupKey>) =
        keys.iter().partition(|key| key.second() == 0);
    transaction.load_keys(&unparsed, known).await?;
    transaction.load_keys(&timed, known).await?;
    tags.extend(keys.iter().flat_map(|key| known.holders(*key)));
    let missing: Vec<StreamTag> = tags
        .into_iter()
        .filter(|tag| !known.streams.contains_key(tag))
        .collect();
    if !missing.is_empty() {
        let streams = transaction.streams(&missing).await?;
        known
            .streams
            .extend(streams.into_iter().map(|stream| (stream.tag, stream)));
    }
    Ok(())
}
