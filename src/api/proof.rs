//! Routes for checkpoints, purging, erasure and legal holds.

use axum::http::header;
use axum::response::IntoResponse;
use chrono::Utc;
use serde::Deserialize;
use serde_json::{Value, json};

use super::door::Asked;
use super::reply::{Reply, created, json};
use crate::client::views;
use crate::domain::error::Error;
use crate::domain::time::parse_bound;
use crate::service::proof::NewHold;

/// The latest: signed now if this server has the key, else the last that was stored.
pub async fn checkpoint(asked: Asked) -> Reply {
    let note = match asked.service.checkpoint().await {
        Err(Error::Denied(_)) => {
            asked.service.standing().await?.checkpoints.into_iter().next().map(|stored| stored.note)
        }
        signed => Some(signed?.to_string()),
    };
    let note = note.ok_or_else(|| Error::NotFound("no checkpoint has been signed yet".into()))?;
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], note).into_response())
}

pub async fn purge(asked: Asked) -> Reply {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Body {
        before: String,
    }
    let before = parse_bound(&asked.json::<Body>()?.before, Utc::now())
        .map_err(|mistake| Error::field("before", mistake))?;
    json(asked.service.purge(&asked.service.plan_purge(&before).await?).await?)
}

pub async fn erase(asked: Asked) -> Reply {
    json(asked.service.erase(&asked.json()?).await?)
}

pub async fn holds(asked: Asked) -> Reply {
    json(json!({"holds": Vec::from_iter(asked.service.holds().await?.iter().map(views::hold))}))
}

pub async fn add_hold(asked: Asked) -> Reply {
    let new: NewHold = super::manage::settings(asked.json::<serde_json::Map<String, Value>>()?)?;
    created(views::hold(&asked.service.add_hold(&new).await?))
}

pub async fn release_hold(asked: Asked) -> Reply {
    asked.service.release_hold(asked.text("name")).await?;
    json(json!({"name": asked.text("name"), "released": true}))
}
