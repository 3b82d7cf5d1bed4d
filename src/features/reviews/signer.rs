//! Adding a step to a review: a signed entry and its row, in one transaction.

use chrono::{SubsecRound, Utc};

use super::overdue::update_overdue_alerts;
use super::stored::Reviews;
use crate::features::integrity::{
    self, SignedEntryDraft, SigningLock, StepRow, Steps, read_step_rows, save_step_row,
};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::proof::note::SecretKey;
use crate::model::proof::statement::StatementKind;
use crate::model::review::{Review, ReviewEvent, ReviewStep, SignedTree};
use crate::model::time::Time;
use crate::operation::{Context, resource};
use crate::storage::LockedChain;

/// The right to add one step. Other processes on this machine wait for it. One on another machine
/// is noticed at the commit.
pub(super) struct Signer {
    lock: SigningLock,
    key: SecretKey,
    /// The reviews as they were when the lock was taken.
    pub reviews: Reviews,
    pub checkpoint: SignedTree,
    pub now: Time,
}

impl Signer {
    pub async fn lock(context: &Context) -> Result<Self> {
        let mut lock = integrity::lock_for_signing(context).await?;
        let key = integrity::signing_key(context, &mut lock).await?;
        let reviews = Reviews::read(context).await?;
        // After the snapshot, so that the checkpoint covers all of it.
        integrity::catch_up_and_sign(context, &mut lock, &key).await?;
        let checkpoint = SignedTree {
            size: lock.state.tree.end(),
            root: lock.state.tree.root(),
        };
        Ok(Self {
            lock,
            key,
            reviews,
            checkpoint,
            now: Utc::now().trunc_subsecs(3),
        })
    }

    /// Signs and stores the step after `last`. Returns it, with the number of its entry.
    pub async fn commit(
        mut self,
        context: &Context,
        last: Option<&ReviewStep>,
        event: ReviewEvent,
        mut review: Review,
    ) -> Result<(Seq, ReviewStep)> {
        self.reviews.snapshot.close().await?;
        let mut transaction = context.store.begin_with_removal_lock(&context.org).await?;
        let connection = transaction.guard.connection();
        let stored = read_step_rows(connection, context.org.id, Steps::LastOfEach).await?;
        // Any new review could have taken a new one's name.
        let matters = |row: &&StepRow| last.is_none_or(|last| last.review.id == row.review);
        let seen = self.reviews.last_steps.iter().map(|stored| &stored.row);
        if !seen.filter(matters).eq(stored.iter().filter(matters)) {
            return Err(Error::input(format!(
                "someone else has just signed or changed a review; see `auditty review show {}`, and try again",
                review.name
            )));
        }

        let mut chain = transaction.lock_chain().await?;
        let seq = chain.next_seq();
        review.id = last.map_or(seq, |last| last.review.id);
        let step = ReviewStep {
            number: last.map_or(1, |last| last.number + 1),
            by: context.caller.user.clone(),
            at: self.now,
            event,
            review,
        };
        let draft = SignedEntryDraft {
            action: step.action(),
            kind: StatementKind::Review(Box::new(step.clone())),
            reason: step.sign_off().map_or("", |sign_off| &sign_off.note),
            details: entry_details(&step, last),
        };
        append_step(context, &mut chain, &self.key, &step, draft).await?;
        chain.commit().await?;
        integrity::catch_up_and_sign(context, &mut self.lock, &self.key).await?;
        drop(self.lock);

        if let Err(error) = update_overdue_alerts(context).await {
            tracing::warn!(%error, "the review's alert is left to a worker");
        }
        Ok((seq, step))
    }
}

/// Signs steps a second time. Each keeps its number, its author and its time.
pub(super) async fn append_steps_again(
    context: &Context,
    chain: &mut LockedChain,
    key: &SecretKey,
    steps: &[ReviewStep],
    action: &str,
    reason: &str,
) -> Result<()> {
    for step in steps {
        let draft = SignedEntryDraft {
            action,
            kind: StatementKind::Review(Box::new(step.clone())),
            reason,
            details: entry_details(step, None),
        };
        append_step(context, chain, key, step, draft).await?;
    }
    Ok(())
}

async fn append_step(
    context: &Context,
    chain: &mut LockedChain,
    key: &SecretKey,
    step: &ReviewStep,
    draft: SignedEntryDraft<'_>,
) -> Result<()> {
    let note = integrity::append_signed_entry(context, chain, &[key], draft).await?;
    save_step_row(chain.guard.connection(), context.org.id, step, &note).await
}

/// The fields of a step's entry, for searches and people. Only its statement is signed.
fn entry_details<'a>(step: &'a ReviewStep, last: Option<&ReviewStep>) -> Vec<(&'a str, Json<'a>)> {
    let review = &step.review;
    let mut metadata = vec![
        ("review", Json::number(review.id)),
        ("step", Json::number(step.number)),
    ];
    let mut details = vec![resource("review", &review.name)];
    match &step.event {
        ReviewEvent::Added => details.push(("after", settings(review))),
        ReviewEvent::Removed => details.push(("before", settings(review))),
        ReviewEvent::Changed => {
            details.extend(last.map(|last| ("before", settings(&last.review))));
            details.push(("after", settings(review)));
        }
        ReviewEvent::Signed(sign_off) => metadata.extend([
            ("query", Json::string(&review.query)),
            ("from_seq", Json::number(sign_off.from_seq)),
            ("to_seq", Json::number(sign_off.to_seq)),
            ("count", Json::number(sign_off.count)),
            ("own", Json::number(sign_off.own)),
            ("purged", Json::number(sign_off.purged)),
            ("erased", Json::number(sign_off.erased)),
            ("late", Json::Bool(sign_off.late)),
            ("checkpoint", Json::number(sign_off.checkpoint.size)),
            ("cases", Json::of(&sign_off.cases)),
        ]),
    }
    details.push(("metadata", Json::object(metadata)));
    details
}

fn settings(review: &Review) -> Json<'static> {
    Json::of(&serde_json::json!({
        "query": review.query,
        "every": review.every,
        "grace": review.grace,
        "reviewers": review.reviewers,
        "channels": review.channels,
    }))
}
