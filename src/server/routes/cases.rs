//! Routes for cases.

use axum::response::Response;
use chrono::Utc;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::search::http_target;
use crate::client::views::{CaseView, ListedCaseView};
use crate::features::cases::{
    AddCaseNote, CaseFormat, CloseCase, EditCaseNote, ExportCase, ListCases, OpenCase, PinTarget,
    PinToCase, Pinned, ReopenCase, RetitleCase, ShowCase, UnpinFromCase,
};
use crate::model::chain::Seq;
use crate::model::error::{Error, Result};
use crate::model::time::parse_bound;
use crate::operation::{Operation, StreamingOperation};
use crate::server::error::ApiResult;
use crate::server::rest::{
    AsTyped, Authenticated, BodyHandling, Created, GZIP, Json, MARKDOWN, ParentPath, Path, Query,
    Route, as_typed, attachment, choice, download_output,
};

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/cases", ListCases::SPEC, list).summary("List cases"),
        Route::post("/cases", OpenCase::SPEC, open).summary("Open a case"),
        Route::get("/cases/{name}", ShowCase::SPEC, show).summary("Read a case's timeline"),
        Route::patch("/cases/{name}", RetitleCase::SPEC, retitle).summary("Change a case's title"),
        Route::post("/cases/{name}/pins", PinToCase::SPEC, pin)
            .summary("Pin entries, a moment, an alert or a query"),
        Route::post("/cases/{name}/notes", AddCaseNote::SPEC, add_note).summary("Add a note"),
        Route::patch("/cases/{name}/items/{item}", EditCaseNote::SPEC, edit_note)
            .summary("Change an item's note"),
        Route::delete("/cases/{name}/items/{item}", UnpinFromCase::SPEC, unpin)
            .summary("Unpin an item"),
        Route::post("/cases/{name}/close", CloseCase::SPEC, close).summary("Close a case"),
        Route::post("/cases/{name}/reopen", ReopenCase::SPEC, reopen).summary("Reopen a case"),
        Route::get("/cases/{name}/export", ExportCase::SPEC, export)
            .summary("Download a case as a report or an evidence bundle")
            .traffic(BodyHandling::Streaming)
            .returns_text("text/markdown")
            .returns_file(GZIP),
    ]
}

#[derive(Serialize, JsonSchema)]
struct CaseList {
    cases: Vec<ListedCaseView>,
}

async fn list(caller: Authenticated) -> ApiResult<Json<CaseList>> {
    let cases = caller.run(ListCases {}).await?;
    let cases = cases.iter().map(ListedCaseView::from).collect();
    Ok(Json(CaseList { cases }))
}

async fn open(
    caller: Authenticated,
    Json(AsTyped(new)): Json<AsTyped<OpenCase>>,
) -> ApiResult<Created<ListedCaseView>> {
    let case = caller.run(new).await?;
    Ok(Created(ListedCaseView::from(&case)))
}

async fn show(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<CaseView>> {
    let timeline = caller.run(ShowCase { name }).await?;
    Ok(Json(CaseView::from(&timeline)))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CaseTitle {
    title: String,
}

async fn retitle(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(CaseTitle { title }): Json<CaseTitle>,
) -> ApiResult<Json<CaseView>> {
    let case = name.clone();
    caller.run(RetitleCase { name, title }).await?;
    show(caller, Path(case)).await
}

/// It needs exactly one of `seqs`, `matches`, `recording`, `alert` and `query`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewPin {
    seqs: Option<Vec<Seq>>,
    /// A filter, each of whose matches is pinned.
    matches: Option<String>,
    recording: Option<String>,
    /// With `recording`: seconds from its start, `"1:30"`, or a date and time.
    at: Option<Value>,
    alert: Option<i64>,
    query: Option<String>,
    note: Option<String>,
}

impl NewPin {
    fn into_target(self) -> Result<PinTarget> {
        let moment = match (self.recording, self.at) {
            (Some(id), Some(at)) => Some(PinTarget::in_recording(id, &as_typed(at))?),
            (None, None) => None,
            _ => return Err(Error::field("at", "it goes together with recording")),
        };
        let targets = [
            self.seqs.map(PinTarget::Entries),
            self.matches.map(PinTarget::Matches),
            moment,
            self.alert.map(PinTarget::Alert),
            self.query.map(PinTarget::Query),
        ];
        let mut given = targets.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(target), None) => Ok(target),
            _ => Err(Error::input(
                "give one of seqs, matches, recording, alert and query",
            )),
        }
    }
}

async fn pin(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(mut new): Json<NewPin>,
) -> ApiResult<Created<Pinned>> {
    let note = new.note.take().unwrap_or_default();
    let target = new.into_target()?;
    Ok(Created(caller.run(PinToCase { name, target, note }).await?))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewCaseNote {
    text: String,
    /// Its place in the timeline: a time, or an age such as `2h`. By default, now.
    at: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct AddedCaseNote {
    item: u32,
}

async fn add_note(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(NewCaseNote { text, at }): Json<NewCaseNote>,
) -> ApiResult<Created<AddedCaseNote>> {
    let at = at.map(|at| parse_bound(&at, Utc::now())).transpose();
    let at = at.map_err(|advice| Error::field("at", advice))?;
    let item = caller.run(AddCaseNote { name, text, at }).await?;
    Ok(Created(AddedCaseNote { item }))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ItemNote {
    note: String,
}

async fn edit_note(
    caller: Authenticated,
    ParentPath(name): ParentPath<String>,
    Path(item): Path<u32>,
    Json(ItemNote { note }): Json<ItemNote>,
) -> ApiResult<Json<CaseView>> {
    let case = name.clone();
    caller.run(EditCaseNote { name, item, note }).await?;
    show(caller, Path(case)).await
}

async fn unpin(
    caller: Authenticated,
    ParentPath(name): ParentPath<String>,
    Path(item): Path<u32>,
) -> ApiResult<Json<CaseView>> {
    let case = name.clone();
    caller.run(UnpinFromCase { name, item }).await?;
    show(caller, Path(case)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CaseConclusion {
    summary: String,
}

async fn close(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(CaseConclusion { summary }): Json<CaseConclusion>,
) -> ApiResult<Json<CaseView>> {
    let case = name.clone();
    caller.run(CloseCase { name, summary }).await?;
    show(caller, Path(case)).await
}

async fn reopen(caller: Authenticated, Path(name): Path<String>) -> ApiResult<Json<CaseView>> {
    caller.run(ReopenCase { name: name.clone() }).await?;
    show(caller, Path(name)).await
}

#[derive(Deserialize, JsonSchema)]
struct ExportParameters {
    /// `markdown`, which is the default, or `evidence`.
    format: Option<String>,
}

async fn export(
    caller: Authenticated,
    Path(name): Path<String>,
    Query(query): Query<ExportParameters>,
) -> ApiResult<Response> {
    let format: CaseFormat = choice("format", query.format.as_deref().unwrap_or("markdown"))?;
    let file_name = format.file_name(&name);
    let export = ExportCase {
        name,
        format,
        target: http_target(),
    };
    let body = download_output(caller, export).await?;
    let media_type = match format {
        CaseFormat::Markdown => MARKDOWN,
        CaseFormat::Evidence => GZIP,
    };
    Ok(attachment(media_type, &file_name, body))
}
