//! Changing a review.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::settings::ReviewSettings;
use super::signer::Signer;
use super::status::{ReviewStatus, show_review};
use crate::model::access::Permission;
use crate::model::error::{Error, Result};
use crate::model::review::ReviewEvent;
use crate::operation::{Context, Operation, Spec};

/// Changes a review. Entries that wait go on waiting, even if the new query leaves them out.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct EditReview {
    pub name: String,
    pub settings: ReviewSettings,
}

impl Operation for EditReview {
    type Output = ReviewStatus;
    const SPEC: Spec = Spec::change(
        "edit_review",
        &[Permission::ManageReviews, Permission::View],
    );

    async fn run(self, context: &Context) -> Result<ReviewStatus> {
        if self.settings == ReviewSettings::default() {
            return Err(Error::input(
                "say what to change: the query, the period, the grace, the reviewers or the channels",
            ));
        }
        let mut signer = Signer::lock(context).await?;
        let last = signer.reviews.find(context, &self.name).await?;
        let mut review = last.review.clone();
        let head = signer.reviews.snapshot.head.seq;
        self.settings
            .apply(context, &mut review, head, signer.now)
            .await?;
        if review == last.review {
            signer.reviews.snapshot.close().await?;
        } else {
            signer
                .commit(context, Some(&last), ReviewEvent::Changed, review)
                .await?;
        }
        show_review(context, &self.name).await
    }
}
