//! Changing a saved query without breaking the stored queries that refer to it.

use chrono::Utc;

use crate::features::webhooks::StoredEndpoint;
use crate::model::columns::ListLayout;
use crate::model::error::{Error, Result};
use crate::model::json::Json;
use crate::model::query::{Query, SavedQueries};
use crate::model::question::Question;
use crate::operation::{Context, resource};

/// Saves `query` under `name`, or removes that name if `query` is None, and logs the change.
pub(super) async fn change_saved_query(
    context: &Context,
    name: &str,
    query: Option<&str>,
    layout: &ListLayout,
) -> Result<()> {
    let mut chain = context.store.lock_chain(&context.org).await?;
    let mut saved = chain.saved_queries().await?;
    let before = match query {
        Some(query) => saved.insert(name.into(), query.into()),
        None => saved.remove(name),
    };
    if query.is_none() && before.is_none() {
        return Err(Error::input(format!("there is no saved query @{name}")));
    }
    Question::parse(query.unwrap_or_default(), &saved, Utc::now())?;
    for StoredQuery { owner, text } in stored_queries(context, &saved).await? {
        // Only a saved query can have stages.
        let would_break = if owner.starts_with('@') {
            Question::parse_stored(&text, &saved, Utc::now()).is_err()
        } else {
            Query::parse(&text, &saved, Utc::now()).is_err()
        };
        if would_break {
            return Err(Error::input(format!(
                "{owner} uses @{name}, and would break; change that one first"
            )));
        }
    }
    chain.set_saved_query(name, query).await?;
    let layout_before = chain.replace_layout(&context.org, name, layout).await?;

    let action = match query {
        Some(_) => "query.saved",
        None => "query.removed",
    };
    let details = vec![
        resource("query", name),
        ("before", logged_state(before.as_deref(), &layout_before)),
        ("after", logged_state(query, layout)),
    ];
    context.commit_with_entry(chain, action, details).await
}

fn logged_state<'a>(query: Option<&'a str>, layout: &ListLayout) -> Json<'a> {
    let Some(text) = query else {
        return Json::Null;
    };
    let mut state = Json::object([("query", Json::string(text))]);
    if *layout != ListLayout::default() {
        state.push("layout", Json::of(layout));
    }
    state
}

struct StoredQuery {
    /// What the query belongs to, such as `the rule logins`.
    owner: String,
    text: String,
}

/// Every stored query that could refer to a saved one.
async fn stored_queries(context: &Context, saved: &SavedQueries) -> Result<Vec<StoredQuery>> {
    let mut queries = Vec::new();
    let mut add = |owner: String, text: &str| {
        queries.push(StoredQuery {
            owner,
            text: text.into(),
        })
    };
    for (name, query) in saved.iter() {
        add(format!("@{name}"), query);
    }
    if let Some(query) = context.policy().await?.flagged() {
        add("the policy flagged".into(), query);
    }
    for StoredEndpoint { endpoint, .. } in context.store.endpoints(&context.org).await? {
        if let Some(subscription) = endpoint.subscription() {
            add(
                format!("the webhook {}", endpoint.name),
                &subscription.filter,
            );
        }
    }
    for (rule, _) in context.store.rules(&context.org).await? {
        for query in rule.condition.queries() {
            add(format!("the rule {}", rule.name), query);
        }
    }
    Ok(queries)
}
