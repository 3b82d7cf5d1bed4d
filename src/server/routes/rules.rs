//! Routes for alert rules.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Removed;
use super::alerts::AlertList;
use crate::client::views::{RuleDetailView, RuleView};
use crate::features::alerts::{
    AddRule, EditRule, ImportPreview, ImportRules, ImportSummary, ListRules, PreviewRuleImport,
    RemoveRule, RuleImport, RuleReport, SetRuleActive, TestRule,
};
use crate::model::alerting::rule::RuleChanges;
use crate::model::error::{Error, Result};
use crate::model::sigma::{self, Level, RuleFile};
use crate::model::validation::{parsed, unknown};
use crate::operation::Operation;
use crate::server::error::ApiResult;
use crate::server::rest::{AsTyped, Authenticated, Created, Json, Path, Query, Route};
use crate::storage::run_blocking;

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/rules", ListRules::SPEC, list).summary("List rules"),
        Route::post("/rules", AddRule::SPEC, add).summary("Add a rule"),
        Route::get("/rules/{name}", ListRules::SPEC, show).summary("A rule, with its exceptions"),
        Route::patch("/rules/{name}", EditRule::SPEC, edit).summary("Change a rule"),
        Route::delete("/rules/{name}", RemoveRule::SPEC, remove).summary("Delete a rule"),
        Route::post("/rules/{name}/test", TestRule::SPEC, test)
            .summary("What it would have fired on"),
        Route::post("/rules/{name}/enable", SetRuleActive::SPEC, enable).summary("Enable a rule"),
        Route::post("/rules/{name}/disable", SetRuleActive::SPEC, disable)
            .summary("Disable a rule"),
        Route::post("/rule-imports", ImportRules::SPEC, import).summary("Import Sigma rules"),
        Route::post("/rule-imports/preview", PreviewRuleImport::SPEC, preview)
            .summary("What importing Sigma rules would change, and what they would have fired on"),
    ]
}

#[derive(Serialize, JsonSchema)]
struct RuleList {
    rules: Vec<RuleView>,
}

async fn list(caller: Authenticated) -> ApiResult<Json<RuleList>> {
    let rules = caller.run(ListRules {}).await?;
    let rules = rules.iter().map(RuleView::from).collect();
    Ok(Json(RuleList { rules }))
}

async fn show(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<RuleDetailView>> {
    let reports = caller.run(ListRules {}).await?;
    let names = reports.iter().map(|report| report.rule.name.as_str());
    let found = reports.iter().find(|report| report.rule.name == name);
    let has_id = |report: &&RuleReport| report.rule.origin.has_sigma_id(&name);
    let found = found.or_else(|| reports.iter().find(has_id));
    let report = found.ok_or_else(|| Error::NotFound(unknown("rule", &name, names)))?;
    Ok(Json(RuleDetailView::from(report)))
}

async fn add(
    caller: Authenticated,
    Json(AsTyped(changes)): Json<AsTyped<RuleChanges>>,
) -> ApiResult<Created<RuleView>> {
    let rule = caller.run(AddRule { changes }).await?;
    Ok(Created(RuleView::from(&rule)))
}

async fn edit(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(AsTyped(changes)): Json<AsTyped<RuleChanges>>,
) -> ApiResult<Json<RuleView>> {
    let rule = caller.run(EditRule { name, changes }).await?;
    Ok(Json(RuleView::from(&rule)))
}

async fn remove(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<Removed>> {
    caller.run(RemoveRule { name: name.clone() }).await?;
    Ok(Json(Removed::new(name)))
}

#[derive(Deserialize, JsonSchema)]
struct TestParameters {
    /// How far to look back. The default is `7d`.
    since: Option<String>,
}

async fn test(
    caller: Authenticated,
    Path(name): Path<String>,
    Query(query): Query<TestParameters>,
) -> ApiResult<Json<AlertList>> {
    let period = parsed("since", query.since.as_deref().unwrap_or("7d"))?;
    let result = caller.run(TestRule { name, period }).await?;
    Ok(Json(AlertList::new(&result.alerts)))
}

async fn enable(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<RuleView>> {
    let rule = caller.run(SetRuleActive { name, active: true }).await?;
    Ok(Json(RuleView::from(&rule)))
}

async fn disable(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<RuleView>> {
    let rule = caller
        .run(SetRuleActive {
            name,
            active: false,
        })
        .await?;
    Ok(Json(RuleView::from(&rule)))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ImportRequest {
    /// Files of Sigma's YAML.
    rules: Vec<RuleFile>,
    /// The lowest level of rule to add. The default is `high`.
    level: Option<Level>,
    /// The channels to notify, besides the inbox.
    #[serde(default)]
    channels: Vec<String>,
}

impl ImportRequest {
    fn load(self) -> Result<RuleImport> {
        let loaded = run_blocking(|| sigma::load(&self.rules, Level::Informational));
        let level = self.level.unwrap_or(Level::High);
        RuleImport::new(loaded, level, self.channels.join(","))
    }
}

async fn import(
    caller: Authenticated,
    Json(request): Json<ImportRequest>,
) -> ApiResult<Json<ImportSummary>> {
    let import = request.load()?;
    Ok(Json(caller.run(ImportRules { import }).await?))
}

async fn preview(
    caller: Authenticated,
    Query(query): Query<TestParameters>,
    Json(request): Json<ImportRequest>,
) -> ApiResult<Json<ImportPreview>> {
    let period = parsed("since", query.since.as_deref().unwrap_or("7d"))?;
    let import = request.load()?;
    Ok(Json(
        caller.run(PreviewRuleImport { import, period }).await?,
    ))
}
