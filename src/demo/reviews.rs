//! The demo's review: a week of privileged actions, which has just come due.

use chrono::TimeDelta;

use crate::features::reviews::{AddReview, ReviewSettings, add_review};
use crate::features::search::run_scan;
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::time::Time;
use crate::operation::{Context, continue_if};
use crate::storage::{Order, Scan};

pub async fn seed(context: &Context, now: Time) -> Result<()> {
    // The history was recorded all at once, so the week is found by when its entries happened.
    let week = context.parse_query("via.how:demo since:7d").await?;
    let mut first = None;
    let mut keep_first = |entry: &Document<'_>| {
        first = entry.seq();
        continue_if(false)
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let scan = Scan::new(week, Order::OldestFirst, None);
    run_scan(scan, &mut snapshot, &mut keep_first).await?;
    snapshot.close().await?;

    let review = AddReview {
        name: "weekly".into(),
        from: first.map(|seq| seq.to_string()).unwrap_or_default(),
        settings: ReviewSettings {
            query: Some("@privileged OR @deletions".into()),
            every: Some("7d".into()),
            ..ReviewSettings::default()
        },
    };
    let since = now - TimeDelta::days(7);
    add_review(context, review, Some(since)).await.map(drop)
}
