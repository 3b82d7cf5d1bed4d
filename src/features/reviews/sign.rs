//! Signing off a range of entries.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::signer::Signer;
use super::silent_sources::SilentSources;
use super::status::{Waiting, count_removed, has_hidden_matches};
use crate::features::cases;
use crate::features::search::run_scan;
use crate::model::access::{Bearer, Permission};
use crate::model::chain::Seq;
use crate::model::document::Document;
use crate::model::error::{Error, Result};
use crate::model::query::{Query, exact_term};
use crate::model::review::{Removed, Review, ReviewEvent, ReviewPeriod, ReviewState, SignOff, utc};
use crate::model::text::{count_of_entries, thousands};
use crate::model::time::{Micros, Time};
use crate::model::validation::check_length;
use crate::operation::{CONTINUE, Context, Operation, Spec};
use crate::storage::{Order, Scan, Snapshot};

const MAX_NOTE_CHARS: usize = 4000;
const MAX_CASES: usize = 100;
/// Their accounts are not this machine's: the `root` of AWS is not the Unix user.
const CLOUD_SOURCES: &str =
    "cloudtrail,gcp,azure,entra,okta,google-workspace,microsoft-365,github,gitlab,slack";

/// Signs off the entries from where the last sign-off ended.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SignReview {
    pub name: String,
    /// The last entry of the range that was reviewed.
    pub through: Seq,
    /// How many matches the reviewer saw. If the range has another number, nothing is signed.
    #[serde(default)]
    pub count: Option<u64>,
    /// Stays in the log, with any secrets masked.
    #[serde(default)]
    pub note: String,
    /// The cases that follow up on what was found.
    #[serde(default)]
    pub cases: Vec<String>,
}

/// A sign-off that has just been made.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Signed {
    pub name: String,
    /// The number of its signed entry.
    pub seq: Seq,
    #[serde(flatten)]
    pub period: ReviewPeriod,
    pub next_due: Time,
}

impl Signed {
    pub fn in_words(&self) -> String {
        let period = &self.period;
        let count = count_of_entries(period.count.unwrap_or_default());
        let mut sentences = vec![format!("Signed off {count} as #{}.", self.seq)];
        if period.own > 0 {
            sentences.push(format!("Marked as your own: {}.", thousands(period.own)));
        }
        let removed = Removed {
            purged: period.purged,
            erased: period.erased,
        };
        sentences.extend(removed.in_words());
        sentences.push(format!("Next due {}.", utc(self.next_due)));
        sentences.join(" ")
    }
}

impl Operation for SignReview {
    type Output = Signed;
    const SPEC: Spec = Spec::change("sign_review", &[Permission::SignReviews, Permission::View]);

    async fn run(self, context: &Context) -> Result<Signed> {
        let mut note = check_length("note", &self.note, MAX_NOTE_CHARS)?;
        context.policy().await?.redactor()?.redact_text(&mut note);
        let cases = check_cases(context, self.cases).await?;

        let mut signer = Signer::lock(context).await?;
        let last = signer.reviews.find(context, &self.name).await?;
        let snapshot = &mut signer.reviews.snapshot;
        let head = snapshot.head.seq;
        let through = self.through;
        check_signer_and_range(context, &last.review, through, head)?;
        let mut review = Waiting::of(context, last.review.clone(), head)
            .await?
            .review;
        refuse_hidden_matches(context, snapshot, review.waiting(through)?).await?;
        let matches = count_matches(context, snapshot, &review, through).await?;
        if let Some(seen) = self.count.filter(|seen| *seen != matches.count) {
            return Err(Error::input(format!(
                "nothing was signed: #{} to #{through} now has {} to review, and you saw {}; look again",
                review.from_seq,
                count_of_entries(matches.count),
                thousands(seen)
            )));
        }
        let removed = count_removed(context, snapshot, review.from_seq, through).await?;
        let sign_off = SignOff {
            from_seq: review.from_seq,
            to_seq: through,
            query_spelled_out: review.query_spelled_out.clone(),
            earlier_queries: review.earlier_queries.clone(),
            count: matches.count,
            own: matches.own,
            purged: removed.purged,
            erased: removed.erased,
            silent_sources: SilentSources::default()
                .during(snapshot, review.from_seq, through)
                .await?,
            checkpoint: signer.checkpoint,
            due: review.due(),
            late: review.state(signer.now) == ReviewState::Overdue,
            note,
            cases,
        };

        // Signing off only the old part of what waits must not win a whole new period.
        let left_since = matches.left_since.and_then(Micros::to_time);
        review.since = left_since.unwrap_or(signer.now).max(review.since);
        review.advance_past(through);
        let event = ReviewEvent::Signed(Box::new(sign_off.clone()));
        let (seq, step) = signer.commit(context, Some(&last), event, review).await?;
        Ok(Signed {
            name: step.review.name.clone(),
            seq,
            period: ReviewPeriod::signed(last.review.since, &step, &sign_off),
            next_due: step.review.due(),
        })
    }
}

async fn check_cases(context: &Context, names: Vec<String>) -> Result<Vec<String>> {
    if names.len() > MAX_CASES {
        return Err(Error::field("cases", format!("name at most {MAX_CASES}")));
    }
    let mut checked = Vec::new();
    for name in names {
        let name = name.trim().to_owned();
        if !checked.contains(&name) {
            context.require(&[Permission::ViewCases])?;
            cases::require_case(context, &name).await?;
            checked.push(name);
        }
    }
    Ok(checked)
}

fn check_signer_and_range(
    context: &Context,
    review: &Review,
    through: Seq,
    head: Seq,
) -> Result<()> {
    let user = &context.caller.user;
    if !review.may_be_signed_by(user) {
        return Err(Error::Denied(format!(
            "only {} may sign off {}, and you are {user}",
            review.reviewers_in_words(),
            review.name
        )));
    }
    if through > head {
        return Err(Error::field("through", format!("the log ends at #{head}")));
    }
    if through < review.from_seq {
        return Err(Error::field(
            "through",
            format!(
                "#{through} does not wait for review, or is signed off already; what waits starts at #{}",
                review.from_seq
            ),
        ));
    }
    Ok(())
}

async fn refuse_hidden_matches(
    context: &Context,
    snapshot: &mut Snapshot,
    waiting: Query,
) -> Result<()> {
    let Err(refusal) = context.require(&[Permission::Watch]) else {
        return Ok(());
    };
    if has_hidden_matches(context, snapshot, waiting).await? {
        return Err(Error::Denied(format!(
            "you cannot see all that waits, since some of it is from recordings; {refusal}"
        )));
    }
    Ok(())
}

/// The caller's own actions, under any of their names. A token without a user stands for its makers.
pub(super) async fn own_actions(context: &Context) -> Result<Query> {
    let caller = &context.caller;
    let mut names = vec![caller.user.clone()];
    names.extend(caller.sudo_user.clone());
    let token = caller.bearer().and_then(Bearer::token);
    if let Some(token) = token.filter(|token| token.user.is_none()) {
        names.push(token.id.clone());
        names.extend(token.maker_names());
    }
    let saved = context.saved_queries().await?;
    let term_for = |name: &String| {
        let term = exact_term("actor", name);
        if name.contains('@') || saved.people.position_of(name).is_some() {
            term
        } else {
            format!("({term} -source:{CLOUD_SOURCES})")
        }
    };
    let terms: Vec<String> = names.iter().map(term_for).collect();
    Ok(Query::parse(&terms.join(" OR "), &saved, Time::default())?)
}

#[derive(Default)]
struct Matches {
    count: u64,
    own: u64,
    /// When the first match after the range was recorded, if there is one.
    left_since: Option<Micros>,
}

/// Reads the entries without the index, which could have been changed to hide some.
async fn count_matches(
    context: &Context,
    snapshot: &mut Snapshot,
    review: &Review,
    through: Seq,
) -> Result<Matches> {
    let own_actions = own_actions(context).await?;
    let mut matches = Matches::default();
    let mut count = |entry: &Document<'_>| {
        if entry.seq() <= Some(through) {
            matches.count += 1;
            matches.own += u64::from(own_actions.matches(entry));
        } else {
            let times = matches.left_since.into_iter().chain(entry.recorded_at());
            matches.left_since = times.min();
        }
        CONTINUE
    };
    let scan = Scan::without_index(review.waiting(snapshot.head.seq)?, Order::OldestFirst);
    run_scan(scan, snapshot, &mut count).await?;
    Ok(matches)
}
