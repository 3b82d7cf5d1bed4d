//! Routes that purge and erase. They do not ask before they act, but each has a dry run.

use chrono::Utc;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::features::retention::{Erase, Erasure, PlanErasure, PlanPurge, Purge};
use crate::model::error::{Error, Result};
use crate::model::time::parse_cutoff;
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{Authenticated, Json, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/audit/purge", Purge::SPEC, purge)
            .summary("Remove what was stored before a time"),
        Route::post("/audit/erase", Erase::SPEC, erase)
            .summary("Erase a text, the entries that match a query, or a recording"),
    ]
}

/// The fields of a `T`, and `dry_run`.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "{T}Request", description = "", bound = "T: JsonSchema")]
struct WithDryRun<T> {
    /// Only says what would be removed.
    #[serde(default = "no")]
    #[schemars(with = "bool")]
    dry_run: Value,
    #[serde(flatten)]
    #[schemars(with = "T")]
    fields: Map<String, Value>,
    #[serde(skip)]
    shape: std::marker::PhantomData<T>,
}

fn no() -> Value {
    Value::Bool(false)
}

impl<T: DeserializeOwned> WithDryRun<T> {
    fn is_dry_run(&self) -> Result<bool> {
        let unclear = || Error::field("dry_run", "give true or false");
        self.dry_run.as_bool().ok_or_else(unclear)
    }

    fn parse(self) -> Result<T> {
        serde_json::from_value(self.fields.into()).map_err(Error::input)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PurgeCutoff {
    /// A time, or an age such as `6mo`.
    before: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum PurgeAnswer {
    DryRun(PurgeDryRun),
    Done(<Purge as Operation>::Output),
}

/// What a purge would remove.
#[derive(Serialize, JsonSchema)]
struct PurgeDryRun {
    purged: u64,
    recordings: usize,
    notifications: u64,
    kept_for: Option<String>,
    /// The closed cases that would lose steps or items.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    closed_cases: Vec<String>,
    dry_run: bool,
}

async fn purge(
    caller: Authenticated,
    Json(body): Json<WithDryRun<PurgeCutoff>>,
) -> ApiResult<Json<PurgeAnswer>> {
    let dry_run = body.is_dry_run()?;
    let before = parse_cutoff(&body.parse()?.before, Utc::now())
        .map_err(|mistake| Error::field("before", mistake))?;
    let plan = caller.run(PlanPurge { before }).await?;
    if dry_run {
        return Ok(Json(PurgeAnswer::DryRun(PurgeDryRun {
            purged: plan.entries(),
            recordings: plan.recordings.len(),
            notifications: plan.notifications,
            kept_for: plan.kept_for,
            closed_cases: plan.closed_cases,
            dry_run,
        })));
    }
    Ok(Json(PurgeAnswer::Done(caller.run(Purge { plan }).await?)))
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum EraseAnswer {
    DryRun(<PlanErasure as Operation>::Output),
    Done(<Erase as Operation>::Output),
}

async fn erase(
    caller: Authenticated,
    Json(body): Json<WithDryRun<Erasure>>,
) -> ApiResult<Json<EraseAnswer>> {
    let dry_run = body.is_dry_run()?;
    let erasure = body.parse()?;
    Ok(Json(if dry_run {
        EraseAnswer::DryRun(caller.run(PlanErasure { erasure }).await?)
    } else {
        EraseAnswer::Done(caller.run(Erase { erasure }).await?)
    }))
}
