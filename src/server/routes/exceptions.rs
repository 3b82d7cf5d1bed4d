//! Routes for the exceptions of rules.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::RemovedId;
use crate::client::views::ExceptionView;
use crate::features::alerts::{AddException, ListExceptions, RemoveException};
use crate::model::alerting::exception::FieldValue;
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{Authenticated, Created, Json, Path, Query, Route};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/exceptions", ListExceptions::SPEC, list).summary("List exceptions"),
        Route::post("/exceptions", AddException::SPEC, add)
            .summary("Make a rule ignore some entries"),
        Route::delete("/exceptions/{id}", RemoveException::SPEC, remove)
            .summary("Remove an exception"),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct ExceptionParameters {
    /// Only those of this rule.
    rule: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct ExceptionList {
    exceptions: Vec<ExceptionView>,
}

async fn list(
    caller: Authenticated,
    Query(query): Query<ExceptionParameters>,
) -> ApiResult<Json<ExceptionList>> {
    let reports = caller.run(ListExceptions { rule: query.rule }).await?;
    let exceptions = reports.iter().map(ExceptionView::from).collect();
    Ok(Json(ExceptionList { exceptions }))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewException {
    rule: String,
    /// By field, such as `{"actor": "backup", "host": "db-1"}`. Each is exact text.
    values: BTreeMap<String, String>,
    #[serde(default)]
    reason: String,
}

async fn add(
    caller: Authenticated,
    Json(new): Json<NewException>,
) -> ApiResult<Created<ExceptionView>> {
    let values = new.values.into_iter();
    let values = values.map(|(field, value)| FieldValue { field, value });
    let add = AddException {
        rule: new.rule,
        values: values.collect(),
        reason: new.reason,
    };
    Ok(Created(ExceptionView::from(&caller.run(add).await?)))
}

async fn remove(caller: Authenticated, Path(id): Path<i64>) -> ApiResult<Json<RemovedId>> {
    caller.run(RemoveException { id }).await?;
    Ok(Json(RemovedId::new(id)))
}
