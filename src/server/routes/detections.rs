//! The route that runs Sigma rules over the log.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::features::detections::Detect;
use crate::model::error::Error;
use crate::model::sigma::{self, Findings, Level, RuleFile};
use crate::operation::StreamingOperation;
use crate::server::error::ApiResult;
use crate::server::rest::{Authenticated, Json, Route};
use crate::storage::run_blocking;

pub fn routes() -> Vec<Route> {
    vec![Route::post("/detect", Detect::SPEC, detect).summary("Run Sigma rules over the log")]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DetectRequest {
    /// Files of Sigma's YAML.
    rules: Vec<RuleFile>,
    /// A filter. Only its matches are tried.
    #[serde(default)]
    query: String,
    /// The lowest level of rule to run.
    #[serde(default)]
    level: Level,
}

async fn detect(
    caller: Authenticated,
    Json(request): Json<DetectRequest>,
) -> ApiResult<Json<Findings>> {
    let rules = run_blocking(|| sigma::load(&request.rules, request.level));
    if let ([], [first, ..]) = (&rules.rules[..], &rules.skipped[..]) {
        return Err(Error::field("rules", format!("none can be run; {first}")).into());
    }
    let query = request.query;
    let client = caller.client();
    Ok(Json(
        client
            .run_with_progress(Detect { rules, query }, &|_| {})
            .await?,
    ))
}
