//! Adding a review.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::settings::{ReviewSettings, is_masked};
use super::signer::Signer;
use super::status::{ReviewStatus, show_review};
use crate::features::holds::find_first_entry;
use crate::model::access::Permission;
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::review::{Review, ReviewEvent};
use crate::model::time::{Period, Time};
use crate::model::validation::check_name;
use crate::operation::{Context, Operation, Spec};

/// Adds a review. With the name of a removed one, it continues that one's history.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AddReview {
    pub name: String,
    /// An entry's number, or the time from which entries were recorded. Empty is the whole log.
    #[serde(default)]
    pub from: String,
    #[serde(flatten)]
    pub settings: ReviewSettings,
}

impl Operation for AddReview {
    type Output = ReviewStatus;
    const SPEC: Spec = Spec::change("add_review", &[Permission::ManageReviews, Permission::View]);

    async fn run(self, context: &Context) -> Result<ReviewStatus> {
        add_review(context, self, None).await
    }
}

/// The work of `AddReview`. The first period begins at `since`, or else now.
pub async fn add_review(
    context: &Context,
    new: AddReview,
    since: Option<Time>,
) -> Result<ReviewStatus> {
    let name = check_name(&new.name)?;
    if is_masked(context, &name).await? {
        let advice = "it looks like a secret, which the log would mask; choose another";
        return Err(Error::field("name", advice));
    }
    if new.settings.query.is_none() {
        return Err(Error::field(
            "query",
            "say what to review, such as @privileged",
        ));
    }
    let chosen_start = match new.from.trim() {
        "" => None,
        from => Some(find_first_entry(context, from).await?),
    };
    let mut review = Review {
        id: Seq(0),
        name: name.clone(),
        query: String::new(),
        query_spelled_out: String::new(),
        earlier_queries: Vec::new(),
        every: Period::default(),
        grace: Period::default(),
        reviewers: Vec::new(),
        channels: Vec::new(),
        from_seq: Seq(1),
        since: chrono::Utc::now(),
    };
    let now = review.since;
    new.settings
        .apply(context, &mut review, Seq(0), now)
        .await?;
    review.earlier_queries.clear();

    let mut signer = Signer::lock(context).await?;
    let reviews = &mut signer.reviews;
    let last = reviews.find_even_if_removed(context, &name).await?;
    let mut signed_through = None;
    if let Some(last) = &last {
        if !last.is_removal() {
            return Err(Error::taken("name", "review", &name));
        }
        let history = reviews.history(context, last.review.id).await?;
        let sign_offs = history.iter().filter_map(|stored| stored.step.sign_off());
        signed_through = sign_offs.map(|sign_off| sign_off.to_seq).max();
        if signed_through.is_some() {
            // Its ranges go on, so what waited must not be lost to a narrower query.
            let mut continued = last.review.clone();
            continued.replace_query(review.query_spelled_out.clone(), reviews.snapshot.head.seq);
            review.earlier_queries = continued.earlier_queries;
        }
    }
    review.from_seq = match (signed_through, chosen_start) {
        (Some(through), Some(_)) => {
            return Err(Error::field(
                "from",
                format!(
                    "leave it out: {name} was signed off through #{through}, and goes on from there"
                ),
            ));
        }
        (Some(through), None) => through.next(),
        (None, Some(start)) => start,
        (None, None) => reviews.snapshot.first_seq().await?,
    };
    review.since = since.unwrap_or(signer.now);
    signer
        .commit(context, last.as_ref(), ReviewEvent::Added, review)
        .await?;
    show_review(context, &name).await
}
