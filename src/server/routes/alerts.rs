//! Routes for alerts.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::client::views::{AlertDetailView, AlertView};
use crate::features::alerts::{AlertAction, HandleAlert, ListAlerts, ReceiveAlerts, ShowAlert};
use crate::model::alerting::alert::Alert;
use crate::model::validation::parsed;
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{
    AsTyped, Authenticated, Flag, Json, Limit, Path, Query, Route, from_json,
};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/alerts", ListAlerts::SPEC, list).summary("List alerts"),
        Route::get("/alerts/{id}", ShowAlert::SPEC, show).summary("An alert, and why it fired"),
        Route::post("/alerts/{id}/ack", HandleAlert::SPEC, acknowledge)
            .summary("Acknowledge an alert"),
        Route::post("/alerts/{id}/resolve", HandleAlert::SPEC, resolve).summary("Resolve an alert"),
        Route::post("/alerts/{id}/silence", HandleAlert::SPEC, silence).summary("Silence an alert"),
        Route::post("/alertmanager", ReceiveAlerts::SPEC, receive)
            .summary("Take a notification from Alertmanager's webhook")
            .takes("application/json", alert_group_schema),
    ]
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct ListParameters {
    /// Leaves out those that are resolved.
    open: Flag,
    /// 50 by default, and 1,000 at most.
    limit: Limit,
}

#[derive(Serialize, JsonSchema)]
pub struct AlertList {
    alerts: Vec<AlertView>,
}

impl AlertList {
    pub fn new(alerts: &[Alert]) -> Self {
        Self {
            alerts: alerts.iter().map(AlertView::from).collect(),
        }
    }
}

async fn list(
    caller: Authenticated,
    Query(query): Query<ListParameters>,
) -> ApiResult<Json<AlertList>> {
    let list = ListAlerts {
        only_open: query.open.0,
        limit: query.limit.or(50, 1000),
    };
    Ok(Json(AlertList::new(&caller.run(list).await?)))
}

async fn show(caller: Authenticated, Path(id): Path<i64>) -> ApiResult<Json<AlertDetailView>> {
    let report = caller.run(ShowAlert { id }).await?;
    Ok(Json(AlertDetailView::from(&report)))
}

#[derive(Deserialize, JsonSchema)]
struct WithNote {
    /// It stays with the alert, and in the log.
    note: Option<String>,
}

async fn handle(
    caller: Authenticated,
    id: i64,
    handling: AlertAction,
    note: Option<String>,
) -> ApiResult<Json<AlertView>> {
    let alert = caller.run(HandleAlert { id, handling, note }).await?;
    Ok(Json(AlertView::from(&alert)))
}

async fn acknowledge(
    caller: Authenticated,
    Path(id): Path<i64>,
    Json(body): Json<WithNote>,
) -> ApiResult<Json<AlertView>> {
    handle(caller, id, AlertAction::Acknowledge, body.note).await
}

async fn resolve(
    caller: Authenticated,
    Path(id): Path<i64>,
    Json(body): Json<WithNote>,
) -> ApiResult<Json<AlertView>> {
    handle(caller, id, AlertAction::Resolve, body.note).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Silence {
    /// How long, such as `30m`. The default is `1h`.
    #[serde(rename = "for")]
    period: Option<String>,
}

async fn silence(
    caller: Authenticated,
    Path(id): Path<i64>,
    Json(AsTyped(silence)): Json<AsTyped<Silence>>,
) -> ApiResult<Json<AlertView>> {
    let period = parsed("for", silence.period.as_deref().unwrap_or("1h"))?;
    handle(caller, id, AlertAction::Silence(period), None).await
}

/// Alertmanager's body is the operation's `group`.
fn alert_group_schema(generator: &mut SchemaGenerator) -> Schema {
    let mut operation = ReceiveAlerts::json_schema(generator).to_value();
    Schema::try_from(operation["properties"]["group"].take()).unwrap_or_default()
}

async fn receive(
    caller: Authenticated,
    Json(group): Json<Value>,
) -> ApiResult<Json<<ReceiveAlerts as Operation>::Output>> {
    let receive: ReceiveAlerts = from_json(json!({"group": group}))?;
    Ok(Json(caller.run(receive).await?))
}
