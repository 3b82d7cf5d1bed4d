//! Routes for rules as a file, and for the starter set.

use schemars::JsonSchema;
use serde::Serialize;

use crate::features::alerts::{AddStarterRules, AppliedRules, ApplyRules, ExportRules};
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{AsTyped, Authenticated, Json, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/rules-file", ExportRules::SPEC, export).summary("Every rule, as TOML"),
        Route::post("/rules-file", ApplyRules::SPEC, apply)
            .summary("Make the rules as a file says"),
        Route::post("/starter-rules", AddStarterRules::SPEC, add_starter)
            .summary("Turn on the starter set"),
    ]
}

#[derive(Serialize, JsonSchema)]
struct RulesFileText {
    text: String,
}

async fn export(caller: Authenticated) -> ApiResult<Json<RulesFileText>> {
    let text = caller.run(ExportRules {}).await?;
    Ok(Json(RulesFileText { text }))
}

async fn apply(
    caller: Authenticated,
    Json(apply): Json<ApplyRules>,
) -> ApiResult<Json<AppliedRules>> {
    Ok(Json(caller.run(apply).await?))
}

async fn add_starter(
    caller: Authenticated,
    Json(AsTyped(add)): Json<AsTyped<AddStarterRules>>,
) -> ApiResult<Json<AppliedRules>> {
    Ok(Json(caller.run(add).await?))
}
