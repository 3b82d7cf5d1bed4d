//! A review's settings as they are typed, and the checks on them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::features::webhooks::{StoredEndpoint, channel_ids};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::query::{SavedQueries, expand_query};
use crate::model::review::{Review, default_grace, spell_out};
use crate::model::text::is_hidden;
use crate::model::time::{Period, Time};
use crate::model::validation::{check_length, list, parsed};
use crate::operation::Context;

const MAX_QUERY_CHARS: usize = 10_000;
const MAX_REVIEWERS_CHARS: usize = 5000;
const MIN_PERIOD: Period = Period::seconds(1);

/// What is left out stays as it is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReviewSettings {
    /// A filter, such as `@privileged`.
    pub query: Option<String>,
    /// The longest time between two sign-offs, such as `7d`.
    pub every: Option<String>,
    /// How long after that a sign-off is still on time. Empty is the default for the period.
    pub grace: Option<String>,
    /// Who may sign, between commas. Empty is anyone with the permission.
    pub reviewers: Option<String>,
    /// Where the overdue alert goes, between commas. Empty is every email channel.
    pub channels: Option<String>,
}

impl ReviewSettings {
    /// `head` is the log's last entry.
    pub(super) async fn apply(
        &self,
        context: &Context,
        review: &mut Review,
        head: Seq,
        now: Time,
    ) -> Result<()> {
        if let Some(query) = &self.query {
            review.query = check_length("query", query, MAX_QUERY_CHARS)?;
            let spelled_out = check_query(context, &review.query, now).await?;
            review.replace_query(spelled_out, head);
        }
        self.apply_schedule(review)?;
        if let Some(reviewers) = &self.reviewers {
            review.reviewers = parse_reviewers(reviewers)?;
        }
        if let Some(names) = &self.channels {
            review.channels = channel_ids(&read_endpoints(context).await?, "channels", names)?;
        }
        Ok(())
    }

    fn apply_schedule(&self, review: &mut Review) -> Result<()> {
        let had_default_grace = review.grace == default_grace(review.every);
        if let Some(every) = &self.every {
            review.every = parsed("every", every)?;
        }
        if review.every < MIN_PERIOD {
            return Err(Error::field("every", "say how often, such as 1d or 7d"));
        }
        review.grace = match self.grace.as_deref().map(str::trim) {
            None if !had_default_grace => review.grace,
            None | Some("") => default_grace(review.every),
            Some(grace) => parsed("grace", grace)?,
        };
        if review.grace >= review.every {
            let advice = format!("make it shorter than the period, {}", review.every);
            return Err(Error::field("grace", advice));
        }
        Ok(())
    }
}

pub(super) async fn read_endpoints(context: &Context) -> Result<Vec<StoredEndpoint>> {
    let mut transaction = context.store.begin(&context.org).await?;
    let endpoints = transaction.endpoints().await?;
    transaction.commit().await?;
    Ok(endpoints)
}

/// Whether the log would mask a part of the text. What is signed cannot be masked, so it must hold
/// no such text.
pub(super) async fn is_masked(context: &Context, text: &str) -> Result<bool> {
    let mut masked = text.to_owned();
    context.policy().await?.redactor()?.redact_text(&mut masked);
    Ok(masked != text)
}

/// Returns the query spelled out.
async fn check_query(context: &Context, query: &str, now: Time) -> Result<String> {
    context.parse_field("query", query).await?;
    let mut saved = context.saved_queries().await?;
    let spelled_out = spell_out(query, &saved, now)?;

    // The built-in queries look for words such as "password", and hold no secret.
    let built_in = SavedQueries::with_own([]);
    saved.retain(|name, query| built_in.get(name) != Some(query));
    let own_text = expand_query(query, &saved, now);
    if is_masked(context, &own_text).await? {
        return Err(Error::field(
            "query",
            "it holds a text that is masked in the log, and each sign-off would put that there",
        ));
    }
    Ok(spelled_out)
}

/// Email addresses are lower-cased, as users' are. Unix user names keep their case.
fn parse_reviewers(text: &str) -> Result<Vec<String>> {
    if check_length("reviewers", text, MAX_REVIEWERS_CHARS)?.contains(is_hidden) {
        return Err(Error::field("reviewers", "use no control character"));
    }
    let as_stored = |name: String| {
        if name.contains('@') {
            name.to_lowercase()
        } else {
            name
        }
    };
    Ok(list(text).into_iter().map(as_stored).collect())
}
