//! Reviews: proof that someone looked at the matches of a query, period after period.
//!
//! Every step of a review is a signed entry. `stored` reads steps and `signer` adds them.

mod add;
mod edit;
mod erasure;
mod groups;
mod overdue;
mod remove;
mod renewal;
mod report;
mod settings;
mod sign;
mod signer;
mod silent_sources;
mod status;
mod stored;

use crate::operation::Registered;

pub use add::{AddReview, add_review};
pub use edit::EditReview;
pub use erasure::{sign_steps_again, steps_without_text};
pub use groups::{GroupReview, ReviewGroup, ReviewGroups};
pub use overdue::update_overdue_alerts;
pub use remove::RemoveReview;
pub use renewal::{renew_steps, steps_to_renew};
pub use report::{ExportReviewEvidence, GetReviewReport, ReportFormat, to_csv, to_markdown};
pub use settings::ReviewSettings;
pub use sign::{SignReview, Signed};
pub use status::{ListReviews, ReviewStatus, ShowReview};

pub fn operations() -> Vec<Registered> {
    vec![
        Registered::of::<AddReview>(),
        Registered::of::<EditReview>(),
        Registered::streaming::<ExportReviewEvidence>(),
        Registered::of::<GetReviewReport>(),
        Registered::of::<GroupReview>(),
        Registered::of::<ListReviews>(),
        Registered::of::<RemoveReview>(),
        Registered::of::<ShowReview>(),
        Registered::of::<SignReview>(),
    ]
}
