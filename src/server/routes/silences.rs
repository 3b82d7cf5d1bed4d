//! Routes for silences.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::RemovedId;
use crate::client::views::SilenceView;
use crate::features::alerts::{AddSilence, ListSilences, RemoveSilence};
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{AsTyped, Authenticated, Created, Flag, Json, Path, Query, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/silences", ListSilences::SPEC, list).summary("List silences"),
        Route::post("/silences", AddSilence::SPEC, add).summary("Silence alerts for planned work"),
        Route::delete("/silences/{id}", RemoveSilence::SPEC, remove)
            .summary("End or cancel a silence"),
    ]
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct SilenceParameters {
    /// Includes those that have ended.
    all: Flag,
}

#[derive(Serialize, JsonSchema)]
struct SilenceList {
    silences: Vec<SilenceView>,
}

async fn list(
    caller: Authenticated,
    Query(query): Query<SilenceParameters>,
) -> ApiResult<Json<SilenceList>> {
    let with_ended = query.all.0;
    let reports = caller.run(ListSilences { with_ended }).await?;
    let silences = reports.iter().map(SilenceView::from).collect();
    Ok(Json(SilenceList { silences }))
}

async fn add(
    caller: Authenticated,
    Json(AsTyped(add)): Json<AsTyped<AddSilence>>,
) -> ApiResult<Created<SilenceView>> {
    Ok(Created(SilenceView::from(&caller.run(add).await?)))
}

async fn remove(caller: Authenticated, Path(id): Path<i64>) -> ApiResult<Json<RemovedId>> {
    caller.run(RemoveSilence { id }).await?;
    Ok(Json(RemovedId::new(id)))
}
