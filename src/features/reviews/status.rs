//! What waits to be reviewed, and when that is due.

use std::collections::BTreeSet;

use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::settings::read_endpoints;
use super::stored::Reviews;
use crate::features::search::{self, run_scan};
use crate::features::trust;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::proof::statement::{HOW, StatementKind};
use crate::model::query::Query;
use crate::model::review::{Removed, Review, ReviewState, spell_out, utc};
use crate::model::text::count_of_entries;
use crate::model::time::{Period, Time};
use crate::operation::{CONTINUE, Context, Operation, Spec};
use crate::storage::{Order, Scan, Snapshot};

pub(super) const TO_READ: &[Permission] = &[Permission::ViewReviews, Permission::View];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReviewStatus {
    pub name: String,
    /// The range that waits. Both ends are included.
    pub from_seq: Seq,
    pub to_seq: Seq,
    /// How many entries of the range match.
    pub count: u64,
    pub due: Time,
    pub overdue: bool,
    pub state: ReviewState,
    /// How many entries of the range, matching or not, were purged with no review.
    pub purged: u64,
    /// How many were erased with no review.
    pub erased: u64,
    /// The search that lists the entries that wait.
    pub filter: String,
    pub query: String,
    pub every: Period,
    pub grace: Period,
    pub reviewers: Vec<String>,
    pub channels: Vec<String>,
    /// What a reviewer should know before signing.
    pub warnings: Vec<String>,
}

impl ReviewStatus {
    pub fn in_words(&self) -> String {
        let due = match self.state {
            ReviewState::Open => "Due",
            ReviewState::Due => "Due since",
            ReviewState::Overdue => "Overdue: it was due",
        };
        format!(
            "{} to review in #{} to #{}. {due} {}.",
            count_of_entries(self.count),
            self.from_seq,
            self.to_seq,
            utc(self.due)
        )
    }
}

/// Says what waits to be reviewed.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ShowReview {
    pub name: String,
}

impl Operation for ShowReview {
    type Output = ReviewStatus;
    const SPEC: Spec = Spec::read("review", TO_READ);

    async fn run(self, context: &Context) -> Result<ReviewStatus> {
        show_review(context, &self.name).await
    }
}

pub(super) async fn show_review(context: &Context, name: &str) -> Result<ReviewStatus> {
    let mut reviews = Reviews::read(context).await?;
    let review = reviews.find(context, name).await?.review;
    let status = status_at_head(context, &mut reviews.snapshot, review).await?;
    reviews.snapshot.close().await?;
    Ok(status)
}

/// Lists the reviews, starting with the one that is due first.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ListReviews {}

impl Operation for ListReviews {
    type Output = Vec<ReviewStatus>;
    const SPEC: Spec = Spec::read("reviews", TO_READ);

    async fn run(self, context: &Context) -> Result<Self::Output> {
        let mut reviews = Reviews::read(context).await?;
        let mut current: Vec<Review> = reviews.current().map(|step| step.review.clone()).collect();
        current.sort_by_key(Review::due);
        let mut statuses = Vec::new();
        for review in current {
            statuses.push(status_at_head(context, &mut reviews.snapshot, review).await?);
        }
        reviews.snapshot.close().await?;
        Ok(statuses)
    }
}

pub(super) async fn status_at_head(
    context: &Context,
    snapshot: &mut Snapshot,
    review: Review,
) -> Result<ReviewStatus> {
    let head = snapshot.head.seq;
    let waiting = Waiting::of(context, review, head).await?;
    waiting.status(context, snapshot, head).await
}

/// A review, with its query as the saved queries and people have it now.
pub(super) struct Waiting {
    pub review: Review,
    /// Why the typed query cannot be used now. Its last spelled-out form is used instead.
    query_error: Option<String>,
}

impl Waiting {
    pub async fn of(context: &Context, mut review: Review, head: Seq) -> Result<Self> {
        let saved = context.saved_queries().await?;
        let mut query_error = None;
        match spell_out(&review.query, &saved, Utc::now()) {
            Ok(spelled_out) => review.replace_query(spelled_out, head),
            Err(error) => query_error = Some(error.to_string()),
        }
        Ok(Self {
            review,
            query_error,
        })
    }

    /// What waits up to `to_seq`.
    pub async fn status(
        &self,
        context: &Context,
        snapshot: &mut Snapshot,
        to_seq: Seq,
    ) -> Result<ReviewStatus> {
        let review = &self.review;
        let removed = count_removed(context, snapshot, review.from_seq, to_seq).await?;
        let current = match self.query_error {
            None => &review.query,
            Some(_) => &review.query_spelled_out,
        };
        let mut warnings = self.warnings(&removed);
        if has_hidden_matches(context, snapshot, review.waiting(to_seq)?).await? {
            warnings.push("Commands from recordings wait too, which you may not see.".into());
        }
        let state = review.state(Utc::now());
        Ok(ReviewStatus {
            name: review.name.clone(),
            from_seq: review.from_seq,
            to_seq,
            count: snapshot.count(review.waiting(to_seq)?).await?,
            due: review.due(),
            overdue: state == ReviewState::Overdue,
            state,
            purged: removed.purged,
            erased: removed.erased,
            filter: review.waiting_as_text(current, to_seq),
            query: review.query.clone(),
            every: review.every,
            grace: review.grace,
            reviewers: review.reviewers.clone(),
            channels: channel_names(context, review).await?,
            warnings,
        })
    }

    fn warnings(&self, removed: &Removed) -> Vec<String> {
        let mut warnings = removed.in_words();
        if !self.review.earlier_queries.is_empty() {
            warnings
                .push("The query has changed. What the earlier one matched still waits.".into());
        }
        warnings.extend(self.query_error.iter().map(|error| {
            let reason = error.lines().next().unwrap_or_default();
            format!("The query is used as it was last signed, since it now fails: {reason}")
        }));
        warnings
    }
}

/// The commands in a recording are shown only to those who may watch it.
pub(super) async fn has_hidden_matches(
    context: &Context,
    snapshot: &mut Snapshot,
    waiting: Query,
) -> Result<bool> {
    if context.may(Permission::Watch) {
        return Ok(false);
    }
    let visible = snapshot.count(waiting.clone()).await?;
    let all = search::count_matches(&context.with_commands(), waiting).await?;
    Ok(all > visible)
}

async fn channel_names(context: &Context, review: &Review) -> Result<Vec<String>> {
    if review.channels.is_empty() {
        return Ok(Vec::new());
    }
    let endpoints = read_endpoints(context).await?.into_iter();
    let chosen = endpoints.filter(|stored| review.channels.contains(&stored.endpoint.id));
    Ok(chosen.map(|stored| stored.endpoint.name).collect())
}

pub(super) async fn count_removed(
    context: &Context,
    snapshot: &mut Snapshot,
    first: Seq,
    last: Seq,
) -> Result<Removed> {
    let first_kept = snapshot.first_seq().await?.min(last.next()).max(first);
    let erasures = format!("via.how:{HOW} action:entry.erased seq:>{first_kept}");
    let erasures = context.parse_query(&erasures).await?;
    let mut erased = BTreeSet::new();
    let mut collect = |entry: &Document<'_>| {
        if let Some(signed) = trust::statement_of(context, entry)
            && let StatementKind::Erased(tombstones) = signed.statement.payload
        {
            erased.extend(tombstones.iter().map(|tombstone| tombstone.seq));
        }
        CONTINUE
    };
    let scan = Scan::new(erasures, Order::OldestFirst, None);
    run_scan(scan, snapshot, &mut collect).await?;
    erased.retain(|seq| (first_kept..=last).contains(seq));
    Ok(Removed {
        purged: first_kept.0.abs_diff(first.0),
        erased: erased.len() as u64,
    })
}
