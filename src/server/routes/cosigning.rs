//! Routes for managing the logs that this server witnesses.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Removed;
use crate::features::cosigning::{
    AllowWitnessedLog, ListWitnessedLogs, RemoveWitnessedLog, ResetWitnessedLog, ShowWitnessKey,
    WitnessedLogReport,
};
use crate::model::proof::cosignature::WitnessKey;
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{Authenticated, Json, Path, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/witness-key", ShowWitnessKey::SPEC, key)
            .summary("The key that verifies this witness's cosignatures"),
        Route::get("/witnessed-logs", ListWitnessedLogs::SPEC, list)
            .summary("List the logs that this server cosigns"),
        Route::post("/witnessed-logs", AllowWitnessedLog::SPEC, allow)
            .summary("Allow a log or another key of it, or change its settings"),
        Route::post(
            "/witnessed-logs/{origin}/reset",
            ResetWitnessedLog::SPEC,
            reset,
        )
        .summary("Start again with a log whose history has changed"),
        Route::delete("/witnessed-logs/{origin}", RemoveWitnessedLog::SPEC, remove)
            .summary("Stop cosigning a log"),
    ]
}

#[derive(Serialize, JsonSchema)]
struct OwnWitnessKey {
    key: WitnessKey,
}

async fn key(caller: Authenticated) -> ApiResult<Json<OwnWitnessKey>> {
    let key = caller.run(ShowWitnessKey {}).await?;
    Ok(Json(OwnWitnessKey { key }))
}

#[derive(Serialize, JsonSchema)]
struct WitnessedLogList {
    logs: Vec<WitnessedLogReport>,
}

async fn list(caller: Authenticated) -> ApiResult<Json<WitnessedLogList>> {
    let logs = caller.run(ListWitnessedLogs {}).await?;
    Ok(Json(WitnessedLogList { logs }))
}

async fn allow(
    caller: Authenticated,
    Json(allow): Json<AllowWitnessedLog>,
) -> ApiResult<Json<WitnessedLogReport>> {
    Ok(Json(caller.run(allow).await?))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ResetReason {
    reason: String,
}

#[derive(Serialize, JsonSchema)]
struct WasReset {
    origin: String,
    reset: bool,
}

async fn reset(
    caller: Authenticated,
    Path(origin): Path<String>,
    Json(ResetReason { reason }): Json<ResetReason>,
) -> ApiResult<Json<WasReset>> {
    let reset = ResetWitnessedLog {
        origin: origin.clone(),
        reason,
    };
    caller.run(reset).await?;
    Ok(Json(WasReset {
        origin,
        reset: true,
    }))
}

async fn remove(caller: Authenticated, Path(origin): Path<String>) -> ApiResult<Json<Removed>> {
    let removed = Removed::new(origin.clone());
    caller.run(RemoveWitnessedLog { origin }).await?;
    Ok(Json(removed))
}
