//! Removing a review.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::signer::Signer;
use crate::model::access::Permission;
use crate::model::error::Result;
use crate::model::review::ReviewEvent;
use crate::operation::{Context, Operation, Spec};

/// Ends a review. Its sign-offs stay, and so does its report.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RemoveReview {
    pub name: String,
}

impl Operation for RemoveReview {
    type Output = ();
    const SPEC: Spec = Spec::change("remove_review", &[Permission::ManageReviews]);

    async fn run(self, context: &Context) -> Result<()> {
        let mut signer = Signer::lock(context).await?;
        let last = signer.reviews.find(context, &self.name).await?;
        let review = last.review.clone();
        signer
            .commit(context, Some(&last), ReviewEvent::Removed, review)
            .await?;
        Ok(())
    }
}
